"""A call with its rivals, and the pieces that SciPy's routes share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..survey.question import Question

METHODS = ("chebyshev", "arnoldi", "restarted", "shift-invert", "direct")
# Operations on a dense matrix, over n³ (Golub and Van Loan; Higham, Functions of Matrices).
OPERATIONS = {"LU": 2 / 3, "inv": 2, "eigvalsh": 4 / 3, "eigh": 4, "eigvals": 10, "eig": 25}
OPERATIONS |= {"expm": 8, "expm_frechet": 24}
PEAK = 5e10  # operations in a second, which LAPACK does not pass on one core
# SuperLU's defaults, and its manual's options for a symmetric pattern.
_SYMMETRIC = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0,
    "options": {"SymmetricMode": True},
}
ORDERINGS: dict[str, dict[str, Any]] = {"": {}, ", symmetric mode": _SYMMETRIC}
ALWAYS_FACTORED = 6000  # up to this order a sparse LU is tried, whatever its band
_SPARSE_PEAK = 2e8  # SuperLU takes longer than the cube of a mesh's bandwidth over this


class UnsuitableError(Exception):
    """The drawn model has no such problem, or no reference that is sure and affordable."""


@dataclass(frozen=True)
class Route:
    name: str
    call: Callable[[], tuple[Any, str | None]]  # gives the answer, and our method if it ran
    least: float = 0  # seconds that it must take, by a count of operations
    ours: bool = False


@dataclass(frozen=True)
class Contest:
    asked: str
    question: Question
    rtol: float
    default: Callable[[], tuple[Any, str | None]]
    rivals: list[Route]
    error: Callable[[Any], float]  # of an answer, relative as `rtol` is


def named(call: Callable[..., Any], direct: float) -> list[Route]:
    """Return our call with each method forced. `direct` is the least time of that method."""
    return [
        Route(method, partial(call, method=method), direct * (method == "direct"), ours=True)
        for method in METHODS
    ]


def plain(name: str, least: float, answer: Callable[..., Any], *arguments: Any) -> Route:
    """Return a route of SciPy's."""
    return Route(name, lambda: (answer(*arguments), None), least)


def dense_seconds(question: Question, call: str) -> float:
    """Return the least time of a dense call on all slices. Complex arithmetic costs fourfold."""
    weights = (1 if np.isrealobj(A) else 4 for A in fourier_slices(question))
    return OPERATIONS[call] * len(question.B) ** 3 * sum(weights) / PEAK


def lu_seconds(question: Question) -> float:
    """Return about the least time of an LU of all slices. A separator of a mesh fills in."""
    if not is_sparse(question):
        return dense_seconds(question, "LU")
    if len(question.B) <= ALWAYS_FACTORED:
        return 0
    pattern: Any = sum(abs(A) + abs(A.T) for A in question.slices)
    order = reverse_cuthill_mckee(sp.csr_array(pattern), symmetric_mode=True)
    band = sp.coo_array(sp.csr_array(pattern)[order][:, order])
    return len(question.independent) * float(abs(band.row - band.col).max()) ** 3 / _SPARSE_PEAK


def is_sparse(question: Question) -> bool:
    return sp.issparse(question.slices[0])


def as_given(question: Question, dense: bool) -> Question:
    """Return the question with NumPy arrays for slices, or as it is."""
    return replace(question, slices=[A.toarray() for A in question.slices]) if dense else question


def fourier_slices(question: Question) -> list[Any]:
    if len(question.slices) == 1:
        return question.slices
    if is_sparse(question):
        return [question.fourier_slice(k) for k in question.independent]
    fft = np.fft.rfft if question.real else np.fft.fft
    spectra = fft(np.array(question.slices), axis=0)
    return [A.real.copy() if question.is_real_slice(k) else A for k, A in enumerate(spectra)]


def full(A: Any) -> np.ndarray:
    return A.toarray() if sp.issparse(A) else A


def eigen_call(question: Question) -> str:
    return "eigh" if all(question.symmetry) else "eig"


def diagonalised(A: Any, symmetry: int, mass: Any = None) -> tuple[Any, Any, Any]:
    """Return the eigenvalues of inv(mass) A, its eigenvectors, and their inverse."""
    if not symmetry:
        values, V = la.eig(full(A) if mass is None else la.solve(full(mass), full(A)))
        return values, V, la.inv(V)
    unit = 1 if symmetry == 1 else 1j
    if mass is None:
        values, V = np.linalg.eigh(full(A) / unit)
        return unit * values, V, V.conj().T
    values, V = la.eigh(full(A) / unit, full(mass))
    return unit * values, V, (mass @ V).conj().T


def factored(S: Any, ordering: Any = None) -> Callable[..., np.ndarray]:
    """Return a function that solves with S, or with its adjoint, by a kept LU."""
    if not sp.issparse(S):
        lu = la.lu_factor(S, check_finite=False)
        return lambda B, adjoint=False: la.lu_solve(lu, B, 2 * adjoint, check_finite=False)
    factors = sla.splu(sp.csc_array(S), **ordering or {})

    def solve(B: np.ndarray, adjoint: bool = False) -> np.ndarray:
        if np.iscomplexobj(B) and np.isrealobj(S):
            return solve(B.real, adjoint) + 1j * solve(B.imag, adjoint)
        return factors.solve(B, "H" if adjoint else "N")

    return solve


def orderings(question: Question) -> dict[str, dict[str, Any]]:
    """Return SuperLU's orderings, by what each adds to a route's name."""
    return ORDERINGS if is_sparse(question) else {"": {}}


def real_if_so(X: np.ndarray) -> np.ndarray:
    return X if X.imag.any() else X.real


def distance(answer: Any, exact: Any) -> float:
    """Return the relative error in the Frobenius norm."""
    exact = np.ravel(exact)
    error = np.linalg.norm(np.reshape(answer, exact.shape) - exact) / np.linalg.norm(exact)
    return float(error) if np.isfinite(error) else np.inf
