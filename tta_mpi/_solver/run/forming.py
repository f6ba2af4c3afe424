"""From the entries that a team has been sent to the operators that its methods see."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..._parallel import Group
from ..._slices import Engine, Slices, partition_of, slices_of
from ..._tensor import SparseStack, Stack
from .masses import Masses
from .numbering import Numbering, Renumbering


class Forming:
    """A team's way to form its slices. The first of them settles the numbering of all.

    Parameters
    ----------
    rows : slice
        Those that this rank is sent.
    steps : float
        The products with a slice within which a renumbering has to pay.
    shares_entries : bool
        Whether the stacks of all slices have the same shared part.
    """

    def __init__(
        self, team: Group, rows: slice, masses: Masses | None, steps: float, shares_entries: bool
    ) -> None:
        self.numbering = Numbering(rows)
        self._team = team
        self._masses = masses
        self._steps = steps
        self._is_first = True
        self._facts: dict[Any, Any] | None = {} if shares_entries else None  # about that part

    def slices(self, stack: Stack, k: int, engine: Engine) -> Slices:
        """Return the operator of a stack that begins with slice k. Collective over the team."""
        if self._team.size > 1:
            assert isinstance(stack, SparseStack)
            stack = self._split(stack)
        mass = self._masses.of_slice(k, self.numbering, engine) if self._masses else None
        return slices_of(stack, self._team, engine, mass)

    def _split(self, stack: SparseStack) -> SparseStack:
        if self._is_first:
            partition = partition_of(_pattern(stack), self._team, self._steps)
            if partition is not None:
                self.numbering = Renumbering(stack.rows, partition, self._team)
            self._is_first = False
        # What a team finds out holds for that team alone, so it must not stay with the tensor.
        return self.numbering.stack(
            replace(stack, cache={} if self._facts is None else self._facts)
        )


def _pattern(stack: SparseStack) -> Any:
    """Return a matrix with a slice's entries off the diagonal, which is copied only if need be."""
    return stack.matrix(0) if len(stack.values) else stack.shared
