"""How a public call begins: a workspace for A, and on it a run with checked arguments."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from .._errors import InputError
from .._parallel import Alarm, Group, blas_threads, has_ended, lasting_group
from .._tensor import Tensor, as_tensor, in_one_form, nodes_of, storage_of, tensor_of
from .arguments import checked_problem
from .equations import Equation
from .matching import matched_tensor
from .options import Keywords
from .run import SliceRun, Workspace

_THREADED_ROWS = 50_000  # for shorter vectors, waking BLAS's threads costs more than they save
_THREADED_DENSE_ROWS = 300  # a dense product reads as many numbers from this order on


@contextmanager
def open_workspace(A: Any, comm: Any, mass: Any = None) -> Iterator[Workspace]:
    """Yield a workspace for one call. It keeps nothing, so it holds only a few slices at a time."""
    started = perf_counter()
    with lasting_workspace(A, comm, mass, keeps=False) as workspace, workspace.calling(started):
        yield workspace


@contextmanager
def lasting_workspace(A: Any, comm: Any, mass: Any, keeps: bool) -> Iterator[Workspace]:
    """Yield a workspace on a private copy of `comm`, by default the ranks that hold A's rows."""
    if comm is None and isinstance(A, Tensor):
        comm = storage_of(A).comm
    with lasting_group(comm) as group:
        with Alarm(group).catching_signals(checkpointing=False), group.calling():
            tensor = as_tensor(A, borrow=not keeps)
            if mass is not None:
                mass = matched_tensor(tensor, "The mass", _as_mass(mass, group), group)
                of_A, of_mass = in_one_form(storage_of(tensor), storage_of(mass))
                tensor = tensor_of(of_A, nodes_of(tensor), tensor.layer_labels)
                mass = tensor_of(of_mass)
            workspace = Workspace(tensor, mass, group, comm, keeps)
        try:
            yield workspace
        finally:
            if not has_ended():
                workspace.close()


def _as_mass(mass: Any, group: Group) -> Tensor:
    with group.together():
        try:
            return as_tensor(mass, borrow=True)
        except InputError as error:
            raise InputError(f"The mass is read like A, and is wrong: {error}") from None


@contextmanager
def open_run(
    workspace: Workspace, equation: Equation, B: Any, keywords: Keywords
) -> Iterator[SliceRun]:
    """Check a call's arguments, and yield its run. A signal stops all ranks together."""
    storage = workspace.storage
    alarm = Alarm(workspace.group)
    threaded_rows = _THREADED_DENSE_ROWS if storage.kind == "dense" else _THREADED_ROWS
    threads = workspace.share.cores if storage.shape[0] >= threaded_rows else 1
    checkpointing = keywords.get("checkpoint") is not None
    with alarm.catching_signals(checkpointing=checkpointing), blas_threads(threads):
        yield SliceRun(workspace, checked_problem(workspace, equation, B, keywords), alarm)
