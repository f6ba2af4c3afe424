"""The JSON record of a run."""

import json
import math
from argparse import Namespace
from typing import Any

from .._io import atomic_path
from .._parallel import Group, stoppable
from .._solver import Result, multipliers_of
from .._tensor import Tensor
from .arguments import READING_OPTIONS, SOLVER_OPTIONS
from .installation import threads_per_rank, versions

REPORT_VERSION = 1  # rises when a key goes or changes its meaning, not when one is added
_PROBLEM = (
    "files", *READING_OPTIONS, "transform", "kronecker", "mass", "rhs", "function", "times",
    "source", "shifts", "x0",
)  # fmt: skip


def write_report(arguments: Namespace, A: Tensor, result: Result, group: Group) -> None:
    """Write what was asked, what ran and how it went. Collective."""
    given, threads = vars(arguments), threads_per_rank(group)
    with stoppable(group):
        if group.rank > 0:
            return
        report = {
            "report_version": REPORT_VERSION,
            "command": arguments.command,
            "arguments": arguments.words,
            "problem": {name: given[name] for name in _PROBLEM if name in given},
            "options": {name: given[name] for name in SOLVER_OPTIONS},
            "versions": versions(),
            "ranks": group.size,
            "threads": threads,
            "tensor_shape": A.shape,
            "answer_shape": result.shape,
            "output": None if result.converged is False else arguments.output,
            "converged": result.converged,
            "method": result.method,
            "evidence": result.evidence,
            "backend": result.backend,
            "kernel": result.kernel,
            "multiplied_by": multipliers_of(result),
            "steps": result.steps,
            "matvecs": result.matvecs,
            "error_estimate": result.error_estimate,
            "timings": result.timings,
            "history": [
                {"slice": k, "method": h.method, "steps": h.steps, "estimates": h.estimates}
                for k, h in sorted(result.history.items())
            ],
        }
        with atomic_path(arguments.report) as path:
            path.write_text(to_json(report) + "\n", encoding="utf-8")


def write_labels(target: str, A: Tensor, group: Group) -> None:
    """Write the names of the nodes and of the layers, each null if there are none. Collective."""
    with stoppable(group):
        if group.rank == 0:
            names = {"labels": A.labels and list(A.labels), "layer_labels": A.layer_labels}
            with atomic_path(target) as path:
                path.write_text(to_json(names) + "\n", encoding="utf-8")


def to_json(value: Any) -> str:
    """Return strict JSON: a complex number is [re, im], and one that is not finite is null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
