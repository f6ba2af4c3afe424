"""Families for transforms, Kronecker sums, masses, sources and derivatives.

Most are `Posed`: the references and SciPy get a plain tensor that stands for the same problem, and
tta_mpi gets the call that a user would make.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg as la
import scipy.sparse as sp

import tta_mpi as tta

from .model import (
    DEFINITE,
    EVOLUTION,
    FILTERS,
    SOLVES,
    Draw,
    Model,
    chain,
    exchange_tube,
    exchanging,
    kronecker_sum,
    laplacian,
    separable,
)
from .question import Question

# Takes the question, the plain call `solve(question, A=None, **options)`, and the options.
Call = Callable[[Question, Callable[..., Any], dict[str, Any]], tuple[Any, np.ndarray]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Posed(Model):
    call: Call


def transformed(draw: Draw) -> Model:
    """Transport in layers that a cosine transform, or one far from unitary, separates."""
    n3, K = draw.among("n3", (2, 3, 5)), _transport(draw, 6, 18)
    kind, n = draw.among("transform", ("dct", "skewed", "complex")), K.shape[0]
    M = scipy.fft.dct(np.eye(n3), norm="ortho", axis=0)
    if kind != "dct":
        mixing = draw.random.normal(size=(n3, n3)) * (1j if kind == "complex" else 1)
        M = np.geomspace(1, draw.between("condition", 2, 100), n3) * M @ la.expm(mixing / n3)
    speeds, rates = draw.random.uniform(0.5, 2, n3), draw.random.uniform(0, 50, n3)
    terms = [(la.solve(M, speeds), K), (la.solve(M, rates), sp.eye(n))]
    slices = [sp.csr_array(sum(tube[k] * A for tube, A in terms)) for k in range(n3)]
    couplings = [la.solve(M, column[:, None] * M) for column in M.T]
    transform = kind if kind == "dct" else M
    return _in_layers(
        list(zip(couplings, slices, strict=True)),
        lambda factor: tta.Tensor([factor * A for A in slices], transform),
    )


def kronecker(draw: Draw) -> Model:
    """Transport in layers with walls, reactions or other couplings, some of them inseparable."""
    n3, K = draw.among("n3", (2, 4, 6)), _transport(draw, 6, 18)
    W, shift = draw.random.random((n3, n3)), np.roll(np.eye(n3 // 2), 1, axis=0)
    couplings = {
        "walls": [chain(np.ones(n3 + 1)).toarray()],
        "insulated": [chain(np.r_[0, np.ones(n3 - 1), 0]).toarray()],
        "reactions": [laplacian(sp.csr_array(W**4)).toarray()],
        "cascade": [np.eye(n3) - np.eye(n3, k=-1)],
        "all": [n3 * np.eye(n3) - 1],
        "torus": [
            np.eye(n3) - np.kron(shift, np.eye(2)),
            np.kron(np.eye(n3 // 2), [[1, -1], [-1, 1]]),
        ],
        "species": [np.diag(W[0]), laplacian(sp.csr_array(W)).toarray()],
    }
    terms, rate = [(np.eye(n3), K)], draw.between("rate", 1, 1000)
    for C in couplings[draw.among("coupling", list(couplings))]:
        terms.append((C, sp.diags(rate * draw.random.uniform(0.5, 1, K.shape[0]))))
    return _in_layers(
        terms, lambda factor: tta.Tensor.from_kronecker([(C, factor * A) for C, A in terms])
    )


def elements(draw: Draw) -> Model:
    """Linear or bilinear finite elements on a graded mesh, with their mass matrix."""
    dimensions, grading = draw.among("dimensions", (1, 2, 2)), draw.between("grading", 1, 20)
    h = np.geomspace(1, grading, draw.count("m", *{1: (60, 200), 2: (10, 28)}[dimensions]) + 1)
    h /= h.sum()
    K, M = chain(1 / h), sp.diags([h[1:-1] / 6, (h[:-1] + h[1:]) / 3, h[1:-1] / 6], [-1, 0, 1])
    factor = la.solve(M.toarray(), K.toarray())
    if dimensions == 2:
        K, M = sp.kron(K, M) + sp.kron(M, K), sp.csr_array(sp.kron(M, M))
    tube = exchange_tube(draw.among("n3", (1, 1, 2, 3)), draw.between("exchange", 1, 1000))
    slices = [sp.csr_array(c * M + (k == 0) * K) for k, c in enumerate(tube)]
    factors = [sp.csr_array(factor)] * dimensions
    model = separable(factors, tube, DEFINITE + FILTERS, reach=(1, 1e5), shifts=(0, 100, 30j))

    def times_mass(X: np.ndarray) -> np.ndarray:
        return (M @ X.reshape(len(X), -1)).reshape(X.shape)

    def call(q: Question, solve: Callable[..., Any], options: dict[str, Any]) -> Any:
        A = tta.Tensor([_factor(q, model) * matrix for matrix in slices])
        B = q.B if q.shifts is None else times_mass(q.B)
        source = None if q.source is None else times_mass(q.source)
        result = solve(replace(q, B=B, source=source), A, mass=M, **options)
        return result, result.gather()

    return Posed(**vars(model), call=call)


def phi_sums(draw: Draw) -> Model:
    """A source that is a polynomial in t, whose terms differ in size by many orders."""
    J = np.eye(draw.among("p", (1, 2, 4)), k=-1)

    def solve(A: Any, W: np.ndarray, u: Any, y: Any, times: Any, **options: Any) -> Any:
        terms = [W @ np.linalg.matrix_power(J, k) @ y for k in range(len(J))]
        return tta.phi_multiply(-A, [u, *terms], times, **options)

    return _driven(draw, J, solve)


def forced(draw: Draw) -> Model:
    """A source that oscillates and fades, given as a function of t."""
    frequency, fading = draw.between("frequency", 1, 300), draw.between("fading", 0.1, 100)
    J = la.block_diag([[0, frequency], [-frequency, 0]], -fading)

    def solve(A: Any, W: np.ndarray, u: Any, y: Any, times: Any, **options: Any) -> Any:
        return tta.evolve(A, u, times, lambda t: W @ (la.expm(t * J) @ y), **options)

    return _driven(draw, J, solve)


def block(draw: Draw) -> Model:
    """[[A, E], [0, A]], whose function holds a derivative. Every eigenvalue is defective."""
    A = exchanging(_transport(draw, 10, 36), draw.layers(), draw.between("exchange", 1, 100))
    size, corner = draw.between("size of E", 1e-6, 10), sp.csr_array([[0, 1], [0, 0]])
    slices = []
    for matrix in A:
        E = size * matrix
        E.data *= draw.random.normal(size=E.nnz)
        slices.append(sp.csr_array(sp.kron(sp.eye(2), matrix) + sp.kron(corner, E, "csr")))
    n = A[0].shape[0]
    start = np.r_[np.zeros(n), draw.random.normal(size=n)]
    return Model(slices, EVOLUTION + SOLVES, (2, n), shifts=(0, 10, 30j), start=start)


def _transport(draw: Draw, fewest: int, most: int) -> Any:
    """Return diffusion in the unit square, with an upwind drift or with none."""
    m, drift = draw.count("m", fewest, most), draw.among("drift", (0, 0, 5, 50))
    line = (m + 1) ** 2 * chain(np.ones(m + 1))
    return kronecker_sum([line, line + drift * (m + 1) * (sp.eye(m) - sp.eye(m, k=-1))])


def _factor(question: Question, model: Model) -> float:
    """Return the multiple of the model that a question is about."""
    return float((question.slices[0][0, 0] / model.slices[0][0, 0]).real)


def _in_layers(terms: list[tuple[Any, Any]], build: Callable[[float], tta.Tensor]) -> Model:
    """Return the assembled sum of kron(C, A), to be solved with the tensor that `build` makes."""
    n3, n = len(terms[0][0]), terms[0][1].shape[0]
    matrix = sp.csr_array(sum(sp.kron(C, A, "csr") for C, A in terms))
    model = Model([matrix], EVOLUTION + SOLVES, (n3, n), shifts=(0, 10, 30j))

    def folded(X: np.ndarray) -> np.ndarray:
        return np.moveaxis(X.reshape(n3, n, -1), 0, 2)

    def call(q: Question, solve: Callable[..., Any], options: dict[str, Any]) -> Any:
        source = None if q.source is None else folded(q.source)
        result = solve(
            replace(q, B=folded(q.B), source=source), build(_factor(q, model)), **options
        )
        return result, np.moveaxis(result.gather(), -1, -3)

    return Posed(**vars(model), call=call)


def _driven(draw: Draw, J: np.ndarray, solve: Callable[..., Any]) -> Model:
    """Return u' = -A u + W y with y' = J y. The y are so small that only u counts in an error."""
    A, unit = _transport(draw, 10, 40), 1e-12
    n, p = A.shape[0], len(J)
    shapes = np.sin(np.outer(np.linspace(0, 1, n), draw.random.uniform(1, 300, p)))
    W = shapes * 10 ** draw.random.uniform(-4, 8, p) / unit
    matrix = sp.csr_array(sp.bmat([[A, sp.csr_array(-W)], [None, sp.csr_array(-J)]]))

    def call(q: Question, _: Callable[..., Any], options: dict[str, Any]) -> Any:
        assert q.times is not None
        u, y = q.B[:n, :, 0], q.B[n:, :, 0]
        result = solve(A, W, u, y, q.times, **options)
        others = [la.expm(t * J) @ y for t in q.times]
        return result, np.concatenate([result.gather(), others], axis=1)

    units = np.r_[np.ones(n), np.full(p, unit)]
    start = units * np.r_[np.zeros(n), np.ones(p)]
    return Posed([matrix], ("evolve",), (n + p,), start=start, units=units, call=call)


FAMILIES = (transformed, kronecker, elements, phi_sums, forced, block)
