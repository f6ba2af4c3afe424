"""The Faber series of f on an ellipse.

The ellipse is the image of the unit circle under z = c + γ (w + q / w), with |γ| = (a + b) / 2
and q = (a - b) / (a + b). Its Faber polynomials F_k = w^k + (q / w)^k obey

    F_{k+1} = (z - c) / γ F_k - q F_{k-1}.

They are twice Chebyshev's polynomials on a segment, and the powers of (z - c) / γ on a disc. If the
ellipse holds the numerical range of A, then |F_k(A)| ≤ 2 (Beckermann, C. R. Math. 2005). So the
terms past any degree add at most twice the sum of their coefficients' sizes (Beckermann and
Reichel, SINUM 2009).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import EPS
from ..._functions import SNAP, Function, is_real_answer
from ..._slices import Ellipse, FaberPolynomials
from ..forecast import degree
from ..task import SAMPLES, NotApplicableError

MOST_TERMS = 2**18  # their FFT takes about as long as all other analysis
_MOST_SAMPLES = 2**24  # of all slices and outputs
_MOST_UNKNOWN_SAMPLES = 2**14  # for a callable, whose degree has no forecast
_ALL_DIGITS = -np.log(EPS)
UNDERFLOW = 1e-200  # smaller sums are scaled, since the kernel takes subnormal numbers as zero
_NEGLIGIBLE = 1 / 8  # of the rounding: a smaller tail is not worth a further term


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

    @cached_property
    def polynomials(self) -> FaberPolynomials:
        """The F_k."""
        return FaberPolynomials.of_ellipse(self.ellipse)

    def degree_for(self, errors: np.ndarray, lengths: np.ndarray | float = 1.0) -> int:
        """Return the least degree whose tails are below these errors, or lost in rounding.

        The errors are those for vectors of the norms `lengths`.
        """
        is_above = self.tails * lengths > np.maximum(errors, _NEGLIGIBLE * self.rounding * lengths)
        return int(np.count_nonzero(is_above.any(axis=(1, 2))))


@np.errstate(all="ignore")
def expand(f: Function, ellipse: Ellipse, precision: float, entry_error: float) -> Expansion:
    """Return the series, from the FFT of f on the ellipse. Raise NotApplicableError without one.

    `precision` is the relative error of a product with A, and `entry_error` is A's own.
    """
    centre, a, b, turn = ellipse
    q = ellipse.ratio
    radius = np.abs(centre) + np.maximum(a, b)
    terms = degree(f, ellipse, _ALL_DIGITS).max() if f.is_known else SAMPLES / 3
    if not terms <= MOST_TERMS:
        raise NotApplicableError(
            "needs a region around the spectrum that is clear of the singularities of f"
        )
    count = 2 ** math.ceil(math.log2(max(8 * terms / 3, 16)))
    most = min(
        4 * count if f.is_known else _MOST_UNKNOWN_SAMPLES, _MOST_SAMPLES // f.count // len(a)
    )
    while count <= most:
        angles = 2 * np.pi / count * np.arange(count)
        z = (turn * a)[:, None] * np.cos(angles) + (1j * turn * b)[:, None] * np.sin(angles)
        z = z + centre[:, None] if b.any() or not ellipse.is_real else (z + centre[:, None]).real
        values = f.values(z.ravel()).reshape(f.count, *z.shape)
        sizes = np.abs(values)
        largest = sizes.max(axis=2)
        slopes = np.abs(values[..., 1:] - values[..., :-1]) / np.abs(z[:, 1:] - z[:, :-1])
        slope = np.fmax.reduce(slopes, axis=2, initial=0)
        if not np.isfinite(largest * count + slope).all():
            raise NotApplicableError("found f undefined, or too large, near the spectrum")
        spectrum = np.fft.fft(values, norm="forward").transpose(2, 0, 1)
        coefficients: np.ndarray = spectrum[: count // 2]
        magnitudes = np.abs(coefficients)
        # The last quarter must be rounding alone. If f is analytic inside the ellipse, the
        # coefficient of w^-k is q^k times that of w^k.
        floor = magnitudes[3 * count // 8 :].max(axis=0)
        powers = q ** np.arange(1, count // 2)[:, None, None]
        inside = np.abs(spectrum[: count // 2 : -1] - powers * coefficients[1:]).max(axis=0)
        if (np.maximum(floor, inside) <= 4 * EPS * (largest + radius * slope) + f.underflow).all():
            break
        count *= 2
    else:
        raise NotApplicableError("found f not smooth enough on a region around the spectrum")

    is_needed = np.logical_or.accumulate(magnitudes[::-1] > 2 * floor, axis=0)[::-1]
    length = max(int(np.count_nonzero(is_needed.any(axis=(1, 2)))), 1)
    sums = 2 * np.cumsum((magnitudes * is_needed)[length::-1], axis=0)[::-1]
    # Each term is rounded, and the products act as a change of A.
    rounding = precision * sums[0] + (precision * radius / 2 + entry_error) * slope + 2 * floor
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
        ((sizes / np.maximum(largest, UNDERFLOW)[..., None]) ** 2).sum(axis=2) / count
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
    w = np.exp(1j * angles)
    degrees = np.arange(len(coefficients))[:, None, None]
    polynomials = w**degrees + (degrees > 0) * (ellipse.ratio / w) ** degrees
    series = np.einsum("jok,jpk->opk", coefficients, polynomials)
    # Each power of w is rounded in proportion to its degree.
    if not (np.abs(series - values) <= (len(coefficients) + 1) * error[:, None]).all():
        raise NotApplicableError("found that f jumps on a region around the spectrum")
