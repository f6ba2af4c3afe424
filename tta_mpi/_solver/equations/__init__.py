"""What each solver asks of a slice: a sum of terms f(A) v."""

from .evolution import Evolution
from .phi import PhiSum, PolynomialSource
from .shifted import ShiftedSystems
from .terms import Equation, Term, parameters

__all__ = [
    "Equation",
    "Evolution",
    "PhiSum",
    "PolynomialSource",
    "ShiftedSystems",
    "Term",
    "parameters",
]
