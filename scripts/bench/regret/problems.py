"""A problem from its name, which is a kind of call, a size and a number: "solver-tiny-0".

A family is drawn, and its counts are scaled until the model has the size. The draw is repeated
where the model has no such call, or no reference that is sure and affordable. Nothing that tta_mpi
does, and no clock, has a say in that.
"""

import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..survey import cases
from ..survey.model import EVOLUTION, SOLVES, Draw, Model
from ..survey.modes import Modes
from ..survey.question import Question
from . import centralities, estimators, gradients, solvers
from .contest import Contest, UnsuitableError, lu_seconds

T = TypeVar("T")

COUNT = 240
KINDS = ("solver", "repeated", "estimator", "gradient", "centrality")
# The range of n. A "medium" model is as the survey draws it, mostly with n from 300 to 5,000.
SIZES = {"tiny": (10, 100), "small": (100, 500), "medium": None, "large": (20_000, 100_000)}
# The turns of the kinds and of the sizes. Their lengths are coprime, so that all pairs meet.
_KIND_TURNS = (
    *("solver", "repeated", "solver", "estimator", "solver", "gradient", "solver", "centrality"),
    *("estimator", "repeated", "solver", "estimator", "solver", "gradient", "solver", "centrality"),
    *("solver", "repeated", "solver", "estimator"),
)
_SIZE_TURNS = ("tiny", "medium", "small", "medium", "tiny", "medium", "large")

_FUNCTIONS = ("exp", "inv", "sqrt", "invsqrt", "log", "power")  # for estimators and gradients
_GRAPHS = ("hubs", "digraph", "citations", "sensors", "commuters")  # half of the centralities
_NEVER_LARGE = ("covariance", "kriging", "elements", "constrained")  # built from dense matrices
_GROWTH = 1.15  # of the counts, in a step. It is small, as n is exponential in a count of spins.
_FEWEST = 3  # points along an axis
_LARGEST_FACTOR = 1000  # whose modes are affordable
_LARGEST_DENSE = 1500  # order of a slice that is given as a NumPy array
_DENSE_SHARE = 0.3  # of such models. One that has this share of its entries always is.
_SURE = 1e-7  # the uncertainty of f(A) * B up to which f(A) is fair game for an estimator
_ATTEMPTS = 500


class _Draw(Draw):
    """Draws with all counts scaled, and with some choices fixed."""

    def __init__(self, label: str, numbers: Sequence[int], large: bool, scale: float = 1) -> None:
        super().__init__(label, *numbers)
        self.large = large
        self.scale = scale
        self.patience = 8 if large else 1
        self.fixed: dict[str, Any] = {}

    def among(self, name: str, choices: Sequence[T]) -> T:
        return super().among(name, [self.fixed[name]] if name in self.fixed else choices)

    def count(self, name: str, low: int, high: int) -> int:
        value = super().count(name, low, high)
        self.noted[name] = value = max(round(self.scale * value), min(low, _FEWEST))
        return value

    def layers(self) -> int:
        return self.among("n3", (1, 1, 1, 2, 3)) if self.large else super().layers()


def names(count: int) -> list[str]:
    kinds, sizes = _KIND_TURNS, _SIZE_TURNS
    return [f"{kinds[i % len(kinds)]}-{sizes[i % len(sizes)]}-{i}" for i in range(count)]


def is_name(text: str) -> bool:
    return bool(re.fullmatch(rf"({'|'.join(KINDS)})-({'|'.join(SIZES)})-\d+", text))


def default_call(name: str, seed: int = 0, part: str = cases.PARTS[0]) -> Callable[[], Any]:
    """Return the call that the table times as the default, for a profiler."""
    return problem(name, seed, list(cases.families(part)))[0].default


def problem(name: str, seed: int, families: Sequence[str]) -> tuple[Contest, dict[str, Any]]:
    """Return the contest of a name, and the parameters that were drawn for it."""
    kind, size, _ = name.split("-")
    for attempt in range(_ATTEMPTS):
        draw = _Draw(name, (seed, attempt), size == "large")
        if kind == "estimator":  # the same in each attempt, so that none becomes rare
            draw.fixed["what"] = Draw(name, seed).among("what", list(estimators.TOLERANCES))
        graphs = [family for family in families if family in _GRAPHS]
        on_graphs = kind == "centrality" and graphs and draw.random.random() < 0.5
        family = draw.among("family", graphs if on_graphs else families)
        with suppress(UnsuitableError), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # references are judged by their uncertainty
            return _contest(kind, _model(kind, family, size, draw), draw), draw.noted
    raise UnsuitableError(f"These families have no problem for {name}.")


def _model(kind: str, family: str, size: str, draw: _Draw) -> Model:
    make, numbers = cases.family(family), draw.random.integers(2**32, size=1)
    if make is None or (draw.large and family in _NEVER_LARGE):
        raise UnsuitableError

    def build(scale: float) -> tuple[Model, int]:
        scaled = _Draw(family, list(numbers), draw.large, scale)
        try:
            model = make(scaled)
        except (ValueError, IndexError) as error:  # a grid too small for the family's features
            raise UnsuitableError from error
        draw.noted |= scaled.noted
        return model, model.slices[0].shape[0]

    scale = 1.0
    model, n = build(scale)
    if kind != "solver" and hasattr(model, "call"):
        raise UnsuitableError
    if not (bounds := SIZES[size]):
        return model
    target = draw.between("target", *bounds)
    growing = n < target
    while (n < target) == growing and 1e-3 < scale < 1e4:
        scale *= _GROWTH if growing else 1 / _GROWTH
        model, n = build(scale)
    if not bounds[0] <= n <= bounds[1]:
        raise UnsuitableError
    if model.modes and max(F.shape[0] for F in model.modes.factors) > _LARGEST_FACTOR:
        return _asking(replace(model, modes=None), SOLVES if model.mass is not None else EVOLUTION)
    return model


def _asking(model: Model, tasks: Sequence[str]) -> Model:
    if not (left := [task for task in model.tasks if task in tasks]):
        raise UnsuitableError
    return replace(model, tasks=left)


def _contest(kind: str, model: Model, draw: _Draw) -> Contest:
    A, call = model.slices[0], getattr(model, "call", None)
    dense = A.nnz > _DENSE_SHARE * A.shape[0] ** 2 or draw.random.random() < _DENSE_SHARE
    dense &= A.shape[0] <= _LARGEST_DENSE and call is None
    if kind in ("solver", "repeated"):
        if kind == "repeated":
            draw.fixed["columns"] = draw.among("calls", (5, 10) if draw.large else (5, 20, 50))
        case, _ = _case(model, draw)
        return solvers.contest(replace(case, call=call), dense, kind == "repeated")
    if kind == "centrality":
        return centralities.contest(model, dense, draw)
    if model.mass is not None:  # which a model may gain when it is scaled
        raise UnsuitableError
    if kind == "gradient":  # of a large model, only that of a solve has a reference
        model = _asking(model, ("inv",) if draw.large else (*_FUNCTIONS, "evolve"))
        question, _ = cases.ask(model, cases.rate_of(model), draw)
        return gradients.contest(question, dense, draw)
    what, draw.fixed["columns"] = draw.fixed["what"], 1
    case, modes = _case(_asking(model, ("log", "inv") if what == "logdet" else _FUNCTIONS), draw)
    if case.parameters["uncertainty"] > _SURE:
        raise UnsuitableError
    question = replace(case.question, f="log") if what == "logdet" else case.question
    return estimators.contest(what, question, modes, dense, draw)


def _case(model: Model, draw: _Draw) -> tuple[cases.Case, Modes | None]:
    question, modes = cases.ask(model, cases.rate_of(model), draw)
    refer = None
    if draw.large:
        if model.mass is not None and (question.source is not None or question.shifts is not None):
            raise UnsuitableError  # the reference would factorise the mass
        if question.solves is not None and modes:
            refer = _solves_by_modes
        elif (
            question.solves is not None
            and len(question.solves) * lu_seconds(question) > estimators.AFFORDABLE
        ):
            raise UnsuitableError
    case = cases.answered(question, modes, draw, refer)
    if case.rtol is None:
        raise UnsuitableError
    return case, modes


def _solves_by_modes(question: Question, modes: Modes) -> tuple[np.ndarray, float]:
    """Return the reference for linear systems with no LU, each as a power of a shifted tensor."""
    assert question.solves is not None
    parts = []
    for shift in question.solves:
        tube = modes.tube + shift * np.eye(len(modes.tube))[0]
        power = replace(question, f=-1.0, shifts=None, B=question.B + 0j)
        parts.append(cases.reference(power, replace(modes, tube=tube)))
    exact = np.concatenate([answer for answer, _ in parts])
    return exact.real if question.real else exact, max(uncertainty for _, uncertainty in parts)
