"""Transformed slices of A as operators: their products, series, solves and enclosures."""

from .augmented import augment
from .base import Slices
from .build import slices_of
from .dense_forms import KeptFunction
from .energy import in_energy_norm
from .engine import Engine, Multiplier
from .halo import on_columns
from .mass import Mass
from .matrix_free import sampled_axis
from .partition import Partition, partition_of
from .petsc import petsc_build
from .recurrence import FaberPolynomials, Recurrence, sum_series
from .sharing import adopt_solvers, offer_solvers, release_solvers
from .solves import (
    SOLVES_OF_A_SYSTEM,
    FactorSolver,
    Fill,
    LinearSolver,
    Preconditioner,
    Products,
    Request,
    SelectedInversion,
    Shifted,
    SingularError,
    Solved,
    Sparsity,
    StalledError,
    TooLargeError,
    bicgstab,
    conjugate_gradients,
    dense_inverse,
    diagonal_pivots,
    factors_of,
    is_definite,
    load_pyamg,
    suits_petsc,
    suits_team,
)
from .sparse import can_factorise_in_parallel
from .spectrum import Ellipse, Enclosure, LanczosProbe

__all__ = [
    "SOLVES_OF_A_SYSTEM",
    "Ellipse",
    "Enclosure",
    "Engine",
    "FaberPolynomials",
    "FactorSolver",
    "Fill",
    "KeptFunction",
    "LanczosProbe",
    "LinearSolver",
    "Mass",
    "Multiplier",
    "Partition",
    "Preconditioner",
    "Products",
    "Recurrence",
    "Request",
    "SelectedInversion",
    "Shifted",
    "SingularError",
    "Slices",
    "Solved",
    "Sparsity",
    "StalledError",
    "TooLargeError",
    "adopt_solvers",
    "augment",
    "bicgstab",
    "can_factorise_in_parallel",
    "conjugate_gradients",
    "dense_inverse",
    "diagonal_pivots",
    "factors_of",
    "in_energy_norm",
    "is_definite",
    "load_pyamg",
    "offer_solvers",
    "on_columns",
    "partition_of",
    "petsc_build",
    "release_solvers",
    "sampled_axis",
    "slices_of",
    "suits_petsc",
    "suits_team",
    "sum_series",
]
