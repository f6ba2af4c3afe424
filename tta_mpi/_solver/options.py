"""The options that all solvers share, with their defaults and their checks."""

from __future__ import annotations

import inspect
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from numbers import Integral, Real
from typing import Any, NamedTuple, TypedDict

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._arrays import EPS, as_floats
from .._errors import InputError, brief, unknown_name
from .._kernel import instruction_set
from .._methods import METHODS
from .._slices import Preconditioner, load_pyamg, petsc_build
from .other_options import unknown_option

METHOD_NAMES = ("auto", *METHODS, "paper")
BACKENDS = ("petsc", "scipy")
PRECONDITIONERS = ("lu", "jacobi", "amg")


class Progress(NamedTuple):
    """What a callback is told. The estimate is relative to the slice's answer."""

    slice: int
    steps: int
    error_estimate: float
    done: bool


class Keywords(TypedDict, total=False):
    """The options as callers pass them."""

    rtol: float
    atol: float
    method: str
    preconditioner: Preconditioner | None
    bounds: tuple[float, float] | None
    steps: int | None
    max_steps: int | None
    max_memory: float | None
    backend: str | None
    kernel: bool
    comm: Any
    callback: Callable[[Progress], object] | None
    checkpoint: str | os.PathLike[str] | None
    checkpoint_interval: float


@dataclass(frozen=True)
class Options:
    """Checked options. `funm_multiply` describes them."""

    rtol: float = 1e-8
    atol: float = 0.0
    method: str = "auto"
    preconditioner: Preconditioner | None = None
    bounds: tuple[float, float] | None = None
    steps: int | None = None
    max_steps: int | None = None
    max_memory: float | None = None
    backend: str | None = None
    kernel: bool = True
    callback: Callable[[Progress], object] | None = None
    checkpoint: str | None = None
    checkpoint_interval: float = 60.0

    @classmethod
    def checked(cls, given: Keywords, precision: float = EPS) -> Options:
        """Return the options, or raise InputError for the first that is wrong."""
        values: dict[str, Any] = {"rtol": default_rtol(precision), "kernel": True, "backend": None}
        for name, value in given.items():
            if name not in _CHECKS:
                raise unknown_option(name, _CHECKS)
            if value is not None or name not in _MAY_BE_NONE:
                values[name] = _CHECKS[name](value, name)
        values.pop("comm", None)
        values["kernel"] &= instruction_set() is not None
        values["backend"] = values["backend"] or ("auto" if petsc_build() else "scipy")
        options = cls(**values)
        options._check_together()
        if options.method == "direct":
            return replace(options, preconditioner="lu")
        if options.preconditioner == "amg" and options.backend == "scipy":
            load_pyamg()
        return options

    @property
    def in_step(self) -> bool:
        """Whether all slices take their steps together, as in the paper."""
        return self.method == "paper" and self.steps is None

    @property
    def is_fixed(self) -> bool:
        """Whether the run has the paper's shape: plain Arnoldi steps, with PETSc's products."""
        return self.method == "paper" or self.steps is not None

    @property
    def may_only_solve(self) -> bool:
        """Whether a method is allowed that solves with A + sM, and never multiplies by A."""
        return self.steps is None and self.method in ("auto", "direct", "shift-invert")

    def _check_together(self) -> None:
        if self.steps is None and self.rtol == self.atol == 0:
            raise InputError("rtol and atol are both 0, which no run can meet.")
        if self.steps is not None and self.method not in ("auto", "arnoldi", "paper"):
            raise InputError(
                f"steps takes plain Arnoldi steps, so method cannot be {self.method!r}. "
                "To limit that method, use max_steps."
            )
        if self.steps is not None and self.steps > (self.max_steps or math.inf):
            raise InputError(f"steps is {self.steps}, but max_steps only {self.max_steps}.")

    def shared(self) -> dict[str, object]:
        """Return those on which the ranks must agree."""
        shared = {name: value for name, value in vars(self).items() if name != "callback"}
        if callable(self.preconditioner):
            shared["preconditioner"] = "a callable"
        return shared


@cache
def default_rtol(precision: float) -> float:
    """Return half of the digits, rounded up: 1e-8 in double precision, and 1e-4 in single.

    The other half is left for the condition of the problem.
    """
    return 1 / 10 ** math.ceil(-math.log10(precision) / 2)


def _method(given: object, name: str) -> str:
    if not isinstance(given, str) or given not in METHOD_NAMES:
        raise unknown_name(name, given, METHOD_NAMES)
    return given


def _callback(given: object, name: str) -> object:
    if not callable(given):
        raise InputError(f"{name} must be callable, not {given!r}.")
    require_arguments(given, name, "progress")
    return given


def _folder(given: object, name: str) -> str:
    if not isinstance(given, str | os.PathLike) or given == "":
        raise InputError(f"{name} must be the path of a folder, not {given!r}.")
    return os.fspath(given)


def _flag(given: object, name: str) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {given!r}.")
    return bool(given)


def _preconditioner(given: object, name: str) -> object:
    if isinstance(given, str) and given not in PRECONDITIONERS:
        raise unknown_name(name, given, PRECONDITIONERS)
    is_factory = callable(given) and not isinstance(given, LinearOperator)
    if is_factory:
        require_arguments(given, name, "S", "shift")
    if isinstance(given, str) or is_factory:
        return given
    raise InputError(
        "preconditioner must be None, 'lu', 'jacobi', 'amg', or a function of S and the shift that "
        f"returns a rough inverse of S, not {type(given).__name__!r}. For one fixed inverse P, "
        "pass lambda S, shift: P."
    )


def _bounds(given: object, name: str) -> tuple[float, float]:
    try:
        pair = as_floats(given, name).ravel()
    except InputError as error:
        raise InputError(f"{error} Pass two finite numbers, however far out.") from None
    if pair.size != 2 or pair.imag.any():
        raise InputError(
            f"{name} must be a pair (low, high) of real numbers, between which the eigenvalues of "
            f"A lie, not {given!r}."
        )
    low, high = pair.real.tolist()
    if low > high:
        raise InputError(f"{name} must be (low, high), in that order, not {(low, high)}.")
    return low, high


def require_arguments(given: Any, name: str, *arguments: str) -> None:
    """Refuse a user's function that cannot be called with so many arguments."""
    try:
        inspect.signature(given, follow_wrapped=False).bind(*arguments)
    except ValueError:  # some built-in functions tell no signature
        return
    except TypeError as error:
        form = f"{name}({', '.join(arguments)})"
        raise InputError(f"{name} must be callable as {form}, but: {error}.") from None


def step_count(value: object, name: str) -> int:
    """Return a positive whole number."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number, 1 or more, not {brief(value)}.")
    return int(value)


def _size(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(
            f"{name} must be a finite number that is not negative, not {brief(value)}."
        )
    return float(value)


def _backend(given: object, name: str) -> str:
    if not isinstance(given, str) or given not in BACKENDS:
        raise unknown_name(name, given, BACKENDS)
    if given == "petsc" and not petsc_build():
        raise InputError(
            "backend='petsc' needs petsc4py with double precision, and MPI. "
            "Install the extra tta-mpi[petsc], or use backend='scipy'."
        )
    return given


_CHECKS: dict[str, Callable[[object, str], object]] = {
    "rtol": _size,
    "atol": _size,
    "method": _method,
    "preconditioner": _preconditioner,
    "bounds": _bounds,
    "steps": step_count,
    "max_steps": step_count,
    "max_memory": _size,
    "backend": _backend,
    "kernel": _flag,
    "callback": _callback,
    "checkpoint": _folder,
    "checkpoint_interval": _size,
    "comm": lambda comm, _: comm,  # which the workspace has checked
}
_MAY_BE_NONE = set(_CHECKS) - {"rtol", "atol", "method", "kernel", "checkpoint_interval"}
