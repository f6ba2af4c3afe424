"""f(M) B for a dense M, with an estimate of its rounding error.

There are two routes: the eigenvectors, and the function's own algorithm. The cheaper is tried
first, and the other only if its error is large.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..._arrays import EPS, TINY, norms
from ..._errors import DomainError
from ..base import Function
from ..matrices import SNAP, entry_noise, frobenius, jitter, nullity, unit_of
from ..realness import is_real_answer
from .eigenpairs import DenseMatrix, times_columns
from .schur import backward_error
from .spectral import SAFETY, DenseAnswer, by_eigenpairs

Problem = tuple[np.ndarray, np.ndarray, float]  # M, B and the noise in M

ACCURATE = 1e-12  # users seldom ask for less, so no other route is tried below this error
_INACCURATE = 1e-10  # from here on, long double is worth its price
_LOST = 1e-2  # from here on, M may be singular
_SMALL = 64  # up to this order, a third evaluation or long double takes only milliseconds


def apply_dense(
    f: Function, matrix: DenseMatrix, B: np.ndarray, enough: float = 0.0
) -> DenseAnswer:
    """Return f_j(M) B for an (n, n) matrix M and an (n, s) matrix B.

    No second route is tried for a relative error below `enough`. Raise DomainError where f is
    undefined on the part of the spectrum that B touches, or the answer overflows. If no route finds
    a digit, the errors say so, and may be infinite.
    """
    M = matrix.array
    B = np.asarray(B, np.result_type(B, float))
    has_real_data = np.isrealobj(M) and np.isrealobj(B)
    reached = _reached(M, B)
    if not reached.any():
        values = np.zeros(
            (f.count, *B.shape), float if is_real_answer(f, has_real_data) else complex
        )
        return DenseAnswer(values, np.zeros(f.count), False)
    with np.errstate(all="ignore"):
        part = matrix if reached.all() else DenseMatrix(M[np.ix_(reached, reached)], matrix.noise)
        found, errors, on_cut = _best_route(f, part, B[reached], enough)
        errors = errors + f.underflow * frobenius(B)
        if has_real_data and f.has_cut:  # B may have no part on the eigenvalues that lie on the cut
            on_cut, errors = _weighed(frobenius(found.imag), found, errors)
    found = found.real if is_real_answer(f, has_real_data, on_cut) else found
    values = np.zeros((f.count, *B.shape), found.dtype)
    values[:, reached] = found
    return DenseAnswer(values, errors, on_cut)


def of_matrix(f: Function, M: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return f(M), real where the mathematics makes it so, and `on_cut`."""
    values, errors, on_cut = apply_dense(f, DenseMatrix(M), np.eye(len(M)))
    if not np.isfinite(errors[0]):
        raise DomainError(f"{f.name} is undefined on a matrix within rounding of this one.")
    return values[0], on_cut


@np.errstate(all="ignore")
def of_normal(f: Function, matrix: DenseMatrix, enough: float) -> DenseAnswer | None:
    """Return f_j(M) by one product, if f is entire and that is accurate for a normal matrix.

    In the Frobenius norm, f(M) changes by at most f's Lipschitz constant on the spectra times the
    change of M (Kittaneh, Proc. AMS 1985). On a line, that is a slope between neighbours.
    """
    if not (f.is_entire and matrix.hermitian_form and (pairs := matrix.eigenpairs)):
        return None
    axis = matrix.hermitian_form.axis
    z = pairs.values
    moved = float(norms(pairs.moves_by_norms)) + TINY
    values = f.values(z)
    order = (z / axis).real.argsort()
    between = np.abs(np.diff(values[:, order])) / np.maximum(np.abs(np.diff(z[order])), moved)
    at_points = np.abs(f.values(z + moved * axis) - values) / moved
    slopes = np.hstack([between, at_points]).max(1)
    largest = np.abs(values).max(1)
    errors = SAFETY * (slopes * moved + len(z) * EPS * largest) + f.underflow
    if not ((errors <= enough * largest) & (largest < np.inf)).all():
        return None
    whole = times_columns(pairs.X, values[:, :, None] * pairs.Y)
    is_real = is_real_answer(f, np.isrealobj(matrix.array))
    return DenseAnswer(whole.real if is_real else whole, errors, on_cut=False)


def _reached(M: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Mark the rows in which some M^k B is not zero by its pattern. The others play no part."""
    reached = new = B.any(1)
    while new.any() and not reached.all():
        new = M[:, new].any(1) & ~reached
        reached = reached | new
    return reached


def _best_route(f: Function, matrix: DenseMatrix, B: np.ndarray, enough: float) -> DenseAnswer:
    M = matrix.array
    noise = matrix.noise
    answer = spectral = None
    is_large_hermitian = matrix.hermitian_form is not None and len(M) > _SMALL
    is_self_adjoint = is_large_hermitian or matrix.gram is not None
    are_cheap = matrix.is_diagonalised or (is_self_adjoint and f.exponentials())
    if f.only_on_matrices or not (f.prefers_eigenvectors or are_cheap):
        answer = _by_own_algorithm(f, M, B, noise, enough)
        if is_within(answer, _LOST):
            return answer
    eigenpairs = None if f.only_on_matrices else matrix.eigenpairs
    for found, touched in by_eigenpairs(f, eigenpairs, B, enough > 0) if eigenpairs else ():
        if is_within(found, enough):
            return found
        if not np.isfinite(found.values).all() and not f.is_entire:
            _require_defined(f, touched)
        spectral = found if spectral is None else better(spectral, found)
    if spectral is not None:
        # A Hermitian matrix's Schur form is its diagonalisation, with a larger backward error.
        goal = _LOST if is_large_hermitian and f.uses_schur_form else ACCURATE
        if answer is None and not is_within(spectral, goal):
            answer = _by_own_algorithm(f, M, B, noise, enough)
        answer = spectral if answer is None else better(spectral, answer)
    elif answer is None:
        answer = _by_own_algorithm(f, M, B, noise, enough)
    if is_within(answer, _LOST):
        return answer

    is_finite = bool(np.isfinite(answer.values).all())
    if f.is_known or not is_finite:
        _examine_singularities(f, M, noise, answer)
    if is_finite:
        return answer
    _require_defined(f, f.snapped(eigenvalues_of(M), noise))
    if f.uses_schur_form:
        return DenseAnswer(np.nan_to_num(answer.values), answer.errors, answer.on_cut)
    raise DomainError(f"{f.name} of the matrix, times B, overflows or is undefined.")


def _examine_singularities(f: Function, M: np.ndarray, noise: float, lost: DenseAnswer) -> None:
    """Raise DomainError if the answer was lost because an eigenvalue lies on a singularity."""
    is_finite, points = np.isfinite(lost.values).all((1, 2)), f.domain.points
    if len(points) == f.count:  # one for each member of the family
        points = points[~(is_finite & (lost.errors <= _LOST * frobenius(lost.values)))]
    for point in points:
        N = M - point * np.eye(len(M))
        if (is_finite.all() and np.isfinite(f.values(np.array([point]))).all()) or not nullity(
            N, noise
        ):
            continue
        _require_defined(f, np.array([point]))
        if _is_defective(N, noise):
            raise DomainError(
                f"{f.name} is undefined at the eigenvalue {_text(point)}, which is defective."
            )


def _is_defective(N: np.ndarray, noise: float) -> bool:
    """Tell whether the eigenvalue 0 is: then the square has a larger null space."""
    unit = unit_of(N)
    return nullity((N / unit) @ (N / unit), noise / unit + EPS) > nullity(N, noise)


def _require_defined(f: Function, eigenvalues: np.ndarray) -> None:
    bad = eigenvalues[~np.isfinite(f.values(eigenvalues)).all(0)]
    if len(bad):
        verb = "overflows" if f.is_entire else "is undefined" if f.is_known else "is not finite"
        raise DomainError(f"{f.name} {verb} at the eigenvalue {_text(bad[0])}.")


def _text(z: complex) -> str:
    return f"{z + 0 if z.imag else z.real + 0:.6g}"


def _by_own_algorithm(
    f: Function, M: np.ndarray, B: np.ndarray, noise: float, enough: float
) -> DenseAnswer:
    values, errors = _twice(f, M, B, noise)
    answer = DenseAnswer(values, errors, False)
    if f.has_cut and (np.iscomplexobj(M) or np.iscomplexobj(B)):
        radius = noise + SNAP * frobenius(M)
        answer = with_symmetry_tested(f, (M, B, noise), answer, eigenvalues_of(M), radius)
    may_gain = f.takes_long_double and len(M) <= _SMALL and np.isfinite(errors).all()
    if may_gain and not is_within(answer, max(enough, _INACCURATE)):
        longer, errors = _twice(f, M.astype(np.result_type(M, np.longdouble)), B, noise)
        return better(answer, DenseAnswer(longer.astype(values.dtype), errors, answer.on_cut))
    return answer


def _twice(f: Function, M: np.ndarray, B: np.ndarray, noise: float) -> tuple[np.ndarray, ...]:
    """Evaluate f(M) B, and again with other last digits, which also changes every rounding."""
    eps = np.finfo(M.dtype).eps
    is_normwise = (
        f.uses_schur_form or not f.is_known
    )  # the user's algorithm is stable in norm at best

    def nearby(seed: int) -> Problem:
        change, size = backward_error(M, seed + 2) if is_normwise else (0.0, 0.0)
        change = change + 2 * eps * jitter(M.shape, seed) * M
        if noise:
            change += entry_noise(M, noise, seed + 1)
        return M + change, B + 2 * eps * jitter(B.shape, seed + 3) * B, noise + size

    seeds = (0, 4) if len(M) <= _SMALL else (0,)
    return sampled(f, (M, B, noise), map(nearby, seeds))


def sampled(
    f: Function, problem: Problem, neighbours: Iterable[Problem]
) -> tuple[np.ndarray, np.ndarray]:
    """Return f(M) B by f's own algorithm, and errors from its values at neighbouring problems."""

    def evaluate(M: np.ndarray, B: np.ndarray, noise: float) -> np.ndarray:
        try:
            return f.times(M, B, noise)
        except np.linalg.LinAlgError:
            return np.full((f.count, *B.shape), np.nan)

    values, moved = evaluate(*problem), np.zeros(f.count)
    for neighbour in neighbours:
        moved = np.maximum(moved, frobenius(evaluate(*neighbour) - values))
    errors = SAFETY * (moved + EPS * frobenius(values))
    return values, np.where(np.isnan(errors), np.inf, errors)


def is_within(answer: DenseAnswer, rtol: float) -> bool:
    """Tell whether all values are finite, and have this relative error."""
    sizes = frobenius(answer.values)
    return bool(((answer.errors <= rtol * sizes) & (sizes < np.inf)).all())


def better(first: DenseAnswer, second: DenseAnswer) -> DenseAnswer:
    """Return, for each function of the family, the answer with the smaller error."""
    wins = (second.errors < first.errors) | ~np.isfinite(first.values).all((1, 2))
    if wins.all() or not wins.any():
        return second if wins.all() else first
    return DenseAnswer(
        np.where(wins[:, None, None], second.values, first.values),
        np.where(wins, second.errors, first.errors),
        first.on_cut or second.on_cut,
    )


def eigenvalues_of(M: np.ndarray) -> np.ndarray:
    """Return the eigenvalues, at any scale."""
    unit = unit_of(M)
    return unit * np.linalg.eigvals(M / unit)


def with_symmetry_tested(
    f: Function, problem: Problem, answer: DenseAnswer, eigenvalues: np.ndarray, radius: float
) -> DenseAnswer:
    """Set `on_cut` in an answer of f's own algorithm. The eigenvalues are known to the `radius`."""
    z = f.snapped(eigenvalues, radius)
    at_z = f.values(z)
    if (f.asymmetry(z, at_z) > SNAP * np.abs(at_z)).any():
        return answer._replace(on_cut=True)
    if f.is_known or not f.is_real:
        return answer
    # At a defective eigenvalue a callable's derivatives count too, which only the matrix shows.
    (M, B, noise), mirrored = problem, answer.values
    if np.iscomplexobj(M) or np.iscomplexobj(B):
        mirrored, _ = sampled(f, (M.conj(), B.conj(), noise), ())
    asymmetry = frobenius(answer.values - mirrored.conj()) / 2
    on_cut, errors = _weighed(asymmetry, answer.values, answer.errors)
    return DenseAnswer(answer.values, errors, on_cut)


def _weighed(
    asymmetry: np.ndarray, values: np.ndarray, errors: np.ndarray
) -> tuple[bool, np.ndarray]:
    """Tell whether a measured asymmetry is more than rounding. If not, count it as an error."""
    if (asymmetry <= errors + ACCURATE * frobenius(values)).all():
        return False, np.maximum(errors, asymmetry)
    return True, errors
