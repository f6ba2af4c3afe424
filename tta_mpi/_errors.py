"""The errors that the package raises, always on every rank of a collective call."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

_LONGEST_VALUE = 60  # characters, which leave a message readable
_FOREIGN_OPTIONS = {
    "t time times t_eval t_span": "evolve(A, B, times) gives exp(-tA) * B, and trace(f, A, "
    "times=times) the trace of f(tA). Elsewhere, pass t * A as A.",
    "start stop num endpoint": "Pass numpy.linspace(start, stop, num) as the times of evolve.",
    "dt max_step first_step": "The solver picks its own time steps. Pass the times that you want.",
    "m ncv krylov_dim": "steps=m takes exactly m Arnoldi steps, and max_steps limits them.",
    "x0 y0 u0 U0": "The state at time 0 is B. Only solve_shifted takes a starting guess x0.",
    "shift shifts sigma": "Shifts go to solve_shifted(A, B, shifts).",
    "source forcing breakpoints": "A source goes to evolve(A, B, times, source).",
    "mass": "A Solver takes it when it is made, as Solver(A, mass=M).",
    "M": "Write mass= for a mass matrix, or preconditioner= for SciPy's M.",
    "transform": "It belongs to the tensor: pass Tensor(slices, transform) as A.",
    "weight": "It belongs to the tensor: pass Tensor.from_graphs(graphs, weight) as A.",
    "pattern": "Only gradient and evolve_gradient take it.",
    "alpha beta coupling layers direction": "Only centrality takes it.",
    "samples probes": "rtol decides the number of probes, and max_steps limits it.",
    "seed random_state rng": "Only the calls that sample take a whole number as seed=.",
    "verbose progress": "Pass callback=print to follow a run, or print the result.",
}
# Calls name these in their signatures, so only a misspelt one is taken for an option.
_ARGUMENTS = "mass", "source", "breakpoints", "alpha", "beta", "coupling", "layers", "direction"


class TTAError(Exception):
    """Base class of this package's errors."""


class InputError(TTAError, ValueError):
    """An argument or a file is not what the call needs."""


class DomainError(TTAError):
    """f is undefined on the spectrum, or the answer overflows."""


class ConvergenceError(TTAError):
    """The tolerance was not met.

    Attributes
    ----------
    result : Result
        The best answer so far, with the accuracy that it reached.
    """

    result: Any


class StoppedError(TTAError):
    """A signal asked a checkpointed run to stop."""


def printable(text: str, longest: int = 2000) -> str:
    """Return text that is safe for a terminal: control characters escaped, and its middle cut."""
    if len(text) > longest:
        text = f"{text[: longest // 2]}...{text[-longest // 2 :]}"
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def brief(value: object) -> str:
    """Return a wrong argument as a message shows it, which is by its kind if it is large."""
    if shape := getattr(value, "shape", None):
        return f"this {type(value).__name__} of shape {shape}"
    text = repr(value)
    is_plain = len(text) <= _LONGEST_VALUE and not text.startswith("<")
    return text if is_plain or isinstance(value, str) else f"this {type(value).__name__}"


def unknown_name(kind: str, name: object, known: Iterable[str], advice: str = "") -> InputError:
    """Return the error for a mistyped name, with the nearest known one."""
    known = list(known)
    near = [*known, *_ARGUMENTS] if kind == "option" else known
    nearest = get_close_matches(name.lower(), near, n=1) if isinstance(name, str) else []
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    for names, way_on in _FOREIGN_OPTIONS.items():
        if kind == "option" and name in names.split():
            hint = f"{way_on} "
    choices = f"The choices are {', '.join(known)}. {advice}".rstrip()
    return InputError(f"Unknown {kind} {brief(name).removeprefix('this ')}. {hint}{choices}")


def warn_caller(message: str) -> None:
    """Warn, and point to the line that has called the package."""
    within = f"{__package__}.", "contextlib"
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(within):
        frame = frame.f_back
        level += 1
    warnings.warn(printable(message), stacklevel=level)
