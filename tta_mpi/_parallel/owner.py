"""The ranks that own a Fourier slice, as the Krylov code sees them."""

from collections.abc import Callable
from time import monotonic
from typing import TypeVar, cast

import numpy as np

from .._arrays import LEAST_SQUARES, norms
from .alarm import POLL_SECONDS, Alarm
from .group import Group

T = TypeVar("T")

_MOST_SKIPPED = 64  # polls without a reduction: this bounds the delay where steps turn slow


class Owner:
    """One rank, or a team that splits a slice's rows. Every method is collective over the team.

    Attributes
    ----------
    largest_share : float
        Of the rows, on any of its ranks. It is even unless this rank's `rows` are given.
    """

    def __init__(self, team: Group, alarm: Alarm, rows: slice | None = None) -> None:
        self.largest_share = 1 / team.size
        if rows is not None and team.size > 1:
            most, n = team.max(np.array([rows.stop - rows.start, rows.stop])).tolist()
            self.largest_share = most / n
        self.team, self._alarm = team, alarm
        self.together = team.together
        self._skipped, self._to_skip, self._polled_at = 0, 0, monotonic()

    def poll(self) -> None:
        """Stop if the alarm rings on any rank of the team. Cheap enough to call at every step.

        A team confers after a number of calls, as its ranks' clocks would not agree on a time.
        """
        if self.team.size > 1 and self._skipped < self._to_skip:
            self._skipped += 1
        elif self.team.size > 1:
            calls, now = self._skipped + 1, monotonic()
            seconds = self.sum(np.array([now - self._polled_at]))[0] / self.team.size
            is_early = seconds < POLL_SECONDS
            self._to_skip = min(2 * calls, _MOST_SKIPPED) if is_early else calls // 2
            self._skipped, self._polled_at = 0, now
        elif self._alarm.ringing():
            raise self._alarm.reason()

    def alone(self) -> "Owner":
        """Return this rank by itself, for work that it does while its team waits."""
        return Owner(Group(), self._alarm)

    def any(self, values: np.ndarray) -> bool:
        """Tell whether any rank has an entry that is not zero."""
        here = bool(np.count_nonzero(values))
        return here if self.team.size == 1 else bool(self.team.max(np.array([int(here)]))[0])

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Return the sum over the team, or stop if the alarm rings on any of its ranks."""
        if self.team.size == 1:
            self.poll()
            return values
        total = self.team.sum(np.append(values, self._alarm.ringing()))
        if total[-1]:
            with self.together():
                if self._alarm.ringing():
                    raise self._alarm.reason()
        return total[:-1].reshape(values.shape)

    def norms(self, vectors: np.ndarray) -> np.ndarray:
        """Return the norms of vectors of which each rank has some rows, on the last axis."""
        return self.team.hypot(norms(vectors))

    def block_norms(self, x: np.ndarray) -> np.ndarray:
        """Return the (..., k) Frobenius norms of (..., rows, k, s) blocks, over rows and s."""
        return self.team.hypot(_block_norms(x))

    def once(self, compute: Callable[..., T], *arguments: object) -> T:
        """Compute something small on the first rank, so that all decide on the same bits."""
        with self.together():
            result = compute(*arguments) if self.team.rank == 0 else None
        return cast(T, self.team.broadcast(result))


def _block_norms(x: np.ndarray) -> np.ndarray:
    *batch, rows, k, s = x.shape
    if k == 1:
        return norms(np.ascontiguousarray(x).reshape(*batch, 1, rows * s))
    parts = np.ascontiguousarray(x, np.result_type(x, float)).view(float)
    table = parts.reshape(*batch, rows, k * parts.shape[-1])
    with np.errstate(over="ignore", under="ignore"):
        squares = np.einsum("...ij,...ij->...j", table, table)
        squares = squares.reshape(*batch, k, parts.shape[-1]).sum(axis=-1)
    sizes = np.sqrt(squares)
    if not (is_safe := (squares > LEAST_SQUARES) & (squares < np.inf)).all():
        unsafe = np.moveaxis(x, -2, -3)[~is_safe]
        sizes[~is_safe] = norms(unsafe.reshape(len(unsafe), rows * s))
    return sizes
