"""The public solvers, and the one parallel driver that they share."""

from .api import evolve, funm_multiply, phi_multiply, solve_shifted
from .decomposition import Decomposition, arnoldi
from .placement import advice
from .result import Result, Spread, multipliers_of, spread_of
from .solver import Solver

__all__ = [
    "Decomposition",
    "Result",
    "Solver",
    "Spread",
    "advice",
    "arnoldi",
    "evolve",
    "funm_multiply",
    "multipliers_of",
    "phi_multiply",
    "solve_shifted",
    "spread_of",
]
