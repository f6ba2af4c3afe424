"""Traces and diagonals of f(A): exact where that is cheap, and else from random probes."""

from .action import Action
from .api import DIAGONAL_RTOL, TRACE_RTOL, Estimate, diagonal, logdet, trace
from .goals import BIAS_SHARE, EachEntry
from .opening import checked_seed, open_run_on_ones
from .powers import Powers
from .sampling import Diagonal, estimate, sample
from .similarity import least_norm

__all__ = [
    "BIAS_SHARE",
    "DIAGONAL_RTOL",
    "TRACE_RTOL",
    "Action",
    "Diagonal",
    "EachEntry",
    "Estimate",
    "Powers",
    "checked_seed",
    "diagonal",
    "estimate",
    "least_norm",
    "logdet",
    "open_run_on_ones",
    "sample",
    "trace",
]
