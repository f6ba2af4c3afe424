"""The function f as an object: on numbers, on small matrices, and as a sum of resolvents."""

from .base import Function
from .callables import matrix_function, scalar_function
from .dense import DenseAnswer, apply_dense
from .exponential import Exponential, phi
from .inverted import Inverted
from .names import NAMES, as_function
from .polynomial import Polynomial, polynomial
from .powers import WholePower, power
from .projected import krylov_columns
from .quadrature import Rule
from .resolvent import Resolvent
from .rounding import SNAP
from .stieltjes import stieltjes

__all__ = [
    "NAMES",
    "SNAP",
    "DenseAnswer",
    "Exponential",
    "Function",
    "Inverted",
    "Polynomial",
    "Resolvent",
    "Rule",
    "WholePower",
    "apply_dense",
    "as_function",
    "krylov_columns",
    "matrix_function",
    "phi",
    "polynomial",
    "power",
    "scalar_function",
    "stieltjes",
]
