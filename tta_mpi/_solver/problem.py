"""A call's arguments: checked, the same on every rank, and cut to this rank's rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._arrays import as_floats
from .._errors import InputError
from .._functions import is_real_answer
from .._parallel import Group, Layout, overlap
from .._tensor import Checksum, Storage, checksum, nodes_of, storage_of
from .equations import Equation
from .options import Keywords, Options
from .result import Result, Spread, spread_of

if TYPE_CHECKING:
    from .workspace import Workspace

_LONGEST_FACT = 60


class OwnRows(NamedTuple):
    """An operand of which each rank has its rows of the workspace's layout."""

    array: np.ndarray


@dataclass(frozen=True)
class Problem:
    """One call, as one rank sees it. For an assembled tensor, each layer's row is a row."""

    equation: Equation
    storage: Storage
    operands: list[np.ndarray]  # B and its like, each (own rows, lateral slices, n3)
    layout: Layout
    options: Options
    memory: float  # the bytes for one rank's slices, bases and factors
    is_real: bool  # whether A and the starting vectors are
    spread: Spread  # of the answer
    shape: tuple[int, ...]  # B's
    mass: Storage | None = None

    @property
    def is_mirrored(self) -> bool:
        """Whether the independent slices are enough, but for those that turn out `on_cut`."""
        return self.has_real_answer()

    def has_real_answer(self, on_cut: bool = False) -> bool:
        """Tell whether the tubes of the answer are real."""
        has_mirrors = self.storage.transform.mirror(0) is not None
        return is_real_answer(self.equation.f, self.is_real and has_mirrors, on_cut)

    @property
    def columns(self) -> int:
        """The number of lateral slices."""
        return self.operands[0].shape[1]

    def local(self, tubes: np.ndarray) -> np.ndarray:
        """Return this rank's (count, rows, s, n3) tubes in the shape of the answer."""
        if self.spread.is_assembled:
            tubes = tubes.reshape(len(tubes), -1, self.shape[-1], tubes.shape[2]).swapaxes(2, 3)
        axis = tubes.shape[: int(self.spread.has_axis)]
        return np.ascontiguousarray(tubes).reshape(*axis, tubes.shape[1], *self.shape[1:])


def checked_problem(
    workspace: Workspace, make_equation: Callable[[], Equation], B: Any, keywords: Keywords
) -> Problem:
    """Return the problem, or raise on every rank. Collective."""
    group, layout, given = workspace.group, workspace.layout, storage_of(workspace.A)
    (n, _, n3), mass = given.shape, workspace.mass
    with group.together():
        options, equation = Options.checked(keywords), make_equation()
        if equation.f.varies_by_slice:
            if given.assembled:
                raise InputError(
                    "A polynomial's tubes need a transform, and A's couplings have none."
                )
            equation.f.on_slice(given.transform.columns([0])[:, 0])
        named = equation.operands(B)
        parts = [_rows(name, operand, given, layout, group) for name, operand in named]
        shape = (n, *parts[0][0].shape[1:])
        for (name, _), (part, _) in zip(named, parts, strict=True):
            _require_shape(name, part, shape)
        # The user's f is probed for this once, and here a failure reaches all ranks.
        facts: dict[str, object] = {"whether f is real": bool(equation.f.is_real)}
        checksums: dict[str, Checksum] = {}
        if group.size > 1 and not workspace.is_checked:
            of_mass = mass.checksums().items() if mass else ()
            checksums = given.checksums() | {f"the mass (as {k})": sums for k, sums in of_mass}
        if group.size > 1:
            facts = {
                "the shape of A": given.shape,
                "the form of A": given.form,
                "the shape of B": shape[1:],
                "the number of operands": len(parts),
                "the layout of B": [None if held in (None, layout) else held for _, held in parts],
                equation.name: equation.signature(),
                f"the number of {equation.name}": equation.f.count,
                **options.shared(),
                **facts,
            }
            checksums |= {
                name: checksum(part)
                for (name, _), (part, held) in zip(named, parts, strict=True)
                if held is None
            }
    is_complex = not given.is_real or any(part.dtype.kind == "c" for part, _ in parts)
    is_complex |= mass is not None and not mass.is_real
    if group.size > 1:
        _require_agreement(group, facts, checksums)
        is_complex = bool(group.max(np.array([int(is_complex)]))[0])
    workspace.is_checked = True

    columns = shape[1] if len(shape) == 3 or (len(shape) == 2 and n3 == 1) else 1
    operands = [_moved(part, held, layout, group).reshape(-1, columns, n3) for part, held in parts]
    spread = Spread(
        layout,
        workspace.ranks,
        equation.has_axis,
        given.assembled,
        nodes_of(workspace.A),
        workspace.A.layer_labels,
    )
    if given.assembled:
        operands = [operand.swapaxes(1, 2).reshape(-1, columns, 1) for operand in operands]
        layout = Layout(tuple(n3 * offset for offset in layout.offsets))
    memory, available = options.max_memory, workspace.share.memory
    if memory is None:  # the answer is held as slices, in transit, and as tubes
        answer = 8 * equation.f.count * n * columns * n3 / group.size
        memory = max(0.8 * available - 3 * answer, 0.1 * available)
    is_real = not is_complex and equation.keeps_real_vectors
    return Problem(
        equation, workspace.storage, operands, layout, options, memory, is_real, spread, shape, mass
    )


def own_rows(
    workspace: Workspace, name: str, operands: Callable[[], Iterable[Any]], shape: tuple[int, ...]
) -> list[np.ndarray]:
    """Return copies of this rank's rows of operands that must have B's shape. Collective."""
    group, layout, parts = workspace.group, workspace.layout, []
    for operand in operands():
        part, held = _rows(name, operand, storage_of(workspace.A), layout, group)
        _require_shape(name, part, shape)
        parts.append((part.copy(), held) if held else (part[layout[group.rank]].copy(), layout))
    return [_moved(part, held, layout, group) for part, held in parts]


def _require_shape(name: str, part: np.ndarray, shape: tuple[int, ...]) -> None:
    if part.shape[1:] != shape[1:]:
        raise InputError(
            f"{name} has shape {(shape[0], *part.shape[1:])}, but must have B's, {shape}."
        )


def _rows(
    name: str, operand: Any, A: Storage, layout: Layout, group: Group
) -> tuple[np.ndarray, Layout | None]:
    """Return the rows of an operand that this rank has, and their layout unless it has all."""
    (n, _, n3), own = A.shape, layout[group.rank]
    if isinstance(operand, OwnRows):
        return operand.array, layout
    if isinstance(operand, Result):
        spread = spread_of(operand)
        if spread.has_axis and operand.shape[0] > 1:
            raise InputError(f"{name} has {operand.shape[0]} times or shifts: pick one with at(i).")
        array = operand.local[0] if spread.has_axis else operand.local
        shape = operand.shape[spread.has_axis :]
        held = None if len(spread.layout.offsets) == 2 else spread.layout
        if held and (len(held.offsets) != group.size + 1 or held[group.rank] != operand.rows):
            raise InputError(f"{name} is spread over other ranks than A: pass {name}.gather().")
        array, heights = as_floats(array, name), {n}
    else:
        array = as_floats(operand, name)
        shape, heights = array.shape, {n} if A.layout is None else {n, own.stop - own.start}
        held = None if shape[:1] == (n,) else layout
    fits = (len(shape) in (2, 3) and shape[-1] == n3) or (n3 == 1 and len(shape) in (1, 2))
    if not fits or shape[0] not in heights or 0 in shape[1:]:
        part = "" if A.layout is None else f", or only this rank's {own.stop - own.start} rows"
        raise InputError(
            f"{name} has shape {shape}, but for A of shape {A.shape} it must be "
            f"({n}, {n3}) or ({n}, s, {n3}){part}."
        )
    return array, held


def _moved(part: np.ndarray, held: Layout | None, layout: Layout, group: Group) -> np.ndarray:
    """Return this rank's rows in `layout`. Collective if they are held in another."""
    if held is None or held == layout:
        return part[layout[group.rank]] if held is None else part
    return np.concatenate(
        group.alltoall([part[overlap(held[group.rank], rows)] for rows in layout])
    )


def _require_agreement(
    group: Group, facts: dict[str, object], checksums: dict[str, Checksum]
) -> None:
    """Refuse arguments that differ from the first rank's."""
    first_facts, first_checksums = group.broadcast((facts, checksums))
    with group.together():
        for name, first in first_facts.items():
            if facts.get(name) != first:
                values = f": rank 0 has {first}, and rank {group.rank} has {facts.get(name)}"
                if len(str(first)) > _LONGEST_FACT:  # a digest tells nothing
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
