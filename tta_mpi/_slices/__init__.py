"""Transformed slices of A as operators: their products, factors, scaling and enclosure."""

from .base import Engine, Slices, Solves
from .build import slices_of
from .enclosure import Ellipse, Enclosure
from .factors import Fill, SingularError, TooLargeError
from .matrix_free import CHANCE
from .petsc import petsc_build

__all__ = [
    "CHANCE",
    "Ellipse",
    "Enclosure",
    "Engine",
    "Fill",
    "SingularError",
    "Slices",
    "Solves",
    "TooLargeError",
    "petsc_build",
    "slices_of",
]
