"""`load`: from files to a tensor that is spread by rows."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .._errors import InputError
from .._parallel import Group, Layout, open_group
from .._tensor import Entries, Tensor
from . import tensors
from .base.files import File
from .base.parts import Dense, Part, Sparse, three_axes
from .base.reading import MOST_SLICES, Reading, Shape, described
from .base.sources import Paths, spelled
from .edges.edge_list import read_edge_lists
from .formats import Reader, survey


def load(
    source: Paths,
    *,
    pad: bool = False,
    undirected: bool = False,
    bins: int | None = None,
    comm: Any = None,
) -> Tensor:
    """Read a tensor from a file, or from one file for each frontal slice. Collective.

    The formats are Matrix Market, MATLAB, NumPy, HDF5, PETSc binary, FROSTT and edge lists.
    Each rank keeps its own rows.

    Parameters
    ----------
    source : path, or list of paths
        A file, ``FILE:NAME`` for one of its variables, a wildcard or a folder. A list is taken
        in its own order, and a wildcard or a folder in natural order, A2 before A10.
    pad : bool
        Pads the slices with zeros to the smallest square that holds them all.
    undirected : bool
        Mirrors each edge of an edge list.
    bins : int, optional
        Reads an edge list ``source target time`` into this many layers of equal duration.
    comm : mpi4py communicator, optional
        The ranks that read and hold the tensor, by default all. Solves run on the same ranks.

    Returns
    -------
    Tensor
        Its ``labels`` are the nodes' names, where an edge list has them.

    Raises
    ------
    InputError
        If a file is damaged, ambiguous or too large. The message names the file and the line.

    Examples
    --------
    >>> import pathlib, tempfile, tta_mpi as tta
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trips.edges")
    ...     _ = path.write_text("rail Bern Basel\\nair Basel Oslo\\n")
    ...     A = tta.load(path, undirected=True)
    >>> A.shape, A.labels
    ((3, 3, 2), ['Bern', 'Basel', 'Oslo'])
    """
    with open_group(comm) as group:
        with group.together():
            if bins is not None and (
                isinstance(bins, bool)
                or not isinstance(bins, Integral)
                or not 0 < bins <= MOST_SLICES
            ):
                raise InputError(
                    f"bins must be a whole number from 1 to {MOST_SLICES}, not {bins!r}."
                )
            arguments = (spelled(source), bool(pad), bool(undirected), bins and int(bins))
        if any(other != arguments for other in group.allgather(arguments)):
            raise InputError("The ranks passed different files or options to load.")
        paths, pad, undirected, bins = arguments
        reading = Reading(group, fits=lambda shape: len(shape) in (2, 3) and shape[0] == shape[1])
        parts = _read_parts(survey(paths, reading), reading, undirected, bins)
        labels = _labels(parts)
        tensor = _stacked(parts, _common_shape(parts, pad, reading), reading, comm)
        tensor.labels = labels
        reading.show_warnings()
    return tensor


def _read_parts(
    files: list[tuple[File, Reader | None]], reading: Reading, undirected: bool, bins: int | None
) -> list[Part]:
    tables = [file for file, reader in files if reader is None]
    if (undirected and not tables) or (bins is not None and len(tables) < len(files)):
        other = next(file for file, reader in files if reader is not None)
        option = "--undirected" if bins is None else "--bins"
        raise other.error(f"It is not an edge list, so {option} does not apply to it.")
    if bins is not None and len(files) > 1:
        raise InputError(f"--bins reads one edge list, but {len(files)} files were given.")
    lists = read_edge_lists(tables, reading, undirected=undirected, bins=bins) if tables else []
    parts: list[Part] = []
    for file, reader in files:
        found = [lists.pop(0)] if reader is None else reader(file, reading)
        if len(files) > 1 and (n3 := sum(three_axes(part.shape)[2] for part in found)) > 1:
            raise file.error(f"It holds {n3} slices, but of several files each must be one slice.")
        if undirected and reader is not None:
            reading.warn(f"{file} is not an edge list, so --undirected leaves it as it is.")
        parts += found
    return parts


def _labels(parts: Sequence[Part]) -> Any:
    labels = [getattr(part, "labels", None) for part in parts]
    if None not in labels:
        return labels[0]
    for part, names in zip(parts, labels, strict=True):
        if isinstance(names, list):
            other = parts[labels.index(None)].origin
            raise InputError(f"{part.origin} has named nodes, which match no rows of {other}.")
    return None


def _common_shape(parts: Sequence[Part], pad: bool, reading: Reading) -> Shape:
    first = parts[0]
    for part in parts:
        size = f"{part.origin} is {described(part.shape)}"
        rows, columns, n3 = three_axes(part.shape)
        if len(part.shape) < 2 and rows != 1:
            raise InputError(f"{part.origin} is a vector, not a matrix or a tensor.")
        if n3 == 0 or (rows * columns == 0 and not (pad and len(parts) > 1)):
            raise InputError(f"{size}: it is empty.")
        if (rows, columns) != three_axes(first.shape)[:2] and not pad:
            raise InputError(
                f"The slices differ in size: {first.origin} is {described(first.shape)}, but "
                f"{size}. Pad them with zeros to one size with --pad (pad=True)."
            )
        if rows == columns:
            continue
        if isinstance(part, Sparse) and not part.declared:
            if not pad:
                reading.warn(f"{size} by its largest indices: --pad (pad=True) makes it square.")
        elif columns == n3 > 1:
            reading.warn(f"{size}: if its first axis counts the slices, move that axis to the end.")
        elif pad:
            reading.warn(f"{size}, and is padded to a square.")
    sizes = np.array([three_axes(part.shape) for part in parts])
    rows, columns = (int(sizes[:, :2].max()),) * 2 if pad else three_axes(first.shape)[:2]
    if rows == 0:
        raise InputError(f"{first.origin} and all other slices are empty.")
    return rows, columns, int(sizes[:, 2].sum())


def _stacked(parts: list[Part], shape: Shape, reading: Reading, comm: Any) -> Tensor:
    """Join the parts along the tubes, letting go of each when it has been copied."""
    group, origin = reading.group, parts[0].origin
    if all(isinstance(part, Dense) for part in parts):
        reading.check_size(origin, shape)
        layout = Layout.even(shape[0], group.size)
        block = _joined_rows(parts, shape, layout, group)
        return tensors.from_block(block, layout, group.rank, comm)
    with group.together():
        pieces = [(p if isinstance(p, Sparse) else p.sparse(group.rank)).entries for p in parts]
        parts.clear()
        entries = pieces[0]
        if len(pieces) > 1:  # each is one slice
            entries = Entries(*map(np.concatenate, zip(*pieces, strict=True)))
            entries.layers[:] = np.repeat(range(len(pieces)), [len(p.rows) for p in pieces])
        del pieces
    reading.check_size(origin, shape, reading.total(len(entries.rows)))
    return tensors.from_scattered(entries, three_axes(shape), comm)


def _joined_rows(parts: list[Part], shape: Shape, layout: Layout, group: Group) -> np.ndarray:
    if len(parts) == 1 and three_axes(parts[0].shape) == shape:
        return parts[0].rows(list(layout), group)
    own, first = layout[group.rank], 0
    with group.together():
        dtype = np.result_type(*(part.block for part in parts if isinstance(part, Dense)))
        block = np.zeros((own.stop - own.start, *shape[1:]), dtype)
    while parts:
        rows = parts.pop(0).rows(list(layout), group)
        block[:, : rows.shape[1], first : first + rows.shape[2]] = rows
        first += rows.shape[2]
    return block
