"""A few Fourier slices on their owner, and the operators that they give."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import cycle

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas
from scipy.sparse.linalg import LinearOperator

from .._errors import InputError
from .._parallel import Group
from .._tensor import Pattern
from .base import Operator, Region, gershgorin, regions_of
from .factors import Fill, SingularError, dense_inverse, likely_fill, sparse_inverse
from .petsc import PetscMatrix, parallel_solver, widens_real_slices

_SHORT_ROW = 10  # entries, on average


class Slices(ABC):
    """Fourier slices of one size and type. A *lane* is one of them with one vector.

    Every method is collective over the owner.
    """

    n: int
    rows: slice  # this rank's
    dtype: np.dtype
    regions: list[Region]
    entries: float  # of one slice, over the whole owner
    noise = 0.0  # the rounding error in an entry, from the transform that made the slices
    nbytes = 0
    is_dense = False
    pairs_lanes = False  # two lanes of a slice cost one product

    @abstractmethod
    def operator(self, which: Sequence[int]) -> Operator:
        """Return the operator whose lane l is slice ``which[l]``. It replaces the last one."""

    def fill(self) -> Fill | None:
        """Return the likely size of one slice's factors, or None if it cannot be factorised."""
        return None

    def inverse(self, index: int, pole: complex) -> Operator:
        """Return the operator inv(A - pole) of one slice. It replaces the last operator."""
        raise SingularError("this slice cannot be factorised")

    def release(self) -> None:  # noqa: B027
        """Free the last operator."""

    def __enter__(self) -> Slices:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


class StoredSlices(Slices):
    """Slices that share a pattern, sparse or dense. `values` has one row for each."""

    def __init__(
        self, pattern: Pattern, values: np.ndarray, noise: float, team: Group, backend: str
    ) -> None:
        self.noise = noise
        self._pattern, self._values, self._team, self._backend = pattern, values, team, backend
        self.n, self.rows, self.dtype = pattern.columns, pattern.rows, values.dtype
        self.is_dense = pattern.indices is None
        self.pairs_lanes = np.isrealobj(values) and widens_real_slices(backend)
        self.entries = float(team.sum(np.array([pattern.size]))[0])
        # The entries, their copy in the back end, and the vectors that go with a basis.
        per_entry = values.itemsize if self.is_dense else 36
        self.nbytes = len(values) * int((per_entry * self.entries + 96 * self.n) / team.size)
        with team.together():
            sides = gershgorin(values, pattern.indptr, pattern.diagonal())
        self.regions = regions_of(team.max(sides))
        self._last: tuple[object, Operator] | None = None
        self._petsc: PetscMatrix | None = None

    def operator(self, which: Sequence[int]) -> Operator:
        distinct = tuple(which[:1] if len(set(which)) == 1 else which)
        if self._last is None or self._last[0] != distinct:
            self.release()
            self._last = distinct, self._product(distinct)
        return self._last[1]

    def _product(self, which: tuple[int, ...]) -> Operator:
        in_a_row = which == tuple(range(which[0], which[-1] + 1))
        values = self._values[slice(which[0], which[-1] + 1) if in_a_row else list(which)]
        if self.is_dense:
            return _dense_product(values.reshape(-1, self.n, self.n))
        if self._backend == "scipy":
            product = _scipy_product(self._block_diagonal(values))
            return product if len(which) > 1 else _lane_by_lane(product)
        # With short rows, a constant diagonal is a good part of a product, and an axpy is cheaper.
        centres = values[:, self._pattern.diagonal()]
        is_constant = self.entries < _SHORT_ROW * self.n and (centres == centres[:, :1]).all()
        self._petsc = PetscMatrix(self._block_diagonal(values, not is_constant), self._team)
        return _shifted(self._petsc, centres[:, 0].tolist()) if is_constant else self._petsc

    def _block_diagonal(self, values: np.ndarray, with_diagonal: bool = True) -> sp.csr_array:
        pattern, count = self._pattern, len(values)
        indptr, indices = pattern.indptr, pattern.indices
        if not with_diagonal:
            kept, indptr, indices = pattern.off_diagonal()
            values = values.reshape(-1)[np.tile(kept, count)]
        if count > 1:
            block = np.arange(count, dtype=indptr.dtype)[:, None]
            indptr = np.append(indptr[:1], indptr[1:] + indptr[-1] * block)
            indices = (indices + self.n * block).ravel()
        shape = (count * pattern.height, count * self.n)
        return sp.csr_array((values.reshape(-1), indices, indptr), shape)

    def fill(self) -> Fill | None:
        if self._team.size > 1 and parallel_solver() is None:
            return None
        return likely_fill(self._pattern, self._team)

    def inverse(self, index: int, pole: complex) -> Operator:
        if self._last is None or self._last[0] != (index, pole, "inverse"):
            self.release()
            self._last = (index, pole, "inverse"), self._factorise(index, pole)
        return self._last[1]

    def _factorise(self, index: int, pole: complex) -> Operator:
        with self._team.together():
            shifted = self._values[index : index + 1].copy()
            shifted[0, self._pattern.diagonal()] -= pole
        if self.is_dense:
            return dense_inverse(shifted.reshape(self.n, self.n))
        if self._team.size == 1:
            return sparse_inverse(self._block_diagonal(shifted))
        self._petsc = PetscMatrix(self._block_diagonal(shifted), self._team)
        with self._team.together():
            self._petsc.invert()
        return self._petsc

    def release(self) -> None:
        if self._petsc is not None:
            self._petsc.destroy()
        self._last = self._petsc = None


class MatrixFreeSlice(Slices):
    """One slice that the user gave as a LinearOperator."""

    def __init__(self, given: LinearOperator, dtype: np.dtype) -> None:
        self._given, self.dtype, self.n = given, dtype, given.shape[0]
        self.rows, self.regions, self.entries = slice(0, self.n), [Region()], 10.0 * self.n

    def operator(self, which: Sequence[int]) -> Operator:
        return _lane_by_lane(self._apply)

    def _apply(self, x: np.ndarray, out: np.ndarray) -> None:
        # The user's code gets copies, in the type that it declared.
        if x.dtype.kind == "c" and np.dtype(self._given.dtype).kind != "c":
            image = self._given.matvec(x.real.copy()) + 1j * self._given.matvec(x.imag.copy())
        else:
            image = self._given.matvec(x.copy())
        if not np.isfinite(image).all():
            raise InputError("A LinearOperator among the Fourier slices of A returned NaN or Inf.")
        if out.dtype.kind == "f" and np.abs(image.imag).max() > 1e-10 * np.abs(image).max():
            raise InputError(
                "A LinearOperator of A that was declared real returned complex values."
            )
        out[:] = image if out.dtype.kind == "c" else image.real


def _lane_by_lane(product: Operator) -> Operator:
    def on_lanes(x: np.ndarray, out: np.ndarray) -> None:
        for lane in range(len(x)):
            product(x[lane], out[lane])

    return on_lanes


def _shifted(product: Operator, shifts: list[complex]) -> Operator:
    """Add a multiple of the identity: one for each lane, or one for all."""

    def multiply(x: np.ndarray, out: np.ndarray) -> None:
        product(x, out)
        axpy = blas.daxpy if x.dtype.kind == "f" else blas.zaxpy
        for vector, image, shift in zip(x, out, cycle(shifts)):
            axpy(vector, image, a=shift)

    return multiply


def _scipy_product(matrix: sp.csr_array) -> Operator:
    def multiply(x: np.ndarray, out: np.ndarray) -> None:
        out.reshape(-1)[:] = matrix @ x.reshape(-1)

    return multiply


def _dense_product(matrices: np.ndarray) -> Operator:
    def multiply(x: np.ndarray, out: np.ndarray) -> None:
        if len(matrices) == 1:
            np.matmul(x, matrices[0].T, out=out)
        else:
            np.matmul(matrices, x[:, :, None], out=out[:, :, None])

    return multiply
