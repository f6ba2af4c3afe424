"""What the rest of the package may know about how a tensor is held."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._arrays import EPS, Entries
from .._parallel import Group, Layout, overlap
from .digests import Checksum, chunks, digest
from .stack import Stack
from .transform import Transform

ROW_WORK = 3  # a row's part of the vectors takes as long as so many entries

Scale = Callable[[np.ndarray], np.ndarray]


class Totals(NamedTuple):
    """Facts about all rows of a tensor, which every rank knows."""

    entries: int
    largest: float
    tube_size: float


@dataclass(eq=False, kw_only=True)
class Storage:
    """This rank's rows of a tensor, and its transform. No method communicates but `spread`."""

    shape: tuple[int, int, int]
    transform: Transform
    is_real: bool
    rows: slice  # those held here
    layout: Layout | None = None  # which rank has which rows; None where each has them all
    comm: Any = None
    totals: Totals | None = None  # where the rows are spread
    zeros: Entries | None = None  # those that sparse slices were given with, in the rows held here
    shows_zeros: bool = False  # in `Tensor.slices`, as a gradient on a given pattern does
    parts: dict[Any, Any] = field(default_factory=dict, repr=False)  # kept from solve to solve

    is_given_by_slices: ClassVar[bool] = False
    assembled: ClassVar[bool] = False  # if so, only `as_one_slice()` has slices to solve

    @property
    def kind(self) -> str:
        """One of "sparse", "dense" and "operator". Only sparse slices can be split by rows."""
        raise NotImplementedError

    @cached_property
    def entries(self) -> int:
        """The entries of the largest transformed slice."""
        return self.totals.entries if self.totals else self._own_entries()

    @property
    def varying(self) -> int:
        """How many of a slice's entries take memory of their own. All ranks agree on it."""
        return self.entries

    @cached_property
    def largest(self) -> float:
        """The size of the largest real or imaginary part of an entry."""
        return self.totals.largest if self.totals else self._own_largest()

    @cached_property
    def tube_size(self) -> float:
        """The largest sum of absolute values of a tube that is transformed."""
        return self.totals.tube_size if self.totals else self._own_tube_size()

    @property
    def precision(self) -> float:
        """The relative rounding of a product. Entries of any type are held as doubles."""
        return EPS

    @cached_property
    def factors(self) -> dict[Any, Any]:
        """The transformed slices that are kept from one product A @ X to the next."""
        return {}

    def noise(self, k: int) -> float:
        """Return the rounding error that the transform leaves in an entry of slice k."""
        transform = self.transform
        return float(EPS * transform.gains[k] * self.tube_size) if transform.rounding else 0.0

    @property
    def form(self) -> str:
        """What all ranks must agree on, besides the shape and the entries."""
        held = "held whole" if self.layout is None else "spread by rows"
        signature = self.transform.signature
        return f"a {self.kind} tensor {held}" + (f", transform {signature}" if signature else "")

    def is_real_slice(self, k: int) -> bool:
        """Tell whether slice k is real because the tensor is."""
        return self.is_real and self.transform.mirror(k) == k

    def as_one_slice(self) -> Storage:
        """Return the assembled matrix of a storage that is `assembled`."""
        raise NotImplementedError

    def lies_on(self, group: Group) -> bool:
        """Tell whether the rows are spread over the ranks of a group."""
        layout = self.layout
        if layout is None or len(layout.offsets) != group.size + 1:
            return False
        return layout[group.rank] == self.rows

    def checksums(self) -> dict[str, Checksum]:
        """Return checksums, by name, of what every rank must hold alike."""
        return {"A": self._checksum()} if self.layout is None else {}

    @cached_property
    def known_checksums(self) -> dict[str, Checksum]:
        """The same, found only once."""
        return self.checksums()

    def digest(self, rows: slice, ranks: int) -> int:
        """Return the digest of some rows held here, one of `ranks` blocks. Digests add up."""
        own, total = overlap(self.rows, rows), self._transform_digest(rows)
        sharers = ranks if self.layout is None else 1
        for block in chunks(own.stop - own.start, self._own_values() // sharers):
            *places, values = self._entries(slice(own.start + block.start, own.start + block.stop))
            total += digest(places, values)
        return total % 2**64

    def _transform_digest(self, rows: slice) -> int:
        """Return what the block with row 0 adds for the transform: nothing for the FFT."""
        signature = self.transform.signature if rows.start == 0 < rows.stop else None
        letters = np.frombuffer((signature or "").encode(), np.uint8)
        return digest([np.arange(len(letters))], letters)

    def entries_of_rows(self) -> Entries:
        """Return the entries held here that are not zero, sorted by row, column and layer."""
        entries = self._entries(slice(0, self.rows.stop - self.rows.start))
        order = np.lexsort(entries[2::-1])
        order = order[entries.values[order] != 0]
        rows, columns, layers, values = (part[order] for part in entries)
        return Entries(rows, columns, layers, values.astype(self.dtype, copy=False))

    def stored_entries(self) -> Entries:
        """Return the same with the zeros that were given, in the same order."""
        entries = self.entries_of_rows()
        if self.zeros is None:
            return entries
        zeros = self.zeros._replace(values=np.zeros(len(self.zeros.rows), self.dtype))
        fields = list(map(np.concatenate, zip(entries, zeros, strict=True)))
        order = np.lexsort(fields[2::-1])
        return Entries(*(field[order] for field in fields))

    def entries_in(self, rows: slice) -> Entries:
        """Return the entries of some rows held here, in any order. Some may be zero."""
        entries = self._entries(overlap(self.rows, rows))
        return entries._replace(values=entries.values.astype(self.dtype, copy=False))

    @property
    def dtype(self) -> np.dtype:
        """float64 or complex128."""
        return np.dtype(float if self.is_real else complex)

    def count_nonzero(self) -> int:
        """Return how many of the entries held here are not zero."""
        return int(np.count_nonzero(self.array_of_rows()))

    def array_of_rows(self) -> np.ndarray:
        """Return the rows held here as a new (rows, columns, n3) array."""
        height = self.rows.stop - self.rows.start
        array = np.zeros((height, *self.shape[1:]), self.dtype)
        rows, columns, layers, values = self._entries(slice(0, height))
        array[rows - self.rows.start, columns, layers] = values
        return array

    def stacks(self, rows: slice, numbers: Sequence[int]) -> list[Stack]:
        """Return some slices, in some rows that are counted from the first held here."""
        raise NotImplementedError

    def work_before(self, row: int) -> int:
        """Return the work of a step on the rows held here before some row, in entries."""
        return ROW_WORK * (row - self.rows.start)

    def transposed(self, conjugate: bool) -> Storage | None:
        """Return the transpose or the adjoint, or None if it has to be built from the entries."""
        return None

    def scaled(self, scale: Scale) -> Storage:
        """Return a multiple of the rows held here. `scale` multiplies an array by that number."""
        raise NotImplementedError

    def spread(self, layout: Layout, comm: Any, group: Group) -> Storage:
        """Mark these rows as one block of `layout`, while the storage is new. Collective."""
        self.comm = comm
        if group.size > 1:
            own = self.is_real, self._own_entries(), self._own_largest(), self._own_tube_size()
            real, entries, largest, tube_size = zip(*group.allgather(own), strict=True)
            self.layout, self.is_real = layout, all(real)
            self.totals = Totals(sum(entries), max(largest), max(tube_size))
        return self

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"parts": {}, "factors": {}, "comm": self.comm if self.layout else None}

    def _entries(self, block: slice) -> Entries:
        """Return the entries, none repeated, of some rows counted from the first held here."""
        raise NotImplementedError

    def _own_values(self) -> int:
        """Return about how many numbers `_entries` gives for all rows held here."""
        raise NotImplementedError

    def _own_entries(self) -> int:
        raise NotImplementedError

    def _own_largest(self) -> float:
        raise NotImplementedError

    def _own_tube_size(self) -> float:
        return 0.0

    def _checksum(self) -> Checksum:
        raise NotImplementedError


def flat(rows: np.ndarray, columns: np.ndarray, width: int) -> np.ndarray:
    """Return places in a flattened matrix. NumPy 1 would not widen indices for a 64-bit scalar."""
    return np.asarray(rows.astype(np.int64) * width + columns)


def largest_part(values: np.ndarray) -> float:
    """Return the size of the largest real or imaginary part, with no temporary array."""
    parts = [values] if np.isrealobj(values) else [values.real, values.imag]
    return float(max(max(part.max(initial=0), -part.min(initial=0)) for part in parts))
