"""LU factors of a dense, a banded or a sparse matrix that is whole on one rank."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from ..._arrays import EPS, row_numbers
from .inverse import STABLE, SingularError, TooLargeError

_BAND_ENTRIES = 16  # a band pays up to this many places for each entry of the matrix
_ROW_SUM_ROUNDING = 1e-14  # a diagonal that only this keeps from dominating counts as dominant
_REFINABLE = 1e-9  # one step of refinement about squares a backward error
_PANEL = 4  # columns in a panel and in a relaxed supernode: faster on 2-D grids than the defaults
_BLOCK = 64  # columns that LAPACK takes at once
_HUB_DEGREE = 10  # times sqrt(n): the dense rows of AMD and COLAMD
_SUPERLU_ENTRIES = (2**31 - 1) // 30  # it first asks for 30 places an entry, in a 32-bit count


class LU(NamedTuple):
    """An `Inverse` by factors with so many `entries`. The determinant is the product of `pivots`.

    `solve(b, adjoint)` takes columns of the factors' type, and may overwrite them. If the factors
    are `on_diagonal`, rows and columns were permuted alike.
    """

    solve: Callable[[np.ndarray, bool], np.ndarray]
    pivots: Callable[[], np.ndarray]
    dtype: np.dtype
    entries: int
    nbytes: int
    is_stable: bool = True
    on_diagonal: bool = False

    def apply(self, b: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """Solve for real or complex columns, which may be overwritten."""
        if b.size == 0:
            return b.astype(np.result_type(b, self.dtype))
        if (b.dtype.kind, self.dtype.kind) == ("c", "f"):  # the two parts are columns of their own
            parts = self.solve(np.ascontiguousarray(b).view(float), adjoint)
            return np.ascontiguousarray(parts).view(complex)
        return self.solve(b.astype(self.dtype, copy=False), adjoint)

    def release(self) -> None:
        """Do nothing, as the factors go with their last reference."""


def dense_lu(matrix: np.ndarray) -> LU:
    """Factorise a copy with partial pivoting."""
    getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (matrix,))
    lu, swaps, info = getrf(matrix)
    _check(info)
    return LU(
        lambda b, adjoint: getrs(lu, swaps.copy(), b, trans=2 * adjoint, overwrite_b=True)[0],
        lambda: _signed(lu.diagonal(), swaps),
        lu.dtype,
        lu.size,
        lu.nbytes,
        on_diagonal=_swaps_none(swaps),
    )


def dense_inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert a copy with partial pivoting."""
    getrf, getri = get_lapack_funcs(("getrf", "getri"), (matrix,))
    lu, swaps, info = getrf(matrix.T)  # which is in LAPACK's order
    _check(info)
    return getri(lu, swaps, lwork=_BLOCK * len(lu), overwrite_lu=True)[0].T


def sparse_lu(matrix: sp.csr_array) -> LU:
    """Factorise a matrix that has no duplicate entries, as a band if that is narrow."""
    n = matrix.shape[0]
    offsets = row_numbers(matrix.indptr)
    offsets -= matrix.indices
    below = int(offsets.max(initial=0))
    above = -int(offsets.min(initial=0))
    if not band_pays(matrix, below, above):
        return _general_lu(matrix)
    if max(below, above) <= 1 and n > 2:
        return _tridiagonal_lu(matrix)
    band = np.zeros((_height(below, above), n), matrix.dtype, order="F")
    band[below + above + offsets, matrix.indices] = matrix.data
    return _banded_lu(band, below, above)


def band_pays(matrix: sp.csr_array, below: int, above: int) -> bool:
    """Tell whether a matrix fills enough of its band, with so many diagonals on each side."""
    return _height(below, above) * matrix.shape[0] <= _BAND_ENTRIES * matrix.nnz


def _height(below: int, above: int) -> int:
    return 2 * below + above + 1  # pivoting widens U by the width of L


def _tridiagonal_lu(matrix: sp.csr_array) -> LU:
    gttrf, gttrs = get_lapack_funcs(("gttrf", "gttrs"), dtype=matrix.dtype)
    *lu, info = gttrf(*(matrix.diagonal(k) for k in (-1, 0, 1)))
    _check(info)
    return LU(
        lambda b, adjoint: gttrs(*lu, b, trans="C" if adjoint else "N", overwrite_b=True)[0],
        lambda: _signed(lu[1], lu[-1] - 1),
        matrix.dtype,
        4 * matrix.shape[0],
        sum(part.nbytes for part in lu),
        on_diagonal=_swaps_none(lu[-1] - 1),
    )


def _banded_lu(band: np.ndarray, below: int, above: int) -> LU:
    gbtrf, gbtrs = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
    lu, swaps, info = gbtrf(band, below, above, overwrite_ab=True)
    _check(info)

    def solve(b: np.ndarray, adjoint: bool) -> np.ndarray:
        # SciPy's wrapper renumbers the swaps in place while it runs.
        return gbtrs(lu, below, above, b, swaps.copy(), trans=2 * adjoint, overwrite_b=True)[0]

    return LU(
        solve,
        lambda: _signed(lu[below + above], swaps),
        lu.dtype,
        lu.size,
        lu.nbytes,
        on_diagonal=_swaps_none(swaps),
    )


def _general_lu(matrix: sp.csr_array) -> LU:
    """Pivot on the diagonal if a trial solve shows that to be stable, and else by magnitude.

    Diagonal pivots keep the ordering's sparsity, and refinement makes up for a moderate growth
    (Li and Demmel, TOMS 2003).
    """
    if matrix.nnz > _SUPERLU_ENTRIES:
        raise TooLargeError(f"SuperLU takes at most {_SUPERLU_ENTRIES:,} entries")
    diagonal = matrix.diagonal()
    if (abs(matrix).sum(axis=1) < (2 + _ROW_SUM_ROUNDING) * np.abs(diagonal)).all():
        return _superlu(matrix, on_diagonal=True)  # a dominant diagonal stays dominant
    if diagonal.all():
        # SuperLU leaves the diagonal at a pivot that cancels exactly, and then fills heavily.
        last_digits = np.random.default_rng(0).uniform(-2, 2, len(diagonal)) * EPS * diagonal
        with suppress(SingularError), np.errstate(all="ignore"):
            lu = _superlu(matrix + sp.diags_array(last_digits), on_diagonal=True)
            if stable := _stabilised(lu, matrix):
                return stable
    return _superlu(with_stored_diagonal(matrix), on_diagonal=False)


def with_stored_diagonal(matrix: sp.csr_array, first_row: int = 0) -> sp.csr_array:
    """Add zeros there, in some rows. Without them, SuperLU and GAMG may fail on the pattern."""
    entries = matrix.tocoo()
    places = np.arange(matrix.shape[0])
    coordinates = np.r_[entries.row, places], np.r_[entries.col, first_row + places]
    return sp.csr_array((np.r_[entries.data, 0 * places], coordinates), matrix.shape)


def _stabilised(lu: LU, matrix: sp.csr_array) -> LU | None:
    """Return `lu`, with a step of refinement in each solve if it needs one. None if that fails."""
    magnitudes = abs(matrix)
    trial = np.random.default_rng(0).uniform(-1, 1, (matrix.shape[0], 1)).astype(matrix.dtype)

    def backward_error(x: np.ndarray) -> float:
        return (np.abs(trial - matrix @ x) / (magnitudes @ np.abs(x) + np.abs(trial))).max()

    def refined(b: np.ndarray, adjoint: bool) -> np.ndarray:
        x = lu.solve(b, adjoint)
        image = (matrix.T @ x.conj()).conj() if adjoint else matrix @ x
        return x + lu.solve(b - image, adjoint)

    error = backward_error(lu.solve(trial, False))
    if error <= STABLE:
        return lu
    if error <= _REFINABLE and backward_error(refined(trial, False)) <= STABLE:
        return lu._replace(solve=refined)
    return None


def diagonal_pivots(matrix: sp.csr_array | np.ndarray) -> np.ndarray | None:
    """Return the pivots of an elimination that permutes rows and columns alike, if there is one."""
    if not matrix.diagonal().all():
        return None
    try:
        if isinstance(matrix, np.ndarray):
            return _dense_pivots(matrix)
        lu = _factors(sp.csr_array(matrix), on_diagonal=True)
    except (SingularError, MemoryError):
        return None
    return lu.U.diagonal() if np.array_equal(lu.perm_r, lu.perm_c) else None


def _dense_pivots(matrix: np.ndarray) -> np.ndarray:
    """Return those of the leading half, and then those of its Schur complement."""
    k = len(matrix) // 2
    if not k:
        _check(int(matrix[0, 0] == 0))
        return matrix[0]
    leading = matrix[:k, :k]
    complement = matrix[k:, k:] - matrix[k:, :k] @ dense_lu(leading).apply(matrix[:k, k:].copy())
    return np.concatenate([_dense_pivots(leading), _dense_pivots(complement)])


def _superlu(matrix: sp.csr_array, on_diagonal: bool) -> LU:
    lu = _factors(matrix, on_diagonal)
    are_alike = np.array_equal(lu.perm_r, lu.perm_c)

    def pivots() -> np.ndarray:
        sign = 1 if are_alike else _sign(lu.perm_r[np.argsort(lu.perm_c)])
        return np.append(lu.U.diagonal(), sign)

    return LU(
        lambda b, adjoint: lu.solve(b, "H" if adjoint else "N"),
        cache(pivots),  # SciPy copies both factors to show one
        matrix.dtype,
        lu.nnz,
        lu.nnz * (matrix.dtype.itemsize + np.dtype(np.intc).itemsize),
        on_diagonal=are_alike,
    )


def _factors(matrix: sp.csr_array, on_diagonal: bool) -> SuperLU:
    columns = with_short_indices(matrix.tocsc())
    # Minimum degree takes time quadratic in a hub's degree, and COLAMD sets hubs aside.
    has_hub = is_hub(matrix).any() or is_hub(columns).any()
    try:
        return splu(
            columns,
            permc_spec="MMD_AT_PLUS_A" if on_diagonal and not has_hub else "COLAMD",
            diag_pivot_thresh=0.0 if on_diagonal else 1.0,
            relax=_PANEL,
            panel_size=_PANEL,
            options={"SymmetricMode": on_diagonal, "Equil": False},
        )
    except (RuntimeError, SystemError) as error:
        lacks_room = isinstance(error, SystemError) or re.search("(?i)alloc|memory", str(error))
        raise (TooLargeError if lacks_room else SingularError)(f"SuperLU: {error}") from None


def with_short_indices(matrix: Any) -> Any:
    """Give a compressed matrix the 32-bit indices that SciPy's solvers take, in place."""
    matrix.indices = matrix.indices.astype(np.intc, copy=False)
    matrix.indptr = matrix.indptr.astype(np.intc, copy=False)
    return matrix


def is_hub(matrix: sp.csr_array | sp.csc_array) -> np.ndarray:
    """Mark the rows, or the columns if those are compressed, that have very many entries."""
    return np.diff(matrix.indptr) > _HUB_DEGREE * np.sqrt(matrix.shape[0])


def _check(info: int) -> None:
    if info:
        raise SingularError(f"pivot {info} is zero")


def _swaps_none(swaps: np.ndarray) -> bool:
    return np.array_equal(swaps, np.arange(len(swaps)))


def _signed(diagonal: np.ndarray, swaps: np.ndarray) -> np.ndarray:
    """Negate each pivot that came from another row."""
    return np.where(swaps == np.arange(len(swaps)), diagonal, -diagonal)


def _sign(permutation: np.ndarray) -> int:
    """Return (-1)^(n - cycles)."""
    n = len(permutation)
    graph = sp.csr_array((np.ones(n), permutation, np.arange(n + 1)), (n, n))
    return (-1) ** int(n - connected_components(graph, directed=False)[0])
