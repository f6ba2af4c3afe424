"""Where a slice's spectrum lies: its enclosure, and the scaling that makes that small."""

from .enclosure import Enclosure
from .gershgorin import SpectralBounds, spectral_bounds
from .regions import Ellipse
from .scaling import WORTH_BALANCING, balancing

__all__ = [
    "WORTH_BALANCING",
    "Ellipse",
    "Enclosure",
    "SpectralBounds",
    "balancing",
    "spectral_bounds",
]
