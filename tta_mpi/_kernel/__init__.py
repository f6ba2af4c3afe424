"""Sparse products fused with a three-term recurrence, in C and in NumPy."""

from .compiled import Matrices
from .extension import aligned_empty, instruction_set
from .inflow import Inflow
from .pairs import Pairs, Pattern, Symmetry
from .reference import NumpyMatrices, recur_with, sparse_product
from .updates import update_direction, update_residual

__all__ = [
    "Inflow",
    "Matrices",
    "NumpyMatrices",
    "Pairs",
    "Pattern",
    "Symmetry",
    "aligned_empty",
    "instruction_set",
    "recur_with",
    "sparse_product",
    "update_direction",
    "update_residual",
]
