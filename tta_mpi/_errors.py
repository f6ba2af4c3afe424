"""The errors that the package raises, always on every rank of a collective call."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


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


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a mistyped name, with the nearest known one."""
    known = list(known)
    nearest = get_close_matches(str(name).lower(), known, n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return InputError(f"Unknown {kind} {name!r}. {hint}The choices are {', '.join(known)}.")


def warn_caller(message: str) -> None:
    """Warn, and point to the line that has called the package."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame = frame.f_back
        level += 1
    warnings.warn(printable(message), stacklevel=level)
