"""Samples of the diagonal of F = f(A).

For random signs z, z * (F z) has the diagonal as its mean, and entry i has the variance Σ |F_ij|²
over j ≠ i (Bekas, Kokiopoulou and Saad, 2007). Three things lower that variance.

- A control variate. The diagonals of A's low powers are known, so only G = F - p(A) is sampled, for
  the polynomial p that leaves the least scatter.
- Deflation. With P = I - Q Q^H, the diagonal of G Q Q^H is computed and only G P is sampled, or for
  a trace P G P (Meyer, Musco, Musco and Woodruff, 2021).
- A colouring. Each colour's signs form a probe of their own, so only the j of i's colour count
  (Tang and Saad, 2012). Row i has the colour i modulo their number, which suits grids and bands.

The functions of a family share the probes, the basis and the colours. Each has its own p.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import TINY, norms
from .action import Action, OnBlocks
from .blocks import normalised, projected, random_signs, typical_entry
from .goals import Goal

# The samples that are drawn at once. Signs that all agree, and so hide an entry's variance, come
# once in 2^7 batches, which is within the risk.
BATCH = 8
_FITTED = 2  # samples from whose difference p is fitted
_EXPLAINS = 0.5  # p is used if it leaves less than this share of the variance
_RIDGE = 1e-13  # keeps the fit from scaling up a scatter that is rounding alone


class Scatters(NamedTuple):
    """For each power: the difference of its first two samples, and its image of the first probe."""

    differences: list[np.ndarray]
    images: list[np.ndarray]


class Probing:
    """One way to draw samples, for several functions at once.

    It holds this rank's rows, and its methods are collective over the action's team. A function
    `times` returns the images of a block under several matrices M, along a leading axis.

    Parameters
    ----------
    basis : (height, rank) array
        Q, with orthonormal columns.
    colours : int
        Their number, which is also that of the probes in a sample.
    """

    def __init__(
        self,
        action: Action,
        is_a_sum: bool,
        random: np.random.Generator,
        basis: np.ndarray,
        colours: int = 1,
    ) -> None:
        self.action = action
        self.basis = basis
        self.colours = colours
        self._is_a_sum = is_a_sum
        self._random = random
        self.first_signs = self._signs()

    def start(self, goals: dict[int, Goal]) -> dict[int, Sampler]:
        """Return a sampler with a first batch for each of some outputs."""
        times = partial(self.action.each_times, list(goals))
        deflated = self._on_basis(times, len(goals))
        each = zip(goals, deflated, self.samples(times, self.first_signs), strict=True)
        samplers = {j: Sampler(self, j, goals[j], *own) for j, *own in each}
        self.refit(list(samplers.values()))
        return samplers

    def refit(self, samplers: list[Sampler]) -> None:
        """Fit each p to all powers whose diagonals are known, and go back to the first batch."""
        of_powers = self.scatters(self.action.powers.degree)
        polynomials = [sampler.best_fit(of_powers) for sampler in samplers]
        p = partial(self.action.powers.all_times, polynomials)
        deflated = self._on_basis(p, len(samplers))
        first = self.samples(p, self.first_signs)
        for j, sampler in enumerate(samplers):
            sampler.restart(polynomials[j], deflated[j], first[j])

    def draw(self, samplers: list[Sampler]) -> None:
        """Add the same batch of probes to some of the samplers that it has started."""
        times = partial(self.action.each_times, [sampler.output for sampler in samplers])
        p = partial(self.action.powers.all_times, [sampler.coefficients for sampler in samplers])
        batches = self.samples(lambda block: times(block) - p(block), self._signs())
        for sampler, samples in zip(samplers, batches, strict=True):
            sampler.add(samples)

    @np.errstate(all="ignore")
    def scatters(self, degree: int) -> Scatters:
        """Return those of the powers up to a degree."""
        powers, signs = self.action.powers, self.first_signs[:, :_FITTED]
        samples = [np.zeros(signs.shape) for _ in range(degree + 1)]
        for block, places in self._probes(signs):
            for k, image in enumerate(powers.each_times(degree, self.projected(block))):
                samples[k] = _filled(samples[k], places, block * self.left(image))
        # Rounding errors go by the whole images, of which colours and deflation may leave nothing.
        is_whole = self.colours == 1 and not self.basis.size
        images = samples if is_whole else powers.each_times(degree, signs[:, :1] + 0.0)
        return Scatters([own[:, 0] - own[:, 1] for own in samples], [own[:, 0] for own in images])

    def projected(self, block: np.ndarray) -> np.ndarray:
        """Return P times a block."""
        return projected(self.basis, block, self.action.team)

    def left(self, image: np.ndarray) -> np.ndarray:
        """Return P times an image for a trace, and else the image."""
        return self.projected(image) if self._is_a_sum else image

    def _on_basis(self, times: OnBlocks, count: int) -> np.ndarray:
        """Return the diagonal of M Q Q^H, for each of so many matrices M."""
        total, width = np.zeros((count, self.action.height)), self.action.width
        for first in range(0, self.basis.shape[1], width):
            part = np.ascontiguousarray(self.basis[:, first : first + width])
            total = total + np.einsum("mij,ij->mi", times(part), part.conj())
        return total

    def samples(self, times: OnBlocks, signs: np.ndarray) -> np.ndarray:
        """Return z * (M P z), or z * (P M P z), for each column z of the signs."""
        samples = np.zeros(signs.shape)
        for block, places in self._probes(signs):
            image = self.left(times(self.projected(block)))
            samples = _filled(samples, places, block * image)
        return samples

    def _probes(self, signs: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Yield blocks of probes, and which column of the signs each probe is a part of."""
        (height, count), colours, width = signs.shape, self.colours, self.action.width
        if colours == 1 and count <= width:
            yield signs.astype(float), None
            return
        for first in range(0, count * colours, width):
            places, own = np.divmod(np.arange(first, min(first + width, count * colours)), colours)
            block = np.zeros((height, len(places)))
            for column, (place, colour) in enumerate(zip(places, own, strict=True)):
                rows = of_colour(self.action.slices.rows, colour, colours)
                block[rows, column] = signs[rows, place]
            yield block, places

    def _signs(self) -> np.ndarray:
        return random_signs(self._random, self.action.slices.rows, BATCH)


class Sampler:
    """One function's samples. It keeps the first batch, and of the rest the mean and the spread.

    It holds this rank's rows, and its methods are collective over the action's team.

    Attributes
    ----------
    output : int
        The function's number in its family.
    coefficients : array
        Those of p, from `restart` on.
    error : float or (height,) array
        That of the products behind the samples, as in an `Action`.
    """

    def __init__(
        self, probing: Probing, output: int, goal: Goal, deflated: np.ndarray, first: np.ndarray
    ) -> None:
        self.probing = probing
        self.output = output
        self.goal = goal
        self.basis, self.colours = probing.basis, probing.colours
        self.error = probing.action.error_of(output)
        self._action = probing.action
        self._team = probing.action.team
        self._signs = probing.first_signs
        self._deflated = deflated
        self._first = first

    @property
    def values(self) -> np.ndarray:
        """The estimate of the diagonal. For a trace, only its sum has a meaning."""
        return self._known + self._mean

    @property
    def standard_errors(self) -> np.ndarray:
        """Those of the entries."""
        return self._spread / math.sqrt(self.count * (self.count - 1))

    def best_fit(self, of_powers: Scatters) -> np.ndarray:
        """Return the coefficients of the p that is to be used."""
        fits = self.fits(of_powers)
        # A p that explains little would only blur the few directions that deflation looks for.
        return fits[-1 if fits[-1][1] < _EXPLAINS * fits[0][1] else 0][0]

    def restart(self, coefficients: np.ndarray, deflated: np.ndarray, first: np.ndarray) -> None:
        """Go back to the first batch, with a p whose `deflated` and `first` are like F's."""
        self.coefficients = coefficients
        own = coefficients @ self._action.powers.diagonals[: len(coefficients)]
        self._known = self._deflated - deflated + own
        self.count, self._mean, self._spread = 0, np.zeros(len(own)), np.zeros(len(own))
        self._add(self._first - first)

    def add(self, samples: np.ndarray) -> None:
        """Add a batch of samples from the action's latest products."""
        self._add(samples)
        self.error = np.maximum(self.error, self._action.error_of(self.output))

    def _add(self, samples: np.ndarray) -> None:
        """Use the update of Chan, Golub and LeVeque (1983)."""
        mean = _row_means(samples)
        samples -= mean[:, None]
        shift, total = mean - self._mean, self.count + BATCH
        between = np.abs(shift) * math.sqrt(self.count * BATCH / total)
        self._spread = np.hypot(np.hypot(self._spread, between), norms(samples))
        self._mean, self.count = self._mean + shift * (BATCH / total), total

    def sampled_times(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Return the sampled matrix, or its transpose, times a block.

        Its typical diagonal entry is taken out, as that adds to its size but not to the variance.
        """
        shift = typical_entry(self._mean, self._action.slices)
        if transposed:
            image = self._remainder(block, True) - shift * block
            return projected(self.basis.conj(), image, self._team)
        block = self.probing.projected(block)
        return self.probing.left(self._remainder(block) - shift * block)

    def first_images(self) -> np.ndarray:
        """Return `sampled_times` of the first batch, with a norm of 1, if there is one colour."""
        p = partial(self._action.powers.all_times, [self.coefficients])
        samples = self._first - self.probing.samples(p, self._signs)[0]
        shift = typical_entry(self._mean, self._action.slices)
        return normalised((samples - shift) * self._signs, self._team)

    def effective_rank(self) -> float:
        """Return about how many directions hold the variance: (Σ σ²)² / Σ σ⁴.

        For the singular values σ of M and random y = M z, E |y|² = Σ σ² and E |y^H y'|² = Σ σ⁴.
        """
        samples = self.first_images() * self._signs
        images = normalised((samples - _row_means(samples)[:, None]) * self._signs, self._team)
        products = np.abs(self._team.sum(images.conj().T @ images))[np.triu_indices(BATCH, 1)]
        return 1 / max(BATCH**2 * float(np.mean(products**2)), 1 / self._action.n)

    @np.errstate(all="ignore")
    def fits(self, of_powers: Scatters) -> list[tuple[np.ndarray, float]]:
        """Return the best p of each degree, and the share of the variance that it leaves."""
        degree = len(of_powers.differences) - 1
        scatters = np.array([*of_powers.differences, self._first[:, 0] - self._first[:, 1]])
        weights = np.ones(self._action.height)
        if self.goal.is_by_entry:
            weights /= np.maximum(np.abs(self._deflated + self._first[:, 0]), norms(self._first))
            scatters *= weights
        sizes = [norms(weights * image) for image in of_powers.images]
        units = np.maximum(self._team.hypot(np.array([*sizes, norms(scatters[-1])])), TINY)
        scatters /= units[:, None]
        gram = np.nan_to_num(self._team.sum(scatters.conj() @ scatters.T), posinf=0, neginf=0)
        gram += _RIDGE * np.eye(degree + 2)
        fits = []
        for k in range(1, degree + 2):
            solution = np.linalg.solve(gram[:k, :k], gram[:k, -1])
            left = abs(1 - gram[-1, :k] @ solution / gram[-1, -1])
            fits.append((np.nan_to_num(solution * units[-1] / units[:k], posinf=0, neginf=0), left))
        return self._team.broadcast(fits)  # so that all ranks decide on the same bits

    def _remainder(self, block: np.ndarray, transposed: bool = False) -> np.ndarray:
        (image,) = self._action.each_times([self.output], block, transposed)
        return image - self._action.powers.times(self.coefficients, block, transposed)


def _filled(samples: np.ndarray, places: np.ndarray | None, parts: np.ndarray) -> np.ndarray:
    """Add each column of `parts` to the sample that it belongs to."""
    return parts if places is None else samples + parts @ np.eye(samples.shape[-1])[places]


def _row_means(block: np.ndarray) -> np.ndarray:
    return block @ np.full(block.shape[1], 1 / block.shape[1])  # NumPy's mean is slow on short rows


def of_colour(rows: slice, colour: int, colours: int) -> slice:
    """Return the places in a block of the rows that are `colour` modulo `colours`."""
    return slice((colour - rows.start) % colours, None, colours)
