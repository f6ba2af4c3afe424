"""The commands trace, logdet, diagonal, spectral-radius and centrality."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np

from .._errors import printable
from .._estimators import DIAGONAL_RTOL, TRACE_RTOL, Estimate, diagonal, trace
from .._io import atomic_path, check_answer_size, check_output, input_files, save_answer
from .._networks import MULTIPLEX, Question, ranking, spectral_radius
from .._parallel import Group, stoppable
from .._solver import Result
from .._tensor import Tensor
from . import leaders, plots
from .console import dimensions, errors_reach_a_terminal
from .progress import ProgressDisplay
from .report import to_json, write_labels
from .solves import function_named, independent_slices, load_tensor

_OPTIONS = ("rtol", "atol", "max_steps", "max_memory", "kernel")


def run(arguments: Namespace, group: Group) -> None:
    """Do one command. Whatever can be refused is refused before A is read. Collective."""
    commands = {"centrality": _centrality, "diagonal": _diagonal, "spectral-radius": _radius}
    lines = commands.get(arguments.command, _trace)(arguments, group)
    with group.together():
        if group.rank == 0 and not arguments.quiet:
            print(*lines, sep="\n", flush=True)


def _trace(arguments: Namespace, group: Group) -> list[str]:
    f = "log" if arguments.command == "logdet" else function_named(arguments.function)
    A = _loaded(arguments, group, suffixes=[".json"])
    times = vars(arguments).get("times")
    with _options(arguments, group, _own_slices(A, group), TRACE_RTOL) as options:
        found = trace(f, A, seed=arguments.seed or 0, times=times, **options)
    _save_numbers(arguments.output, asdict(found) | ({"times": times} if times else {}), group)
    return _by_time(times, found) if times else [str(found)]


def _by_time(times: list[complex], found: Estimate) -> list[str]:
    """Return a table of the traces, and a line on where they come from."""
    digits = 8 if found.samples else 12  # as an estimate prints them
    columns = [
        ["time", *(f"{t:g}" for t in times)],
        ["trace", *(f"{value:.{digits}g}" for value in found.value)],
        ["standard error", *(f"{error:.2g}" for error in found.standard_error)],
    ]
    aligned = [np.char.rjust(cells, max(map(len, cells))) for cells in columns]
    source = f"From {found.samples:,} probes." if found.samples else "Computed without sampling."
    return [*map("  ".join, zip(*aligned, strict=True)), source]


def _radius(arguments: Namespace, group: Group) -> list[str]:
    radius = spectral_radius(_loaded(arguments, group, suffixes=[".json"]))
    _save_numbers(arguments.output, {"value": radius}, group)
    return [f"{radius:.10g}"]


def _diagonal(arguments: Namespace, group: Group) -> list[str]:
    f = function_named(arguments.function)
    A = _loaded(arguments, group)
    with _options(arguments, group, _own_slices(A, group), DIAGONAL_RTOL) as options:
        result = diagonal(f, A, seed=arguments.seed or 0, **options)
    return [str(result), _saved(arguments, result, A, "diagonal", group)]


def _centrality(arguments: Namespace, group: Group) -> list[str]:
    given: dict[str, Any] = vars(arguments) | {"seed": arguments.seed or 0}
    given["layers"] = arguments.layers or MULTIPLEX
    question = Question(*(given[name] for name in Question._fields)).checked()
    A = _loaded(arguments, group)
    stages = A.shape[2] if question.layers == "temporal" else 1
    with _options(arguments, group, stages, question.default_rtol) as options:
        result, summary = ranking(question, A, arguments.top, options)
    fate = _saved(arguments, result, A, "scores", group)
    title = leaders.title(question, summary, A.shape[2])
    names = leaders.names_of(A.labels, summary.leaders.nodes)
    if arguments.plot:
        scores = leaders.rows_of(result, summary.leaders.nodes, group)
        with stoppable(group):
            if group.rank == 0:
                layers = leaders.names_of(A.layer_labels, range(A.shape[2]))
                plots.draw_leaders(arguments.plot, title[0], scores.real, names, layers)
    is_mean = question.layers == "multiplex" and A.shape[2] > 1
    table = leaders.table(summary.leaders, names, "mean score" if is_mean else "score")
    return [*title, "", *table, "", *leaders.doubts(summary.leaders), str(result), fate]


def _loaded(arguments: Namespace, group: Group, **output_kind: Any) -> Tensor:
    """Check where the results are to go, and then read A."""
    transform = vars(arguments).get("transform") or "fft"
    couplings = vars(arguments).get("kronecker") or ([] if transform.isalpha() else [transform])
    with group.together():
        inputs = input_files([*arguments.files, *couplings])
    if arguments.output is not None:
        check_output(arguments.output, inputs, **output_kind)
    if vars(arguments).get("labels") is not None:
        check_output(arguments.labels, inputs, suffixes=[".json"])
    if vars(arguments).get("plot") is not None:
        plots.check_can_draw(arguments.plot, inputs, group)
    A = load_tensor(arguments, group)
    if arguments.output is not None:
        check_answer_size(arguments.output, A.shape[0] * A.shape[2], A.dtype.kind == "c", group)
    return A


def _own_slices(A: Tensor, group: Group) -> int:
    return -(-independent_slices(A) // group.size)


@contextmanager
def _options(
    arguments: Namespace, group: Group, stages: int, default_rtol: float
) -> Iterator[dict[str, Any]]:
    """Yield the options of the call, with a display of its progress."""
    given = {name: value for name in _OPTIONS if (value := vars(arguments).get(name)) is not None}
    stream = sys.stderr if group.rank == 0 and not arguments.quiet else None
    rtol, on_terminal = given.get("rtol", default_rtol), errors_reach_a_terminal()
    with closing(ProgressDisplay(stream, stages, rtol, on_terminal=on_terminal)) as display:
        yield given | {"callback": display}


def _save_numbers(target: str | None, numbers: dict[str, Any], group: Group) -> None:
    with stoppable(group):
        if target and group.rank == 0:
            with atomic_path(target) as path:
                path.write_text(to_json(numbers) + "\n", encoding="utf-8")


def _saved(arguments: Namespace, result: Result, A: Tensor, name: str, group: Group) -> str:
    """Save the answer if that is asked for, and return a sentence on its fate."""
    what = f"the {name} ({dimensions(result.shape)})"
    if arguments.labels:
        write_labels(arguments.labels, A, group)
    if not (target := arguments.output):
        return f"Save {what} with -o FILE."
    save_answer(target, result, name=name, labels=A.labels, layer_labels=A.layer_labels)
    return f"Saved {what} in {printable(target)}."
