"""`load`: from files to a tensor that is spread by rows."""

import operator
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np

from .._errors import InputError
from .._parallel import Layout, open_group
from .._readers import (
    Dense,
    EdgeOptions,
    File,
    Part,
    Paths,
    Reader,
    Reading,
    Shape,
    Sparse,
    described,
    edge_options,
    read_networks,
    spelled,
    survey,
    three_axes,
)
from .._tensor import Entries, Tensor, as_transform, from_dense_rows, from_scattered, tensor_of

_NOT_B = "These files are all read as A: B goes after -b (in Python, to the solver)."


def load(
    source: Paths,
    *,
    pad: bool = False,
    undirected: bool = False,
    columns: str | Sequence[str | None] | Mapping[str, str | None] | None = None,
    bins: int | None = None,
    bin_width: str | float | timedelta | None = None,
    time_format: str | None = None,
    skip_incomplete: bool = False,
    slices: Sequence[int] | None = None,
    n3: int | None = None,
    transform: Any = "fft",
    comm: Any = None,
) -> Tensor:
    """Read a tensor from a file, or from one file for each frontal slice. Collective.

    The formats are Matrix Market, Harwell-Boeing, MATLAB, NumPy, HDF5, PETSc binary, FROSTT,
    multinet, GraphML, GEXF, GML, Pajek, and edge lists in text, Parquet or Excel's .xlsx. A file
    may be compressed, or lie in a tar or zip archive. Each rank keeps its own rows.

    Parameters
    ----------
    source : path, or list of paths
        A file, ``FILE:NAME`` for one of its variables, sheets or members, a wildcard or a folder.
        A list is taken in its own order, and a wildcard or a folder in natural order, A2 before
        A10. With `bins` or `bin_width`, several edge lists are one timeline.
    pad : bool
        Pads the slices with zeros to the smallest square that holds them all.
    undirected : bool
        Mirrors each edge of an edge list.
    columns : str, list or dict, optional
        The roles of an edge list's columns: in order, as in ``"time,source,target,-"``, or by
        the header's names, as in ``{"caller": "source", "callee": "target"}``.
    bins : int, optional
        Divides an edge list's times into this many layers of equal duration.
    bin_width : str, number or timedelta, optional
        Divides them into layers of this duration, such as ``"1h"``, on calendar boundaries.
    time_format : str, optional
        How the times are written: a pattern of ``strptime``, such as ``"%d/%m/%y"``, or the unit
        of numbers that count from 1970, which is ``"s"``, ``"ms"``, ``"us"`` or ``"ns"``.
    skip_incomplete : bool
        Drops the rows that lack a node, time, layer or weight, and warns with their number.
    slices, n3 : list of int and int, optional
        The places, from 0, of the slices that are read, in a tensor of n3 slices. Others are zero.
    transform : "fft", "dct" or (n3, n3) array
        The transform along the tubes, as for `Tensor`.
    comm : mpi4py communicator, optional
        The ranks that read and hold the tensor, by default all. Solves run on the same ranks.

    Returns
    -------
    Tensor
        Its ``labels`` and ``layer_labels`` name the nodes and layers, where the file does.

    Raises
    ------
    InputError
        If a file is damaged, ambiguous or too large. The message names the file and the line.

    Examples
    --------
    >>> import pathlib, tempfile, tta_mpi as tta
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trips.edges")
    ...     _ = path.write_text("layer from to\\nrail Bern Basel\\nair Basel Oslo\\n")
    ...     A = tta.load(path, undirected=True)
    >>> A.shape, A.labels
    ((3, 3, 2), ['Bern', 'Basel', 'Oslo'])
    """
    with open_group(comm) as group, Reading(group, _is_square) as reading:
        with group.together():
            options = edge_options(
                columns, undirected, bins, bin_width, time_format, skip_incomplete
            )
            arguments = (paths := spelled(source), bool(pad), options, repr(slices), repr(n3))
        if any(other != arguments for other in group.allgather(arguments)):
            raise InputError("The ranks passed different files or options to load.")
        parts = _read_parts(survey(paths, reading, options), options, reading)
        shape, labels = _common_shape(parts, pad, reading), _labels(parts)
        names = _layer_labels(parts)
        places, n3 = _places(slices, n3, shape[2])
        shape = (*shape[:2], n3)
        reading.check_size(parts[0].origin, shape, 0)
        with group.together():
            transform = as_transform(transform, n3)
        if len(set(group.allgather(transform.signature))) > 1:
            raise InputError("The ranks passed different transforms to load.")
        is_in_order = np.array_equal(places, np.arange(n3))
        if is_in_order and all(isinstance(part, Dense) for part in parts):
            build = partial(from_dense_rows, *_joined_rows(parts, shape, reading))
        else:
            entries = _joined_entries(parts, shape, None if is_in_order else places, reading)
            build = partial(from_scattered, entries, shape)
    storage = build(comm, transform)  # the warnings are out, before the memory is spent
    return tensor_of(storage, labels, names if len(names) == n3 and slices is None else None)


def _is_square(shape: Shape) -> bool:
    return len(shape) in (2, 3) and shape[0] == shape[1]


def _read_parts(
    files: list[tuple[File, Reader | None]], options: EdgeOptions, reading: Reading
) -> list[Part]:
    tables = [file for file, reader in files if reader is None]
    others = [file for file, reader in files if reader is not None]
    if others and (options.timed or (not tables and options.are_given)):
        flags = "--undirected, --columns, --bins, --bin-width, --time-format and --skip-incomplete"
        raise others[0].error(f"It is not an edge list, so {flags} do not apply to it.")
    lists = read_networks(tables, options, reading) if tables else []
    if options.timed:
        return [*lists]
    parts: list[Part] = []
    for file, reader in files:
        found = [lists.pop(0)] if reader is None else reader(file, reading)
        if len(files) > 1 and (n3 := sum(three_axes(part.shape)[2] for part in found)) > 1:
            fault = f"It holds {n3} slices, but of several files each must be one slice."
            raise file.error(f"{fault} {_NOT_B}")
        if options.undirected and reader is not None:
            reading.warn(f"{file} is not an edge list, so --undirected leaves it as it is.")
        parts += found
    return parts


def _places(slices: Any, n3: Any, count: int) -> tuple[np.ndarray, int]:
    """Return where each of the `count` slices that were read goes, and how many there are."""
    if slices is None and n3 is None:
        return np.arange(count), count
    with suppress(TypeError):
        places = list(map(operator.index, range(count) if slices is None else slices))
        n3 = max(places, default=0) + 1 if n3 is None else operator.index(n3)
        if len(set(places)) == len(places) == count and 0 <= min(places) <= max(places) < n3:
            return np.array(places), n3
    raise InputError(f"--slices (slices=) must list {count} different places from 0 to n3 - 1.")


def _labels(parts: Sequence[Part]) -> Any:
    labels = [getattr(part, "labels", None) for part in parts]
    for part, names in zip(parts, labels, strict=True):
        if isinstance(names, list):
            for other, own in zip(parts, labels, strict=True):
                if own is not names:
                    fault = f"has named nodes, which match no rows of {other.origin}"
                    raise InputError(f"{part.origin} {fault}.")
            break
    return None if None in labels else labels[0]


def _layer_labels(parts: Sequence[Part]) -> list[str]:
    lists = [getattr(part, "layer_labels", None) or [] for part in parts]
    return lists[0] if len(lists) == 1 else [name for names in lists for name in names]


def _common_shape(parts: Sequence[Part], pad: bool, reading: Reading) -> Shape:
    first = parts[0]
    for part in parts:
        size = f"{part.origin} is {described(part.shape)}"
        rows, columns, n3 = three_axes(part.shape)
        if len(part.shape) < 2 and rows != 1:
            raise InputError(f"{part.origin} is a vector, not a matrix or a tensor. {_NOT_B}")
        if n3 == 0 or (rows * columns == 0 and not (pad and len(parts) > 1)):
            raise InputError(f"{size}: it is empty.")
        if (rows, columns) != three_axes(first.shape)[:2] and not pad:
            raise InputError(
                f"The slices differ in size: {first.origin} is {described(first.shape)}, but "
                f"{size}. Pad them with zeros to one size with --pad (pad=True). {_NOT_B}"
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


def _joined_entries(parts: list[Part], shape: Shape, places: Any, reading: Reading) -> Entries:
    """Put the parts' slices in their places, letting go of each when it has been copied."""
    group, origin = reading.group, parts[0].origin
    with group.together():
        pieces = [(p if isinstance(p, Sparse) else p.sparse(group.rank)).entries for p in parts]
        parts.clear()
        entries = pieces[0]
        if len(pieces) > 1:  # each is one slice
            entries = Entries(*map(np.concatenate, zip(*pieces, strict=True)))
            entries.layers[:] = np.repeat(range(len(pieces)), [len(p.rows) for p in pieces])
        if places is not None:
            entries = entries._replace(layers=places[entries.layers])
        del pieces
    reading.check_size(origin, shape, reading.total(len(entries.rows)))
    return entries


def _joined_rows(parts: list[Part], shape: Shape, reading: Reading) -> tuple[np.ndarray, Layout]:
    reading.check_size(parts[0].origin, shape)
    group, layout = reading.group, Layout.even(shape[0], reading.group.size)
    if len(parts) == 1 and three_axes(parts[0].shape) == shape:
        return parts[0].rows(list(layout), group), layout
    own, first = layout[group.rank], 0
    with group.together():
        dtype = np.result_type(*(part.block for part in parts if isinstance(part, Dense)))
        block = np.zeros((own.stop - own.start, *shape[1:]), dtype)
    while parts:
        rows = parts.pop(0).rows(list(layout), group)
        block[:, : rows.shape[1], first : first + rows.shape[2]] = rows
        first += rows.shape[2]
    return block, layout
