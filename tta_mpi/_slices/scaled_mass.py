"""A slice M of the mass that has an inverse, and how to solve with it.

Scaled to a unit diagonal, a finite-element mass matrix has a small condition number on any mesh
(Wathen, IMA J. Numer. Anal. 1987). A short Chebyshev series then inverts it, with no factors and
no inner products. Any other mass gets a `LinearSolver`.
"""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cached_property
from typing import Literal

import numpy as np

from .._arrays import CHANCE, EPS, TINY, random_rows
from .._errors import InputError
from .._parallel import Group
from .._tensor import OperatorStack, SparseStack
from .base import Slices
from .engine import Engine
from .plain import congruent_slice, plain_slice
from .recurrence import FaberPolynomials, sum_series
from .solves import Request, SingularError, StalledError, TooLargeError, row_sums, sampled_row_sums

OVERHEAD = 50_000  # a dozen calls of NumPy take as long as so many entries of a product
_CONDITIONS = 2.0 ** np.arange(2, 11)  # those that are tried, up to about a thousand
_MARGIN = 0.8  # a test rules out the eigenvalues below this share of its interval's lower end
_SINGULAR = 1e-3  # a solve with a larger relative error has found no inverse
_POWER_STEPS = 20  # after which an operator's gain is within a fifth of its norm, as a rule
_TRIAL_ITERATIONS = 400  # for all digits, at the largest of the conditions above
_DEAR_FACTORS = 4 * _TRIAL_ITERATIONS  # multiply-adds for each entry, which take as long as those


class SingularMassError(ArithmeticError):
    """A mass has no inverse. The message says what has shown that."""


class ScaledMass:
    """M = inv(D) S inv(D), where D is diagonal and S has a diagonal of ones, if it can. Collective.

    An operator shows no diagonal, so its rows are scaled by their sampled sizes.

    Attributes
    ----------
    slices : Slices
        S.
    d : (rows,) array
        This rank's part of the diagonal of D.
    least_d, largest_d : float
        The extremes of all of it.
    bounds : pair of floats, or None
        If M is Hermitian and positive definite, an interval that holds the spectrum of S.
    precision : float
        The relative error of a solve with S.
    cost : float
        That of a solve, in entries of a product.
    """

    def __init__(
        self, stack: SparseStack | OperatorStack, name: str, team: Group, engine: Engine
    ) -> None:
        self._team = team
        self._name = name
        self._rows = stack.rows
        if isinstance(stack, SparseStack):
            self.d = self._scaling_of_entries(stack)
        else:
            self.d = self._scaling_of_operator(plain_slice(stack, team, engine))
        self.largest_d, minus_least = team.max(np.array([self.d.max(), -self.d.min()])).tolist()
        self.least_d = -minus_least
        self.slices = congruent_slice(stack, self.d, team, engine)
        self.bounds = self._bounds()
        try:
            self.precision, entries = self._by_series() if self.bounds else self._by_solver()
        except BaseException:
            self.slices.release()
            raise
        self.cost = entries + 3 * OVERHEAD  # setting up a solve takes about three dozen

    def _scaling_of_entries(self, stack: SparseStack) -> np.ndarray:
        with self._team.together():
            matrix = stack.matrix(0)
            sizes = row_sums(matrix)
            diagonal = np.abs(matrix.diagonal(stack.rows.start))
        if self._team.max(np.array([np.count_nonzero(sizes <= stack.noise)]))[0]:
            raise SingularMassError("a row is zero")
        return np.where(diagonal > EPS * sizes, diagonal, sizes) ** -0.5

    def _scaling_of_operator(self, M: Slices) -> np.ndarray:
        """Return a D with which S has a spectral radius near 1, by the power method."""
        sizes = sampled_row_sums(M)
        if not sizes.all():
            raise SingularMassError("it is a LinearOperator with a zero row")
        d = sizes[:, None, None] ** -0.5
        x = np.random.default_rng(0).standard_normal(d.shape)
        for _ in range(_POWER_STEPS):
            x = d * M.multiply(d * x / self._team.norm(x))
        return d.ravel() / math.sqrt(self._team.norm(x))

    @property
    def is_well_conditioned(self) -> bool:
        """Whether a solve is as precise as the series is at its worst."""
        return self.bounds is not None or self.precision <= _CONDITIONS[-1] * self.slices.precision

    @property
    def is_sampled(self) -> bool:
        """Whether the lower of the `bounds` rests on a random vector, and not on the entries."""
        enclosure = self.slices.enclosure
        return self.bounds is None or enclosure.is_sampled or self.bounds[0] > enclosure.low[0].real

    @property
    def is_diagonal(self) -> bool:
        """Whether S is the identity."""
        return self.bounds is not None and self.bounds[1] - self.bounds[0] <= 8 * EPS

    def solve(self, b: np.ndarray) -> np.ndarray:
        """Return inv(S) b, for (rows, 1, s) vectors."""
        if self.bounds is not None:
            return b.copy() if self.is_diagonal else self._sum(self._series, *self.bounds, b)
        try:
            return self.slices.solve(0, b[:, 0], Request()).x[:, None]
        except StalledError as error:
            with self._team.together():
                raise InputError(
                    f"{self._name} cannot be inverted by iteration: {error}."
                ) from None

    def random(self) -> np.ndarray:
        """Return this rank's rows of a random vector, which is the same for any team."""
        return random_rows(0, self._rows)[:, None, None]

    @np.errstate(all="ignore")
    def _bounds(self) -> tuple[float, float] | None:
        """Take Gershgorin's upper end, and lower the other until it passes a test.

        Chebyshev's T_k is at most 1 on the interval, and grows fast below it. So if T_k(S) does
        not lengthen a random vector, that has almost no weight there, which would be unlikely.
        The same test confirms the upper end of an operator, which is a guess.
        """
        enclosure = self.slices.enclosure
        probe = self.random()
        low, high = float(enclosure.low[0].real), float(enclosure.high[0].real)
        if enclosure.hermitian_axis != 1 or enclosure.low[0].imag or high <= 0:
            return None
        if enclosure.is_sampled:
            high = 1 / _MARGIN
        quotient = high  # Rayleigh's, of a failed test's image: no higher end can pass
        for end in high / _CONDITIONS:
            if low >= _MARGIN * end:
                return low, high
            if quotient < _MARGIN * end:
                continue
            growth = math.acosh(1 + 2 * (1 - _MARGIN) * end / (high - end))
            degree = math.ceil(math.acosh(math.sqrt(self.slices.n) / CHANCE) / growth)
            last_alone = np.eye(1, degree + 1, degree)[0] / 2
            image = self._sum(last_alone, end, high, probe)
            length = self._team.norm(image)
            if length <= self._team.norm(probe):
                return _MARGIN * end, high + enclosure.is_sampled * (1 - _MARGIN) * end
            form = np.vdot(image / length, self.slices.multiply(image / length)).real
            quotient = float(self._team.sum(np.array([form]))[0])
        return None

    @cached_property
    def _series(self) -> np.ndarray:
        """1 / z = (1 + 2 Σ (-r)^k T_k) / sqrt(low high) on the interval, to working precision."""
        assert self.bounds is not None
        low, high = np.sqrt(self.bounds)
        r = max((high - low) / (high + low), EPS)
        return (-r) ** np.arange(math.ceil(math.log(EPS) / math.log(r)) + 1) / (low * high)

    def _sum(self, coefficients: np.ndarray, low: float, high: float, b: np.ndarray) -> np.ndarray:
        """Return c_0 b + 2 Σ c_k T_k(S) b, with Chebyshev's polynomials on an interval."""
        size = self._team.max(np.array([np.abs(b).max(initial=TINY)]))[0]
        return size * sum_series(
            self.slices, FaberPolynomials.chebyshev(low, high), coefficients, b / size
        )

    def _by_series(self) -> tuple[float, float]:
        """Return the relative error of a solve by the series, and the entries that it reads."""
        assert self.bounds is not None
        x = self.random()
        error = self._team.norm(self.solve(self.slices.multiply(x)) - x) / self._team.norm(x)
        precision = max(error, self.slices.precision) + self.slices.entry_error / self.bounds[0]
        return precision, len(self._series) * self.slices.entries

    def _by_solver(self) -> tuple[float, float]:
        """Return the same for an iteration where factors would be dear, and else for those."""
        slices = self.slices
        sparsity = slices.sparsity()
        if sparsity and sparsity.fill.work > _DEAR_FACTORS * sparsity.entries:
            with suppress(StalledError):
                return self._measured("jacobi", _TRIAL_ITERATIONS)
        obstacle = self._obstacle_to_factors()
        try:
            return self._measured("jacobi" if obstacle else "lu", math.inf)
        except SingularError:
            raise SingularMassError("its factors have a zero pivot") from None
        except StalledError:
            raise SingularMassError(f"no iteration can invert it, and {obstacle}") from None
        except TooLargeError as error:
            with self._team.together():
                raise InputError(f"{self._name} cannot be factorised: {error}.") from None

    def _obstacle_to_factors(self) -> str:
        """Return why there can be none, or an empty text."""
        slices = self.slices
        fill = slices.fill()
        if fill is None:
            return "factors need its entries and, if it is split over ranks, MUMPS"
        needed = fill.memory(slices.dtype.kind == "c") / self._team.size
        is_too_large = self._team.max(np.array([int(needed > slices.engine.memory)]))[0]
        return "its factors do not fit in max_memory" if is_too_large else ""

    def _measured(self, kind: Literal["lu", "jacobi"], most: float) -> tuple[float, float]:
        """Make a solver, and return the relative error of a solve and the entries that it reads."""
        slices = self.slices
        slices.make_solver(0j, kind, most=most)
        solved = slices.solve(0j, self.random()[:, 0], Request(rtol=0))
        precision = float(solved.errors[0]) / self._team.norm(solved.x)
        if not precision < _SINGULAR:
            raise SingularMassError("rounding leaves a solve with it almost no digits")
        if kind == "jacobi":
            iterations = slices.solve(0j, self.random()[:, 0], Request()).iterations
            return max(precision, EPS), iterations * (slices.entries + OVERHEAD)
        fill = slices.fill()
        assert fill is not None
        return max(precision, EPS), fill.entries
