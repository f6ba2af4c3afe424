"""The command example: the paper's five experiments."""

import math
from argparse import Namespace
from functools import partial

import numpy as np

from .. import _gallery as gallery
from .._errors import InputError
from .._functions import power
from .._parallel import Group, blas_threads, rank_share, stoppable
from .._slices import petsc_build
from .._solver import evolve, funm_multiply
from . import plots
from .experiment import Case, Experiment

_FLAGS = {"size": "123", "reading": "3", "data": "45", "plot": "24"}  # and the examples they suit
_SMALLEST_DENSE = 200  # below it the third frontal slice dominates, and the reference diverges
_DENSE_COPIES = 12  # of a real n x n matrix, at the peak of example 1
_TIMES = np.linspace(0.01, 1, 100)
_FIGURE_RTOL = 1e-10


def run(arguments: Namespace, group: Group) -> None:
    """Run one example. Collective."""
    for flag, numbers in _FLAGS.items():
        if getattr(arguments, flag) is not None and arguments.number not in numbers:
            suited = f"example{'s' * (len(numbers) > 1)} {', '.join(numbers)}"
            raise InputError(f"--{flag} is for {suited}, not for example {arguments.number}.")
    if arguments.plot is not None:
        plots.check_can_draw(arguments.plot, [], group)
    experiment = Experiment(group, arguments.backend, as_json=arguments.json)
    if arguments.backend != "scipy":
        experiment.everywhere(petsc_build)  # or the first row's time would include loading PETSc
    with blas_threads(rank_share(group).cores):
        _EXAMPLES[arguments.number](experiment, arguments)
    experiment.table.finish()


def _dense_functions(experiment: Experiment, arguments: Namespace) -> None:
    n = arguments.size or 2000
    if n < _SMALLEST_DENSE:
        raise InputError(f"Example 1 needs --size {_SMALLEST_DENSE} or more.")
    needed, share = _DENSE_COPIES * 8 * n**2, rank_share(experiment.group).memory
    if needed > share:
        raise InputError(
            f"Example 1 at --size {n} needs about {needed / 1e9:.3g} GB on each rank, "
            f"and there are {share / 1e9:.3g} GB."
        )
    experiment.table.start(
        "Example 1 (Table 1): f(A) * B for a dense tensor, in 10 steps; auto is asked for 1e-8.",
        "The published figures are for n = 10000. The reference is a Taylor series in bcirc(A).",
    )
    slices, B = experiment.everywhere(gallery.dense_mixture, n)
    powers = list(gallery.TABLE_1)
    # The spectrum lies near 2n²(1 + is) with |s| <= 1, for which 4n² is the best centre.
    exact = experiment.on_root(gallery.functions_by_series, slices, B, powers, 4.0 * n**2)
    cases = [
        Case(
            {0.5: "sqrt", 0.0: "log"}.get(p, f"power:{p}"),
            partial(funm_multiply, power(p) if p else "log"),
            None if exact is None else exact[i],
            gallery.TABLE_1[p],
        )
        for i, p in enumerate(powers)
    ]
    experiment.compare(cases, slices, B, paper={"steps": 10}, auto={})


def _convection_estimates(experiment: Experiment, arguments: Namespace) -> None:
    slices, B = experiment.everywhere(gallery.convection, _grid_side(arguments.size or 900))
    experiment.table.start(
        f"Example 2 (Figure 1): exp(-tA) * B for convection and diffusion, to {_FIGURE_RTOL:g}.",
        "The reference is SciPy's expm_multiply on bcirc(A).",
    )
    exact = experiment.on_root(gallery.evolution_by_scipy, slices, B, 0.75, 3)
    panels = {}
    for i, t in enumerate((0.25, 0.5, 0.75)):
        case = Case(f"t = {t}", partial(evolve, times=[t]), None if exact is None else exact[[i]])
        panels[case.name] = experiment.trace(case, slices, B, _FIGURE_RTOL, bool(arguments.plot))
    if arguments.plot:
        with stoppable(experiment.group):
            experiment.on_root(plots.draw_estimates, arguments.plot, panels)


def _heat(experiment: Experiment, arguments: Namespace) -> None:
    sides = [_grid_side(arguments.size)] if arguments.size else [30, 40, 50]
    reading = arguments.reading or "table"
    origin = "the one that gives the table" if reading == "table" else "the text's, not the table's"
    experiment.table.start(
        "Example 3 (Table 2): exp(-tA) * B for heat and convection, at 100 times, to 2e-5.",
        f"The set-up is {origin}. The reference is SciPy's expm_multiply on bcirc(A).",
    )
    for n0 in sides:
        slices, B = experiment.everywhere(gallery.heat, n0, reading)
        _compare_evolutions(experiment, "heat", slices, B, 2e-5, gallery.TABLE_2.get(n0**2, ()))


def _graph_estimates(experiment: Experiment, arguments: Namespace) -> None:
    experiment.everywhere(gallery.graph_files, sum(gallery.EXAMPLE_4, ()), arguments.data)
    labels = ("undirected", "directed")
    experiment.table.start(
        f"Example 4 (Figure 2): exp(-tA^T) * B for graphs, at t = 0.5, to {_FIGURE_RTOL:g}.",
        *(f"{a}: {', '.join(b)}." for a, b in zip(labels, gallery.EXAMPLE_4, strict=True)),
        "The reference is SciPy's expm_multiply on bcirc(A^T).",
    )
    panels = {}
    for label, names in zip(labels, gallery.EXAMPLE_4, strict=True):
        slices, B = gallery.graph_tensor(names, arguments.data)
        slices = [slices[-k].T for k in range(len(slices))]
        exact = experiment.on_root(gallery.evolution_by_scipy, slices, B, 0.5, 1)
        case = Case(label, partial(evolve, times=[0.5]), exact)
        curves = experiment.trace(case, slices, B, _FIGURE_RTOL, bool(arguments.plot))
        panels[", ".join(names)] = curves
    if arguments.plot:
        with stoppable(experiment.group):
            experiment.on_root(plots.draw_estimates, arguments.plot, panels)


def _graphs(experiment: Experiment, arguments: Namespace) -> None:
    experiment.everywhere(gallery.graph_files, sum(gallery.EXAMPLE_5, ()), arguments.data)
    experiment.table.start(
        "Example 5 (Table 3): exp(-tA) * B for graphs, at 100 times, to 2e-7.",
        *(f"A{i + 1}: {', '.join(names)}." for i, names in enumerate(gallery.EXAMPLE_5)),
        "The reference is SciPy's expm_multiply on bcirc(A).",
    )
    for i, names in enumerate(gallery.EXAMPLE_5):
        slices, B = gallery.graph_tensor(names, arguments.data)
        _compare_evolutions(experiment, f"A{i + 1}", slices, B, 2e-7, gallery.TABLE_3[i])


_EXAMPLES = {
    "1": _dense_functions,
    "2": _convection_estimates,
    "3": _heat,
    "4": _graph_estimates,
    "5": _graphs,
}


def _compare_evolutions(
    experiment: Experiment,
    name: str,
    slices: list,
    B: np.ndarray,
    rtol: float,
    published: tuple[gallery.Published, ...],
) -> None:
    exact = experiment.on_root(gallery.evolution_by_scipy, slices, B, _TIMES[-1], len(_TIMES))
    case = Case(name, partial(evolve, times=_TIMES), exact, published)
    paper = {"method": "paper", "rtol": rtol}
    experiment.compare([case], slices, B, paper=paper, auto={"rtol": rtol})


def _grid_side(n: int) -> int:
    side = math.isqrt(n)
    if side < 3 or side**2 != n:
        raise InputError(f"--size counts the points of a square grid, such as 900, not {n}.")
    return side
