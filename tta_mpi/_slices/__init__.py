"""Transformed slices of A as operators: their products, series, solves and enclosures."""

from .augmented import augment
from .base import Engine, Multiplier, Slices
from .build import slices_of
from .mass import Mass
from .matrix_free import CHANCE
from .petsc import petsc_build
from .recurrence import FaberPolynomials, Recurrence, sum_series
from .solves import (
    Fill,
    InaccurateError,
    LinearSolver,
    SingularError,
    TooLargeError,
    diagonal_pivots,
)
from .spectrum import Ellipse, Enclosure

__all__ = [
    "CHANCE",
    "Ellipse",
    "Enclosure",
    "Engine",
    "FaberPolynomials",
    "Fill",
    "InaccurateError",
    "LinearSolver",
    "Mass",
    "Multiplier",
    "Recurrence",
    "SingularError",
    "Slices",
    "TooLargeError",
    "augment",
    "diagonal_pivots",
    "petsc_build",
    "slices_of",
    "sum_series",
]
