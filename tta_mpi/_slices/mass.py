"""A slice M of the mass, and how to solve with it.

Scaled to a unit diagonal, a finite-element mass matrix has a small condition number on any mesh
(Wathen, IMA J. Numer. Anal. 1987). A short Chebyshev series then inverts it, with no factors and
no inner products. Any other mass is factorised.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._arrays import EPS, TINY
from .._errors import InputError
from .._parallel import Group
from .._tensor import SparseStack
from .base import Engine
from .matrix_free import CHANCE
from .recurrence import FaberPolynomials, sum_series
from .solves import SingularError, TooLargeError
from .sparse import sparse_slice

OVERHEAD = 50_000  # a dozen calls of NumPy take as long as so many entries of a product
_CONDITIONS = 2.0 ** np.arange(2, 11)  # those that are tried, up to about a thousand
_MARGIN = 0.8  # a test rules out the eigenvalues below this share of its interval's lower end
_SINGULAR = 1e-3  # a solve with a larger relative error has found no inverse


class Mass:
    """M = inv(D) S inv(D), where D is diagonal and S has a diagonal of ones, if it can. Collective.

    Attributes
    ----------
    scaled : csr_array
        This rank's rows of S, and `slices` is S as an operator.
    d : (n,) array
        The diagonal of D.
    bounds : pair of floats, or None
        If M is Hermitian and positive definite, an interval that holds the spectrum of S.
    precision : float
        The relative error of a solve with S.
    is_shared : bool
        Whether it serves all slices of A, and so outlives each.
    cost : float
        That of a solve, in entries of a product.
    """

    def __init__(self, stack: SparseStack, number: int | None, team: Group, engine: Engine) -> None:
        self._team = team
        self.rows = stack.rows
        self.is_shared = number is None
        self._name = "The mass" if number is None else f"Fourier slice {number} of the mass"
        with team.together():
            matrix = stack.matrix(0)
            sizes = abs(matrix) @ np.ones(stack.n)
            if (sizes <= stack.noise).any():
                raise self._singular(f"row {stack.rows.start + sizes.argmin()} is zero")
            diagonal = np.abs(matrix.diagonal(stack.rows.start))
        own = np.zeros(stack.n)
        own[stack.rows] = np.where(diagonal > EPS * sizes, diagonal, sizes) ** -0.5
        self.d = team.sum(own)
        self.scaled = congruent(matrix, self.d, self.rows)
        entry_error = float(stack.noise * self.d.max() ** 2)
        self.slices = sparse_slice(self.scaled, self.rows, entry_error, team, engine)
        self.bounds = self._bounds()
        self.precision, entries = self._by_series() if self.bounds else self._by_factors()
        self.cost = entries + OVERHEAD

    @property
    def is_sampled(self) -> bool:
        """Whether the lower of the `bounds` rests on a random vector, and not on the entries."""
        return self.bounds is None or self.bounds[0] > self.slices.enclosure.low[0].real

    @property
    def is_diagonal(self) -> bool:
        """Whether S is the identity."""
        return self.bounds is not None and self.bounds[1] - self.bounds[0] <= 8 * EPS

    def solve(self, b: np.ndarray) -> np.ndarray:
        """Return inv(S) b, for (rows, 1, s) vectors."""
        if self.bounds is None:
            return self.slices.solve(0, b[:, 0]).x[:, None]
        return b.copy() if self.is_diagonal else self._sum(self._series, *self.bounds, b)

    def random(self) -> np.ndarray:
        """Return this rank's rows of a random vector, which is the same for any team."""
        return np.random.default_rng(0).standard_normal((len(self.d), 1, 1))[self.rows]

    @np.errstate(all="ignore")
    def _bounds(self) -> tuple[float, float] | None:
        """Take Gershgorin's upper end, and lower the other until it passes a test.

        Chebyshev's T_k is at most 1 on the interval, and grows fast below it. So if T_k(S) does
        not lengthen a random vector, that has almost no weight there, which would be unlikely.
        """
        enclosure = self.slices.enclosure
        probe = self.random()
        low, high = float(enclosure.low[0].real), float(enclosure.high[0].real)
        if enclosure.hermitian_axis != 1 or enclosure.low[0].imag or high <= 0:
            return None
        for end in high / _CONDITIONS:
            if low >= _MARGIN * end:
                return low, high
            growth = math.acosh(1 + 2 * (1 - _MARGIN) * end / (high - end))
            degree = math.ceil(math.acosh(math.sqrt(len(self.d)) / CHANCE) / growth)
            last_alone = np.eye(1, degree + 1, degree)[0] / 2
            image = self._sum(last_alone, end, high, probe)
            if self._team.norm(image) <= self._team.norm(probe):
                return _MARGIN * end, high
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
        precision = max(error, EPS) + self.slices.entry_error / self.bounds[0]
        return precision, len(self._series) * self.slices.entries

    def _by_factors(self) -> tuple[float, float]:
        """Return the same for a solve by factors, or raise InputError if there are none."""
        fill = self.slices.fill()
        try:
            if fill is None:
                raise TooLargeError("a slice that is split over ranks needs PETSc with MUMPS")
            x, errors = self.slices.solve(0, self.random()[:, 0], rtol=0)
        except (SingularError, TooLargeError) as error:
            with self._team.together():
                if isinstance(error, SingularError):
                    raise self._singular("its factors have a zero pivot") from None
                raise InputError(f"{self._name} cannot be factorised: {error}.") from None
        precision = float(errors[0]) / self._team.norm(x)
        with self._team.together():
            if not precision < _SINGULAR:
                raise self._singular("rounding leaves a solve with it almost no digits")
        return max(precision, EPS), fill.entries

    def _singular(self, cause: str) -> InputError:
        return InputError(
            f"{self._name} is singular: {cause}. Remove the unknowns that have no mass, such as "
            "those on a Dirichlet boundary, or give them one."
        )


def congruent(matrix: sp.csr_array, d: np.ndarray, rows: slice) -> sp.csr_array:
    """Return these rows of D A D, which is as symmetric as A to the last bit."""
    factors = np.repeat(d[rows], np.diff(matrix.indptr)) * d[matrix.indices]
    return sp.csr_array((matrix.data * factors, matrix.indices, matrix.indptr), matrix.shape)
