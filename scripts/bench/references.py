"""Reference answers, from code that shares nothing with tta_mpi and builds no Krylov basis."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import expm_multiply, splu
from scipy.special import jv

from .problem import Problem

_CONTOUR_NODES = 28
_MOST_TERMS = 20_000
_NEGLIGIBLE = 1e-14  # a term this small ends a series


def by_taylor_steps(problem: Problem) -> np.ndarray:
    """Return an evolution by SciPy's scaled Taylor series on bcirc(A), with no FFT."""
    M, x = block_circulant(problem), _unfold(problem.B)
    count = problem.equal_steps()
    assert problem.times is not None
    states = expm_multiply(-M, x, start=0, stop=problem.times[-1], num=count + 1)[1:]
    return np.array([_fold(state, problem) for state in states])


def by_taylor_slices(problem: Problem) -> np.ndarray:
    """Return a real exp(A) * B by that series on each Fourier slice, where bcirc(A) is too big."""
    (n, n3), starts = problem.B.shape, np.fft.rfft(problem.B)
    wide = sp.hstack(problem.slices, format="csr")
    layers, columns = np.divmod(wide.indices, n)
    for k in problem.independent:
        values = wide.data * np.exp(-2j * np.pi * k / n3 * np.arange(n3))[layers]
        M = sp.csr_array((values, columns, wide.indptr), shape=(n, n), copy=True)
        starts[:, k] = expm_multiply(M, starts[:, k])
    return np.fft.irfft(starts, n3)


def by_contour(problem: Problem) -> np.ndarray:
    """Return a real, stiff evolution by sparse solves with bcirc(A) along Talbot's contour.

    The spectrum must lie near the positive axis. The contour is that of Trefethen, Weideman and
    Schmelzer, whose error is 3.89^-nodes times the start. Stepping from each time to the next
    keeps that small beside an answer that decays.
    """
    count = problem.equal_steps()
    assert problem.times is not None
    M, x = block_circulant(problem) * problem.times[0], _unfold(problem.B)
    angles = np.pi * np.arange(1, _CONTOUR_NODES, 2) / _CONTOUR_NODES  # the upper half
    cot = 1 / np.tan(0.6407 * angles)
    nodes = _CONTOUR_NODES * (0.5017 * angles * cot - 0.6122 + 0.2645j * angles)
    slopes = 0.5017 * (cot - 0.6407 * angles * (1 + cot**2)) + 0.2645j
    factors = [splu(sp.csc_array(M + z * sp.eye(len(x))), "MMD_AT_PLUS_A") for z in nodes]
    weights, states = -2j * np.exp(nodes) * slopes, []
    for _ in range(count):
        x = (weights @ [factor.solve(x) for factor in factors]).real
        states.append(_fold(x, problem))
    return np.array(states)


def by_series(problem: Problem, centre: float, focus: float) -> np.ndarray:
    """Return invsqrt, sqrt or log by orthogonal polynomials in X = (centre - A) / focus.

    With A = c (1 - 2rX + r²), the generating functions give exact coefficients:
    (A/c)^(-1/2) = Σ rᵏ Pₖ(X), in Legendre's polynomials, and log(A/c) = -2 Σ rᵏ Tₖ(X) / k, in
    Chebyshev's. They converge inside the ellipse through 0 that has the foci centre ± focus.
    """
    r = (centre - np.sqrt(centre**2 - focus**2)) / focus
    c, log = focus / (2 * r), {"log": True, "sqrt": False, "invsqrt": False}[str(problem.f)]

    M, start = block_circulant(problem), _unfold(problem.B)
    previous = M @ start if problem.f == "sqrt" else start.copy()
    term = r / focus * (centre * previous - M @ previous)
    total, scale = previous * (np.log(c) if log else 1), np.linalg.norm(previous)
    for k in range(1, _MOST_TERMS):
        total += term * (-2 / k) if log else term
        size = np.linalg.norm(term) / scale
        if size < _NEGLIGIBLE:
            return _fold(total if log else total / np.sqrt(c), problem)
        if size > 100:  # rounding would spoil the sum, even if it converged
            break
        fade = 1 if log else k / (k + 1)
        previous *= -fade * r**2
        previous -= (1 + fade) * r / focus * (M @ term - centre * term)
        previous, term = term, previous
    raise ArithmeticError(f"The series with foci {centre:g} ± {focus:g} does not converge.")


def by_bessel_series(problem: Problem) -> np.ndarray:
    """Return exp(-tA) * B at one time, where bcirc(A) = iH with H Hermitian.

    With X = H / |H|, Jacobi and Anger's expansion is exp(-izX) = J₀(z) + 2 Σ (-i)ᵏ Jₖ(z) Tₖ(X).
    """
    assert problem.times is not None
    M, previous = block_circulant(problem), _unfold(problem.B) + 0j
    norm = abs(M).sum(axis=1).max()
    X, z, k = M / (1j * norm), problem.times.item() * norm, 1
    term, total = X @ previous, jv(0, z) * previous
    while k < z or abs(jv(k, z)) > _NEGLIGIBLE:
        total += 2 * (-1j) ** (k % 4) * jv(k, z) * term
        previous, term, k = term, 2 * (X @ term) - previous, k + 1
    return _fold(total, problem)[None]


def by_positive_series(problem: Problem) -> np.ndarray:
    """Return exp(A) * B by the plain Taylor series, which cannot cancel where A, B ≥ 0."""
    M, term = block_circulant(problem), _unfold(problem.B)
    total, k = term.copy(), 0
    while np.linalg.norm(term) > _NEGLIGIBLE * np.linalg.norm(total):
        k += 1
        term = M @ term / k
        total += term
    return _fold(total, problem)


def block_circulant(problem: Problem) -> Any:
    n3 = len(problem.slices)
    if not sp.issparse(problem.slices[0]):
        return np.block([[problem.slices[i - j] for j in range(n3)] for i in range(n3)])
    one = np.eye(n3)
    return sum(sp.kron(np.roll(one, j, 0), M, "csr") for j, M in problem.layers.items())


def _unfold(X: np.ndarray) -> np.ndarray:
    return np.moveaxis(X, -1, 0).reshape(-1, *X.shape[1:-1])


def _fold(x: np.ndarray, problem: Problem) -> np.ndarray:
    return np.moveaxis(x.reshape(len(problem.slices), *problem.B.shape[:-1]), 0, -1)
