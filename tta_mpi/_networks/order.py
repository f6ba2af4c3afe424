"""Warn where the names of a network's layers suggest that it is read in the wrong way."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .question import Question

_DATE_OR_INTERVAL = re.compile(r"\d{4}[-/.]\d\d?\b.*|\[[^,]+, [^,]+[)\]]")


class Unsaid(str):
    """A default that the caller did not choose."""


def doubt_about(question: Question, names: Sequence[str] | None) -> str | None:
    """Return the warning, if there is one."""
    if not names or len(names) == 1:
        return None
    is_unsaid = isinstance(question.layers, Unsaid) and question.kind != "subgraph"
    if is_unsaid and all(map(_DATE_OR_INTERVAL.fullmatch, names)):
        return (
            "The layers are times, but are joined as a multiplex, in which walks also run "
            "backwards in time. Give --layers temporal (layers='temporal') to keep to their order, "
            "or --layers multiplex if this is meant."
        )
    return None
