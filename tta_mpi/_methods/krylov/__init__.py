"""Krylov methods: the paper's algorithms, and the three that stop by an estimate of the error."""

from .arnoldi import combination
from .forecasts import likely_steps
from .paper import Factorisation, decompose, fixed_steps, in_step
from .polynomial import ARNOLDI, longest_step
from .process import KrylovProcess, in_whole_cycles, is_three_term
from .projection import APART
from .rational import projected
from .restarted import RESTARTED
from .room import longest_basis, require_room
from .shift_invert import SHIFT_INVERT, poles_that_served

__all__ = [
    "APART",
    "ARNOLDI",
    "RESTARTED",
    "SHIFT_INVERT",
    "Factorisation",
    "KrylovProcess",
    "combination",
    "decompose",
    "fixed_steps",
    "in_step",
    "in_whole_cycles",
    "is_three_term",
    "likely_steps",
    "longest_basis",
    "longest_step",
    "poles_that_served",
    "projected",
    "require_room",
]
