"""Solve the slices that a checkpoint lacks, and save them and their states.

A stack has no state, as another run would stack the slices otherwise, and might then write their
equation with other terms. So slices stay together only for a series that is soon over.
"""

from __future__ import annotations

from contextlib import suppress
from time import monotonic

import numpy as np

from .._errors import TTAError
from .._methods import Stateless, Stop, is_one_series
from .checkpoints import Batch, Checkpoint, Losses, Snapshots, finished_slices
from .run import Dealing, Outcome, OwnedSlices, Piece, SliceRun, Wave
from .stacks import Solving

_LONGEST_STACK = 60.0  # seconds, however long the interval: this much is lost on a signal too
_UNCERTAINTY = 2  # a stack may take so many times what is forecast


class _OverdueError(TTAError):
    """A stack has worked for too long with nothing saved."""


class CheckpointedSolving(Solving):
    """Resumes a run from its checkpoint, and keeps that up to date. Collective."""

    def __init__(self, run: SliceRun, losses: Losses) -> None:
        super().__init__(run)
        self._losses = losses
        self._checkpoint = Checkpoint(run.problem, run.group, losses)
        self._restored, pieces = finished_slices(self._checkpoint, run.problem, run.group)
        run.resume(dict(self._restored), pieces)
        self._batch = Batch(self._checkpoint, self._options.checkpoint_interval)
        self._stack_seconds = min(self._options.checkpoint_interval, _LONGEST_STACK)
        self._is_saved = True  # whether the latest slice is, unless it waits in the batch

    def map(self, numbers: list[int], dealing: Dealing) -> None:
        super().map(numbers, dealing)
        self._losses.share()

    def _solve_wave(self, wave: Wave) -> None:
        try:
            super()._solve_wave(wave)
        finally:
            self._batch.write()

    def _solve_stack(self, owned: OwnedSlices) -> None:
        if len(owned.numbers) == 1:
            self._solve_alone(owned)
        elif not self._solves_together(owned):
            for index in range(len(owned.numbers)):
                single = owned.single(index)
                self._solve_alone(single)
                if not single.slices.engine.keeps:  # before the next slice is factorised
                    single.slices.release()

    def _solves_together(self, owned: OwnedSlices) -> bool:
        """Solve a stack if that is soon done, and tell whether it was."""
        if any(map(self._earlier_states, owned.numbers)):
            return False
        terms = self._terms(owned)
        seconds = self._stack_seconds / (_UNCERTAINTY * len(terms.tasks))
        if not all(is_one_series(task, self._options.method, seconds) for task in terms.tasks):
            return False
        start = monotonic()

        def give_up_if_due() -> None:
            if owned.owner.team.max(np.array([monotonic() - start]))[0] > self._stack_seconds:
                raise _OverdueError

        with suppress(_OverdueError):
            self._finish(owned, terms, self._solutions(terms, Stateless(give_up_if_due)))
            return True
        self._stack_seconds = 0  # the forecasts do not hold here
        return False

    def _solve_alone(self, owned: OwnedSlices) -> None:
        (k,) = owned.numbers
        interval = self._options.checkpoint_interval
        terms = self._terms(owned)
        snapshots = Snapshots(self._checkpoint, k, owned, interval, self._earlier_states(k))
        self._is_saved = True
        with snapshots.journal() as journal:
            self._finish(owned, terms, self._solutions(terms, journal))
        if snapshots.are_on_disk and self._is_saved and self._batch.write():
            snapshots.delete()

    def _earlier_states(self, k: int) -> list[str]:
        """Return the files of a slice's states, unless this run has gone beyond them."""
        is_solved_again = self._run.outcomes.get(k) is not self._restored.get(k)
        return [] if is_solved_again else self._checkpoint.state_files.get(k, [])

    def _keep(self, owned: OwnedSlices, piece: Piece, outcome: Outcome) -> None:
        super()._keep(owned, piece, outcome)
        if outcome.stop is Stop.CONVERGED:
            self._batch.add(piece, outcome, owned.slices.team)
            if self._batch.is_due:
                self._is_saved = self._batch.write()
