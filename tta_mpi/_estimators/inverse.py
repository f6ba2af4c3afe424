"""The diagonal of a slice's inverse, by selected inversion or from the dense inverse.

Its error is measured. For a random diagonal D near I, the inverse of D A D has the diagonal of
inv(A) / D², and all other roundings.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import EPS, ERROR_OVER_CHANGES, MULTIPLES, row_numbers
from .._methods import NotApplicableError, costs
from .._parallel import Scatter
from .._slices import SelectedInversion, SingularError, dense_inverse
from .route import Exact, Route

# Takes the diagonal of D and a bound on the noise to add to each entry. Returns the diagonal of the
# inverse, and numbers whose last digits it cannot be better than.
Inversion = Callable[[np.ndarray, float], tuple[np.ndarray, np.ndarray]]

_UNLUCKY = 1e4  # a single change is this much smaller than the error once in as many times
_DENSE_ARRAYS = 4
_NUMBERS_OF_ENTRY = 6  # that the fronts hold for an entry of the predicted factors
# The costs of ordering, and of two selected inversions.
_ROW = 4000
_ENTRY = 150
_MULTIPLY_ADD = 0.5


class _ByInversion(Route):
    """A split slice is gathered on the team's first rank."""

    @abstractmethod
    def _inversion(self, matrix: Any) -> Inversion:
        """Prepare to invert the whole slice. It is not collective."""

    def _require_entries(self) -> None:
        slices = self.slices
        if not slices.has_entries or (slices.team.size > 1 and not slices.engine.may_gather):
            raise NotApplicableError("needs all entries on one rank")

    def answer(self) -> Exact | None:
        team = self.slices.team
        matrix = self.slices.entries_of_rows()
        if team.size > 1:
            wanted = np.arange(self.n if team.rank == 0 else 0)
            matrix = Scatter(team, team.layout(matrix.shape[0]), wanted).rows_of(matrix)
        return self.task.owner.once(self._answer, matrix)

    def _answer(self, matrix: Any) -> Exact | None:
        with suppress(SingularError, NotApplicableError), np.errstate(all="ignore"):
            return self._measured(self._inversion(matrix))
        return None

    def _measured(self, invert: Inversion) -> Exact | None:
        """Repeat once, and more often only if the tolerance needs a sharper estimate."""
        random = np.random.default_rng(0)
        values, terms = invert(np.ones(self.n), 0.0)
        floor = EPS * (np.abs(values) + np.abs(terms))
        changes = np.zeros(self.n)
        for repeats in range(1, len(MULTIPLES) + 1):
            d = random.uniform(min(MULTIPLES), max(MULTIPLES), self.n)
            changes = np.hypot(changes, abs(d * d * invert(d, self.slices.entry_error)[0] - values))
            factor = _UNLUCKY if repeats < len(MULTIPLES) else ERROR_OVER_CHANGES
            if self.is_enough(found := Exact(values, factor * changes + floor)):
                return found
            if not self.is_enough(Exact(values, ERROR_OVER_CHANGES * changes + floor)):
                break
        return None


class ByDenseInverse(_ByInversion):
    """LAPACK inverts all of the slice."""

    def least(self) -> float:
        return 50 * costs.CALL + 3 * costs.dense_product(self.task) + 40 * self.n**2

    def _price(self) -> float:
        self._require_entries()
        self._require_room(_DENSE_ARRAYS * self.n**2)
        return self.least()

    def _inversion(self, matrix: Any) -> Inversion:
        array = matrix.toarray() if sp.issparse(matrix) else matrix

        def invert(d: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
            scaled = _with_noise(array, noise) * d
            scaled *= d[:, None]
            diagonal = dense_inverse(scaled).diagonal().copy()
            return diagonal, diagonal

        return invert


class BySelectedInversion(_ByInversion):
    """Only those entries of the inverse are formed in whose places the factors have some."""

    def least(self) -> float:
        return 1000 * costs.CALL + _ROW * self.n + _ENTRY * self.slices.entries

    def _price(self) -> float:
        slices = self.slices
        self._require_entries()
        if slices.engine.preconditioner not in (None, "lu"):
            raise NotApplicableError("would factorise, where a preconditioner is asked for")
        sparsity = slices.sparsity() if slices.team.size > 1 else None
        fill = sparsity.fill if sparsity else costs.fill(self.task)
        self._require_room(_NUMBERS_OF_ENTRY * fill.entries)
        width = 2 if slices.dtype.kind == "c" else 1
        return self.least() + width * (_ENTRY * fill.entries + _MULTIPLY_ADD * width * fill.work)

    def _inversion(self, matrix: Any) -> Inversion:
        matrix = sp.csr_array(matrix, copy=True)
        matrix.sum_duplicates()
        inversion = SelectedInversion(matrix, self.task.owner.alone().poll)
        self._require_room(inversion.numbers)
        rows = row_numbers(matrix.indptr)
        return lambda d, noise: inversion.diagonal(
            d[rows] * _with_noise(matrix.data, noise) * d[matrix.indices]
        )


def _with_noise(entries: np.ndarray, noise: float) -> np.ndarray:
    if not noise:
        return entries
    return entries + noise * np.random.default_rng(0).random(entries.shape) * (entries != 0)
