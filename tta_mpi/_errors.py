"""The errors that the package raises, always on every rank of a collective call."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

_LONGEST_VALUE = 60  # characters, which leave a message readable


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
    hint = did_you_mean(name, known) if isinstance(name, str) else ""
    choices = f"The choices are {', '.join(known)}. {advice}".rstrip()
    return InputError(f"Unknown {kind} {brief(name).removeprefix('this ')}. {hint}{choices}")


def did_you_mean(name: str, known: list[str]) -> str:
    """Return a question on the nearest known name and a space, or nothing if none is near."""
    nearest = get_close_matches(name.lower(), known, n=1)
    return f"Did you mean {nearest[0]!r}? " if nearest else ""


def warn_caller(message: str) -> None:
    """Warn, and point to the line that has called the package."""
    within = f"{__package__}.", "contextlib"
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(within):
        frame = frame.f_back
        level += 1
    warnings.warn(printable(message), stacklevel=level)
