"""The table of leading nodes that the command centrality prints."""

from collections.abc import Iterable

import numpy as np

from .._errors import printable
from .._networks import Leaders, Question, Summary
from .._parallel import Group
from .._solver import Result
from .console import counted

_TITLES = {
    "total": "Total communicability",
    "subgraph": "Subgraph centrality",
    "katz": "Katz centrality",
}
_LONGEST_NAME = 40
_DIGITS = range(6, 15)  # the last tells apart any scores that are not tied


def title(question: Question, summary: Summary, layers: int) -> list[str]:
    """Return two lines on what was computed."""
    who = "" if question.kind == "subgraph" else f" of {question.direction}"
    where = f" in {counted(layers, f'{question.layers} layer')}" * (layers > 1)
    how = ", normalised" * question.normalize
    weight = f"{question.parameter_name} = {summary.parameter:.6g}"
    if summary.radius:
        weight += f", which is {summary.parameter * summary.radius:.3g} over the spectral radius"
        weight += f" {summary.radius:.6g}"
    return [f"{_TITLES[question.kind]}{who}{where}{how}", weight]


def names_of(names: list[str] | None, numbers: Iterable[int]) -> list[str]:
    """Return those of some nodes or layers, or else numbers from 1, as in a saved table."""
    return [printable(names[i], _LONGEST_NAME) if names else str(i + 1) for i in numbers]


def table(leaders: Leaders, names: list[str], heading: str) -> list[str]:
    """Return its lines, with as many digits as show the order of the places that are resolved."""
    scores = leaders.scores
    in_doubt = {place for run in leaders.unresolved() for place in run[1:]}
    steps = [place for place in range(1, len(scores)) if place not in in_doubt]
    for digits in _DIGITS:
        cells = [f"{score:.{digits}g}" for score in scores]
        if all(cells[place] != cells[place - 1] for place in steps):
            break
    width = max(map(len, ["node", *names]))
    rows = enumerate(zip(names, cells, strict=True), 1)
    return [
        f"rank  {'node':{width}}  {heading}",
        *(f"{place:4}  {name:{width}}  {cell}" for place, (name, cell) in rows),
    ]


def doubts(leaders: Leaders) -> list[str]:
    """Return a line on the places that are not resolved, if there are any."""
    if not (runs := leaders.unresolved()):
        return []
    count = len(leaders.nodes)
    spans = [f"{r[0] + 1} {'and below' if r[-1] == count else f'to {r[-1] + 1}'}" for r in runs]
    return [f"Not resolved: places {', '.join(spans)}. Their scores are equal within their errors."]


def rows_of(result: Result, nodes: np.ndarray, group: Group) -> np.ndarray:
    """Return some nodes' scores in all layers. Collective."""
    is_own = (result.rows.start <= nodes) & (nodes < result.rows.stop)
    rows = np.zeros((len(nodes), result.shape[1]), result.local.dtype)
    rows[is_own] = result.local[nodes[is_own] - result.rows.start]
    return group.sum(rows)
