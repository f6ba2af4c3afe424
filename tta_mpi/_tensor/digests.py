"""Digests that identify entries for a checkpoint, and checksums that compare them between ranks.

The digests are part of the checkpoint format: changing them makes old checkpoints foreign.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

_CHUNK_ENTRIES = 2**16
_SUMS = 61  # a prime, so that few shapes line up with it
_PERIOD = 65_521  # of the weights, also a prime. Drawing them all takes as long as a product
_ROUNDING = 1e-11  # ranks may compute their arguments with different libraries or threads


def chunks(rows: int, entries: int) -> Iterator[slice]:
    """Cut rows with so many entries in all into blocks that fit in the cache."""
    height = max(rows * _CHUNK_ENTRIES // max(entries, 1), 1)
    return (slice(start, min(start + height, rows)) for start in range(0, rows, height))


def digest(places: Sequence[np.ndarray], values: np.ndarray) -> int:
    """Return a sum of hashes of the entries that are not zero, which no order changes.

    Sums of digests count modulo 2⁶⁴.
    """
    bits = [(np.array(part, float) + 0.0).view(np.uint64) for part in (values.real, values.imag)]
    state = np.zeros(len(values), np.uint64)
    for word in (*places, *bits):
        state += word.astype(np.uint64) + np.uint64(1)
        for odd in (0x9E3779B97F4A7C15, 0xD1B54A32D192ED03):
            state *= np.uint64(odd)
            state ^= state >> np.uint64(31)
    return int(state[values != 0].sum())


class Checksum(NamedTuple):
    """Of a matrix or an array. Its sums may differ by rounding between ranks, its size not."""

    size: int
    sums: np.ndarray

    def matches(self, other: Checksum) -> bool:
        """Tell whether both are of the same entries, up to rounding."""
        if self.size != other.size:
            return False
        return bool(abs(self.sums - other.sums).max() <= _ROUNDING * abs(self.sums).max())


def checksum(array: np.ndarray, size: int | None = None) -> Checksum:
    """Return a few weighted sums of an array, which stands for `size` entries."""
    entries = array.ravel()
    lines, rest = divmod(entries.size, _SUMS)
    weights = probe(lines + 1)
    sums = weights[:-1] @ entries[: entries.size - rest].reshape(lines, _SUMS)
    sums[:rest] += weights[-1] * entries[entries.size - rest :]
    return Checksum(entries.size if size is None else size, sums)


def probe(length: int) -> np.ndarray:
    """Return fixed, irregular weights, so small that no weighted sum overflows."""
    period = (np.random.default_rng(0).random(min(length, _PERIOD)) - 0.5) / length
    return np.resize(period, length)
