"""Tensor functions f(A) * B under the t-product, by the tubal Arnoldi method, over MPI."""

import sys as _sys
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._errors import ConvergenceError, DomainError, InputError, TTAError

if _TYPE_CHECKING:
    from . import algebra
    from ._derivatives import condition, evolve_gradient, frechet_multiply, gradient
    from ._estimators import Estimate, diagonal, logdet, trace
    from ._functions import matrix_function, phi, polynomial, power, scalar_function, stieltjes
    from ._io import load
    from ._networks import centrality, spectral_radius
    from ._solver import (
        Decomposition,
        Result,
        Solver,
        arnoldi,
        evolve,
        funm_multiply,
        phi_multiply,
        solve_shifted,
        trajectory,
    )
    from ._tensor import Tensor

__version__ = "0.1.0"

# Names load on first use, so that `tta-mpi --help` does not wait for SciPy.
_HOMES = {
    "_derivatives": ["condition", "evolve_gradient", "frechet_multiply", "gradient"],
    "_estimators": ["Estimate", "diagonal", "logdet", "trace"],
    "_functions": ["matrix_function", "phi", "polynomial", "power", "scalar_function", "stieltjes"],
    "_io": ["load"],
    "_networks": ["centrality", "spectral_radius"],
    "_solver": [
        "Decomposition",
        "Result",
        "Solver",
        "arnoldi",
        "evolve",
        "funm_multiply",
        "phi_multiply",
        "solve_shifted",
        "trajectory",
    ],
    "_tensor": ["Tensor"],
}

__all__ = [
    "ConvergenceError",
    "Decomposition",
    "DomainError",
    "Estimate",
    "InputError",
    "Result",
    "Solver",
    "TTAError",
    "Tensor",
    "algebra",
    "arnoldi",
    "centrality",
    "condition",
    "diagonal",
    "evolve",
    "evolve_gradient",
    "frechet_multiply",
    "funm_multiply",
    "gradient",
    "load",
    "logdet",
    "matrix_function",
    "phi",
    "phi_multiply",
    "polynomial",
    "power",
    "scalar_function",
    "solve_shifted",
    "spectral_radius",
    "stieltjes",
    "trace",
    "trajectory",
]


def __getattr__(name: str) -> object:
    if name == "algebra":
        return _import_module(".algebra", __name__)
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(_import_module(f".{home}", __name__), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)


# Only the command gains by waiting, as --help needs no NumPy. A program's first call should not.
if "numpy" in _sys.modules:
    for _name in sorted(set(__all__) - {"load", "algebra", *globals()}):
        __getattr__(_name)
