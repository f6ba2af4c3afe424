"""Tensor functions f(A) * B under the t-product, by the tubal Arnoldi method, over MPI."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._errors import ConvergenceError, DomainError, InputError, TTAError

if _TYPE_CHECKING:
    from . import algebra
    from ._functions import matrix_function, phi, polynomial, power, scalar_function, stieltjes
    from ._io import load
    from ._solver import (
        Decomposition,
        Result,
        Solver,
        arnoldi,
        evolve,
        funm_multiply,
        solve_shifted,
    )
    from ._tensor import Tensor

__version__ = "0.1.0"

__all__ = [
    "ConvergenceError",
    "Decomposition",
    "DomainError",
    "InputError",
    "Result",
    "Solver",
    "TTAError",
    "Tensor",
    "algebra",
    "arnoldi",
    "evolve",
    "funm_multiply",
    "load",
    "matrix_function",
    "phi",
    "polynomial",
    "power",
    "scalar_function",
    "solve_shifted",
    "stieltjes",
]


def __getattr__(name: str) -> object:
    # Names load on first use, so that `tta-mpi --help` does not wait for SciPy.
    if name == "algebra":
        return _import_module(".algebra", __name__)
    if name in __all__:
        for part in ("._tensor", "._functions", "._solver", "._io"):
            module = _import_module(part, __name__)
            if name in module.__all__:
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
