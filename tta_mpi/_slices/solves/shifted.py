"""What an iterative solver knows of its matrix S."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..._arrays import EPS, TINY
from ..._parallel import Group
from ..halo import on_columns

_SAMPLES = 16  # random vectors, which tell the norm of an operator's row to about a fifth
_NOISE = 8  # such samples of equal rows differ by less than this factor, even among millions


class Operator(Protocol):
    """The members of a single slice that a solver uses. `Slices` describes them."""

    team: Group
    n: int
    rows: slice
    dtype: np.dtype
    entry_error: float
    precision: float
    is_compiled: bool

    @property
    def nbytes(self) -> int: ...

    def multiply(self, x: np.ndarray) -> np.ndarray: ...

    def entries_of_rows(self) -> Any: ...

    def release(self) -> None: ...


class Origin(NamedTuple):
    """How S comes from the caller's matrices: it is diag(left) (A + shift M) diag(right).

    Each has this rank's part, or is None if nothing is scaled.
    """

    shift: complex = 0.0
    left: np.ndarray | None = None
    right: np.ndarray | None = None


_AS_GIVEN = Origin()


class Shifted:
    """S with the sizes of its rows and its symmetry. Collective over its team.

    Attributes
    ----------
    diagonal, row_sums : (rows,) arrays
        The diagonal of S, and the sums of |S| along rows. An operator has sampled sizes for both.
    is_hermitian, is_symmetric : bool
        Whether S seems to be its adjoint, and its transpose. Only the choice of iteration rests
        on them.
    """

    def __init__(self, operator: Operator, origin: Origin = _AS_GIVEN) -> None:
        self.operator = operator
        self.origin = origin
        self.team = team = operator.team
        x = self.random(0)
        y = self.random(1)
        image = self.multiply(x)
        size = team.norm(image)
        forward, backward = team.sum(np.array([y @ image, x @ self.multiply(y)]))
        rounding = np.sqrt(operator.precision) * size
        self.is_hermitian = bool(abs(forward - np.conj(backward)) <= rounding)
        self.is_symmetric = bool(abs(forward - backward) <= rounding)
        rows = operator.entries_of_rows()
        self.has_entries = rows is not None
        if rows is None:
            self.diagonal = self.row_sums = sampled_row_sums(operator)
            return
        with team.together():
            self.diagonal = rows.diagonal(operator.rows.start)
            self.row_sums = row_sums(rows)

    def multiply(self, x: np.ndarray) -> np.ndarray:
        """Return S x for a vector."""
        return self.operator.multiply(x.reshape(-1, 1, 1)).reshape(-1)

    def random(self, seed: int) -> np.ndarray:
        """Return this rank's rows of a vector with standard normal entries."""
        return np.random.default_rng([seed, self.team.rank]).standard_normal(self.height)

    def largest(self, values: np.ndarray) -> float:
        """Return the largest of the team's real numbers, or infinity if one is NaN."""
        own = np.nan_to_num(values.max(), nan=np.inf, posinf=np.inf)
        return float(self.team.max(np.array([own]))[0])

    @property
    def height(self) -> int:
        """The number of this rank's rows."""
        return int(self.operator.rows.stop - self.operator.rows.start)

    @cached_property
    def smallest_row(self) -> float:
        """The least of the row sums."""
        return -self.largest(-self.row_sums)

    @property
    def units(self) -> tuple[np.ndarray | float, np.ndarray | float]:
        """This rank's rows of the origin's left and right scalings."""
        _, left, right = self.origin
        return (1.0, 1.0) if left is None or right is None else (left, right)

    def unscaled(self) -> Any:
        """Return this rank's rows of A + shift M, as a new csr_array or as a LinearOperator."""
        left, right = self.units
        dtype = self.operator.dtype
        if not self.has_entries:
            shape = self.height, self.height
            return LinearOperator(
                shape, lambda x: self.multiply(x.ravel() / right) / left, dtype=dtype
            )
        with self.team.together():
            matrix = sp.csr_array(self.operator.entries_of_rows(), dtype=dtype, copy=True)
            if self.origin.right is not None:  # one factor, so that a symmetric matrix stays so
                factors = np.repeat(left, np.diff(matrix.indptr))
                factors *= on_columns(self.origin.right, matrix.indices, self.team)[matrix.indices]
                matrix.data /= factors
        return matrix

    @cached_property
    def jacobi(self) -> np.ndarray:
        """The inverse of the diagonal, which is positive if S is Hermitian."""
        diagonal = np.abs(self.diagonal) if self.is_hermitian else self.diagonal
        is_negligible = np.abs(diagonal) <= EPS * self.row_sums
        return 1 / np.where(is_negligible, np.maximum(self.row_sums, TINY), diagonal)


def row_sums(rows: Any) -> np.ndarray:
    """Return the sums of the magnitudes along the rows of a dense or a CSR matrix."""
    if isinstance(rows, np.ndarray):
        return np.abs(rows).sum(axis=1)
    magnitudes = sp.csr_array((np.abs(rows.data), rows.indices, rows.indptr), rows.shape)
    if rows.shape[0] < rows.shape[1]:  # a vector of ones would be as long as the whole slice
        return magnitudes.sum(axis=1)
    return magnitudes @ np.ones(rows.shape[1])


def sampled_row_sums(operator: Operator) -> np.ndarray:
    """Return about the same for a whole operator, which is exact if no entry is negative.

    The product with ones gives a row's sum, and those with random signs give its 2-norm.
    """
    random = np.random.default_rng(0)
    shape = operator.n, 1, 1
    lengths = np.zeros(shape)
    for _ in range(_SAMPLES):
        signs = random.choice([-1.0, 1.0], shape)
        lengths = np.hypot(lengths, np.abs(operator.multiply(signs)) / _SAMPLES**0.5)
    if lengths.max() < _NOISE * lengths.min():
        lengths[:] = lengths.mean()
    return np.maximum(lengths, np.abs(operator.multiply(np.ones(shape)))).ravel()
