"""The function f as an object: on numbers, on small matrices, and as a sum of resolvents."""

from .base import REACH_OF_CUT, Exponential, Function
from .callables import matrix_function, scalar_function
from .dense import (
    DenseAnswer,
    DenseMatrix,
    Eigenpairs,
    apply_dense,
    krylov_columns,
    of_matrix,
    of_normal,
    times_columns,
)
from .domain import HALF_PLANES, Domain, Ray
from .exponential import phi
from .inverted import Inverted
from .matrices import SNAP
from .names import NAMES, as_function
from .polynomial import Polynomial, polynomial
from .powers import Logarithm, WholePower, power
from .quadrature import Rule
from .realness import is_real_answer
from .resolvent import Resolvent
from .scaled import AtTimes, at_times
from .stieltjes import stieltjes

__all__ = [
    "HALF_PLANES",
    "NAMES",
    "REACH_OF_CUT",
    "SNAP",
    "AtTimes",
    "DenseAnswer",
    "DenseMatrix",
    "Domain",
    "Eigenpairs",
    "Exponential",
    "Function",
    "Inverted",
    "Logarithm",
    "Polynomial",
    "Ray",
    "Resolvent",
    "Rule",
    "WholePower",
    "apply_dense",
    "as_function",
    "at_times",
    "is_real_answer",
    "krylov_columns",
    "matrix_function",
    "of_matrix",
    "of_normal",
    "phi",
    "polynomial",
    "power",
    "scalar_function",
    "stieltjes",
    "times_columns",
]
