"""What the owner of some slices is given, and the tasks that it makes of that."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._functions import Function
from ..._methods import Limits, Task
from ..._parallel import Owner
from ..._slices import Slices
from ..problem import Problem
from .exchange import Piece
from .numbering import Numbering
from .tolerance import Tolerance


@dataclass(frozen=True)
class OwnedSlices:
    """A stack of slices on their owner. Every method is collective over the owner.

    Attributes
    ----------
    numbers : list of int
        The slices' numbers in the tensor.
    operands : list of (rows, k, s) arrays
        The same slices of B, and of each other operand.
    numbering : Numbering
        The team's, in which the slices and the operands are.
    callback : callable or None
        That of a `Task`.
    """

    numbers: list[int]
    slices: Slices
    operands: list[np.ndarray]
    numbering: Numbering
    owner: Owner
    limits: Limits
    problem: Problem
    tolerance: Tolerance
    callback: Callable[[int, int, float], None] | None

    def task(self, f: Function, vectors: np.ndarray, **changes: Any) -> Task:
        """Return the task f(A) vectors, which by default may use all of these slices' tolerance."""
        if f.varies_by_slice:
            f = f.on_slice(self.problem.storage.transform.columns(self.numbers)[:, 0])
        rtol = self.tolerance.of_slices
        if not rtol:
            rtol = self.problem.options.atol / (self.owner.block_norms(vectors).max() or 1)
        fields: dict[str, Any] = {
            "slices": self.slices,
            "numbers": self.numbers,
            "owner": self.owner,
            "allowance": partial(self.tolerance.allowance, slice(None)),
            "rtol": rtol,
            "limits": self.limits,
            "callback": self.callback,
            "bounds": self.problem.options.bounds,
            "is_optional": self.problem.equation.is_optional,
        }
        return Task(f, vectors=vectors, **fields | changes)

    def piece(self, k: int, answer: np.ndarray) -> Piece:
        """Return a slice's (count, rows, s) answer in the caller's numbering."""
        return Piece(k, self.numbering.rows, self.numbering.outward(answer, axis=1))

    def single(self, index: int) -> OwnedSlices:
        """Return one of the slices, as it would have come in a stack of its own."""
        k = self.numbers[index]
        is_real = self.problem.is_real and self.problem.storage.is_real_slice(k)
        own = [operand[:, index : index + 1] for operand in self.operands]
        operands = [np.ascontiguousarray(x.real if is_real else x) for x in own]
        return replace(self, numbers=[k], slices=self.slices.single(index), operands=operands)

    def singles(self) -> Iterator[list[Task]]:
        """Yield for each slice the tasks of the problem's f times each operand."""
        tasks = [self.task(self.problem.equation.f, operand) for operand in self.operands]
        for index in range(len(self.numbers)):
            yield [task.single(index) for task in tasks]
