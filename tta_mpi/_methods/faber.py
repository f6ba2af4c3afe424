"""The Faber series of f on an ellipse, and its partial sums at A.

The ellipse is the image of the unit circle under z = c + γ (w + q / w), with |γ| = (a + b) / 2
and q = (a - b) / (a + b). Its Faber polynomials F_k = w^k + (q / w)^k obey

    F_{k+1} = (z - c) / γ F_k - q F_{k-1}.

They are twice Chebyshev's polynomials on a segment, and the powers of (z - c) / γ on a disc. If the
ellipse holds the numerical range of A, then |F_k(A)| ≤ 2 (Beckermann, C. R. Math. 2005). So the
terms past any degree add at most twice the sum of their coefficients' sizes (Beckermann and
Reichel, SINUM 2009).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._arrays import EPS
from .._functions import SNAP, Function, is_real_answer
from .._slices import Ellipse
from . import costs
from .arnoldi import combination
from .forecast import degree
from .journal import State
from .task import PROBES, Obstacle, Task

MOST_TERMS = 2**18
_MOST_SAMPLES = 2**24  # of all slices and outputs
_MOST_UNKNOWN_SAMPLES = 2**14  # for a callable, whose degree has no forecast
_ALL_DIGITS = -np.log(EPS)
_UNDERFLOW = 1e-200  # smaller sums are scaled, since the kernel takes subnormal numbers as zero
_BLOCK = 32  # terms that are added to many answers at once


@dataclass(frozen=True)
class Expansion:
    """f = a_0 + the sum of a_k F_k. The last two axes run over f's outputs and the slices.

    Attributes
    ----------
    tails : array
        For each degree, the bound on the terms that follow it.
    rounding, largest, typical : array
        The rounding error of a sum, and the largest and the root mean square of |f|.
    """

    ellipse: Ellipse
    coefficients: np.ndarray
    tails: np.ndarray
    rounding: np.ndarray
    largest: np.ndarray
    typical: np.ndarray
    on_cut: bool

    @property
    def nbytes(self) -> int:
        """The memory of the coefficients and the tails."""
        return self.coefficients.nbytes + self.tails.nbytes

    def constants(self, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return c, 1 / γ and q, for the recurrence on vectors of a type."""
        centre, scale = self.ellipse.centre + 0j, 1 / self.ellipse.capacity + 0j
        if dtype.kind == "f":
            centre, scale = centre.real.copy(), scale.real.copy()
        return centre, scale, self.ellipse.ratio

    def degree_for(self, errors: np.ndarray) -> int:
        """Return the least degree whose tails are below these errors, or lost in rounding."""
        is_above = self.tails > np.maximum(errors, self.rounding / 8)
        return int(np.count_nonzero(is_above.any(axis=(1, 2))))


@np.errstate(all="ignore")
def expand(f: Function, ellipse: Ellipse, precision: float, noise: float) -> Expansion:
    """Return the series, from the FFT of f on the ellipse. Raise Obstacle if there is none.

    `precision` is the relative error of a product with A, and `noise` the absolute error of A.
    """
    (centre, a, b, turn), q = ellipse, ellipse.ratio
    radius = np.abs(centre) + np.maximum(a, b)
    terms = degree(f, ellipse, _ALL_DIGITS).max() if f.is_known else PROBES / 3
    if not terms <= MOST_TERMS:
        raise Obstacle("needs a region around the spectrum that is clear of the singularities of f")
    count = 2 ** int(np.ceil(np.log2(max(8 * terms / 3, 16))))
    most = min(
        4 * count if f.is_known else _MOST_UNKNOWN_SAMPLES, _MOST_SAMPLES // f.count // len(a)
    )
    while count <= most:
        angles = 2 * np.pi / count * np.arange(count)
        z = np.outer(turn * a, np.cos(angles)) + np.outer(1j * turn * b, np.sin(angles))
        z = z + centre[:, None] if b.any() or not ellipse.is_real else (z + centre[:, None]).real
        values = f.values(z.ravel()).reshape(f.count, *z.shape)
        sizes = np.abs(values)
        largest = sizes.max(axis=2)
        slope = np.fmax.reduce(np.abs(np.diff(values)) / np.abs(np.diff(z)), axis=2, initial=0)
        if not np.isfinite(largest * count + slope).all():
            raise Obstacle("found f undefined, or too large, near the spectrum")
        spectrum = np.moveaxis(fft.fft(values, norm="forward"), 2, 0)
        coefficients, magnitudes = spectrum[: count // 2], np.abs(spectrum[: count // 2])
        # The last quarter must be rounding alone. If f is analytic inside the ellipse, the
        # coefficient of w^-k is q^k times that of w^k.
        floor = magnitudes[3 * count // 8 :].max(axis=0)
        powers = q ** np.arange(1, count // 2)[:, None, None]
        inside = np.abs(spectrum[: count // 2 : -1] - powers * coefficients[1:]).max(axis=0)
        if (np.maximum(floor, inside) <= 4 * EPS * (largest + radius * slope) + f.underflow).all():
            break
        count *= 2
    else:
        raise Obstacle("found f not smooth enough on a region around the spectrum")

    is_needed = np.logical_or.accumulate(magnitudes[::-1] > 2 * floor, axis=0)[::-1]
    length = max(int(np.count_nonzero(is_needed.any(axis=(1, 2)))), 1)
    sums = 2 * np.cumsum((magnitudes * is_needed)[length::-1], axis=0)[::-1]
    # Each term is rounded, and the products act as a change of A.
    rounding = precision * sums[0] + (precision * radius / 2 + noise) * slope + 2 * floor
    rounding += f.underflow
    if not f.is_known:
        _require_no_jump(f, ellipse, coefficients[:length], sums[1:][-1] + rounding)
    on_cut = False
    if f.has_cut:
        asymmetry = f.asymmetry(z.ravel(), values.reshape(f.count, -1)).reshape(values.shape)
        on_cut = bool((asymmetry > SNAP * largest[..., None]).any())
    if is_real_answer(f, ellipse.is_real, on_cut):
        coefficients = coefficients.real
    typical = largest * np.sqrt(
        ((sizes / np.maximum(largest, _UNDERFLOW)[..., None]) ** 2).mean(axis=2)
    )
    coefficients = np.ascontiguousarray(coefficients[:length])
    return Expansion(ellipse, coefficients, sums[1:], rounding, largest, typical, on_cut)


def _require_no_jump(
    f: Function, ellipse: Ellipse, coefficients: np.ndarray, error: np.ndarray
) -> None:
    """Compare a callable with its series at the ellipse's furthest points along both axes.

    A jump across a line that is parallel to an axis can cut off an arc between two samples. But
    that arc holds one of these points.
    """
    centre, a, b, turn = ellipse
    normals = np.array([1, 1j, -1, -1j])[:, None] / turn
    angles = np.arctan2(b * normals.imag, a * normals.real)
    z = centre + turn * (a * np.cos(angles) + 1j * b * np.sin(angles))
    values = f.values(z.ravel() if z.imag.any() else z.real.ravel()).reshape(f.count, *z.shape)
    w, degrees = np.exp(1j * angles), np.arange(len(coefficients))[:, None, None]
    polynomials = w**degrees + (degrees > 0) * (ellipse.ratio / w) ** degrees
    series = np.einsum("jok,jpk->opk", coefficients, polynomials)
    # Each power of w is rounded in proportion to its degree.
    if not (np.abs(series - values) <= (len(coefficients) + 1) * error[:, None]).all():
        raise Obstacle("found that f jumps on a region around the spectrum")


class PartialSum:
    """The terms up to `degree`, applied to vectors of the norms `lengths`. No step reduces."""

    def __init__(
        self, task: Task, expansion: Expansion, vectors: np.ndarray, lengths: np.ndarray
    ) -> None:
        self._task = task
        dtype = np.result_type(task.slices.dtype, vectors)
        sizes = expansion.largest * lengths
        self._units = np.where((sizes < _UNDERFLOW) & (sizes > 0), _UNDERFLOW, 1.0)
        coefficients = expansion.coefficients / self._units * lengths
        # Real vectors stay real: the real and the imaginary part of an answer are summed apart.
        self._is_in_parts = dtype.kind == "f" and coefficients.dtype.kind == "c"
        if self._is_in_parts:
            coefficients = np.concatenate([coefficients.real, coefficients.imag], axis=1)
        self._coefficients = coefficients.astype(dtype, copy=False)
        self._constants = expansion.constants(dtype)
        with task.owner.together():
            start = np.divide(
                vectors, np.where(lengths > 0, lengths, 1)[:, None], dtype=dtype, order="C"
            )
            self.sums = self._coefficients[0, :, None, :, None] * start
            self.current = task.slices.with_ghosts(start)
            self.previous = np.zeros(self.current.shape, dtype)
        self.degree = 0
        self._step_cost = costs.series_step(task, len(sizes))

    def state(self) -> State:
        """Return all that changes from step to step."""
        rows = self.sums.shape[1]
        vectors = {"sums": self.sums, "current": self.current[:rows]}
        return vectors | {"previous": self.previous[:rows], "degree": self.degree}

    def resume(self, state: State) -> None:
        """Go on from a state of the same expansion."""
        self.sums[:], self.degree, rows = state["sums"], state["degree"], self.sums.shape[1]
        self.current[:rows], self.previous[:rows] = state["current"], state["previous"]

    @property
    def stride(self) -> int:
        """The steps after which the caller should see whether to stop."""
        return int(costs.POLL / (self._step_cost * self._task.slices.count)) + 1

    def extend(self, degree: int) -> None:
        """Add the terms up to a degree."""
        task, steps = self._task, degree - self.degree
        if self.degree == 0 < degree:
            self._add(self._coefficients[1:2])
            self.previous *= 2  # F_0 is 2 in the recurrence
        if self.degree < degree:
            self._add(self._coefficients[self.degree + 1 : degree + 1])
        task.meter.add(steps, steps * task.columns, steps * self._step_cost)

    def _add(self, coefficients: np.ndarray) -> None:
        _, outputs, count = coefficients.shape
        if outputs <= costs.FEW_OUTPUTS or count > 1:
            self._recur(coefficients, self.sums)
            return
        sums, rows = self.sums.reshape(outputs, -1), self.sums.shape[1]
        for part in np.split(coefficients, range(_BLOCK, len(coefficients), _BLOCK)):
            block = np.empty((len(part), sums.shape[1]), sums.dtype)
            for term in block:
                self._recur(part[:1, :0], self.sums[:0])
                term[:] = self.current[:rows].ravel()
            sums += combination(part[:, :, 0].T, block)

    def _recur(self, coefficients: np.ndarray, sums: np.ndarray) -> None:
        self.current, self.previous = self._task.slices.recur(
            self.current, self.previous, *self._constants, coefficients, sums
        )
        self.degree += len(coefficients)

    def value(self) -> np.ndarray:
        """Return the sums, as (outputs, rows, k, s)."""
        sums, half = self.sums, len(self.sums) // 2
        if self._is_in_parts:
            sums = np.stack([sums[:half], sums[half:]], axis=-1).view(complex)[..., 0]
        return sums if self._units.min() == 1 else sums * self._units[:, None, :, None]
