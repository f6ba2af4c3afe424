"""The tubal Arnoldi decomposition as an object that users keep."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any, cast

import numpy as np

from .._arrays import norms
from .._errors import DomainError, InputError
from .._functions import Function, as_function, is_real_answer, of_matrix
from .._methods import Factorisation, History, combination, decompose, relative
from .._parallel import gather_rows, open_group
from .._slices import Multiplier
from .equations import Equation, Evolution
from .opening import open_run, open_workspace
from .options import Keywords, step_count
from .problem import Problem
from .result import Result
from .run import Dealing, Outcome, SliceRun, Tolerance, Wave, result_of


def arnoldi(A: Any, B: Any, steps: int, **options: Any) -> Decomposition:
    """Return the decomposition A * V_m = V_{m+1} * H, with B = V_1 * r. Collective.

    This is the paper's Algorithm 2. Where a Fourier slice breaks down, its basis goes on with
    new unit vectors and zero coefficients, so that V stays orthonormal.

    Parameters
    ----------
    A : Tensor, or anything that `Tensor` takes
    B : (n, n3) or (n, 1, n3) array
    steps : int
        m, which must be below n.
    **options
        `backend`, `comm` and `max_memory`, as for `funm_multiply`.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> A = np.random.default_rng(0).standard_normal((9, 9, 4))
    >>> tta.arnoldi(A, np.ones((9, 4)), 3).H.shape
    (4, 3, 4)
    """
    with open_workspace(A, options.get("comm")) as workspace:
        for name in set(options) - {"backend", "comm", "max_memory"}:
            raise InputError(f"arnoldi takes backend, comm and max_memory, but not {name}.")
        keywords = cast(Keywords, options | {"steps": step_count(steps, "steps")})
        with open_run(workspace, Equation(as_function("exp")), B, keywords) as run:
            _require_decomposable(run.problem, steps)
            factors = run.map(partial(_decompose, run, steps), run.independent, Dealing.IN_ORDER)
            return Decomposition(run.problem, factors, run.rows(), run.multipliers)


def _require_decomposable(problem: Problem, steps: int) -> None:
    n = problem.storage.shape[0]
    if problem.spread.is_assembled:
        raise InputError("arnoldi needs slices, but no transform separates A's couplings.")
    if steps >= n:
        raise InputError(f"steps must be below n = {n}, for V to be orthonormal, not {steps}.")
    if problem.columns > 1:
        raise InputError(f"arnoldi takes one lateral slice, but B has {problem.columns}.")


def _decompose(run: SliceRun, steps: int, wave: Wave) -> dict[int, Factorisation]:
    """Keep each slice's basis, and return its small part."""
    factors = {}
    for owned in wave:
        (k,) = owned.numbers  # fixed steps are taken on one slice at a time
        task = owned.task(run.problem.equation.f, owned.operands[0])
        basis, factors[k] = decompose(task, steps)
        run.keep(owned.piece(k, basis[:, :, None]))
    return factors


class Decomposition:
    """A * V_m = V_{m+1} * H, as `arnoldi` returns it. V is spread over the ranks by rows.

    Attributes
    ----------
    H : (m + 1, m, n3) array
        The Hessenberg tensor, on every rank.
    r : (1, 1, n3) array
        The tubal norm of B, on every rank.
    """

    def __init__(
        self,
        problem: Problem,
        factors: dict[int, Factorisation],
        bases: dict[int, np.ndarray],
        multipliers: set[Multiplier],
    ) -> None:
        self._multipliers = multipliers
        self._problem = replace(problem, operands=[])
        self._factors = factors
        self._bases = bases
        self._transform = problem.storage.transform
        self._n3 = problem.storage.shape[2]
        self.H = self._small_tensor({k: factor.H for k, factor in factors.items()})
        lengths = {k: np.array([[f.norm]], f.H.dtype) for k, f in factors.items()}
        self.r = self._small_tensor(lengths)

    def basis(self) -> np.ndarray:
        """Return V, of shape (n, m + 1, n3). Collective."""
        ranks = self._problem.spread.ranks
        with open_group(ranks):
            own = self._transform.inverse({k: V.swapaxes(0, 2) for k, V in self._bases.items()})
            return gather_rows(own, self._problem.layout, ranks, None)[0]

    def funm(self, f: Any) -> np.ndarray:
        """Return f(H_m), of shape (m, m, n3). Not collective."""
        function = as_function(f)
        values = {}
        on_cut = False
        for k in range(self._n3):
            values[k], is_cut = of_matrix(self._on(function, k), self._factor(k).H[:-1])
            on_cut |= is_cut
        tensor = self._small_tensor(values)
        return (
            tensor.real.copy() if is_real_answer(function, np.isrealobj(self.H), on_cut) else tensor
        )

    def apply(self, f: Any) -> Result:
        """Return V_m * f(H_m) * E_1 * r, with no further product with A. Collective."""
        return self._result(lambda: Equation(as_function(f)))

    def evolve(self, times: Any) -> Result:
        """Return U_m(t) = V_m * exp(-t H_m) * E_1 * r at these times. Collective."""
        return self._result(lambda: Evolution(times))

    def residual_norm(self, times: Any) -> Any:
        """Return the Frobenius norm of U_m'(t) + A * U_m(t), from H alone. Not collective.

        It is that of h_{m+1,m} * E_m * exp(-t H_m) * E_1 * r. One time gives one number.
        """
        f = Evolution(times).f
        residuals = []
        for k in range(self._n3):
            last = self._factor(k).approximate(f, k)[0][:, -1]
            residuals.append(self._factor(k).H[-1, -1] * last[:, None, None])
        sizes = norms(self._transform.inverse(dict(enumerate(residuals)))[:, 0, 0])
        return sizes if np.ndim(times) else float(sizes[0])

    def _result(self, make_equation: Callable[[], Equation]) -> Result:
        start = perf_counter()
        transform = self._transform
        slices = {}
        outcomes: dict[int, Outcome] = {}
        with open_group(self._problem.spread.ranks) as group:
            equation = make_equation()
            spread = self._problem.spread._replace(has_axis=equation.has_axis)
            problem = replace(self._problem, equation=equation, spread=spread)
            f = equation.f
            for k in range(self._n3):
                mirror = outcomes.get(cast(int, transform.mirror(k)))
                if not (problem.is_mirrored and mirror and not mirror.on_cut):
                    slices[k], outcomes[k] = self._on_slice(f, k)
            tubes = transform.inverse(slices)
            if len(set(group.allgather((f.signature(), f.count)))) > 1:
                raise InputError(f"Every rank must pass the same {equation.name}.")
            seconds = float(group.max(np.array([perf_counter() - start]))[0])
            tolerance = Tolerance(0, 0, transform, problem.is_mirrored, f.count)
            sizes, errors = tolerance.totals(outcomes)
            if not np.isfinite(sizes).all():
                raise DomainError("The answer overflows.")
            estimates = relative(errors, sizes * transform.stretch[0])
            timings = {"rebuild": seconds, "total": seconds}
            return result_of(
                problem, tubes, group.rank, outcomes, None, estimates, timings, self._multipliers
            )

    def _on_slice(self, f: Function, k: int) -> tuple[np.ndarray, Outcome]:
        factor = self._factor(k)
        coefficients, errors, on_cut = factor.approximate(self._on(f, k), k)
        V = self._bases[k] if k in self._bases else self._bases[self._mirror(k)].conj()
        sizes = norms(coefficients)
        history = History("arnoldi", [factor.length], [float(relative(errors, sizes).max())])
        answer = combination(coefficients, V[:-1, :, 0])[:, :, None]
        return answer, Outcome(sizes, errors, history, on_cut)

    def _on(self, f: Function, k: int) -> Function:
        return f.on_slice(self._transform.columns([k])[:, 0])

    def _mirror(self, k: int) -> int:
        return cast(int, self._transform.mirror(k))

    def _factor(self, k: int) -> Factorisation:
        if k in self._factors:
            return self._factors[k]
        mirror = self._factors[self._mirror(k)]
        return mirror._replace(H=mirror.H.conj())

    def _small_tensor(self, slices: dict[int, np.ndarray]) -> np.ndarray:
        return self._transform.inverse({k: matrix[None] for k, matrix in slices.items()})[0]

    def __repr__(self) -> str:
        steps = self.H.shape[1]
        shape = self._problem.storage.shape
        return f"<Decomposition of {steps} steps, for A of shape {shape}>"
