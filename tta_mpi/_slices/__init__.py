"""Transformed slices of A as operators: their products, factors, scaling and enclosure."""

from .augmented import augment
from .base import Engine, Multiplier, Slices, Solves
from .build import slices_of
from .enclosure import Enclosure
from .factors import Fill, SingularError, TooLargeError
from .mass import Mass
from .matrix_free import CHANCE
from .petsc import petsc_build
from .regions import Ellipse

__all__ = [
    "CHANCE",
    "Ellipse",
    "Enclosure",
    "Engine",
    "Fill",
    "Mass",
    "Multiplier",
    "SingularError",
    "Slices",
    "Solves",
    "TooLargeError",
    "augment",
    "petsc_build",
    "slices_of",
]
