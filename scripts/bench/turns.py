"""Time several ways to do one thing in turn, so that all meet the same state of the machine."""

import time
from collections.abc import Callable, Mapping
from statistics import median
from typing import Any

_NAP = 1e-3  # seconds for which a rank without work sleeps, so that it leaves its core alone


def in_turn(
    comm: Any, ways: Mapping[str, Callable[[], Any]], rounds: int
) -> tuple[dict[str, list[float]], dict[str, Any]]:
    """Return each way's seconds on the slowest rank in each round, and its last result."""
    seconds: dict[str, list[float]] = {way: [] for way in ways}
    found = {}
    for _ in range(rounds):
        for way, work in ways.items():
            comm.Barrier()
            start = time.perf_counter()
            found[way] = work()
            own = time.perf_counter() - start
            _wait_asleep(comm)
            seconds[way].append(max(comm.allgather(own)))
    return seconds, found


def ratio(seconds: list[float], others: list[float]) -> float:
    """Return the median over the rounds of one way's time over another's."""
    return median(own / other for own, other in zip(seconds, others, strict=True))


def _wait_asleep(comm: Any) -> None:
    barrier = comm.Ibarrier()
    while not barrier.Test():
        time.sleep(_NAP)
