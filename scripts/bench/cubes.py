"""Stiff problems in the unit cube, each with a reference that owes nothing to tta_mpi."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .cache import cached
from .meshes import Pencil, compact, finite_volumes, graded_widths, line_elements, product
from .pdes import Heat, parabola
from .report import progress
from .survey.model import chain, kronecker_sum

TIMES = np.array([0.01, 0.03, 0.1])
CONTRAST = 1e4
CERTAINTY = 1e-10  # two references must agree to this, which is a hundredth of the target
_CONTOURS = (28, 32)  # numbers of nodes: fewer leave truncation, and more amplify rounding
_REFINEMENTS = 2  # a third changes a solution on 40³ cells by 1e-13
_REDUCTION = 1e-6  # of the residual in one solve, which rounding allows at this contrast


def trilinear(side: int, grading: float = 1) -> tuple[Heat, np.ndarray]:
    """Return heat on trilinear elements whose widths grow by `grading` along each axis."""
    line = line_elements(graded_widths(side, grading))
    K, M = product(line, line, line)
    b = _random(side)
    exact = [by_line_modes(line, partial(decay, time), b) for time in TIMES]
    return Heat([K], b, times=TIMES, mass=M), np.array(exact)


def inclusions(side: int) -> tuple[Heat, np.ndarray]:
    """Return heat in finite volumes, with eight cubes that conduct well and touch no wall."""
    fifths = 5 * (np.arange(side) + 0.5) // side
    inside = reduce(np.logical_and.outer, [fifths % 2 == 1] * 3)
    K = finite_volumes(np.where(inside, CONTRAST, 1.0))
    problem = Heat([K], _random(side), times=TIMES)
    return problem, cached("references", problem.fingerprint, partial(by_two_contours, problem))


def poisson(side: int) -> tuple[Heat, np.ndarray]:
    """Return the seven-point Laplacian with a random load."""
    line = Pencil((side + 1) ** 2 * chain(np.ones(side + 1)), sp.eye_array(side))
    K = compact(kronecker_sum([line.stiffness] * 3))
    load = _random(side)
    return Heat([K], load, f="inv"), by_line_modes(line, np.reciprocal, load)


def decay(time: float, rates: np.ndarray) -> np.ndarray:
    return np.exp(-time * rates)


def by_line_modes(line: Pencil, f: Callable, B: np.ndarray) -> np.ndarray:
    """Return f(inv(M) K) B, where K and M are those of the cube with this line along each axis."""
    # The inverse pencil gives the slow modes, which make up the answer, to full relative accuracy.
    inverses, vectors = la.eigh(line.mass.toarray(), line.stiffness.toarray())
    rates = reduce(np.add.outer, [1 / inverses] * 3)

    def along_axes(matrix: np.ndarray, X: np.ndarray) -> np.ndarray:
        return np.einsum("ai,bj,ck,ijks->abcs", matrix, matrix, matrix, X, optimize=True)

    weights = along_axes(la.inv(vectors), B.reshape(*rates.shape, -1))
    return along_axes(vectors, f(rates)[..., None] * weights).reshape(B.shape)


def by_two_contours(problem: Heat) -> np.ndarray:
    """Return Cauchy's integral for a problem with no mass, if a second contour confirms it."""
    assert problem.times is not None
    progress("  computing the reference, which is then kept")
    K = problem.slices[0]
    b = problem.B[:, 0]

    def integral(time: float, nodes: int) -> np.ndarray:
        terms = (weight / time * _refined(K, z / time, b) for z, weight in parabola(nodes))
        return np.sum(list(terms), axis=0).imag[:, None]

    first, second = (np.array([integral(t, nodes) for t in problem.times]) for nodes in _CONTOURS)
    if (distance := problem.error(first, second)) > CERTAINTY:
        raise ArithmeticError(f"The two contours differ by {distance:.1e}.")
    return second


def _refined(K: Any, shift: complex, b: np.ndarray) -> np.ndarray:
    """Solve (K + shift) x = b. Residuals have extended precision, as K x cancels in inclusions."""
    shifted = sp.csr_array(K + shift * sp.eye_array(len(b)))
    extended = K.astype(np.clongdouble)
    x = np.zeros(len(b), np.clongdouble)
    for _ in range(_REFINEMENTS):
        residual = b - extended @ x - shift * x
        x += _conjugate_orthogonal(shifted, residual.astype(complex))
    return x.astype(complex)


def _conjugate_orthogonal(S: Any, b: np.ndarray) -> np.ndarray:
    """Solve a complex symmetric system roughly, by Jacobi and CG with no conjugates (COCG)."""
    jacobi = 1 / S.diagonal()
    goal = _REDUCTION * np.linalg.norm(b)
    x = np.zeros_like(b)
    residual = b.copy()
    direction = jacobi * residual
    rho = residual @ direction
    for _ in range(10 * len(b)):  # the limit that SciPy's cg has
        if np.linalg.norm(residual) <= goal:
            return x
        image = S @ direction
        step = rho / (direction @ image)
        x += step * direction
        residual -= step * image
        smoothed = jacobi * residual
        previous = rho
        rho = residual @ smoothed
        direction = smoothed + rho / previous * direction
    raise ArithmeticError("A solve on the contour did not converge.")


def _random(side: int) -> np.ndarray:
    return np.random.default_rng(0).random((side**3, 1))
