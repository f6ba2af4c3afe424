"""Ways to compute f(A) b on slices, the loop that stops them, and the choice between them."""

from . import costs
from .choose import METHODS, are_cheaper, is_one_series, likely_cost, solve
from .converge import History, Solution, Stop, converge
from .dense import DENSE_ARRAYS, dense_matrix_of
from .forecast import best_ellipse, degree
from .journal import Journal, State, Stateless
from .krylov import (
    APART,
    Factorisation,
    KrylovProcess,
    combination,
    decompose,
    fixed_steps,
    in_step,
    in_whole_cycles,
    is_three_term,
    likely_steps,
    longest_basis,
    longest_step,
    poles_that_served,
    projected,
)
from .limits import Limits
from .plans import by_factors
from .series import Expansion, expand
from .task import Evidence, Meter, Norm, NotApplicableError, Task, relative

__all__ = [
    "APART",
    "DENSE_ARRAYS",
    "METHODS",
    "Evidence",
    "Expansion",
    "Factorisation",
    "History",
    "Journal",
    "KrylovProcess",
    "Limits",
    "Meter",
    "Norm",
    "NotApplicableError",
    "Solution",
    "State",
    "Stateless",
    "Stop",
    "Task",
    "are_cheaper",
    "best_ellipse",
    "by_factors",
    "combination",
    "converge",
    "costs",
    "decompose",
    "degree",
    "dense_matrix_of",
    "expand",
    "fixed_steps",
    "in_step",
    "in_whole_cycles",
    "is_one_series",
    "is_three_term",
    "likely_cost",
    "likely_steps",
    "longest_basis",
    "longest_step",
    "poles_that_served",
    "projected",
    "relative",
    "solve",
]
