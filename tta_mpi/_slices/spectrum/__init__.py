"""Where a slice's spectrum lies: its enclosure, and the scaling that makes that small."""

from .enclosure import Enclosure
from .gershgorin import SpectralBounds, real_part_bound, spectral_bounds
from .lanczos import LanczosProbe
from .regions import Ellipse
from .scaling import WORTH_BALANCING, balancing
from .sums import RowSums

__all__ = [
    "WORTH_BALANCING",
    "Ellipse",
    "Enclosure",
    "LanczosProbe",
    "RowSums",
    "SpectralBounds",
    "balancing",
    "real_part_bound",
    "spectral_bounds",
]
