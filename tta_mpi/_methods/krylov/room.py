"""How long a basis may be in a task's memory."""

from __future__ import annotations

import math

from ..._errors import InputError
from ..task import Task

LONGEST = 4000  # steps in one basis: beyond, f(H) takes minutes
_SMALL_MATRICES = 8 * 16  # bytes for each entry of H: f(H) holds some eight complex matrices


def longest_basis(task: Task, reserved: float = 0) -> int:
    """Return the most steps for which the basis and the small matrices fit beside some bytes."""
    vector = task.rows * task.dtype.itemsize
    room = max(task.limits.memory - reserved - vector, 0)
    # The positive root of _SMALL_MATRICES m² + vector m = room.
    steps = (math.sqrt(vector**2 + 4 * _SMALL_MATRICES * room) - vector) / (2 * _SMALL_MATRICES)
    return min(int(steps), task.slices.n, LONGEST)


def require_room(task: Task, steps: int) -> None:
    """Refuse a run that needs a longer basis than fits."""
    steps = min(steps, task.slices.n)
    if steps <= longest_basis(task):
        return
    needed = (steps + 1) * task.rows * task.dtype.itemsize + _SMALL_MATRICES * steps**2
    with task.owner.together():
        if steps > LONGEST:
            raise InputError(f"A basis has at most {LONGEST} steps, not {steps}.")
        raise InputError(
            f"A basis of {steps} steps takes {needed:,} bytes a rank, but max_memory has "
            f"room for {longest_basis(task)} steps."
        )
