"""The public tensor class."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._errors import InputError
from .._parallel import Layout, open_group
from . import matrices
from .storage import Entries, FourierSlices, Tubes


class Tensor:
    """An n x n x n3 tensor, sparse or dense, real or complex. Tubes are the last axis.

    Not collective: every rank builds the whole tensor. It keeps its own copy of the entries.

    Parameters
    ----------
    slices : list of matrices, (n, n, n3) array, or matrix
        The frontal slices. A plain matrix is the case n3 = 1.

    Attributes
    ----------
    shape : tuple of int
        ``(n, n, n3)``.
    labels : list of str or None
        The nodes' names, where the tensor was loaded from an edge list that has them.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> tta.Tensor([np.eye(2), np.zeros((2, 2)), np.ones((2, 2))]).shape
    (2, 2, 3)
    """

    shape: tuple[int, int, int]
    labels: list[str] | None = None
    layer_labels: list[str] | None = None
    _storage: Tubes | FourierSlices
    _layout: Layout | None = None  # which rank has which rows; None where each has them all
    _comm: Any = None

    def __init__(self, slices: Any) -> None:
        if isinstance(slices, Tensor):
            vars(self).update(vars(slices))
            return
        self._storage = matrices.as_tubes(matrices.frontal_slices(slices, "A"), "A")
        pattern = self._storage.pattern
        self.shape = (pattern.height, pattern.columns, self._storage.values.shape[1])
        self._require_square()

    @classmethod
    def from_fourier(cls, slices: Sequence[Any], real: bool = False) -> Tensor:
        """Build a tensor from its Fourier slices. Not collective.

        Parameters
        ----------
        slices : list of matrices or LinearOperators, or (n, n, n3) array
            All n3 slices, in the order and scaling of ``numpy.fft.fft``.
        real : bool
            Declares that slice n3 - k is the conjugate of slice k, which halves the work.
        """
        given: Any = slices
        if isinstance(given, np.ndarray) and given.ndim == 3:
            given = np.moveaxis(given, -1, 0)
        elif sp.issparse(given) or not np.iterable(given):
            raise InputError("Tensor.from_fourier takes a list of all the Fourier slices of A.")
        checked = matrices.checked_slices(list(given), "A", "Fourier")
        checked = [matrices.fourier_slice(matrix, k) for k, matrix in enumerate(checked)]
        if real:
            matrices.check_conjugate_symmetry(checked)
        one_real_matrix = len(checked) == 1 and np.dtype(checked[0].dtype).kind != "c"
        storage = FourierSlices(checked, bool(real) or one_real_matrix)
        return cls._of(storage, (*checked[0].shape, len(checked)))._require_square()

    @classmethod
    def from_rows(cls, blocks: Any, comm: Any = None) -> Tensor:
        """Build a tensor of which no rank holds more than its own rows. Collective.

        Parameters
        ----------
        blocks : list of (rows, n) matrices, or (rows, n, n3) array
            This rank's rows of each frontal slice. The blocks follow each other in rank order,
            and may have any sizes, zero too.
        comm : mpi4py communicator, optional
            The ranks that hold the rows, by default all. Solves run on the same ranks.
        """
        with open_group(comm) as group:
            with group.together():
                own = matrices.frontal_slices(blocks, "A")
                shape = own.shape if isinstance(own, np.ndarray) else (*own[0].shape, len(own))
            shapes, dense = zip(*group.allgather((shape, isinstance(own, np.ndarray))), strict=True)
            if len({shape[1:] for shape in shapes}) > 1:
                raise InputError(f"The ranks' blocks of A differ in columns or slices: {shapes}.")
            layout = Layout.of_sizes(shape[0] for shape in shapes)
            with group.together():
                if isinstance(own, np.ndarray) and not all(dense):
                    own = [sp.coo_array(matrix) for matrix in np.moveaxis(own, -1, 0)]
                tubes = matrices.as_tubes(own, "A", layout[group.rank].start)
        tensor = cls._of(tubes, (layout.offsets[-1], *shape[1:]))._require_square()
        return tensor._spread(layout, comm)

    @classmethod
    def _from_entries(cls, entries: Entries, shape: tuple[int, int, int]) -> Tensor:
        """Build a sparse tensor, square or not, from all its checked entries."""
        return cls._of(Tubes.from_entries(entries, slice(0, shape[0]), *shape[1:]), shape)

    @classmethod
    def _from_scattered(cls, entries: Entries, shape: tuple[int, int, int], comm: Any) -> Tensor:
        """Build a tensor spread by rows from checked entries that lie on any ranks. Collective."""
        with open_group(comm) as group:
            layout = Layout.even(shape[0], group.size)
            with group.together():
                owners = np.searchsorted(layout.offsets, entries.rows, side="right") - 1
                order = np.argsort(owners, kind="stable")
                parts = np.split(order, np.searchsorted(owners[order], range(1, group.size)))
            arrived = []
            for field in entries:
                with group.together():
                    outgoing = [field[part] for part in parts]
                arrived.append(group.alltoall(outgoing))
            with group.together():
                own = Entries(*map(np.concatenate, arrived))
                del arrived, outgoing
                tubes = Tubes.from_entries(own, layout[group.rank], *shape[1:])
        return cls._of(tubes, shape)._spread(layout, comm)

    @classmethod
    def _of(cls, storage: Tubes | FourierSlices, shape: Sequence[int]) -> Tensor:
        tensor = cls.__new__(cls)
        tensor._storage = storage
        tensor.shape = (int(shape[0]), int(shape[1]), int(shape[2]))
        return tensor

    def _spread(self, layout: Layout, comm: Any) -> Tensor:
        """Mark the stored tubes as one block of `layout`, of one type on all ranks. Collective."""
        assert isinstance(self._storage, Tubes)
        with open_group(comm) as group:
            if not all(group.allgather(self._storage.is_real)):
                self._storage = replace(self._storage, values=self._storage.values.astype(complex))
            if group.size > 1:
                self._layout = layout
        self._comm = comm
        return self

    def _require_square(self) -> Tensor:
        rows, columns, _ = self.shape
        if rows != columns:
            raise InputError(f"The slices of A must be square, but are {rows} x {columns}.")
        if rows == 0:
            raise InputError("The slices of A are empty.")
        return self

    @property
    def dtype(self) -> np.dtype:
        """float64 or complex128."""
        return np.dtype(float if self._storage.is_real else complex)

    @property
    def _is_dense(self) -> bool:
        if isinstance(self._storage, FourierSlices):
            return any(isinstance(matrix, np.ndarray) for matrix in self._storage.slices)
        return self._storage.pattern.indices is None

    @property
    def nnz(self) -> int:
        """The number of entries that are not zero. Collective if spread by rows."""
        if isinstance(self._storage, FourierSlices):
            return int(np.count_nonzero(self.toarray()))
        values = self._storage.values
        own = int(np.count_nonzero(values.data if sp.issparse(values) else values))
        if self._layout is None:
            return own
        with open_group(self._comm) as group:
            return sum(group.allgather(own))

    @property
    def T(self) -> Tensor:
        """The t-transpose: each frontal slice transposed, all but the first in reverse order.

        Collective if spread by rows.
        """
        return self._transposed(conjugate=False)

    @property
    def H(self) -> Tensor:
        """The conjugate of the t-transpose. Collective if spread by rows."""
        return self._transposed(conjugate=True)

    def _transposed(self, *, conjugate: bool) -> Tensor:
        storage, (height, width, n3) = self._storage, self.shape
        shape, reverse = (width, height, n3), -np.arange(n3) % n3
        if isinstance(storage, FourierSlices):
            if conjugate:
                slices = [_adjoint(matrix) for matrix in storage.slices]
            else:
                slices = [storage.slices[k].T for k in reverse]
            result = self._of(replace(storage, slices=slices), shape)
        elif storage.pattern.indices is None and self._layout is None:
            array = storage.values.reshape(self.shape).transpose(1, 0, 2)[..., reverse]
            result = self._of(Tubes.from_array(array.conj() if conjugate else array), shape)
        else:
            rows, columns, layers, values = storage.entries()
            entries = Entries(
                columns, rows, reverse[layers], values.conj() if conjugate else values
            )
            if self._layout is None:
                result = self._from_entries(entries, shape)
            else:
                result = self._from_scattered(entries, shape, self._comm)
        result.labels = self.labels
        return result

    def toarray(self) -> np.ndarray:
        """Return the whole tensor as a dense array. Collective if spread by rows."""
        storage = self._storage
        if isinstance(storage, FourierSlices):
            identity = np.eye(self.shape[1])
            array = np.fft.ifft(np.stack([s @ identity for s in storage.slices], axis=-1))
            return array.real.copy() if storage.is_real else array
        if self._layout is None:
            return self._own_rows_in_array(storage)
        with open_group(self._comm) as group:
            with group.together():
                array = self._own_rows_in_array(storage)
            others = [rank for rank in range(group.size) if rank != group.rank]
            group.exchange(
                [(rank, array[storage.pattern.rows]) for rank in others],
                [(rank, array[self._layout[rank]]) for rank in others],
            )
        return array

    def _own_rows_in_array(self, tubes: Tubes) -> np.ndarray:
        array = np.zeros(self.shape, self.dtype)
        values = tubes.values
        array[tubes.pattern.coordinates()] = values.toarray() if sp.issparse(values) else values
        return array

    def __repr__(self) -> str:
        kind = "real" if self._storage.is_real else "complex"
        return f"<{kind} Tensor of shape {self.shape}>"


def _adjoint(matrix: Any) -> Any:
    return matrix.H if isinstance(matrix, LinearOperator) else matrix.conj().T
