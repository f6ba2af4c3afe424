"""Tall blocks, of which each rank of a team has some rows."""

from __future__ import annotations

import numpy as np
from scipy.linalg import qr

from .._arrays import TINY, random_rows
from .._parallel import Group
from .._slices import Slices

_MEDIAN_ROWS = 1024  # their median lies within a few percentiles of that of all rows


def random_signs(random: np.random.Generator, rows: slice, count: int) -> np.ndarray:
    """Return some rows of the next block of ±1, in bytes. It is the same on any team."""
    width = -(-count // 8)

    def draw(generator: np.random.Generator, height: int) -> np.ndarray:
        return np.frombuffer(generator.bytes(height * width), np.uint8).reshape(height, width)

    packed = random_rows(int(random.integers(2**63)), rows, draw)
    bits = np.unpackbits(packed.ravel()).reshape(len(packed), 8 * width)
    return 2 * bits[:, :count].view(np.int8) - 1


def own_places(rows: slice, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the places in a block of those numbers that it has, and which of them those are."""
    which = np.flatnonzero((rows.start <= numbers) & (numbers < rows.stop))
    return numbers[which] - rows.start, which


def normalised(block: np.ndarray, team: Group) -> np.ndarray:
    """Return a block over its Frobenius norm. Collective."""
    return block / max(team.norm(block), TINY)


def projected(basis: np.ndarray, block: np.ndarray, team: Group) -> np.ndarray:
    """Return the part of a block that is orthogonal to the basis. Collective."""
    return block - basis @ team.sum(basis.conj().T @ block) if basis.shape[1] else block


def typical_entry(vector: np.ndarray, slices: Slices) -> complex:
    """Return the median of some entries, which are the same on any team. Collective."""
    numbers = np.random.default_rng(0).integers(slices.n, size=_MEDIAN_ROWS)
    places, which = own_places(slices.rows, numbers)
    entries = np.zeros(_MEDIAN_ROWS, vector.dtype)
    entries[which] = vector[places]
    return np.median(slices.team.sum(entries))  # type: ignore[return-value]


def orthonormal_basis(block: np.ndarray, team: Group, stride: int = 1) -> np.ndarray:
    """Return Q of a block's QR factorisation, also where its rank is not full. Collective.

    Pairs of ranks that are `stride` apart stack their triangles, and those are factorised in the
    same way. This is TSQR (Demmel, Grigori, Hoemmen and Langou, SISC 2012).
    """
    Q, R = qr(block, mode="economic", overwrite_a=True) if len(block) else (block[:, :0], block)
    if stride >= team.size:
        return np.ascontiguousarray(Q)
    is_second = team.rank % (2 * stride) == stride
    first = team.rank - stride
    arrived = team.deliver({first: [R]} if is_second else {})
    kept = R[:0] if is_second else R
    stacked = np.vstack([kept, *(triangle for (triangle,) in arrived.values())])
    upper = orthonormal_basis(stacked, team, 2 * stride)
    returned = team.deliver({second: [upper[len(kept) :]] for second in arrived})
    return np.asarray(Q @ (returned[first][0] if is_second else upper[: len(kept)]))
