"""Sparse products fused with a three-term recurrence, in C and in NumPy."""

from .compiled import Matrices
from .extension import aligned_empty, instruction_set
from .inflow import Inflow
from .pairs import pair_sums
from .reference import NumpyMatrices, recur_with, sparse_product
from .updates import update_direction, update_residual

__all__ = [
    "Inflow",
    "Matrices",
    "NumpyMatrices",
    "aligned_empty",
    "instruction_set",
    "pair_sums",
    "recur_with",
    "sparse_product",
    "update_direction",
    "update_residual",
]
