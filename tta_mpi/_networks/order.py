"""Warn where the names of a network's layers suggest that it is read in the wrong way."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .._arrays import Dates, FirstSeen
from .question import Question

# A year, anything that starts with one and goes on like a date, a time of day, or an interval.
_TIME = re.compile(r"(19|20)\d\d([-/.]?[QW]?\d.*)?|\d\d?:\d\d.*|\[[^,]+, [^,]+[)\]]")
_LISTED = 12  # names, which show a year's months


class Unsaid(str):
    """A default that the caller did not choose."""


def doubt_about(question: Question, names: Sequence[str] | None) -> str | None:
    """Return the warning, if there is one."""
    if not names or len(names) == 1:
        return None
    is_unsaid = isinstance(question.layers, Unsaid) and question.kind != "subgraph"
    if is_unsaid and (isinstance(names, Dates) or all(map(_TIME.fullmatch, names))):
        return (
            "The layers are times, but are joined as a multiplex, in which walks also run "
            "backwards in time. Give --layers temporal (layers='temporal') to keep to their order, "
            "or --layers multiplex if this is meant."
        )
    if question.layers == "temporal" and isinstance(names, FirstSeen):
        listed = ", ".join(names[:_LISTED]) + ", ..." * (len(names) > _LISTED)
        return (
            f"Time runs through the layers in the order in which they first appear: {listed}. If "
            "that is wrong, sort the rows, number the layers, or give the pattern of their names "
            "with --time-format (time_format=), such as %b for Jan and Feb."
        )
    return None
