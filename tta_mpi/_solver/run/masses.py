"""The argument `mass`: checked, and brought to the owners of A's slices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Entries
from ..._errors import InputError
from ..._parallel import Group
from ..._slices import Engine, Mass
from ..._tensor import (
    OperatorStack,
    SparseStack,
    Storage,
    Supply,
    Tensor,
    from_entries,
    from_scattered,
    storage_of,
)
from .numbering import Numbering


def checked_mass(given: Tensor | None, A: Storage, group: Group) -> Storage | None:
    """Return the mass as sparse slices or operators: one, or one for each of A. Collective."""
    M = None if given is None else storage_of(given)
    with group.together():
        if M is not None:
            _check(M, A, group)
    if len(set(group.allgather(M and (M.shape, M.form)))) > 1:
        raise InputError("Every rank must pass the same arguments, but the mass differs.")
    if M is None or M.assembled:
        return M and M.as_one_slice()
    if M.kind != "dense" and not A.assembled:
        return M
    with group.together():
        entries = M.entries_of_rows()
        shape = M.shape
        if A.assembled:  # kron(M, I), since the layers of a row follow each other
            n, _, n3 = A.shape
            rows, columns, layers, values = entries
            places = [
                (n3 * i[:, None].astype(int) + np.arange(n3)).ravel() for i in (rows, columns)
            ]
            entries = Entries(places[0], places[1], layers.repeat(n3), values.repeat(n3))
            shape = n * n3, n * n3, 1
        if M.layout is None:
            return from_entries(entries, shape, M.transform)
    return from_scattered(entries, shape, M.comm, M.transform)


def _check(M: Storage, A: Storage, group: Group) -> None:
    n, _, n3 = A.shape
    is_matrix = M.shape[2] == 1
    if M.kind == "operator" and A.assembled:
        raise InputError("The mass is a LinearOperator, but A's couplings need its entries.")
    if M.shape not in ((n, n, 1), A.shape):
        raise InputError(
            f"The mass has shape {M.shape[: 3 - is_matrix]}, but must be one ({n}, {n}) matrix or "
            f"a tensor of A's shape, {A.shape}."
        )
    if M.layout and not M.lies_on(group):
        raise InputError("The rows of the mass are spread over other ranks than those of A.")
    is_alike = M.transform.signature == A.transform.signature and M.assembled == A.assembled
    if not (is_matrix or is_alike):
        raise InputError(f"A mass of {n3} slices must have the same transform as A.")


class Masses:
    """The slices of the mass, for a team that has the rows ``rows_of_rank``."""

    def __init__(
        self, storage: Storage, group: Group, team: Group, rows_of_rank: Sequence[slice]
    ) -> None:
        self._group = group
        self._team = team
        self._supply = Supply(storage, group, rows_of_rank)
        self._is_one = storage.shape[2] == 1  # one matrix serves all slices of A
        self._only_slice = [[0] if rows.stop > rows.start else [] for rows in rows_of_rank]
        self._has_fetched = False
        self._stacks: dict[int, SparseStack | OperatorStack] = {}
        self._shared: dict[tuple[str, bool], Mass] = {}  # for each back end and kernel

    def fetch(self, numbers_of_rank: Sequence[Sequence[int]]) -> None:
        """Get the entries for some slices of A. Collective if the mass is spread by rows."""
        if self._is_one and self._has_fetched:
            return
        wanted = self._only_slice if self._is_one else numbers_of_rank
        stacks: list[Any] = self._supply.fetch(wanted)
        singles = [stack.take([j]) for stack in stacks for j in range(stack.count)]
        self._stacks = dict(zip(wanted[self._group.rank], singles, strict=True))
        self._has_fetched = True

    def of_slice(self, k: int, numbering: Numbering, engine: Engine) -> Mass:
        """Return the mass for slice k of A, which has been fetched. Collective over the team."""
        if not self._is_one:
            return Mass(self._for_team(self._stacks.pop(k), numbering), k, self._team, engine)
        if (key := (engine.backend, engine.kernel)) not in self._shared:
            self._shared[key] = Mass(
                self._for_team(self._stacks[0], numbering), None, self._team, engine
            )
        return self._shared[key]

    def _for_team(self, stack: Any, numbering: Numbering) -> Any:
        """What is found out about a split slice must not stay with the tensor."""
        return numbering.stack(replace(stack, cache={})) if self._team.size > 1 else stack

    def close(self) -> None:
        """Free what all slices have shared."""
        for mass in self._shared.values():
            mass.release()
