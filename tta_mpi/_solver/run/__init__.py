"""A call's work on the slices: who owns each, what it is given, and what all ranks learn."""

from .exchange import Piece
from .owned import OwnedSlices
from .placement import Dealing, advice, ranks_for
from .slice_run import SliceRun, Wave
from .tolerance import Outcome, Tolerance
from .verdict import if_converged, result_of, tolerance_not_met
from .workspace import Workspace

__all__ = [
    "Dealing",
    "Outcome",
    "OwnedSlices",
    "Piece",
    "SliceRun",
    "Tolerance",
    "Wave",
    "Workspace",
    "advice",
    "if_converged",
    "ranks_for",
    "result_of",
    "tolerance_not_met",
]
