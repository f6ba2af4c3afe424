"""Derivatives of f(A) * B in A: along a direction, as a gradient, and as a condition number."""

from .condition import condition
from .frechet import frechet_multiply
from .gradient import evolve_gradient, gradient

__all__ = ["condition", "evolve_gradient", "frechet_multiply", "gradient"]
