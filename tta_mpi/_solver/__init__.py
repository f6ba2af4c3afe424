"""The public solvers, and the run over the slices that they share with other calls."""

from .api import evolve, funm_multiply, phi_multiply, solve_shifted, trajectory
from .arguments import OwnRows, checked_problem
from .decomposition import Decomposition, arnoldi
from .equations import Equation, parameters
from .matching import matched, matched_tensor
from .opening import open_run, open_workspace
from .options import Keywords, Options
from .other_options import unknown_option
from .problem import Problem
from .result import Result, multipliers_of, spread_of, with_rows
from .run import (
    Dealing,
    Outcome,
    Piece,
    SliceRun,
    Wave,
    Workspace,
    advice,
    if_converged,
    ranks_for,
    tolerance_not_met,
)
from .solver import Solver
from .solving import solve_equation

__all__ = [
    "Dealing",
    "Decomposition",
    "Equation",
    "Keywords",
    "Options",
    "Outcome",
    "OwnRows",
    "Piece",
    "Problem",
    "Result",
    "SliceRun",
    "Solver",
    "Wave",
    "Workspace",
    "advice",
    "arnoldi",
    "checked_problem",
    "evolve",
    "funm_multiply",
    "if_converged",
    "matched",
    "matched_tensor",
    "multipliers_of",
    "open_run",
    "open_workspace",
    "parameters",
    "phi_multiply",
    "ranks_for",
    "solve_equation",
    "solve_shifted",
    "spread_of",
    "tolerance_not_met",
    "trajectory",
    "unknown_option",
    "with_rows",
]
