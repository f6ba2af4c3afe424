"""How a call without an operand B begins: its options, its seed and its run."""

from __future__ import annotations

from contextlib import AbstractContextManager
from numbers import Integral
from typing import Any, cast

import numpy as np

from .._errors import InputError, unknown_name
from .._functions import as_function
from .._solver import Equation, Keywords, Options, OwnRows, SliceRun, Workspace, open_run

_OPTIONS = (
    "rtol", "atol", "method", "max_steps", "max_memory", "backend", "kernel", "comm", "callback",
    "preconditioner",
)  # fmt: skip


def open_run_on_ones(
    workspace: Workspace, f: Any, options: dict[str, Any]
) -> AbstractContextManager[SliceRun]:
    """Open a run whose answer, if it is an array, has the shape (n, n3). Collective."""
    for name in set(options) - set(_OPTIONS):
        raise unknown_name("option", name, _OPTIONS)
    keywords = cast(Keywords, options)
    if Options.checked(keywords).method == "paper":
        raise InputError("method='paper' computes f(A) * B alone. Use method='auto'.")
    rows = workspace.layout[workspace.group.rank]
    ones = OwnRows(np.ones((rows.stop - rows.start, workspace.A.shape[2])))
    return open_run(workspace, Equation(as_function(f)), ones, keywords)


def checked_seed(seed: object) -> int:
    """Return the seed of the probes."""
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed must be a whole number that is not negative, not {seed!r}.")
    return int(seed)
