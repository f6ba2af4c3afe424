"""How a call without an operand B begins: its options, its seed and its run."""

from __future__ import annotations

from contextlib import AbstractContextManager
from numbers import Integral
from typing import Any, cast

import numpy as np

from .._errors import InputError
from .._functions import as_function
from .._solver import (
    Equation,
    Keywords,
    Options,
    OwnRows,
    SliceRun,
    Workspace,
    open_run,
    unknown_option,
)

_OPTIONS = (
    "rtol", "atol", "method", "max_steps", "max_memory", "backend", "kernel", "comm", "callback",
    "preconditioner", "bounds",
)  # fmt: skip
# What to write in place of an argument of another call.
_INSTEAD = {
    "mass": (
        "In place of A, pass inv(M) A as LinearOperator(M.shape, splu(M.tocsc()).solve) @ "
        "aslinearoperator(A), with those names from scipy.sparse.linalg. If M is diagonal and "
        "positive, D @ A @ D in each frontal slice gives the same answer sooner, with "
        "D = scipy.sparse.diags(M.diagonal() ** -0.5). If A and M have one shape, "
        "log|det| is the real part of logdet(A).value - logdet(M).value."
    ),
    "times": "Only trace takes them. Pass t * A in place of A, with a call for each t.",
}


def open_run_on_ones(
    workspace: Workspace, f: Any, options: dict[str, Any]
) -> AbstractContextManager[SliceRun]:
    """Open a run whose answer, if it is an array, has the shape (n, n3). Collective."""
    keywords = _taken(options)
    if Options.checked(keywords).method == "paper":
        raise InputError("method='paper' computes f(A) * B alone. Use method='auto'.")
    rows = workspace.layout[workspace.group.rank]
    ones = OwnRows(np.broadcast_to(1.0, (rows.stop - rows.start, workspace.A.shape[2])))
    return open_run(workspace, Equation(as_function(f)), ones, keywords)


def _taken(options: dict[str, Any]) -> Keywords:
    """Return the options, or raise InputError for one that such a call does not take."""
    given = {name: x for name, x in options.items() if x is not None or name not in _INSTEAD}
    for name in given:
        if name in _INSTEAD:
            raise InputError(f"This call takes no {name}. {_INSTEAD[name]}")
        if name not in _OPTIONS and name in Keywords.__annotations__:
            raise InputError(f"Unknown option {name!r}. Only the solvers take it: leave it out.")
        if name not in _OPTIONS:
            raise unknown_option(name, _OPTIONS)
    return cast(Keywords, given)


def checked_seed(seed: object) -> int:
    """Return the seed of the probes."""
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed must be a whole number that is not negative, not {seed!r}.")
    return int(seed)
