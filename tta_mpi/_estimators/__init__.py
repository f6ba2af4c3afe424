"""Traces and diagonals of f(A): exact where that is cheap, and else from random probes."""

from .action import Action
from .api import DIAGONAL_RTOL, TRACE_RTOL, Estimate, diagonal, logdet, trace
from .goals import BIAS_SHARE, EachEntry
from .powers import polynomial_times
from .sampling import estimate
from .similarity import least_norm
from .survey import checked_keywords, checked_seed, open_slices, singles

__all__ = [
    "BIAS_SHARE",
    "DIAGONAL_RTOL",
    "TRACE_RTOL",
    "Action",
    "EachEntry",
    "Estimate",
    "checked_keywords",
    "checked_seed",
    "diagonal",
    "estimate",
    "least_norm",
    "logdet",
    "open_slices",
    "polynomial_times",
    "singles",
    "trace",
]
