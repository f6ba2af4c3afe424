"""A problem from its name: a family's model, a right side, a task and a tolerance."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache, reduce
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..cache import cached
from .constraints import consistent, reference
from .coupled import Call
from .masses import WithMass, on_rows
from .model import Draw, Family, Model
from .modes import Modes
from .peer import taylor_seconds
from .question import CALLABLES, Question
from .references import MARGIN, radius

PARTS = ("development", "held_out")
SHARING = 4  # so many consecutive problems of a family have one model, and share its modes
TOLERANCES = [10.0**-digits for digits in range(2, 13)]
_SMALLEST, _LARGEST = 1e-100, 1e100  # answers beyond these only test underflow and overflow


@dataclass(frozen=True, eq=False)
class Case:
    question: Question
    exact: np.ndarray
    rtol: float | None  # None if the problem is too ill-conditioned for every tolerance
    max_memory: int | None
    parameters: dict[str, Any]
    call: Call | None = None  # for a problem that tta_mpi gets in another form


def families(part: str) -> dict[str, Family]:
    return {f.__name__: f for f in import_module(f"{__package__}.{part}").FAMILIES}


def family(name: str) -> Family | None:
    return next((found[name] for found in map(families, PARTS) if name in found), None)


def names(chosen: list[str], count: int) -> list[str]:
    """Return the names of the first problems, with the families taking turns."""
    turns = range(count // SHARING + 1)
    numbers = ((f, turn * SHARING + i) for turn in turns for f in chosen for i in range(SHARING))
    return [f"{f}-{number}" for (f, number), _ in zip(numbers, range(count), strict=False)]


def case(name: str, seed: int = 0) -> Case:
    """Return the problem of a name such as "queue-17"."""
    label, number = name.rsplit("-", 1)
    model, rate, noted = _model(label, int(number) // SHARING, seed)
    draw = Draw(name, seed)
    found = answered(*ask(model, rate, draw), draw)
    parameters = {"n": len(found.question.B)} | noted | found.parameters
    return replace(found, parameters=parameters, call=getattr(model, "call", None))


def answered(question: Question, modes: Modes | None, draw: Draw, refer: Any = None) -> Case:
    """Return the question with its reference, and with a tolerance that is fair."""
    question = consistent(question, modes)
    exact, uncertainty = (refer or kept_reference)(question, modes)
    sizes = abs(exact).max(axis=(1, 2, 3))
    fair = [rtol for rtol in TOLERANCES if MARGIN * uncertainty <= rtol]
    in_range = sizes.min() > _SMALLEST and sizes.max() < _LARGEST
    memory, (n, _, n3) = None, question.B.shape
    if draw.random.random() < 0.15:
        memory = draw.count("vectors", 60, 200) * n * (8 if question.real and n3 <= 2 else 16)
    rtol = draw.among("rtol", fair) if fair and in_range else None
    parameters = draw.noted | {"uncertainty": float(f"{uncertainty:.1g}")}
    return Case(question, exact, rtol, memory, parameters)


def kept_reference(question: Question, modes: Modes | None) -> tuple[np.ndarray, float]:
    key = (question.fingerprint, _source_of_references(isinstance(question, WithMass)))
    return cached("survey-references", key, lambda: reference(question, modes))


@lru_cache(1)
def _model(label: str, number: int, seed: int) -> tuple[Model, float, dict[str, Any]]:
    make, draw = family(label), Draw(label, number, seed)
    assert make, label
    model = make(draw)
    return model, rate_of(model), draw.noted


def rate_of(model: Model) -> float:
    """Return about the spectral radius of A, or with a mass that of inv(M) A."""
    total: Any = sum(abs(M) for M in model.slices)
    if model.mass is None:
        return radius(total)
    free = model.mass.diagonal() != 0  # a constraint has no rate of its own
    return radius(sp.diags(1 / model.mass.diagonal()[free]) @ total[free][:, free])


@cache
def _source_of_references(with_mass: bool) -> list[str]:
    files = ["references.py", "modes.py", "question.py"]
    if with_mass:
        files += ["masses.py", "constraints.py"]
    return [Path(__file__).with_name(file).read_text() for file in files]


def ask(model: Model, rate: float, draw: Draw) -> tuple[Question, Modes | None]:
    task = draw.among("task", model.tasks)
    side = draw.among("side", _sides(model))
    columns = draw.among("columns", (1,) * 10 + (2, 5))
    B = np.stack([_right_side(model, side, draw.random) for _ in range(columns)], axis=1)
    question = Question(model.slices, B)
    if model.mass is not None:
        question = WithMass(model.slices, B, mass=model.mass)
    match task:
        case "inv" | "sqrt" | "invsqrt" | "log" | "sign" | "stieltjes":
            return replace(question, f=task), model.modes
        case "root" | "power":
            powers = (0.1, 0.25, 0.4, 0.75, 1.5) if task == "root" else (-1.5, -0.75, -0.3, -0.1)
            return replace(question, f=draw.among("p", powers)), model.modes
        case "shifted":
            count = min(draw.among("count", (1, 1, 2, 4)), len(model.shifts))
            shifts = draw.random.choice(np.array(model.shifts), count, replace=False)
            shifts = shifts if shifts.imag.any() else shifts.real
            draw.noted["shifts"] = ",".join(f"{shift:.3g}" for shift in shifts)
            return replace(question, f="inv", shifts=shifts), model.modes
        case "cos" | "sin":
            return _scaled(replace(question, f=task), model, draw.between("reach", 1, 300) / rate)
        case "polynomial":
            return _scaled(replace(question, f=task), model, draw.between("reach", 1, 10) / rate)
        case "callable":
            question = replace(question, f=draw.among("f", list(CALLABLES)))
            return _scaled(question, model, draw.between("reach", 1, 30) / rate)
    end = _reach(model, question, task, draw) / rate
    if task in ("exp", "phi"):
        order = draw.among("order", (1, 1, 2, 3)) if task == "phi" else 0
        return _scaled(replace(question, order=order), model, -end)
    count = draw.among("times", (1, 1, 1, 1, 3, 3, 20))
    times = end * (np.array([0.01, 0.2, 1]) if count == 3 else np.arange(1, count + 1) / count)
    if task == "source":
        load = _right_side(model, draw.among("load", ("smooth", "point", "random")), draw.random)
        source = np.repeat(load[:, None], columns, axis=1) / end
        if model.mass is not None:  # so that the source weighs as much as the start
            source = _as_load(model.mass, source, end)
        question = replace(question, B=B * draw.among("initial", (0, 1, 1)), source=source)
    return replace(question, times=1j * times if task == "unitary" else times), model.modes


def _as_load(mass: Any, rates: np.ndarray, end: float) -> np.ndarray:
    """Return the load that drives at these rates. A constraint gets what they add up to."""
    is_constraint = mass.diagonal() == 0
    return on_rows(mass + end * sp.diags(is_constraint.astype(float)), rates)


def _reach(model: Model, question: Question, task: str, draw: Draw) -> float:
    """Return a time in units of 1 / radius. Unless it is stiff, Taylor steps must afford it."""
    reach = draw.between("reach", *model.reach)
    if not model.modes or task == "unitary":
        long = draw.random.random() < 0.06
        seconds = draw.random.uniform(0.1, 0.5) if long else draw.random.uniform(0.015, 0.04)
        seconds *= draw.patience
        reach = draw.noted["reach"] = float(f"{min(reach, seconds / taylor_seconds(question)):.3g}")
    return reach


def _scaled(question: Question, model: Model, factor: float) -> tuple[Question, Modes | None]:
    """Return the question about a multiple of A: by the nearest power of 2, which is exact."""
    factor = np.sign(factor) * 2.0 ** np.round(np.log2(abs(factor)))
    modes = model.modes and replace(
        model.modes,
        factors=[factor * F for F in model.modes.factors],
        tube=factor * model.modes.tube,
    )
    return replace(question, slices=[sp.csr_array(factor * M) for M in model.slices]), modes


def _sides(model: Model) -> list[str]:
    sides = ["smooth", "point", "random"]
    sides += ["invariant"] * (model.steady is not None or model.modes is not None)
    return sides + ["own", "own"] * (model.start is not None)


def _right_side(model: Model, side: str, random: np.random.Generator) -> np.ndarray:
    n, n3 = model.slices[0].shape[0], len(model.slices)
    units, tube = np.reshape(model.units, (-1, 1)), random.uniform(0.2, 1, n3)
    match side:
        case "own":
            return np.outer(np.asarray(model.start), tube)
        case "smooth":
            axes = [np.linspace(0, 1, m) - random.uniform(0.2, 0.8) for m in model.grid]
            bumps = [np.exp(-((x / random.uniform(0.05, 0.5)) ** 2)) for x in axes]
            return units * np.outer(reduce(np.kron, bumps), tube)
        case "point":
            return units * np.eye(1, n * n3, random.integers(n * n3)).reshape(n, n3)
        case "random":
            return units * (random.standard_normal((n, n3)) + random.choice([0, 3]))
    vector = np.asarray(model.modes.vector(random) if model.modes else model.steady)[:, None]
    noise = 10 ** random.uniform(-12, -3) * units * random.standard_normal((n, n3))
    return vector / abs(vector / units).max() + noise
