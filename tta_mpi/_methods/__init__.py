"""Ways to compute f(A) b on slices, the loop that stops them, and the choice between them."""

from .arnoldi import combination
from .choose import METHODS, solve
from .converge import History, Solution, Stop
from .forecast import degree
from .journal import Journal, State
from .limits import Limits
from .paper import Factorisation, decompose, fixed_steps, in_step
from .task import Evidence, Meter, Task, relative

__all__ = [
    "METHODS",
    "Evidence",
    "Factorisation",
    "History",
    "Journal",
    "Limits",
    "Meter",
    "Solution",
    "State",
    "Stop",
    "Task",
    "combination",
    "decompose",
    "degree",
    "fixed_steps",
    "in_step",
    "relative",
    "solve",
]
