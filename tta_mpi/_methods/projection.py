"""f(A) b ≈ |b| V f(H) e_1 from one growing basis, with the evidence that it has converged.

The estimate of the error is the larger of two things: the difference from the answer of a fifth
fewer steps, and what eigenvalues could add that the basis has not found (see hidden.py).
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, norms
from .._errors import DomainError
from .._functions import Function, Inverted, krylov_columns
from . import costs
from .hidden import Hidden, hidden_error
from .looks import Looks
from .rational import Poles, Space, projected, space_of
from .spaces import Process, in_whole_cycles, is_three_term
from .task import Approximation, Obstacle, Task

APART = 0.8  # the earlier answer has at most this share of the steps
_FIRST_TEST = 4
_NEAR = 10  # an error within this factor of the goal falls in fewer steps than a look takes
_SAME_RITZ = 1e-8  # a Ritz value that moves by less, relative to the largest, is an eigenvalue
_NEGLIGIBLE = 0.01  # of the allowance: an error below this is not counted


class Verdict(NamedTuple):
    """The two main parts of each answer's error, and the change of A that the second stands for."""

    truncation: np.ndarray
    rounding: np.ndarray
    noise_in_A: float


class Projection:
    """One column's basis of at most `longest` steps, of which `capacity` vectors are stored.

    Attributes
    ----------
    space : Space
        The Krylov space at the latest test.
    verdict : Verdict
        That of the latest test which searched for hidden errors.
    """

    verdict: Verdict

    def __init__(self, task: Task, longest: int, capacity: int, poles: Poles = ()) -> None:
        longest = longest if task.slices.is_repeatable else min(longest, capacity - 1)
        self._task, self._longest, self._poles = task, longest, poles
        is_hermitian = not poles and is_three_term(task, is_stored=capacity > longest)
        self._process = Process(task, task.vectors[:, 0, 0], capacity, poles, is_hermitian)
        self._looks = Looks(task, capacity)
        self._earlier: list[tuple[np.ndarray, np.ndarray]] = []  # coefficients and Ritz values
        self.space = Space(np.zeros((1, 0)), np.empty(0), poles)

    def approximations(self, first_test: int = _FIRST_TEST) -> Iterator[Approximation]:
        """Yield until only rounding is left. Raise Obstacle when the basis is full."""
        task, process, arnoldi = self._task, self._process, self._process.arnoldi
        steps, earlier = max(first_test, _FIRST_TEST, 2 * len(self._poles)), np.array(np.inf)
        while True:
            most = min(self._longest, arnoldi.steps + task.steps_left)
            process.expand(int(min(in_whole_cycles(steps, self._poles), most)))
            is_last = process.is_complete or arnoldi.steps >= most
            # Rounding costs a second f(H) to estimate, and matters once the change settles.
            for with_errors in (True,) if is_last or process.is_tridiagonal else (False, True):
                columns, rounding, on_cut = self._project(with_errors)
                sizes, change = self._measure(columns)
                allowed = task.allowed(sizes[:, None])[:, 0]
                if ((allowed < change) & (change < earlier)).any():
                    break
            form = partial(self._form, columns, on_cut)
            answer = Approximation(form, sizes[:, None], None, on_cut=on_cut)
            # Rounding has set in once it exceeds the change, and that stalls or cannot get there.
            has_stalled = (rounding >= allowed) | (change >= earlier / 2)
            if self._poles:  # it may yet be measured, and prove smaller (see repeats.py)
                has_stalled = (change <= allowed / 4) | (change >= earlier)
            is_small = (change + rounding <= allowed) | (change <= rounding) & has_stalled
            is_settled = bool(is_small.all() and np.isfinite([sizes, change]).all())
            if is_settled or is_last:
                is_spent = yield from self._confirm(answer, columns, change, rounding, is_settled)
                if (is_settled and is_spent) or process.is_complete:
                    return
            else:
                yield answer._replace(errors=(change + rounding)[:, None])
            if arnoldi.steps >= self._longest:
                raise Obstacle(f"filled its basis of {arnoldi.steps} steps, the most that fits")
            steps, earlier = arnoldi.steps + self._interval(), change

    def _confirm(
        self,
        answer: Approximation,
        columns: np.ndarray,
        change: np.ndarray,
        rounding: np.ndarray,
        may_look: bool,
    ) -> Generator[Approximation, None, bool]:
        """Yield the answer with its hidden error, anew after each look that could lower that.

        Return whether more steps would be of no use.
        """
        allowed = self._task.allowed(answer.sizes)[:, 0]
        while True:
            hidden = self._hidden(columns)
            truncation, floor = np.maximum(change, hidden.truncation), rounding + hidden.rounding
            self.verdict = Verdict(truncation, rounding, self._process.noise_in_A)
            yield answer._replace(errors=(truncation + floor)[:, None])
            is_spent = (truncation <= np.maximum(allowed - floor, floor)).all()
            is_spent = bool(is_spent or self._process.is_complete)
            matters = hidden.truncation + hidden.rounding > np.maximum(rounding, allowed / 2)
            is_near = not is_spent and (truncation <= _NEAR * allowed).all()
            may_look = may_look and matters.any() and not is_near
            if not (may_look and self._looks.further(self.space, hidden.worst, is_spent)):
                return is_spent

    def _interval(self) -> int:
        """Test twice in each span that is compared, unless a test costs more than those steps."""
        m, process = self._process.arnoldi.steps, self._process
        is_cheap = (
            costs.projection(self._task, m, process.is_tridiagonal) < m * process.step_cost / 16
        )
        return math.ceil(m * ((APART**-0.5 if is_cheap else 1 / APART) - 1))

    def _project(self, with_errors: bool) -> tuple[np.ndarray, np.ndarray, bool]:
        """Return the answers' coefficients, their rounding errors, and `on_cut`."""
        task, process, slices = self._task, self._process, self._task.slices
        H, norm = process.arnoldi.hessenberg, process.arnoldi.norm
        f, T, noise = self._compressed(H)
        columns, errors, ritz, on_cut = task.owner.once(krylov_columns, f, T, noise, with_errors)
        errors = np.zeros(f.count) if errors is None else errors
        task.meter.cost += costs.projection(task, len(ritz), process.is_tridiagonal)
        if isinstance(f, Inverted):
            with np.errstate(all="ignore"):
                ritz = f.eigenvalues_of_A(ritz)
        self.space = Space(H, ritz, self._poles)
        if not np.isfinite(columns).all():
            self._require_defined(0 if self._poles else noise)
        with np.errstate(all="ignore"):
            if slices.enclosure.is_graded and task.f.has_cut and not self._poles:
                # A Ritz value within rounding of 0 was taken for 0, but may stand for small rows.
                blur = 8 * noise
                jump = np.abs(np.diff(task.owner.once(task.f.values, np.array([0, blur]))))[:, 0]
                errors = errors + (np.abs(ritz).min() <= blur) * np.nan_to_num(jump, nan=0)
            self._earlier.append((norm * columns, ritz))
            return self._earlier[-1][0], norm * errors, on_cut

    def _compressed(self, H: np.ndarray) -> tuple[Function, np.ndarray, float]:
        """Return g and T for which the answer's coefficients are g(T) e_1, and T's rounding."""
        task, process = self._task, self._process
        if not self._poles:
            return task.f, H[:-1], process.noise(H)
        T, noise, in_A = task.owner.once(projected, H, self._poles)
        return Inverted(task.f, self._poles[-1], process.noise_in_A + in_A), T[:-1], noise

    def _compared(self) -> tuple[np.ndarray, np.ndarray] | None:
        most = min(APART * self.space.steps, self.space.steps - 2)
        return next((pair for pair in reversed(self._earlier) if len(pair[1]) <= most), None)

    def _require_defined(self, noise: float) -> None:
        """Raise DomainError if f is undefined at a Ritz value that has converged."""
        task, ritz, earlier = self._task, self.space.ritz, self._compared()
        if task.slices.enclosure.is_graded and not self._poles:  # small rows pass for zero
            if not self._process.is_complete and earlier is None:
                return
            raise Obstacle("cannot tell the small eigenvalues from a singularity of f")
        with np.errstate(all="ignore"), task.owner.together():
            ritz = task.f.snapped(ritz, 8 * noise)
            for z in ritz[~np.isfinite(task.f.values(ritz)).all(axis=0) & np.isfinite(ritz)]:
                moved = np.abs(earlier[1] - z).min() if earlier else np.inf
                blur = _SAME_RITZ * max(abs(z), noise / EPS)
                if self._process.is_complete or (moved <= blur and self._has_converged(z)):
                    raise DomainError(
                        f"{task.f.name} is undefined, or overflows, at the eigenvalue "
                        f"{z if z.imag else z.real:.6g} of Fourier slice {task.numbers[0]}."
                    )
            if self._process.is_complete and np.isin(ritz, task.f.domain.points).any():
                raise DomainError(
                    f"{task.f.name} is undefined at a defective eigenvalue of Fourier slice "
                    f"{task.numbers[0]}."
                )

    def _has_converged(self, z: complex) -> bool:
        """Test the residual: a symmetric spectrum keeps a Ritz value at its centre in any case."""
        space = space_of(self.space.H, self._poles)
        return bool(space.ritz[np.nanargmin(np.abs(space.ritz - z))] in space.eigenvalues)

    @np.errstate(all="ignore")
    def _measure(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the answers' sizes, and their differences from the earlier ones."""
        task, earlier, degree = self._task, self._compared(), self._task.f.polynomial_degree
        difference = columns.astype(np.result_type(columns, earlier[0] if earlier else 0))
        if self._process.is_complete or (
            not self._poles and degree is not None and degree < self.space.steps
        ):
            difference[:] = 0
        elif earlier:
            difference[:, : len(earlier[1])] -= earlier[0]
        both = np.concatenate([columns, difference])
        lengths = norms(both)
        sizes, change = np.split(lengths[:, None], 2)
        may_pass = (change <= task.allowed(sizes)).all()  # else the coefficients' norms will do
        if task.slices.scaling is not None or (may_pass and not self._process.is_orthonormal):
            is_finite = np.isfinite(lengths)
            vectors = self._process.combine(np.where(is_finite[:, None], both, 0))
            lengths = np.where(is_finite, task.norms(vectors[:, :, None, None])[:, 0], np.inf)
        sizes, change = np.split(np.nan_to_num(lengths, nan=np.inf, posinf=np.inf), 2)
        return sizes, change if earlier or not difference.any() else change + np.inf

    def _hidden(self, columns: np.ndarray) -> Hidden:
        task, norm, slices = self._task, self._process.arnoldi.norm, self._task.slices
        is_exact = self._process.is_whole or task.f.polynomial_degree is not None
        if is_exact or not np.isfinite(columns).all():
            return Hidden(np.zeros(task.f.count), np.zeros(task.f.count), 0j)
        known = slices.enclosure, self._looks.spaces, slices.n
        hidden = task.owner.once(hidden_error, task.f, self.space, columns / norm, *known)
        task.meter.cost += costs.hidden(task, self.space.steps)
        with np.errstate(over="ignore"):
            rounding = norm * hidden.rounding * slices.precision / EPS
            return Hidden(norm * hidden.truncation, rounding, hidden.worst)

    def _form(self, columns: np.ndarray, on_cut: bool) -> np.ndarray:
        answers = self._process.combine(np.nan_to_num(columns, posinf=0, neginf=0))
        self._require_same_basis(columns)
        return (answers.real if self._task.has_real_answer(on_cut) else answers)[:, :, None, None]

    def _require_same_basis(self, columns: np.ndarray) -> None:
        """Raise Obstacle if a basis that was built again needs other coefficients.

        Parallel solvers and some operators round differently each time, which Lanczos amplifies.
        """
        task, arnoldi = self._task, self._process.arnoldi
        if arnoldi.other_hessenberg is None:
            return
        f, T, noise = self._compressed(arnoldi.other_hessenberg)
        others = arnoldi.norm * task.owner.once(krylov_columns, f, T, noise, False)[0]
        allowed = task.allowed(norms(columns)[:, None])[:, 0]
        if not (norms(others - columns) <= _NEGLIGIBLE * allowed).all():
            task.slices.is_repeatable = False
            raise Obstacle("could not build its basis twice alike")
