"""The options that say how to read an edge list."""

import re
from collections.abc import Iterable, Mapping
from datetime import timedelta
from fractions import Fraction
from numbers import Integral
from typing import Any, NamedTuple

from ..._errors import InputError, unknown_name
from ..base import MOST_SLICES
from .dates import pattern_fault

ENDS = ("source", "target")
PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_ROLES = [*ENDS, "layer", "weight", "time", "imag", "type", "source_layer", "target_layer"]
_ROLES += ["source:name", "target:name", "-"]
# Each unit's spellings, and its length in seconds, weeks or months.
_UNITS = {
    "": (1, ""),
    "s|secs?|seconds?": (1, "s"),
    "mins?|minutes?": (60, "s"),
    "h|hours?": (3600, "s"),
    "d|days?": (86400, "s"),
    "w|weeks?": (1, "w"),
    "mo|months?": (1, "mo"),
    "y|years?": (12, "mo"),
}


class EdgeOptions(NamedTuple):
    """The checked options. A role of None means that the column is ignored."""

    in_order: list[str | None]
    by_name: dict[str, str | None]
    nodes_are_names: bool
    undirected: bool
    bins: int | None
    width: tuple[Fraction, str] | None
    time_format: str | None
    skip_incomplete: bool

    @property
    def timed(self) -> bool:
        """Whether the layers come from times."""
        return bool(self.bins or self.width)

    @property
    def are_given(self) -> bool:
        """Whether any of them differs from its default."""
        return any(self)

    @property
    def names_columns(self) -> bool:
        """Whether the user has named any columns."""
        return bool(self.in_order or self.by_name)


def edge_options(
    columns: Any,
    undirected: Any,
    bins: Any,
    bin_width: Any,
    time_format: Any = None,
    skip_incomplete: Any = False,
) -> EdgeOptions:
    """Check the arguments of `load`."""
    for name, switch in (("undirected", undirected), ("skip_incomplete", skip_incomplete)):
        if isinstance(switch, str):
            raise InputError(f"{name} must be True or False, not {switch!r}.")
    if bins is not None:
        is_whole = isinstance(bins, Integral) and not isinstance(bins, bool)
        if not (is_whole and 0 < bins <= MOST_SLICES):
            raise InputError(f"bins must be a whole number from 1 to {MOST_SLICES}, not {bins!r}.")
        if bin_width is not None:
            raise InputError("Give either --bins (bins=) or --bin-width (bin_width=), not both.")
    if time_format is not None:
        _check_time_format(time_format)
    if isinstance(columns, str):
        pairs = [item.strip().rpartition("=")[::2] for item in columns.split(",")]
        columns = dict(pairs) if "=" in columns else [role for _, role in pairs]
    if columns is not None and not isinstance(columns, Iterable):
        raise InputError(f"columns must be a string, a list or a dict of roles, not {columns!r}.")
    given = columns.values() if isinstance(columns, Mapping) else columns
    words = [] if given is None else [str(role or "-").strip().lower() for role in given]
    roles = [None if word == "-" else word.removesuffix(":name") for word in words]
    for word, role in zip(words, roles, strict=True):
        if word not in _ROLES:
            raise unknown_name("role of a column", word, _ROLES)
        if role and roles.count(role) > 1:
            raise InputError(f"--columns (columns=) gives the role {role} to several columns.")
    by_name = {}
    if isinstance(columns, Mapping):
        by_name, roles = dict(zip((str(name).strip() for name in columns), roles, strict=True)), []
    elif columns is not None and not set(ENDS) <= set(roles):
        raise InputError("--columns (columns=) must name a source and a target.")
    are_names = any(word.endswith(":name") for word in words)
    width = None if bin_width is None else _width(bin_width)
    return EdgeOptions(
        in_order=roles,
        by_name=by_name,
        nodes_are_names=are_names,
        undirected=bool(undirected),
        bins=bins and int(bins),
        width=width,
        time_format=time_format,
        skip_incomplete=bool(skip_incomplete),
    )


def _check_time_format(given: Any) -> None:
    if not isinstance(given, str) or not given.isprintable():
        fault = "it is no printable string"
    elif given in PER_SECOND or not (fault := pattern_fault(given)):
        return
    raise InputError(
        "--time-format (time_format=) is s, ms, us, ns, or a pattern of strptime such as "
        f"'%d/%m/%Y %H:%M'. It cannot be {given!r}, as {fault}."
    )


def _width(given: Any) -> tuple[Fraction, str]:
    text = f"{given.total_seconds()}s" if isinstance(given, timedelta) else str(given)
    for spellings, (length, unit) in _UNITS.items():
        pattern = rf"(\d{{0,18}}\.?\d{{1,18}}(?:e[+-]?\d\d?)?)? ?(?:{spellings})"
        if text and (found := re.fullmatch(pattern, text.strip().lower())):
            count = Fraction(found[1] or 1) * length
            if count > 0 and (unit in ("", "s") or (count % 1 == 0 and count < MOST_SLICES)):
                return count, unit
    raise InputError(
        "--bin-width (bin_width=) is a positive number in the times' own unit, or a duration such "
        f"as 30s, 15min, 1h, 1d, 2w, 3mo or 1y, not {given!r}."
    )
