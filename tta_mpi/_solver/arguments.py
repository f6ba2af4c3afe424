"""A call's arguments: checked, the same on every rank, and cut to this rank's rows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import EPS, as_floats
from .._errors import InputError
from .._functions import Function
from .._parallel import Group, Layout, overlap
from .._tensor import (
    Checksum,
    Storage,
    checksum,
    has_tubes,
    layers_of_operands,
    nodes_of,
    operand_shapes,
    storage_of,
    way_to_shape,
)
from .equations import Equation
from .matching import matched
from .options import Keywords, Options
from .problem import Problem
from .result import Result, Spread, spread_of
from .run import Workspace

_LONGEST_FACT = 60  # characters. A longer one is a digest, which would tell the user nothing
_USABLE = 0.8  # of a rank's memory; the rest is for Python, MPI and what is not counted
_LEAST_USABLE = 0.1  # of it, even beside an answer that takes all
_ANSWER_COPIES = 3  # it is held as slices, in transit, and as tubes


class OwnRows(NamedTuple):
    """An operand of which each rank has its rows of the workspace's layout."""

    array: np.ndarray


class _Part(NamedTuple):
    """The rows of an operand that this rank was given, and their layout unless it has all."""

    array: np.ndarray
    layout: Layout | None


def checked_problem(
    workspace: Workspace, equation: Equation, B: Any, keywords: Keywords
) -> Problem:
    """Return the problem, or raise InputError. Collective, within `workspace.calling`."""
    group = workspace.group
    layout = workspace.layout
    given = storage_of(workspace.A)
    n, _, n3 = given.shape
    options = Options.checked(keywords, workspace.precision)
    if options.rtol >= 1 and group.rank == 0:
        workspace.warn(f"rtol is {options.rtol:g}, which asks for no digit: 1e-6 asks for six.")
    _require_fitting_tubes(equation.f, given)
    _require_entries(options, given, workspace.mass)
    B = matched(workspace, "B", B)
    parts = {name: _part(workspace, name, operand) for name, operand in equation.operands(B)}
    shape = (n, *next(iter(parts.values())).array.shape[1:])
    parts = {name: _in_shape(name, part, shape) for name, part in parts.items()}
    is_f_real = bool(equation.f.is_real)  # the user's f is probed for this, and may fail
    is_complex = not given.is_real or any(part.array.dtype.kind == "c" for part in parts.values())
    is_complex |= workspace.mass is not None and not workspace.mass.is_real
    if group.size > 1:
        facts = _facts(workspace, equation, parts, shape, options) | {
            "whether f is real": is_f_real
        }
        _require_agreement(group, facts, _checksums(workspace, parts))
        is_complex = bool(group.max(np.array([int(is_complex)]))[0])
    workspace.is_checked = True

    columns = shape[1] if len(shape) == 3 or (len(shape) == 2 and n3 == 1) else 1
    operands = [_moved(part, layout, group).reshape(-1, columns, n3) for part in parts.values()]
    spread = Spread(
        layout,
        workspace.ranks,
        equation.has_axis,
        given.assembled,
        nodes_of(workspace.A),
        layers_of_operands(workspace.A.layer_labels),
    )
    if given.assembled:
        operands = [operand.swapaxes(1, 2).reshape(-1, columns, 1) for operand in operands]
        layout = Layout(tuple(n3 * offset for offset in layout.offsets))
    memory = options.max_memory
    if memory is None:
        answer_bytes = 8 * equation.f.count * n * columns * n3 / group.size
        available = workspace.share.memory
        memory = max(_USABLE * available - _ANSWER_COPIES * answer_bytes, _LEAST_USABLE * available)
    return Problem(
        equation=equation,
        storage=workspace.storage,
        operands=operands,
        layout=layout,
        options=options,
        memory=memory,
        is_real=not is_complex and equation.keeps_real_vectors,
        spread=spread,
        shape=shape,
        mass=workspace.mass,
        loose_rtol=options.rtol if workspace.precision > EPS and "rtol" not in keywords else None,
    )


def own_rows(
    workspace: Workspace, name: str, operands: Iterable[Any], shape: tuple[int, ...]
) -> list[np.ndarray]:
    """Return copies of this rank's rows of operands that must have B's shape. Collective."""
    group = workspace.group
    layout = workspace.layout
    parts = []
    for operand in operands:
        array, held = _in_shape(name, _part(workspace, name, operand), shape)
        own = array if held else array[layout[group.rank]]
        parts.append(_Part(own.copy(), held or layout))
    return [_moved(part, layout, group) for part in parts]


def _require_fitting_tubes(f: Function, A: Storage) -> None:
    """Refuse a polynomial whose coefficients are tubes that A's transform cannot take."""
    if f.varies_by_slice:
        if A.assembled:
            raise InputError("A polynomial's tubes need a transform, and A's couplings have none.")
        f.on_slice(A.transform.columns([0])[:, 0])


def _require_entries(options: Options, A: Storage, mass: Storage | None) -> None:
    """Refuse factors and multigrid for an operator. The dense method needs none."""
    needs_entries = options.preconditioner in ("lu", "amg") and options.method != "direct"
    for name, storage in (("A", A), ("the mass", mass)):
        if needs_entries and storage is not None and storage.kind == "operator":
            raise InputError(
                f"preconditioner={options.preconditioner!r} needs the entries of {name}, which is "
                "a LinearOperator. Pass 'jacobi', a function of S and the shift, or None."
            )


def _in_shape(name: str, part: _Part, shape: tuple[int, ...]) -> _Part:
    """Require B's shape. One column passes for a vector, which `Result.to_frame` makes it of."""
    rows, *tail = part.array.shape
    if (tuple(tail) or (1,)) != (shape[1:] or (1,)):
        raise InputError(f"{name} has shape {(shape[0], *tail)}, but must have B's, {shape}.")
    return _Part(part.array.reshape(rows, *shape[1:]), part.layout)


def _part(workspace: Workspace, name: str, operand: Any) -> _Part:
    """Return what this rank has of an operand, or raise InputError if its shape does not fit A."""
    group = workspace.group
    layout = workspace.layout
    if isinstance(operand, OwnRows):
        return _Part(operand.array, layout)
    operand = matched(workspace, name, operand)
    A = storage_of(workspace.A)
    n, _, n3 = A.shape
    own = layout[group.rank]
    heights = {n}
    if isinstance(operand, Result):
        spread = spread_of(operand)
        if spread.has_axis and operand.shape[0] > 1:
            raise InputError(f"{name} has {operand.shape[0]} times or shifts: pick one with at(i).")
        shape = operand.shape[spread.has_axis :]
        held = None if len(spread.layout.offsets) == 2 else spread.layout
        if held and (len(held.offsets) != group.size + 1 or held[group.rank] != operand.rows):
            raise InputError(f"{name} is spread over other ranks than A: pass {name}.gather().")
        array = as_floats(operand.local[0] if spread.has_axis else operand.local, name)
    else:
        array = as_floats(operand, name)
        shape = array.shape
        held = None if shape[:1] == (n,) else layout
        if A.layout is not None:
            heights.add(own.stop - own.start)
    if not has_tubes(shape, n3) or shape[0] not in heights:
        part = "" if A.layout is None else f", or only this rank's {own.stop - own.start} rows"
        raise InputError(
            f"{name} has shape {shape}, but for A of shape {A.shape} it must be "
            f"{operand_shapes(n, n3)}{part}.{way_to_shape(name, shape, n, n3)}"
        )
    return _Part(array, held)


def _moved(part: _Part, layout: Layout, group: Group) -> np.ndarray:
    """Return this rank's rows in `layout`. Collective if they are held in another."""
    array, held = part
    if held is None:
        return array[layout[group.rank]]
    if held == layout:
        return array
    outgoing = [array[overlap(held[group.rank], rows)] for rows in layout]
    return np.concatenate(group.alltoall(outgoing))


def _facts(
    workspace: Workspace,
    equation: Equation,
    parts: dict[str, _Part],
    shape: tuple[int, ...],
    options: Options,
) -> dict[str, object]:
    """Return what must be the same on every rank, under the names that an error gives it."""
    given = storage_of(workspace.A)
    usual = None, workspace.layout
    return {
        "the shape of A": given.shape,
        "the form of A": given.form,
        "the shape of B": shape[1:],
        "the number of operands": len(parts),
        "the layout of B": [None if held in usual else held for _, held in parts.values()],
        equation.name: equation.signature(),
        f"the number of {equation.name}": equation.f.count,
        **options.shared(),
    }


def _checksums(workspace: Workspace, parts: dict[str, _Part]) -> dict[str, Checksum]:
    """Return those of all that each rank has whole, and that has not been compared before."""
    checksums: dict[str, Checksum] = {}
    if not workspace.is_checked:
        checksums |= storage_of(workspace.A).checksums()
        of_mass = workspace.mass.checksums() if workspace.mass else {}
        checksums |= {f"the mass (as {name})": sums for name, sums in of_mass.items()}
    return checksums | {name: checksum(x) for name, (x, held) in parts.items() if held is None}


def _require_agreement(
    group: Group, facts: dict[str, object], checksums: dict[str, Checksum]
) -> None:
    """Refuse arguments that differ from the first rank's."""
    first_facts, first_checksums = group.broadcast((facts, checksums))
    for name, first in first_facts.items():
        if facts.get(name) != first:
            values = f": rank 0 has {first}, and rank {group.rank} has {facts.get(name)}"
            if len(str(first)) > _LONGEST_FACT:
                values = f" between ranks 0 and {group.rank}"
            raise InputError(
                f"Every rank must pass the same arguments, but {name} differs{values}."
            )
    for name, sums in first_checksums.items():
        if name in checksums and not sums.matches(checksums[name]):
            raise InputError(
                f"Every rank must pass the same arguments, but the entries of {name} differ "
                f"between ranks 0 and {group.rank}. Are they random, with no common seed?"
            )
