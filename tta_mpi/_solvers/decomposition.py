"""The tubal Arnoldi decomposition as an object that users keep."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any, cast

import numpy as np

from .._arrays import EPS, norms
from .._errors import DomainError, InputError
from .._functions import Function, as_function
from .._krylov import Approximation, Job, Lane, Setting, Verdict, approximate, combination
from .._operators import Region
from .._parallel import Alarm, Owner, gather_rows, open_group
from .budget import History, Outcome
from .driver import teams_of
from .equations import Equation, Evolution
from .options import Keywords, step_count
from .problem import Problem, open_problem
from .result import Result
from .transit import FourierOperands, Piece, to_rows, to_tubes
from .waves import Stack, Supply
from .work import relative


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

    def equation() -> Equation:
        for name in set(options) - {"backend", "comm", "max_memory"}:
            raise InputError(f"arnoldi takes backend, comm and max_memory, but not {name}.")
        step_count(steps, "steps")
        return Equation(as_function("exp"))

    with open_problem(equation, A, B, cast(Keywords, options | {"steps": steps})) as (
        group,
        problem,
    ):
        n, _, n3 = problem.A.shape
        if steps >= n:
            raise InputError(f"steps must be below n = {n}, for V to be orthonormal, not {steps}.")
        if problem.columns > 1:
            raise InputError(f"arnoldi takes one lateral slice, but B has {problem.columns}.")
        alarm, pieces, own = Alarm(group), [], {}
        numbers = list(range(n3 // 2 + 1 if problem.is_real else n3))
        with teams_of(problem, group, numbers) as (teams, team):
            starts, owner = FourierOperands(problem, group).for_owners(teams), Owner(team, alarm)
            for wave in Supply(problem, group, teams, team, stacking=False).waves():
                with alarm.watching(), team.in_lockstep():
                    for stack in wave:
                        (k,) = stack.numbers
                        basis, own[k] = _factorise(problem, stack, starts[k][0, 0], owner)
                        pieces.append(Piece(k, stack.slices.rows, basis))
        factors = {k: f for theirs in group.allgather(own) for k, f in theirs.items()}
        return Decomposition(problem, factors, to_rows(group, problem.layout, pieces))


@dataclass(frozen=True)
class _Factor:
    """The small part of one slice's decomposition."""

    H: np.ndarray
    norm: float
    length: int  # the steps before a breakdown
    region: Region
    noise: float


def _factorise(
    problem: Problem, stack: Stack, start: np.ndarray, owner: Owner
) -> tuple[np.ndarray, _Factor]:
    (k,), slices = stack
    steps = problem.options.steps or 0
    job = Job(problem.equation.f, slices, owner, lambda *_: np.empty(0), 0, problem.memory)
    job.require_room(1, steps)
    start = start.real.copy() if slices.dtype.kind == "f" else start.astype(complex)
    with slices:
        process = job.begin([Lane(k, 0, start)], steps, orthonormal=True)
        for j in range(steps + 1):
            if process.ended.any():
                candidate = np.random.default_rng([k, j]).standard_normal(slices.n)
                process.fill_in(candidate[slices.rows])
            if j < steps:
                process.expand()
    H, length = process.hessenberg[0], int(process.lengths[0])
    return process.basis, _Factor(
        H, float(process.norm[0]), length, slices.regions[0], slices.noise
    )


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
        self, problem: Problem, factors: dict[int, _Factor], bases: dict[int, np.ndarray]
    ) -> None:
        self._problem, self._factors, self._bases = replace(problem, operands=[]), factors, bases
        self._n, _, self._n3 = problem.A.shape
        self.H = self._small_tensor({k: factor.H for k, factor in factors.items()})
        lengths = {k: np.array([[f.norm]], f.H.dtype) for k, f in factors.items()}
        self.r = self._small_tensor(lengths)

    def basis(self) -> np.ndarray:
        """Return V, of shape (n, m + 1, n3). Collective."""
        own = to_tubes({k: V.swapaxes(0, 1) for k, V in self._bases.items()}, self._n3)
        return gather_rows(own, self._problem.layout, self._problem.comm, None)[0]

    def funm(self, f: Any) -> np.ndarray:
        """Return f(H_m), of shape (m, m, n3). Not collective."""
        function, values = as_function(f), {}
        for k in range(self._n3):
            values[k] = function.on_slice(k, self._n3).of_matrix(self._factor(k).H[:-1])
        tensor = self._small_tensor(values)
        is_real = np.isrealobj(self.H) and norms(tensor.imag.ravel()) <= 1e3 * EPS * norms(
            tensor.ravel()
        )
        return tensor.real.copy() if is_real else tensor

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
        f, residuals = Evolution(times).f, []
        for k in range(self._n3):
            last = self._approximate(f, k).coefficients[0, :, -1]
            residuals.append(self._factor(k).norm * self._factor(k).H[-1, -1] * last)
        sizes = norms(np.array(residuals), axis=0) / np.sqrt(self._n3)
        return sizes if np.ndim(times) else float(sizes[0])

    def _result(self, make_equation: Callable[[], Equation]) -> Result:
        start, slices = perf_counter(), {}
        outcomes: dict[int, Outcome] = {}
        with open_group(self._problem.comm) as group:
            with group.together():
                equation = make_equation()
                problem, f = replace(self._problem, equation=equation), equation.f
                for k in range(self._n3):
                    mirror = outcomes.get(self._n3 - k)
                    if problem.is_mirrored and mirror and not mirror.on_cut:
                        continue
                    slices[k], outcomes[k] = self._on_slice(f, k)
                local = to_tubes(slices, self._n3)
            if len(set(group.allgather(f.signature()))) > 1:
                raise InputError(f"Every rank must pass the same {equation.name}.")
            seconds = float(group.max(np.array([perf_counter() - start]))[0])
        every = [outcomes.get(k) or outcomes[self._n3 - k] for k in range(self._n3)]
        sizes, errors = norms(np.array([(o.sizes, o.errors) for o in every]), axis=0)
        if not np.isfinite(sizes).all():
            raise DomainError("The answer overflows.")
        return Result._of(
            problem,
            local,
            group.rank,
            converged=None,
            error_estimate=float(relative(errors, sizes).max()),
            outcomes=outcomes,
            timings={"rebuild": seconds, "total": seconds},
        )

    def _on_slice(self, f: Function, k: int) -> tuple[np.ndarray, Outcome]:
        factor = self._factor(k)
        (coefficients,), (errors,), (on_cut,) = self._approximate(f, k)
        V = self._bases[k] if k in self._bases else self._bases[self._n3 - k].conj()
        answer = combination(factor.norm * coefficients, V[:-1, 0])
        if coefficients.imag.any():  # also where this rank has no rows
            answer = answer.astype(complex, copy=False)
        sizes, errors = factor.norm * norms(coefficients), factor.norm * errors
        history = History("arnoldi", [factor.length], [float(relative(errors, sizes).max())])
        outcome = Outcome(sizes, errors, Verdict.CONVERGED, on_cut, factor.length, 0, history)
        return answer[:, None], outcome

    def _approximate(self, f: Function, k: int) -> Approximation:
        factor = self._factor(k)
        setting = Setting(f.on_slice(k, self._n3), [factor.region], self._n, 1e-12, factor.noise)
        return approximate(factor.H[None], np.array([factor.length]), setting, [k])

    def _factor(self, k: int) -> _Factor:
        if k in self._factors:
            return self._factors[k]
        mirror = self._factors[self._n3 - k]
        region = mirror.region._replace(bottom=-mirror.region.top, top=-mirror.region.bottom)
        return replace(mirror, H=mirror.H.conj(), region=region)

    def _small_tensor(self, slices: dict[int, np.ndarray]) -> np.ndarray:
        return to_tubes({k: matrix[:, None] for k, matrix in slices.items()}, self._n3)[:, :, 0]

    def __repr__(self) -> str:
        return f"<Decomposition of {self.H.shape[1]} steps, for A of shape {self._problem.A.shape}>"
