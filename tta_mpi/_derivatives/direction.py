"""The derivative along a direction, from the eigenpairs of each slice."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._functions import Function
from .._methods import History, Task, dense_matrix_of, relative
from .._solver import Equation, Keywords, Outcome, Piece, Result, SliceRun, Workspace, open_run
from .._tensor import DenseStack, OperatorStack, Storage, Tensor, storage_of
from . import spectral
from .routes import prefers_eigenpairs

_LARGEST = 2000  # order, beyond which eigenpairs are too rarely the cheapest to be worth pricing


class _Along(Equation):
    """L_f(A, E) * B, which is real only if E is."""

    def __init__(self, f: Function, E: Storage) -> None:
        super().__init__(f)
        self._E = E

    @property
    def keeps_real_vectors(self) -> bool:
        return self._E.is_real


def by_eigenpairs(
    workspace: Workspace, f: Function, E: Tensor, B: Any, keywords: Keywords
) -> Result | None:
    """Return the derivative, or None if this route is dearer or not accurate. Collective."""
    direction = storage_of(E)
    both = storage_of(workspace.A), direction
    is_at_hand = all(each.layout is None and each.kind != "operator" for each in both)
    if not is_at_hand or direction.shape[0] > _LARGEST:
        return None
    with open_run(workspace, _Along(f, direction), B, keywords) as run:
        if not all(run.map_each(partial(_on_slice, run, direction), run.independent).values()):
            return None
        errors = run.tolerance.totals(run.outcomes)[1]
        tubes = run.tubes()
        sizes = np.array([run.group.norm(tubes)])
        is_met = errors <= run.tolerance.of_answer(sizes)
        return run.result(tubes, relative(errors, sizes), is_met, "") if is_met.all() else None


def _on_slice(run: SliceRun, direction: Storage, tasks: list[Task]) -> bool:
    """Finish a whole slice, and tell whether that was done."""
    (task,) = tasks
    (k,) = task.numbers
    if not prefers_eigenpairs(task, run.problem.options.method):
        return False
    (stack,) = direction.stacks(direction.rows, [k])
    assert not isinstance(stack, OperatorStack)
    E = stack.matrix if isinstance(stack, DenseStack) else stack.matrix(0).toarray()
    found = spectral.along(task.f, dense_matrix_of(task.slices), E, task.vectors[:, 0])
    if found is None:
        return False
    sizes = task.owner.norms(found.values.reshape(1, -1))
    errors = np.array([found.error])
    history = History("direct", [1], relative(errors, sizes).tolist())
    run.keep(Piece(k, task.slices.rows, found.values[None]))
    run.finish(k, Outcome(sizes, errors, history, on_cut=False))
    run.report_done(k)
    return True
