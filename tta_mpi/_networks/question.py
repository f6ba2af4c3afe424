"""Which centrality is asked for."""

from __future__ import annotations

import math
from numbers import Real
from typing import NamedTuple

import numpy as np

from .._errors import DomainError, InputError, unknown_name
from .._estimators import checked_seed

_CHOICES = {
    "kind": ("total", "subgraph", "katz"),
    "layers": ("multiplex", "temporal", "ring"),
    "direction": ("senders", "receivers"),
}


class Question(NamedTuple):
    """The arguments of `centrality`."""

    kind: str
    layers: str
    coupling: float
    beta: float | None
    alpha: float | None
    direction: str
    seed: int
    normalize: bool

    def checked(self) -> Question:
        """Return the question, or raise InputError for the first argument that is wrong."""
        for name, choices in _CHOICES.items():
            if not isinstance(given := getattr(self, name), str) or given not in choices:
                raise unknown_name(name, given, choices)
        if (self.kind, self.layers) == ("subgraph", "temporal"):
            raise InputError(
                "Subgraph centrality is not offered for temporal layers. Use 'total' or 'katz'."
            )
        own, other = self.parameter_name, "beta" if self.kind == "katz" else "alpha"
        if getattr(self, other) is not None:
            raise InputError(f"{self.kind!r} centrality takes {own}, not {other}.")
        if self.parameter is not None and not (_is_number(self.parameter) and self.parameter >= 0):
            raise InputError(
                f"{own} must be a number that is not negative, not {self.parameter!r}."
            )
        if not _is_number(self.coupling):
            raise InputError(f"coupling must be a finite real number, not {self.coupling!r}.")
        if self.layers != "multiplex" and self.coupling != 1:
            raise InputError(f"Only multiplex layers have a coupling, and these are {self.layers}.")
        if not isinstance(self.normalize, bool | np.bool_):
            raise InputError(f"normalize must be True or False, not {self.normalize!r}.")
        return self._replace(coupling=float(self.coupling), seed=checked_seed(self.seed))

    @property
    def parameter_name(self) -> str:
        """The name of the weight of one step of a walk."""
        return "alpha" if self.kind == "katz" else "beta"

    @property
    def parameter(self) -> float | None:
        """That weight, if it is given."""
        return self.alpha if self.kind == "katz" else self.beta

    def default(self, radius: float, largest_weight: float) -> float:
        """Return the parameter. A network without cycles has no radius to take its scale from."""
        return (0.5 if self.kind == "katz" else 1) / float(radius or largest_weight or 1)

    def overflow(self, can_normalize: bool = True) -> DomainError:
        """Return the error for scores that are too large."""
        way_on = f"choose a smaller {self.parameter_name}"
        if can_normalize and not self.normalize:
            way_on = (
                f"scale each layer's to the sum 1 with --normalize (normalize=True), or {way_on}"
            )
        return DomainError(f"The scores overflow: {way_on}.")

    def ranked_by(self, scores: np.ndarray) -> np.ndarray:
        """Return the columns by whose mean the nodes are ranked."""
        if self.layers != "temporal":
            return scores
        return scores[:, :1] if self.direction == "senders" else scores[:, -1:]  # all layers' walks

    @property
    def default_rtol(self) -> float:
        """Looser where the scores are sampled."""
        return 1e-2 if self.kind == "subgraph" else 1e-8


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
