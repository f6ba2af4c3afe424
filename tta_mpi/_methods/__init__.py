"""Ways to compute f(A) b on slices, the loop that stops them, and the choice between them."""

from .choose import METHODS, solve
from .converge import History, Solution
from .paper import Factorisation, decompose, fixed_steps, in_step
from .task import Evidence, Task, relative

__all__ = [
    "METHODS",
    "Evidence",
    "Factorisation",
    "History",
    "Solution",
    "Task",
    "decompose",
    "fixed_steps",
    "in_step",
    "relative",
    "solve",
]
