"""Run a problem with the paper's methods and with ours, and measure each answer's error."""

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from .._gallery import Problem, Published, formulate
from .._parallel import Group
from .._solver import Result
from .plots import Curves
from .table import Row, Table

# Each row's name, in the order of the paper's tables, and the form of the problem that it solves.
_FORMS = {"paper": "TTA", "SA(fft)": "SA(fft)", "SA(bcirc)": "SA(bcirc)", "auto": "TTA"}


class Case(NamedTuple):
    """A solver that lacks only A, B and options, and its exact answer, which only rank 0 has."""

    name: str
    solver: Callable[..., Result]
    exact: Any
    published: Sequence[Published] = ()


class Experiment:
    """Runs cases on all ranks, and enters them in `table`. Every method is collective."""

    def __init__(self, group: Group, backend: str | None, *, as_json: bool) -> None:
        self.group = group
        self.table = Table(group, as_json=as_json)
        self._options = {} if backend is None else {"backend": backend}

    def everywhere(self, compute: Callable[..., Any], *arguments: Any) -> Any:
        """Return ``compute(*arguments)`` on every rank."""
        with self.group.together():
            return compute(*arguments)

    def on_root(self, compute: Callable[..., Any], *arguments: Any) -> Any:
        """Return ``compute(*arguments)`` on rank 0, and None on the others."""
        with self.group.together():
            return compute(*arguments) if self.group.rank == 0 else None

    def compare(
        self, cases: Sequence[Case], slices: Any, B: np.ndarray, *, paper: dict, auto: dict
    ) -> None:
        """Enter the paper's three methods, with the options `paper`, and then our default."""
        for method, form in _FORMS.items():
            problem = self.everywhere(formulate, form, slices, B)
            for case in cases:
                self._enter(case, method, problem, len(B), auto if method == "auto" else paper)
            del problem  # a dense one takes gigabytes

    def trace(
        self, case: Case, slices: Any, B: np.ndarray, rtol: float, with_curves: bool
    ) -> Curves | None:
        """Enter the paper's method and our default. Rank 0 may also get the errors step by step."""
        problem = self.everywhere(formulate, "TTA", slices, B)
        steps = self._enter(case, "paper", problem, len(B), {"method": "paper", "rtol": rtol}).steps
        self._enter(case, "auto", problem, len(B), {"rtol": rtol})
        if not with_curves:
            return None
        answers, estimates = [], []
        for m in range(1, steps + 2):
            # rtol stops nothing here, but it says how closely to evaluate f(H).
            result = case.solver(problem.A, problem.B, steps=m, rtol=rtol / 1e3, **self._options)
            answers.append(result.gather(root=0))
            estimates.append(result.error_estimate)
        return self.on_root(_curves, answers, estimates, case.exact)

    def _enter(self, case: Case, method: str, problem: Problem, n: int, options: dict) -> Row:
        start = perf_counter()
        result = case.solver(problem.A, problem.B, **options, **self._options)
        answer = result.gather(root=0)
        seconds = perf_counter() - start
        published = dict(zip(_FORMS, case.published, strict=False)).get(method, Published())
        row = Row(
            problem=case.name,
            n=n,
            method=method,
            steps=result.steps,
            published_steps=published.steps,
            error_estimate=result.error_estimate,
            published_estimate=published.gamma,
            error=self.on_root(lambda: _worst_error(problem.restore(answer), case.exact)),
            published_error=published.error,
            seconds=seconds,
            published_seconds=published.seconds,
            ranks=self.group.size,
            backend=result.backend,
        )
        self.table.add(row)
        return row


def _worst_error(answer: np.ndarray, exact: np.ndarray) -> float:
    """Return the relative error in the Frobenius norm, at the worst of the times."""
    errors, sizes = (np.linalg.norm(x, axis=(-2, -1)) for x in (answer - exact, exact))
    return float(np.max(errors / sizes))


def _curves(answers: list[np.ndarray], estimates: list[float], exact: np.ndarray) -> Curves:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):  # early answers can be 0
        delta = np.array([_worst_error(*pair) for pair in zip(answers[1:], answers, strict=False)])
        gamma = delta / (1 - delta)
    errors = np.array([_worst_error(answer, exact) for answer in answers[:-1]])
    return Curves(np.arange(1, len(answers)), gamma, np.array(estimates[:-1]), errors)
