"""The right-hand side B of a tensor A, from a file."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._errors import InputError
from .._parallel import open_group
from .._readers import (
    Part,
    Paths,
    Reading,
    Shape,
    Sparse,
    described,
    is_parquet,
    survey,
    three_axes,
    through_first_rank,
)
from .._tensor import Tensor, storage_of
from .number_table import read_number_table


def load_right_side(source: Paths, A: Tensor, name: str = "B") -> np.ndarray:
    """Read B from one file, or from one for each frontal slice. Collective.

    Returns the shape (rows, n3), (rows, s, n3) or, for n3 = 1, (rows,). The rows are this rank's
    own if A is spread by rows, and otherwise all.
    """
    n, _, n3 = A.shape

    def fits(shape: Shape) -> bool:
        # A could pass for a B with n lateral slices, but in a file with both it is not meant.
        return three_axes(shape) != A.shape and bool(_fitted(shape, n, n3))

    with open_group(storage_of(A).comm) as group, Reading(group, fits) as reading:
        parts: list[Part] = []
        files = survey(source, reading)
        read_table = partial(through_first_rank, partial(read_number_table, A, len(files) == 1))
        for file, reader in files:
            if is_parquet(file):
                raise file.error("Parquet is read only as an edge list. Save B as CSV or .npy.")
            parts += [_completed(part, n, n3) for part in (reader or read_table)(file, reading)]
        first, found = parts[0], parts[0].shape
        if len(parts) > 1:
            found = (*three_axes(found)[:2], len(parts))
            for part in parts:
                if three_axes(part.shape) != (*found[:2], 1):
                    raise InputError(
                        f"B's frontal slices must be matrices of one size, but {first.origin} is "
                        f"{described(first.shape)} and {part.origin} is {described(part.shape)}."
                    )
        if (shape := _fitted(found, n, n3)) is None:
            hint = " The first axis counts the nodes, and the last the layers."
            if found == (n3, n) or (n3 == 1 and found[1:] == (n,)):
                hint = " Transpose it."
            raise InputError(
                f"{first.origin}: {name} is {described(found)}, but for A of {described(A.shape)} "
                f"it must be {n} x {n3} or {n} x s x {n3}.{hint}"
            )
        reading.check_size(first.origin, shape)
        wanted = rows_by_rank(A, group.size)
        if found[0] != n:  # a row vector, as MATLAB keeps it
            B = first.rows([slice(0, 1)] * group.size, group).ravel()[wanted[group.rank]]
        else:
            blocks = [part.rows(wanted, group) for part in parts]
            B = blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=2)
    return B.reshape(len(B), *shape[1:])


def rows_by_rank(A: Tensor, ranks: int) -> list[slice]:
    """Return the rows that each rank holds, which are all of them unless A is spread by rows."""
    return list(storage_of(A).layout or [slice(0, A.shape[0])] * ranks)


def _fitted(shape: Shape, n: int, n3: int) -> Shape | None:
    """Return B's shape for an array of this shape, or None if it cannot be B."""
    if n3 == 1 and shape in ((n,), (n, 1), (1, n)):
        return (n,)
    if n3 == 1 and len(shape) == 2:  # MATLAB drops a last axis of length 1
        shape = (*shape, 1)
    fits = len(shape) in (2, 3) and (shape[0], shape[-1]) == (n, n3) and 0 not in shape
    return shape if fits else None


def _completed(part: Part, n: int, n3: int) -> Part:
    """Give a file that declares no size the rows and slices in which it has only zeros."""
    if not isinstance(part, Sparse) or part.declared:
        return part
    rows, *middle, last = part.shape
    return replace(part, shape=(max(rows, n), *middle, max(last, n3)))
