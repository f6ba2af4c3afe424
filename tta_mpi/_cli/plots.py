"""Pictures of convergence and of rankings. Matplotlib loads only when one is asked for."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._extras import require
from .._io import atomic_path, check_output
from .._parallel import Group
from .._solver import Result

_SUFFIXES = (".png", ".pdf", ".svg")
_MOST_IN_LEGEND = 8
_MOST_NAMES = 40  # along an axis
_CHARACTERS_ACROSS = 64  # that fit side by side under the picture
_WIDE_RANGE = 100  # scores that differ by this factor get a logarithmic scale
_FLOOR, _CEILING = 1e-16, 1e2  # of the relative errors that are worth telling apart


class Curves(NamedTuple):
    """Two estimates of the relative error after each number of steps, and the error itself."""

    steps: np.ndarray
    gamma: np.ndarray
    estimate: np.ndarray
    error: np.ndarray


def check_can_draw(path: str, inputs: Iterable[str | os.PathLike[str]], group: Group) -> None:
    """Refuse, before the work, a picture that could not be saved after it. Collective."""
    check_output(path, inputs, suffixes=_SUFFIXES)
    with group.together():
        if group.rank == 0:
            _matplotlib("figure")


def draw_convergence(path: str, result: Result, rtol: float | None) -> None:
    """Draw each Fourier slice's error estimate against the step."""
    figure, (axes,) = _panels(1, width=6.4, height=4.2)
    histories = sorted(result.history.items())
    few = len(histories) <= _MOST_IN_LEGEND
    cm, colours = _matplotlib("cm"), _matplotlib("colors")
    scale = cm.ScalarMappable(colours.Normalize(0, max(result.history, default=1)), "viridis")
    for k, history in histories:
        estimates = np.clip(history.estimates, _FLOOR, _CEILING)
        style = {"label": f"slice {k}, {history.method}"} if few else {"color": scale.to_rgba(k)}
        axes.plot(history.steps, estimates, ".-", linewidth=1, **style)
    if rtol:
        axes.axhline(rtol, color="black", linestyle=":", label=f"rtol = {rtol:g}")
    if not few:
        figure.colorbar(scale, ax=axes, label="Fourier slice")
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    ending = "not converged" if result.converged is False else f"{result.steps} steps"
    label = f"estimated relative error, cut off at {_CEILING:g}"
    axes.set(ylabel=label, title=f"Method {result.method}: {ending}")
    axes.set_xlim(0, 1.03 * result.steps + 1)
    _save(figure, path)


def draw_estimates(path: str, panels: Mapping[str, Curves]) -> None:
    """Draw the paper's estimate, ours and the true error, in one titled panel for each problem."""
    figure, row = _panels(len(panels), width=10, height=3.8)
    for axes, (title, curves) in zip(row, panels.items(), strict=True):
        steps = curves.steps
        axes.plot(steps, _drawable(curves.error), "C0", linewidth=2.5, label="true error")
        axes.plot(steps, _drawable(curves.gamma), "C3--", label="the paper's γ")
        axes.plot(steps, _drawable(curves.estimate), "k", linewidth=1, label="our estimate")
        axes.set_title(title)
    row[0].set_ylabel("relative error")
    row[0].set_ylim(top=min(row[0].get_ylim()[1], _CEILING))
    row[0].legend(loc="lower left")
    _save(figure, path)


def draw_leaders(
    path: str, title: str, scores: np.ndarray, nodes: list[str], layers: list[str]
) -> None:
    """Draw a row of colours for each node, from its scores in the layers."""
    layers = [re.sub(r"^\[(.+), .+[)\]]$", r"\1", name) for name in layers]  # an interval's start
    longest = max(map(len, layers))
    turn = 90 if (longest + 2) * len(layers) > _CHARACTERS_ACROSS else 0
    height = 1.4 + 0.08 * (longest if turn else 1) + 0.22 * min(len(nodes), _MOST_NAMES)  # inches
    figure = _matplotlib("figure").Figure(figsize=(8, height), layout="constrained")
    axes, is_wide = figure.subplots(), 0 < scores.min() < scores.max() / _WIDE_RANGE
    image = axes.imshow(scores, norm="log" if is_wide else "linear", aspect="auto")
    for axis, names, angle in ((axes.xaxis, layers, turn), (axes.yaxis, nodes, 0)):
        places = range(0, len(names), -(-len(names) // _MOST_NAMES))
        axis.set_ticks(places, [names[i] for i in places], rotation=angle, parse_math=False)
    axes.set(title=title, xlabel="layer", ylabel="node")
    figure.colorbar(image, label="score")
    _save(figure, path)


def _panels(count: int, *, width: float, height: float) -> tuple[Any, Any]:
    figure = _matplotlib("figure").Figure(figsize=(width, height), layout="constrained")
    row = figure.subplots(1, count, sharey=True, squeeze=False)[0]
    for axes in row:
        axes.set(yscale="log", xlabel="step")
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.grid(alpha=0.3)
    return figure, row


def _drawable(values: Any) -> np.ndarray:
    """Leave gaps for what a logarithmic axis cannot show, and put exact answers at rounding."""
    values = np.array(values, float)
    return np.where(
        np.isfinite(values) & (values >= 0), np.clip(values, _FLOOR, 1 / _FLOOR), np.nan
    )


def _save(figure: Any, path: str) -> None:
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=100)


def _matplotlib(part: str) -> Any:
    return require(f"matplotlib.{part}", "plot", "Drawing a plot")
