"""A window is a run of consecutive times whose states are computed together, as one result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from ..._errors import ConvergenceError, DomainError
from ..problem import Problem
from ..result import Result, state_of
from ..run import Workspace
from ..sequence import verdicts_of

LENGTH = 32  # states. Each window starts a solve anew, which costs about so many products
_SHORTEST = 4  # states, which is less than any solve needs for itself
_LEAST_BYTES = 2**20  # forming a smaller window takes less time than the call around it
_SHARE_OF_MEMORY = 1 / 8  # for a window. With its copies and the samples, that is about half


def window_length(workspace: Workspace, problem: Problem) -> int:
    """Return the number of times in a window, which is the same on every rank."""
    state_bytes = math.prod(problem.shape) * (8 if problem.is_mirrored else 16)
    room = _SHARE_OF_MEMORY * workspace.share.memory * workspace.group.size
    wanted = max(LENGTH, _LEAST_BYTES // state_bytes)
    if problem.equation.f.count <= 2 * wanted:  # no more than a window and the samples
        wanted *= 2
    return max(min(wanted, int(room // state_bytes)), _SHORTEST)


def in_windows(solve: Callable[[range], Result], outputs: range, length: int) -> Iterator[Result]:
    """Yield the results for some of the times. A failure comes after all states before it."""
    for first in range(0, len(outputs), length):
        window = outputs[first : first + length]
        try:
            result = solve(window)
        except DomainError:  # which does not tell the time
            if len(window) == 1:
                raise
            yield from in_windows(solve, window, math.ceil(len(window) / 2))
        except ConvergenceError as error:
            yield from _up_to_failure(error, window)
        else:
            yield result
            del result  # before the next is formed


def states_of(window: Result) -> Iterator[Result]:
    """Yield each state as a copy, so that one which is kept does not hold the others in memory."""
    for index in range(window.shape[0]):
        yield _copy_at(window, index)


def _copy_at(window: Result, index: int) -> Result:
    return state_of(window, index, window.local[index].copy())


def _up_to_failure(error: ConvergenceError, window: range) -> Iterator[Result]:
    best = error.result
    verdicts = verdicts_of(best)
    good = next(index for index, (is_met, _) in enumerate(verdicts) if not is_met)
    if good:
        shape = (good, *best.shape[1:])
        yield replace(best, local=best.local[:good], shape=shape, _by_output=verdicts[:good])
    failure = ConvergenceError(f"{error} The trajectory has stopped at times[{window[good]}].")
    failure.result = _copy_at(best, good)
    raise failure from None
