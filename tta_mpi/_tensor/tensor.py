"""The public tensor class."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from operator import add, matmul
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from .._arrays import Entries
from .._errors import InputError
from .._parallel import Group, open_group
from . import building
from .arguments import holds_graphs, square, stored
from .arithmetic import combined, holders, scaled
from .given import GivenSlices
from .kronecker import from_terms, unzipped
from .labels import by_label, index_labels, is_pandas, reversed_layers, square_by_label
from .operands import OperandError, SpreadArray, as_number, common_layers, common_nodes
from .petsc import own_rows
from .product import times_array
from .storage import Storage
from .transform import as_transform


class Tensor:
    """An n x n x n3 tensor, sparse or dense, real or complex. Tubes are the last axis.

    Not collective: every rank builds the whole tensor. It keeps its own copy of the entries.

    ``A @ X`` is the t-product with an array of a shape that B may have, a `Result` or a tensor, and
    is of X's kind. ``A + A2``, ``A - A2``, ``-A``, ``c * A`` and ``A / c`` are tensors. All these
    are collective if an operand is spread by rows.

    Parameters
    ----------
    slices : list of matrices, (n, n, n3) array, matrix or LinearOperator
        The frontal slices. A plain matrix or operator is the case n3 = 1. NetworkX graphs are read
        as by `from_graphs`.
    transform : "fft", "dct" or (n3, n3) array, optional
        What is applied to the tubes of both factors of a product, which is then taken slice by
        slice. The default, "fft", gives the t-product; "dct" is the orthonormal DCT-II; an array
        is any invertible matrix. If `slices` is a Tensor, the default is its own transform.

    Attributes
    ----------
    shape : tuple of int
        ``(n, n, n3)``.
    labels : list of str or None
        The nodes' names, where the tensor was loaded from an edge list that has them.
    layer_labels : list of str or None
        The frontal slices' names, likewise.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> tta.Tensor([np.eye(2), np.zeros((2, 2)), np.ones((2, 2))]).shape
    (2, 2, 3)
    >>> A = tta.Tensor([[[0]], [[1]], [[0]]])  # it moves each layer on by one
    >>> ((A @ A - A) @ [[1, 2, 4]]).round(12)
    array([[-2.,  3., -1.]])
    """

    shape: tuple[int, int, int]
    labels: list[str] | None = None
    layer_labels: list[str] | None = None
    _numbers: range | None = None  # by which an edge list knew nodes that have no names
    _storage: Storage

    def __init__(self, slices: Any, transform: Any = None) -> None:
        if isinstance(slices, Tensor):
            vars(self).update(vars(slices))
            own = self._storage.transform.signature
            if transform is not None and as_transform(transform, self.shape[2]).signature != own:
                raise InputError("A has another transform already: pass A.slices() instead of A.")
        elif holds_graphs(slices):
            vars(self).update(vars(Tensor.from_graphs(slices)))
            if transform is not None:
                self._storage = stored(self.slices(), transform, copy=False)
        else:
            storage = square(stored(slices, transform, copy=True))
            vars(self).update(vars(tensor_of(storage, index_labels(slices))))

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
        matrices, nodes = _on_common_nodes(list(given))
        return tensor_of(square(GivenSlices.of(matrices, bool(real))), nodes)

    @classmethod
    def from_rows(cls, blocks: Any, comm: Any = None, transform: Any = "fft") -> Tensor:
        """Build a tensor of which no rank holds more than its own rows. Collective.

        Parameters
        ----------
        blocks : list of (rows, n) matrices, or (rows, n, n3) array
            This rank's rows of each frontal slice. The blocks follow each other in rank order,
            and may have any sizes, zero too.
        comm : mpi4py communicator, optional
            The ranks that hold the rows, by default all. Solves run on the same ranks.
        transform : "fft", "dct" or (n3, n3) array
            As for `Tensor`.
        """
        return cls._of(square(building.from_blocks(blocks, comm, transform)))

    @classmethod
    def from_petsc(cls, mats: Any, transform: Any = "fft") -> Tensor:
        """Build a tensor from frontal slices that are petsc4py Mats. Collective over their ranks.

        Each rank copies only the rows that it owns, which must be the same in all Mats.
        """
        blocks, comm = own_rows(mats)
        return cls.from_rows(blocks, comm, transform)

    @classmethod
    def from_kronecker(cls, terms: Sequence[tuple[Any, Any]]) -> Tensor:
        """Build the tensor that acts on ``unfold(B)`` as the sum of kron(C, A). Not collective.

        The common eigenvectors of the matrices C become its transform. Where they have none, or
        are too near defective, the sum is solved as one matrix, and has no frontal slices.

        Parameters
        ----------
        terms : list of pairs (C, A)
            Each C is (n3, n3), and couples the layers. Each A is (n, n), sparse or dense.
        """
        couplings, matrices = unzipped(terms)
        matrices, nodes = _on_common_nodes(matrices)
        return tensor_of(from_terms(zip(couplings, matrices, strict=True)), nodes)

    @classmethod
    def from_edges(
        cls,
        table: Any,
        *,
        columns: Any = None,
        undirected: bool = False,
        bins: int | None = None,
        bin_width: Any = None,
        time_format: str | None = None,
        skip_incomplete: bool = False,
    ) -> Tensor:
        """Build a network from a table of edges, and keep the names. Not collective.

        Parameters
        ----------
        table : DataFrame, or anything that ``pandas.DataFrame`` takes
            A row for each edge. Entry (source, target) of its layer's slice is its weight.
        columns, undirected, bins, bin_width, time_format, skip_incomplete
            As for `load`.
        """
        from .._readers import read_frame  # the readers would add a tenth to every start

        network = read_frame(
            table,
            columns=columns,
            undirected=undirected,
            bins=bins,
            bin_width=bin_width,
            time_format=time_format,
            skip_incomplete=skip_incomplete,
        )
        storage = building.from_entries(network.entries, network.shape)
        return tensor_of(storage, network.labels, network.layer_labels)

    @classmethod
    def from_graphs(cls, graphs: Any, weight: str | None = "weight") -> Tensor:
        """Build a network from NetworkX graphs, and keep the names. Not collective.

        Parameters
        ----------
        graphs : graph, list of graphs, or dict from the layers' names to graphs
            One for each frontal slice. The nodes are those of all graphs, as they first appear.
        weight : str or None
            The edges' attribute that holds their weight. An edge without it has weight 1.
        """
        from .._readers import read_graphs  # late, as in `from_edges`

        network = read_graphs(graphs, weight)
        storage = building.from_entries(network.entries, network.shape)
        return tensor_of(storage, network.labels, network.layer_labels)

    @classmethod
    def _of(cls, storage: Storage) -> Tensor:
        tensor = cls.__new__(cls)
        tensor._storage, tensor.shape = storage, storage.shape
        return tensor

    @property
    def dtype(self) -> np.dtype:
        """float64 or complex128."""
        return self._storage.dtype

    @property
    def nnz(self) -> int:
        """The number of entries that are not zero. Collective if spread by rows."""
        with self._holders() as group:
            return sum(group.allgather(self._storage.count_nonzero()))

    def _holders(self) -> AbstractContextManager[Group]:
        """Open the group of the ranks that the rows are spread over, or of this one alone."""
        return holders(self._storage)

    @property
    def T(self) -> Tensor:
        """The transpose, which is the conjugate of `H`. Collective if spread by rows.

        Each frontal slice is transposed. With the FFT, all but the first are in reverse order.
        """
        return self._transposed(conjugate=False)

    @property
    def H(self) -> Tensor:
        """The tensor whose transformed slices are the adjoints. Collective if spread by rows.

        It stands for the adjoint matrix if the transform's rows are orthogonal, as those of "fft"
        and "dct" are, and for every sum of Kronecker products.
        """
        return self._transposed(conjugate=True)

    def _transposed(self, conjugate: bool) -> Tensor:
        names = self.layer_labels
        if names and self._storage.transform.signature is None:
            names = reversed_layers(names)
        with self._holders():
            return tensor_of(building.transpose(self._storage, conjugate), nodes_of(self), names)

    def toarray(self) -> np.ndarray:
        """Return the whole tensor as a dense array. Collective if spread by rows."""
        storage = self._storage
        if storage.layout is None:
            return storage.array_of_rows()
        with open_group(storage.comm) as group:
            own, array = storage.array_of_rows(), np.empty(self.shape, self.dtype)
            group.exchange(
                [(rank, own) for rank in range(group.size)],
                [(rank, array[rows]) for rank, rows in enumerate(storage.layout)],
            )
        return array

    def slices(self) -> list[Any]:
        """Return the whole frontal slices. Collective if spread by rows.

        They are new CSR arrays if the tensor is sparse, and else new dense arrays. They store no
        zeros, but those of a gradient on a given pattern store exactly the pattern's entries.
        """
        storage = self._storage
        if storage.kind != "sparse":
            with self._holders():
                return list(np.ascontiguousarray(self.toarray().transpose(2, 0, 1)))
        entries = storage.stored_entries if storage.shows_zeros else storage.entries_of_rows
        if storage.layout is None:
            return _sparse_slices(entries(), self.shape)
        with open_group(storage.comm) as group:
            fields = [group.alltoall([field] * group.size) for field in entries()]
            return _sparse_slices(Entries(*map(np.concatenate, fields)), self.shape)

    def __matmul__(self, X: Any) -> Any:
        if isinstance(X, SpreadArray):
            return NotImplemented
        if isinstance(X, Tensor):
            return _combined(matmul, self, X)
        with self._holders() as group:
            nodes = nodes_of(self)
            if is_pandas(X) and nodes and len(X) < len(nodes):  # this rank's rows
                nodes = nodes[self._storage.rows]
            X = by_label(X, "X", nodes, self.layer_labels)
            return times_array(self._storage, X, group)

    def __rmatmul__(self, _X: Any) -> NoReturn:
        raise OperandError(
            "In X @ A, X must be a Tensor too: write Tensor(X) @ A. The product of A's adjoint "
            "with an array is A.H @ X."
        )

    def __add__(self, other: Any) -> Tensor:
        if isinstance(other, Tensor):
            return _combined(add, self, other)
        if as_number(other) == 0:  # with which `sum` starts
            return Tensor(self)
        raise OperandError(
            f"Only a Tensor can be added to a Tensor, not {type(other).__name__}. Wrap frontal "
            "slices in Tensor(...). For a shift by c, add c * Tensor([I, 0 * I, ...]), with n3 "
            "slices and the identity matrix I."
        )

    __radd__ = __add__

    def __sub__(self, other: Any) -> Tensor:
        return self + (-other if isinstance(other, Tensor) else other)

    def __rsub__(self, other: Any) -> Tensor:
        return -(self + other)

    def __neg__(self) -> Tensor:
        return self * -1

    def __mul__(self, c: Any) -> Tensor:
        return self._scaled(c, divide=False)

    __rmul__ = __mul__

    def __truediv__(self, c: Any) -> Tensor:
        return self._scaled(c, divide=True)

    def _scaled(self, given: Any, divide: bool) -> Tensor:
        with self._holders() as group:
            if (c := as_number(given)) is None:
                raise OperandError(
                    f"* and / scale a Tensor by a number, not by {type(given).__name__}. The "
                    "t-product is A @ X, and its inverse solve_shifted(A, X, [0])."
                )
            if divide and c == 0:
                raise InputError("A tensor cannot be divided by zero.")
            storage = scaled(self._storage, c, divide, group)
        return tensor_of(storage, nodes_of(self), self.layer_labels)

    def __pow__(self, _p: Any) -> NoReturn:
        raise OperandError(
            "A Tensor has no **. Write A @ A for its square, or funm_multiply(power(p), A, X) to "
            "apply any power to X."
        )

    __rpow__ = __pow__

    def __rtruediv__(self, _X: Any) -> NoReturn:
        raise OperandError("A Tensor is no divisor. solve_shifted(A, X, [0]) gives inv(A) * X.")

    __array_ufunc__ = None  # so NumPy leaves `array * A` and its like to the methods above

    def __array__(self, dtype: Any = None, copy: Any = None) -> NoReturn:
        raise OperandError(
            "A Tensor is no array, and may be far too large for one. A.toarray() makes it dense, "
            "and Tensor(M) makes a tensor of a matrix M, for sums and products with A."
        )

    def __repr__(self) -> str:
        kind = "real" if self._storage.is_real else "complex"
        return f"<{kind} Tensor of shape {self.shape}>"


def storage_of(A: Tensor) -> Storage:
    """Return how a tensor is held."""
    return A._storage


def tensor_of(storage: Storage, nodes: Any = None, layer_labels: list[str] | None = None) -> Tensor:
    """Return the tensor with this storage, square or not. `nodes` is as from `nodes_of`."""
    tensor = Tensor._of(storage)
    tensor.labels, tensor._numbers = (None, nodes) if isinstance(nodes, range) else (nodes, None)
    tensor.layer_labels = layer_labels
    return tensor


def nodes_of(A: Tensor) -> list[str] | range | None:
    """Return the nodes' names, or else their numbers in the edge list that A was read from."""
    return A._numbers if A.labels is None else A.labels


def as_tensor(A: Any, borrow: bool = False) -> Tensor:
    """Return a solver's argument as a square tensor.

    With `borrow`, dense slices are not copied, so the tensor must not outlive the user's call.
    """
    if isinstance(A, Tensor):
        square(A._storage)
        return A
    if holds_graphs(A):
        return Tensor.from_graphs(A)
    return tensor_of(square(stored(A, None, copy=not borrow)), index_labels(A))


def _on_common_nodes(given: list[Any]) -> tuple[list[Any], list[str] | range | None]:
    """Return matrices, with the graphs and DataFrames among them in one order, and its nodes."""
    graphs = {k: graph for k, graph in enumerate(given) if holds_graphs(graph)}
    nodes = index_labels([matrix for matrix in given if is_pandas(matrix)])
    if graphs:
        network = Tensor.from_graphs(list(graphs.values()))
        nodes = nodes_of(network)
        graphs = dict(zip(graphs, network.slices(), strict=True))
    return [graphs.get(k, square_by_label(M, "A", nodes)) for k, M in enumerate(given)], nodes


def _combined(operation: Any, A: Tensor, B: Tensor) -> Tensor:
    with holders(A._storage, B._storage) as group:
        nodes = common_nodes(nodes_of(A), nodes_of(B))
        layers = common_layers(A.layer_labels, B.layer_labels)
        return tensor_of(combined(operation, A._storage, B._storage, group), nodes, layers)


def _sparse_slices(entries: Entries, shape: tuple[int, int, int]) -> list[Any]:
    order = np.argsort(entries.layers, kind="stable")
    parts = np.split(order, np.searchsorted(entries.layers[order], range(1, shape[2])))
    rows, columns, _, values = entries
    return [sp.csr_array((values[own], (rows[own], columns[own])), shape[:2]) for own in parts]
