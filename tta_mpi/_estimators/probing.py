"""Samples of the diagonal of F.

For random signs z, z * (F z) has the diagonal as its mean, and entry i has the variance Σ |F_ij|²
over j ≠ i (Bekas, Kokiopoulou and Saad, 2007). Three things lower that variance.

- Deflation. With P = I - Q Q^H, the diagonal of F Q Q^H is computed and only F P is sampled, or for
  a trace P F P (Meyer, Musco, Musco and Woodruff, 2021).
- Control variates. The diagonals of A and A² are known, so the combination of them that is most
  like F is taken out of the samples.
- A colouring. Each colour's signs form a probe of their own, so only the j of i's colour count
  (Tang and Saad, 2012). Row i has the colour i mod p.
"""

from __future__ import annotations

import math

import numpy as np

from .._arrays import TINY, norms
from .action import Action, OnBlocks
from .goals import Goal

BATCH = 16  # samples that are drawn at once: a panel of the kernel
_FITTED = 4  # samples from which the control variates' two coefficients are fitted


class Sampler:
    """Draws samples in one way, and keeps only their mean and their spread.

    Parameters
    ----------
    basis : (n, rank) array
        Orthonormal columns to deflate.
    colours : int
        p, which is also the number of probes in a sample.
    """

    def __init__(
        self,
        action: Action,
        goal: Goal,
        random: np.random.Generator,
        basis: np.ndarray,
        colours: int = 1,
    ) -> None:
        self._action, self._goal, self._random = action, goal, random
        self.basis, self.colours, self.count = basis, colours, 0
        self._mean, self._spread = np.zeros(action.n), np.zeros(action.n)
        self._controls, self._has_controls = np.zeros(2), False
        self._known = np.zeros(action.n)  # the diagonal of what the samples leave out
        for first in range(0, basis.shape[1], action.width):
            part = np.ascontiguousarray(basis[:, first : first + action.width])
            self._known = self._known + np.einsum("ij,ij->i", action.times(part), part.conj())
        self.draw()
        while self.count < goal.least_samples:
            self.draw()

    @property
    def values(self) -> np.ndarray:
        """The estimate of the diagonal. For a trace, only its sum has a meaning."""
        return self._known + self._mean

    @property
    def standard_errors(self) -> np.ndarray:
        """Those of the entries."""
        return self._spread / math.sqrt(self.count * (self.count - 1))

    def draw(self) -> None:
        """Add a batch of samples, by the update of Chan, Golub and LeVeque (1983)."""
        added = BATCH if self.colours == 1 else BATCH // 2
        signs = random_signs(self._random, self._action.n, added)
        samples = self._samples(self._deflated, signs)
        if self.count == 0:
            self._controls = self._fit(signs, samples)
            self._has_controls = bool(self._controls.any())
        if self._has_controls:
            samples = samples - self._samples(self._polynomial, signs)
        mean = samples @ np.full(added, 1 / added)
        samples -= mean[:, None]
        shift, total = mean - self._mean, self.count + added
        between = np.abs(shift) * math.sqrt(self.count * added / total)
        self._spread = norms(np.stack([self._spread, norms(samples), between], axis=1))
        self._mean, self.count = self._mean + shift * (added / total), total

    def remainder(self, block: np.ndarray) -> np.ndarray:
        """Return the matrix that is sampled, times a block."""
        image = self._deflated(block)
        return image - self._polynomial(block) if self._has_controls else image

    def _deflated(self, block: np.ndarray) -> np.ndarray:
        image = self._action.times(projected(self.basis, block))
        return projected(self.basis, image) if self._goal.is_a_sum else image

    def _polynomial(self, block: np.ndarray) -> np.ndarray:
        (linear, quadratic), multiply = self._controls, self._action.multiply
        return multiply(multiply(quadratic * block) + linear * block)

    def _samples(self, times: OnBlocks, signs: np.ndarray) -> np.ndarray:
        """Return z * (G z) for each column z of the signs, colour by colour."""
        (n, count), p, width = signs.shape, self.colours, self._action.width
        if p == 1 and count <= width:
            image = times(signs)
            return np.multiply(image, signs, out=image)
        samples = np.empty((n, count))
        probes = [np.s_[colour::p, j] for j in range(count) for colour in range(p)]
        for first in range(0, len(probes), width):
            chosen = probes[first : first + width]
            block = np.zeros((n, len(chosen)))
            for column, place in enumerate(chosen):
                block[place[0], column] = signs[place]
            image = times(block)
            samples = samples.astype(np.result_type(samples, image), copy=False)
            for column, place in enumerate(chosen):
                samples[place] = signs[place] * image[place[0], column]
        return samples

    @np.errstate(all="ignore")
    def _fit(self, signs: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Return the coefficients of A and A² that explain most of the samples' scatter."""
        if (diagonals := self._action.diagonals()) is None:
            return np.zeros(2)
        multiply, signs = self._action.multiply, np.ascontiguousarray(signs[:, :_FITTED])
        mean = samples @ np.full(samples.shape[1], 1 / samples.shape[1])
        scatters = [
            self._samples(multiply, signs) - diagonals[0][:, None],
            self._samples(lambda block: multiply(multiply(block)), signs) - diagonals[1][:, None],
            samples[:, :_FITTED] - mean[:, None],
        ]
        if self._goal.is_by_entry:
            sizes = np.maximum(np.abs(self._known + mean), norms(scatters[2]))
            scatters = [scatter / sizes[:, None] for scatter in scatters]
        rows = np.array(scatters).reshape(3, -1)
        lengths = np.maximum(norms(rows), TINY)
        rows /= lengths[:, None]
        gram = rows[:2].conj() @ rows.T
        if not np.isfinite(gram).all():
            return np.zeros(2)
        # What a colouring leaves of A or A² may be rounding alone, and must not be scaled up.
        is_real_scatter = lengths[:2] > 1e-8 * np.array([norms(d) for d in diagonals])
        gram[:, :2] *= np.outer(is_real_scatter, is_real_scatter)
        fitted = np.linalg.lstsq(gram[:, :2], gram[:, 2], rcond=1e-8)[0]
        controls = np.where(is_real_scatter, fitted * lengths[2] / lengths[:2], 0)
        self._known = self._known + controls[0] * diagonals[0] + controls[1] * diagonals[1]
        return controls


def random_signs(random: np.random.Generator, n: int, count: int) -> np.ndarray:
    """Return an (n, count) block of ±1, for a count that is a multiple of 8."""
    bits = np.unpackbits(np.frombuffer(random.bytes(n * count // 8), np.uint8)).view(np.int8)
    return (2 * bits - 1).astype(float).reshape(n, count)


def projected(basis: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Return the part of a block that is orthogonal to the basis."""
    return block - basis @ (basis.conj().T @ block) if basis.shape[1] else block
