"""Stieltjes functions that the user defines by a density."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import DomainError, InputError
from .base import REACH_OF_CUT, Function
from .callables import elementwise, sampled_signature
from .dense import SchurFunction
from .domain import Domain, Ray
from .quadrature import Rule, checked_panels, gauss_panels

_REACH = 300  # the density is sampled for |log t| up to here, and is a power of t beyond
_FLAT = 36.0  # this far away in log t, 1 / (x + t) is 1 / x or 1 / t to working precision
_SHORTEST_PANEL = 2.0**-44
_MOST_PANELS = 20_000
_LEVELS = 6  # a point that needs panels halved so often gets panels of its own
_POINTS_AT_ONCE = 16  # their distances to all nodes then stay in the cache


class Stieltjes(SchurFunction):
    """f(z) = integral of density(t) / (z + t) over t > 0, by Gauss panels in u = log t."""

    name = "The Stieltjes function"
    has_quadrature = True
    is_sampled = True

    def __init__(self, density: Callable[[Any], Any]) -> None:
        self._density = elementwise(density)
        with np.errstate(all="ignore"):
            self._edges = self._resolve()
            u, du = gauss_panels(self._edges, 16)
            self._t, density_du = np.exp(u), du * self._sample(np.exp(u))
        self.is_real = np.isrealobj(density_du)
        mass = density_du * self._t
        # What lies below each edge acts as one pole at 0, and what lies above as a constant.
        below = np.r_[_tail(mass, u, "at 0"), mass.reshape(-1, 16).sum(1)]
        above = np.r_[density_du.reshape(-1, 16).sum(1), _tail(density_du, -u, "at infinity")]
        self._below, self._above = np.cumsum(below), np.cumsum(above[::-1])[::-1]
        self._support_start = float(self._t[np.abs(density_du) > 0].min(initial=np.inf))
        self.domain = Domain(np.zeros(1), jumps=(Ray(-1 + 0j, self._support_start / 2),))

    def _sample(self, t: np.ndarray) -> np.ndarray:
        values = self._density(t)
        if not np.isfinite(values).all():
            raise InputError(f"The density is not finite at t = {t[~np.isfinite(values)][0]:.3g}.")
        return values

    def _resolve(self) -> np.ndarray:
        """Return panel edges between which the density is smooth, by bisection."""
        edges = np.r_[np.arange(-_REACH, -20), np.arange(-20, 20, 0.25), np.arange(20, _REACH + 1)]
        starts, widths, size = edges[:-1], np.diff(edges), None
        whole, whole_weights = gauss_panels(np.array([0, 1.0]), 16)
        # Simpson's neighbours would miss a jump between a panel's end and its first node.
        parts, part_weights = gauss_panels(
            np.array([0, 1e-9, 1e-6, 1e-3, 0.45, 0.999, 1 - 1e-6, 1]), 12
        )
        nodes, defect = np.r_[whole, parts], np.r_[whole_weights, -part_weights]
        while len(starts):
            samples = self._sample(np.exp(starts[:, None] + widths[:, None] * nodes).ravel())
            samples = samples.reshape(len(starts), -1)
            own = np.abs(samples[:, :16]) @ whole_weights * widths
            if size is None:
                nearby = np.maximum(
                    own, np.abs(samples[:, np.abs(nodes - 0.5) < 0.5]).mean(1) * widths
                )
                size = np.convolve(nearby, np.exp(-np.abs(np.arange(-40, 41))), "same")
            rough = np.abs(samples @ defect) * widths > 1e-13 * size + 1e-290
            rough &= widths > _SHORTEST_PANEL * np.maximum(1, np.abs(starts))
            starts, widths, size = starts[rough], widths[rough] / 2, np.tile(size[rough], 2)
            edges = np.r_[edges, starts + widths]
            if len(edges) > _MOST_PANELS:
                raise InputError("The density is too rough, or oscillates too fast, to integrate.")
            starts, widths = np.r_[starts, starts + widths], np.tile(widths, 2)
        return np.sort(edges)

    def _window(self, low: float, high: float) -> tuple[int, int]:
        first, last = np.searchsorted(self._edges, [np.log(low), np.log(high)])
        return max(first - 1, 0), min(last, len(self._edges) - 1)

    def _refined(self, first: int, last: int, level: int) -> np.ndarray:
        places = np.arange(first * 2**level, last * 2**level + 1) / 2**level
        return np.interp(places, np.arange(len(self._edges)), self._edges)

    def signature(self) -> str:
        return "stieltjes " + sampled_signature(self)

    def values(self, z: np.ndarray) -> np.ndarray:
        values = np.full(len(z), np.nan, np.result_type(z, self._below))
        values[z == 0] = self._at_zero()
        # Panels resolve the pole at t = -z only if it is not too near the positive axis.
        clearance = np.pi - np.abs(np.angle(z))
        levels = np.clip(np.ceil(np.log2(0.8 / np.maximum(clearance, 1e-9))), 0, _LEVELS)
        usable = (z != 0) & (np.abs(np.log(np.abs(z) + (z == 0))) < _REACH - _FLAT)
        before_support = np.abs(z) < self._support_start / 2
        levels[before_support] = 0
        for level in np.unique(levels[usable & (levels < _LEVELS)]):
            own = usable & (levels == level)
            sizes = np.abs(z[own])
            first, last = self._window(sizes.min() / np.exp(_FLAT), sizes.max() * np.exp(_FLAT))
            u, du = gauss_panels(self._refined(first, last, int(level)), 16)
            t = np.exp(u)
            masses = du * t * self._sample(t)
            parts = np.array_split(z[own], 1 + len(sizes) // _POINTS_AT_ONCE)
            middle = np.concatenate([1 / (part[:, None] + t) @ masses for part in parts])
            values[own] = self._below[first] / z[own] + middle + self._above[last]
        for j in np.flatnonzero(usable & (levels == _LEVELS) & (z.imag != 0)):
            values[j] = self._beside_the_cut(z[j])
        return values[None]

    def _beside_the_cut(self, z: complex) -> complex:
        """Return f(z) by panels in v = log(t / |z|) that close in on the pole at v = iφ."""
        size, phi = abs(z), cmath.phase(-z)
        first, last = self._window(size / np.exp(_FLAT), size * np.exp(_FLAT))
        near = np.ldexp(abs(phi), np.arange(1 - math.frexp(phi)[1]))
        edges = np.concatenate([self._edges[first : last + 1] - math.log(size), -near, near])
        v, dv = gauss_panels(np.unique(edges), 16)
        differences = np.expm1(v) - np.expm1(1j * phi)  # (z + t) / |z|, without cancellation
        middle = (dv * np.exp(v) / differences) @ self._sample(size * np.exp(v))
        return complex(self._below[first] / z + middle + self._above[last])

    def snapped(self, z: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
        is_on_cut = (z.real < -self._support_start / 2) & (np.abs(z.imag) <= REACH_OF_CUT * noise)
        return super().snapped(np.where(is_on_cut, z.real, z), noise)

    def _at_zero(self) -> complex:
        first, last = np.abs(self._above[0] - self._above[1]), np.abs(self._above[0])
        return self._above[0] if first <= 1e-17 * last else np.inf

    def quadrature(self, low: float, high: float, level: int) -> Rule:
        first, last = self._window(low * 1e-12, high * 1e8)
        u, weights, defect = checked_panels(self._refined(first, last, level))
        t = np.exp(u)
        mass = t * self._sample(t)
        weights, defect = np.r_[self._below[first], mass * weights], np.r_[0, mass * defect]
        return Rule(np.r_[0, -t], weights[None], defect[None])


def _tail(terms: np.ndarray, u: np.ndarray, where: str) -> complex:
    """Return what a sum of terms that fall geometrically towards u = -reach has beyond it."""
    last, second, third = (terms[np.floor((u + _REACH) / 20) == k].sum() for k in range(3))
    if abs(last) <= 1e-15 * np.abs(terms[np.abs(u) < 50]).sum():
        return 0.0
    ratio = last / second
    if not abs(ratio) < 1 - 1e-9:
        raise DomainError(f"The Stieltjes integral diverges {where}.")
    tail, other = last * ratio / (1 - ratio), last * second / (third - second)
    if not abs(tail - other) <= 1e-11 * (abs(tail) + np.abs(terms).sum()):
        raise InputError(f"The Stieltjes integral converges too slowly {where} to be computed.")
    return tail


def stieltjes(density: Callable[[Any], Any]) -> Function:
    """Return f(x), the integral of density(t) / (x + t) over t > 0, for use as f.

    The density may jump, and may behave like any integrable power of t at 0 and at infinity.
    It is sampled, so a peak narrower than about 1% of its position can be missed.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> invsqrt = tta.stieltjes(lambda t: 1 / (np.pi * np.sqrt(t)))
    >>> tta.funm_multiply(invsqrt, np.diag([4.0, 16.0]), np.ones(2)).gather().round(8)
    array([0.5 , 0.25])
    """
    if not callable(density):
        raise InputError(f"stieltjes(density) needs a callable, not {density!r}.")
    return Stieltjes(density)
