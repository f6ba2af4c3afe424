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
from .._networks import Question, Ranking, ranking, spectral_radius
from .._parallel import Group, stoppable
from .._solver import Result
from .._tensor import Tensor
from . import plots
from .console import counted, dimensions, errors_reach_a_terminal
from .progress import ProgressDisplay
from .report import to_json, write_labels
from .solves import function_named, independent_slices, load_tensor

_OPTIONS = ("rtol", "atol", "max_steps", "max_memory", "kernel")
_TITLES = {
    "total": "Total communicability",
    "subgraph": "Subgraph centrality",
    "katz": "Katz centrality",
}
_LONGEST_NAME = 40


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
    question = Question(*(given[name] for name in Question._fields)).checked()
    A = _loaded(arguments, group)
    stages = A.shape[2] if question.layers == "temporal" else 1
    with _options(arguments, group, stages, question.default_rtol) as options:
        found = ranking(question, A, options)
    fate = _saved(arguments, found.result, A, "scores", group)
    leaders, scores = _leaders(question, found.result, arguments.top, group)
    lines = []
    with stoppable(group):
        if group.rank == 0:
            meaning, overall = _overall(question, scores)
            names = [_name(A.labels, i) for i in leaders]
            title = _title(question, found, A.shape[2])
            lines = [*title, "", *_table(names, overall, meaning), ""]
            if arguments.plot:
                layers = [_name(A.layer_labels, k) for k in range(A.shape[2])]
                plots.draw_leaders(arguments.plot, title[0], scores.real, names, layers)
    return [*lines, str(found.result), fate]


def _leaders(
    question: Question, result: Result, top: int, group: Group
) -> tuple[np.ndarray, np.ndarray]:
    """Return the leading nodes and their rows of scores, on the first rank. Collective."""

    def best(scores: np.ndarray) -> np.ndarray:
        return np.argsort(-_overall(question, scores)[1].real, kind="stable")[:top]

    with group.together():
        own = best(result.local)
        arrived = group.deliver({0: [result.rows.start + own, result.local[own]]})
        if group.rank > 0:
            return own[:0], result.local[:0]
        nodes, scores = map(np.concatenate, zip(*arrived.values(), strict=True))
        leaders = best(scores)
        return nodes[leaders], scores[leaders]


def _overall(question: Question, scores: np.ndarray) -> tuple[str, np.ndarray]:
    """Return a heading, and the one score of each node by which it is ranked."""
    if question.layers == "temporal":  # this column counts the walks through all layers
        return "score", scores[:, 0 if question.direction == "senders" else -1]
    is_mean = question.layers == "multiplex" and scores.shape[1] > 1
    return "mean score" if is_mean else "score", scores.mean(axis=1)


def _title(question: Question, found: Ranking, layers: int) -> list[str]:
    who = "" if question.kind == "subgraph" else f" of {question.direction}"
    where = f" in {counted(layers, f'{question.layers} layer')}" * (layers > 1)
    weight = f"{question.parameter_name} = {found.parameter:.6g}"
    if found.radius:
        weight += f", which is {found.parameter * found.radius:.3g} over the spectral radius"
        weight += f" {found.radius:.6g}"
    return [f"{_TITLES[question.kind]}{who}{where}", weight]


def _name(names: list[str] | None, i: int) -> str:
    """Without names, nodes and layers count from 1, as in a saved table."""
    return printable(names[i], _LONGEST_NAME) if names else str(i + 1)


def _table(names: list[str], scores: np.ndarray, heading: str) -> list[str]:
    width = max(map(len, ["node", *names]))
    rows = enumerate(zip(names, scores, strict=True), 1)
    return [
        f"rank  {'node':{width}}  {heading}",
        *(f"{place:4}  {name:{width}}  {score:.6g}" for place, (name, score) in rows),
    ]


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
