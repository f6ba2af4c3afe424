"""Read the values of flags: lists of numbers, amounts of memory, functions with a parameter."""

import cmath
import re
from argparse import ArgumentTypeError
from fractions import Fraction

_MOST_NUMBERS = 10**7
_PREFIXES = "kmgtp"


def number_list(text: str) -> list[float] | list[complex]:
    """Read "0,1,2+3j" or "first:last:count", or a mixture. The list is real if every number is."""
    values: list[complex] = []
    if "[" in text or text.endswith(","):
        raise ArgumentTypeError(f"{text!r} is not a list such as 0,1,2, with no bracket or space")
    for item in text.split(","):
        values += _range(item) if ":" in item else [_number(item)]
    return values if any(value.imag for value in values) else [value.real for value in values]


def _range(text: str) -> list[complex]:
    *ends, count = text.split(":")
    if len(ends) != 2 or not count.strip().isdecimal() or not 2 <= int(count) <= _MOST_NUMBERS:
        raise ArgumentTypeError(
            f"{text!r} is not FIRST:LAST:COUNT with a count from 2 to {_MOST_NUMBERS:,}, "
            "such as 0.01:1:100"
        )
    first, last = map(_number, ends)
    step = (last - first) / (int(count) - 1)
    return [first + i * step for i in range(int(count) - 1)] + [last]


def _number(text: str) -> complex:
    try:
        value = complex(re.sub(r"[iI]$", "j", text.strip()))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number such as -2, 1e-3 or 1+2j") from None
    if not cmath.isfinite(value):
        raise ArgumentTypeError(f"{text!r} is not finite")
    return value


def real(text: str) -> float:
    """Read a real number."""
    value = _number(text.strip())
    if value.imag:
        raise ArgumentTypeError(f"{text.strip()!r} is not real")
    return value.real


def tolerance(text: str) -> float:
    """Read a real number that is not negative."""
    value = _number(text)
    if value.imag or value.real < 0:
        raise ArgumentTypeError(f"a tolerance is zero or positive, not {text}")
    return value.real


def count(text: str) -> int:
    """Read a positive integer."""
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a positive integer")
    return int(text)


def exponent(text: str) -> float:
    """Read a real number, which may be a fraction such as -1/3."""
    try:
        return float(Fraction(text)) if "/" in text else float(text)
    except (ValueError, ZeroDivisionError):
        raise ArgumentTypeError(f"{text!r} is not a number such as 0.25 or -1/3") from None


def memory(text: str) -> int:
    """Read bytes. MB and GB are powers of 1000; MiB, GiB and SLURM's M and G, powers of 1024."""
    pattern = rf"(\d+\.?\d*|\.\d+)(e\+?\d\d?)?\s*(?:([{_PREFIXES}])(i?b|i)?|b)?"
    if match := re.fullmatch(pattern, text.strip().lower()):
        digits, power_of_ten, prefix, unit = match.groups("")
        scale = (1000 if unit == "b" else 1024) ** (_PREFIXES.index(prefix) + 1 if prefix else 0)
        if amount := round(Fraction(digits + power_of_ten) * scale):
            return int(amount)
    raise ArgumentTypeError(f"{text!r} is not an amount of memory such as 500MB or 2GiB")


def memory_in_words(size: float) -> str:
    """Write bytes in a form that `memory` reads."""
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"
