"""A dense tensor, kept by frontal slices."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Entries, as_floats
from .digests import Checksum, checksum, chunks, probe
from .stack import DenseStack, Stack
from .storage import Scale, Storage, largest_part
from .transform import Transform


@dataclass(eq=False, kw_only=True)
class DenseStorage(Storage):
    """Some rows of all frontal slices."""

    layers: Any  # an (n3, height, columns) array, or a list of the caller's own matrices
    largest_tube: float = 0.0

    @classmethod
    def of(
        cls, layers: Any, transform: Transform, first_row: int = 0, copy: bool = True
    ) -> DenseStorage:
        """Copy and check arrays of numbers in one pass. Without `copy` they must not change."""
        n3, (height, columns) = len(layers), layers[0].shape
        is_array = isinstance(layers, np.ndarray)
        dtypes = {layers.dtype} if is_array else {layer.dtype for layer in layers}
        dtype = np.dtype(complex if any(dtype.kind == "c" for dtype in dtypes) else float)
        copy = copy or dtypes != {dtype}
        kept = np.empty((n3, height, columns), dtype) if copy else layers
        largest_tube = 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            for rows in chunks(height, n3 * height * columns):
                if copy and is_array:
                    kept[:, rows] = layers[:, rows]
                elif copy:
                    np.stack([layer[rows] for layer in layers], out=kept[:, rows])
                block = _block(kept, rows)
                size = (np.ones(n3) @ abs(block) if n3 > 1 else abs(block)).max(initial=0)
                if not np.isfinite(size):  # an entry is NaN or Inf, or only their sum overflows
                    for k, values in enumerate(block):
                        as_floats(values, "A" if is_array else f"frontal slice {k} of A")
                    size = np.finfo(float).max
                largest_tube = max(largest_tube, float(size))
        return cls(
            shape=(height, columns, n3),
            transform=transform,
            is_real=dtype.kind == "f",
            rows=slice(first_row, first_row + height),
            layers=kept,
            largest_tube=largest_tube,
        )

    @property
    def kind(self) -> str:
        return "dense"

    def stacks(self, rows: slice, numbers: Sequence[int]) -> list[Stack]:
        return list(map(DenseStack, self.transformed(numbers), map(self.noise, numbers)))

    def transformed(self, numbers: Sequence[int]) -> list[np.ndarray]:
        """Return the rows held here of some slices, from one pass over the tensor."""
        if self.shape[2] == 1 and self.transform.shares_first:
            return [np.ascontiguousarray(self.layers[0], self.dtype) for _ in numbers]
        shape = self.layers[0].shape
        slices = [np.empty(shape, float if self.is_real_slice(k) else complex) for k in numbers]
        weights, targets = list(self.transform.columns(numbers).T), slices
        if self.layers[0].dtype.kind == "f" and self.is_real:  # real arithmetic is enough
            pairs = [(w.real, m.real) for w, m in zip(weights, slices, strict=True)]
            pairs += [
                (w.imag, m.imag) for w, m in zip(weights, slices, strict=True) if m.dtype == complex
            ]
            weights, targets = [w for w, _ in pairs], [m for _, m in pairs]
        matrix = np.reshape(weights, (len(targets), self.shape[2]))
        for rows, block in self._blocks():
            for target, values in zip(targets, matrix @ block, strict=True):
                target[rows] = values.reshape(-1, shape[1])
        return slices

    def array_of_rows(self) -> np.ndarray:
        return np.array(np.moveaxis(np.asarray(self.layers), 0, -1), self.dtype, order="C")

    def count_nonzero(self) -> int:
        return sum(int(np.count_nonzero(block)) for _, block in self._blocks())

    def transposed(self, conjugate: bool) -> Storage | None:
        if self.layout is not None:
            return None
        height, columns, n3 = self.shape
        mixed = self.transform.transposer @ _block(self.layers, slice(None))
        layers = (mixed.conj() if conjugate else mixed).reshape(n3, height, columns)
        return self.of(layers.swapaxes(1, 2), self.transform)

    def scaled(self, scale: Scale) -> Storage:
        result = self.of(
            scale(np.asarray(self.layers)), self.transform, self.rows.start, copy=False
        )
        result.shape = self.shape
        return result

    def _blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        for rows in chunks(self.rows.stop - self.rows.start, self._own_values()):
            yield rows, _block(self.layers, rows)

    def _entries(self, block: slice) -> Entries:
        tubes = _block(self.layers, block).T
        places, layers = np.nonzero(tubes)
        rows, columns = np.divmod(places, self.shape[1])
        return Entries(rows + self.rows.start + block.start, columns, layers, tubes[places, layers])

    def _own_values(self) -> int:
        return self._own_entries() * self.shape[2]

    def _own_entries(self) -> int:
        return int(self.layers[0].size)

    def _own_largest(self) -> float:
        return max((largest_part(block) for _, block in self._blocks()), default=0.0)

    def _own_tube_size(self) -> float:
        return self.largest_tube

    def _checksum(self) -> Checksum:
        _, columns, n3 = self.shape
        across, along = probe(columns), probe(n3)
        if self.layers[0].flags.forc:
            image = along @ np.array([layer @ across for layer in self.layers])
        else:
            blocks = ((along @ block).reshape(-1, columns) for _, block in self._blocks())
            image = np.concatenate([block @ across for block in blocks])
        return checksum(image, self.entries)


def _block(layers: Any, rows: slice) -> np.ndarray:
    """Return some rows of each frontal slice as one row of a matrix."""
    if isinstance(layers, np.ndarray):
        return layers[:, rows].reshape(len(layers), -1)
    return np.array([layer[rows] for layer in layers], order="C").reshape(len(layers), -1)
