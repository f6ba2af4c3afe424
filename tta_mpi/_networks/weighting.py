"""The β or α that weighs each step of a walk, and the spectral radius that limits it."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from .._arrays import roots_of_unity
from .._errors import InputError
from .._parallel import Owner
from .katz import is_surely_convergent
from .layers import Layers, Quotient
from .question import Question
from .radius import ACCURACY, Radius, radius_of
from .supra import Supra


class Weighting:
    """A question's matrix and its parameter. Making it, and each first use, is collective.

    Attributes
    ----------
    parameter : float
        The one that is given, or else the default.
    """

    def __init__(self, question: Question, layers: Layers, owner: Owner, memory: float) -> None:
        self._question = question
        self._layers = layers
        self._owner = owner
        self._memory = memory
        self._radius: float | None = None
        self._is_signed_ring = question.layers == "ring" and not layers.is_nonnegative
        if question.parameter is None:
            self.parameter = question.default(self.radius(), self.quotient.S.largest)
        else:
            self.parameter = float(question.parameter)
            if question.kind == "katz" and not self._is_safe():
                self.radius()

    @cached_property
    def quotient(self) -> Quotient:
        """S, as far as it acts on a vector of ones. Temporal layers have no coupling."""
        layers = self._layers
        if self._question.layers == "ring":  # bcirc(A) acts on equal blocks as the layers' sum does
            return Quotient(layers.summed(), np.arange(layers.height)[:, None])
        return layers.multiplex(self._strength)

    @property
    def _strength(self) -> float:
        return self._question.coupling if self._question.layers == "multiplex" else 0

    def _is_safe(self) -> bool:
        """Tell whether α needs no check. With no negative weight, the scores prove it right."""
        if self._layers.is_nonnegative and self._strength >= 0:
            return True
        S = abs(self._layers).summed() if self._is_signed_ring else self.quotient.S
        return is_surely_convergent(S, self.parameter)

    def radius(self) -> float:
        """Return the spectral radius, or a bound that does for α. Refuse an α that is too large."""
        if self._radius is None:
            self._radius = self._checked(Radius.largest(map(self._radius_of, self._blocks())))
        return self._radius

    def _blocks(self) -> Iterable[Supra]:
        """Return the blocks of a matrix with the radius of S: a ring's are its Fourier slices."""
        if not self._is_signed_ring:
            return [self.quotient.S]
        count = self._layers.n3
        return (
            self._layers.summed(roots_of_unity(count, np.array([k]))[:, 0]) for k in range(count)
        )

    def _radius_of(self, S: Supra) -> Radius:
        return radius_of(S, self._owner, self._memory)

    def _checked(self, found: Radius) -> float:
        alpha = self._question.alpha
        if alpha is not None and found.is_only_bounded and alpha * found.reach < 1 - ACCURACY:
            return found.reach
        given = "an alpha below 1 over that bound" if self._question.kind == "katz" else "beta"
        radius = found.confirmed(f"The radius is not needed if you give {given}.")
        if alpha is not None and alpha * radius >= 1 - ACCURACY:
            raise InputError(
                f"alpha must be below {1 / radius:.6g}, which is 1 over the spectral radius "
                f"{radius:.6g}, for Katz's series to converge. It is {float(alpha):.6g}."
            )
        return radius
