"""Rough inverses of S for our own iterations: pyamg's cycle, or the caller's."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._extras import require
from .iterations import Map
from .linear_solver import Factory
from .shifted import Shifted


def load_pyamg() -> Any:
    """Return the module, or raise InputError."""
    return require("pyamg", "amg", "Without PETSc, preconditioner='amg'")


def smoothed_aggregation(matrix: Any, shift: complex) -> Any:
    """Return a V-cycle of pyamg's hierarchy (Vaněk, Mandel and Brezina, Computing 1996)."""
    matrix.indices = matrix.indices.astype(np.intc, copy=False)
    matrix.indptr = matrix.indptr.astype(np.intc, copy=False)
    # Local weights need no spectral radius, which pyamg would estimate from an unseeded vector.
    hierarchy = load_pyamg().smoothed_aggregation_solver(
        matrix, symmetry="symmetric", smooth=("jacobi", {"weighting": "local"})
    )
    return hierarchy.aspreconditioner()


def made_by(factory: Factory, S: Shifted) -> Map:
    """Return the rough inverse that a factory makes of A + shift M, in the units of S."""
    left, right = S.units
    is_real = S.operator.dtype.kind == "f"
    apply = _as_function(factory(S.unscaled(), S.origin.shift), S.height)

    def precondition(r: np.ndarray) -> np.ndarray:
        if is_real and r.dtype.kind == "c":  # the caller's code gets the type of its matrix
            return precondition(r.real) + 1j * precondition(r.imag)
        z = np.asarray(apply(r / left))
        if z.size != r.size or z.dtype.kind not in "biufc":
            raise InputError(
                f"The preconditioner must return a vector of {r.size} numbers, not an array of "
                f"shape {z.shape} and type {z.dtype}."
            )
        z = z.real if is_real else z
        return np.ascontiguousarray(z.reshape(-1) / right, r.dtype)

    return precondition


def _as_function(inverse: Any, n: int) -> Callable[[np.ndarray], Any]:
    if getattr(inverse, "shape", (n, n)) != (n, n):
        raise InputError(f"The preconditioner has shape {inverse.shape}, but S has {(n, n)}.")
    if callable(inverse):
        return inverse
    if hasattr(inverse, "__matmul__"):
        return lambda r: inverse @ r
    raise InputError(
        "preconditioner(S, shift) must return a function or an operator that applies a rough "
        f"inverse of S, such as spilu(S.tocsc()).solve, not {type(inverse).__name__!r}."
    )
