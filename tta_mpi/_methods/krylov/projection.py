"""f(A) b ≈ |b| V f(H) e_1 from one growing basis.

A `Projection` takes the steps and measures the errors. What it does next is decided in stopping.py.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, norms
from ..._functions import SNAP, Function, Inverted, krylov_columns
from .. import costs
from ..task import Approximation, NotApplicableError, Task
from .edges import Edges
from .hidden import Hidden, hidden_error
from .inexact import first_tolerance, fixed_tolerance, next_tolerance
from .oscillations import Oscillations
from .probes import ProbeSpaces
from .process import KrylovProcess, in_whole_cycles, is_three_term
from .rational import Poles, Space, projected
from .resolution import Resolution
from .stopping import Decision, Errors, decide, is_at_floor, is_converging
from .undefined import require_defined

# The change is measured from an answer of at most this share of the steps. At a steady rate that
# reaches 10⁻⁸, that answer's error is 40 times the present one, so the change bounds the latter.
APART = 0.8
_LEAST_APART = 2  # steps, as on a symmetric spectrum every other step may change nothing
_FIRST_TEST = 4  # steps. A test costs more than so many, and the first only starts the comparisons
# Tests come twice in each span that is compared, which stops a run up to a tenth sooner. That pays
# if a test costs less than this share of the steps so far.
_CHEAP_TEST = 1 / 16
_DEAR_STEP = 40  # inner iterations, beside which a test is cheap enough to follow every step
_NEGLIGIBLE = 0.01  # of the allowance: the slices' shares leave room for so much that is uncounted


class _Answer(NamedTuple):
    """The (f.count, m) coefficients of the answers in the basis, and the m Ritz values."""

    coefficients: np.ndarray
    ritz: np.ndarray
    on_cut: bool


class Projection:
    """One column's basis of at most `longest` steps, of which `capacity` vectors are stored.

    Inner iterations stop at the residual `inner_tolerance`, or at rounding. With None, it relaxes
    as inexact.py allows. A `process` that is given is that of the same column, at its start.

    Attributes
    ----------
    space, errors
        The Krylov space and the errors at the latest test.
    """

    errors: Errors

    def __init__(
        self,
        task: Task,
        longest: int,
        capacity: int,
        poles: Poles = (),
        inner_tolerance: float | None = 0.0,
        process: KrylovProcess | None = None,
    ) -> None:
        self._task = task
        self._poles = poles
        self._relaxes = inner_tolerance is None
        is_stored = capacity > longest or not task.slices.is_repeatable
        is_lanczos = not poles and is_three_term(task, is_stored)
        self._process = process or KrylovProcess(
            task, task.vectors[:, 0, 0], capacity, poles, is_lanczos
        )
        if not task.slices.is_repeatable:
            longest = min(longest, capacity - 1)  # so that no vector has to be formed again
        self._longest = longest
        self._process.inner_tolerance = (
            first_tolerance(task.rtol) if inner_tolerance is None else inner_tolerance
        )
        self._probes = ProbeSpaces(task, capacity)
        self._edges = Edges(task)
        self._oscillations = Oscillations(task)
        self._horizon = self._oscillations.rule_out() if self._process.is_measured else math.inf
        self._was_limited = False  # by rounding, at an earlier test
        self._resolution = Resolution.of(task.slices.enclosure, is_rational=bool(poles))
        self._answers: list[_Answer] = []  # at each test
        self.space = Space(np.zeros((1, 0)), np.empty(0), poles)

    def approximations(self, first_test: int = _FIRST_TEST) -> Iterator[Approximation]:
        """Yield the answer with each new estimate. Raise NotApplicableError if the basis fills."""
        steps = max(first_test, _FIRST_TEST, 2 * len(self._poles))
        self._grow(steps, earlier_change=np.array(np.inf))
        while True:
            match decide(self.errors):
                case Decision.GROW:
                    if self.errors.hidden is None:  # else the search has yielded it
                        yield self._approximation()
                    self._relax()
                    self._was_limited |= bool((self.errors.rounding > self.errors.allowed).any())
                    self._grow(self._next_test(), self.errors.change)
                case Decision.SEARCH:
                    self.errors = replace(self.errors, hidden=self._hidden())
                    yield self._approximation()
                case Decision.PROBE:
                    self._probe()
                case Decision.ACCEPT | Decision.LIMITED_BY_ROUNDING:
                    return
                case Decision.GIVE_UP:
                    raise NotApplicableError(
                        f"filled its basis of {self.space.steps} steps, the longest allowed"
                    )

    @property
    def backward_error(self) -> float:
        """The change of A that the rounding of the solves amounts to."""
        return self._process.backward_error

    @property
    def share_of_entries(self) -> float:
        """The share of the rounding that is due to the transform's error in A."""
        nearest = min(map(abs, self._poles))
        return self._task.slices.entry_error / (self._noise_in_A + EPS * nearest)

    @property
    def _noise_in_A(self) -> float:
        process = self._process
        return self._task.slices.entry_error if process.is_measured else process.backward_error

    @property
    def safe_inner_tolerance(self) -> float | None:
        """One that would do for all steps, if inner residuals keep the error too large."""
        errors = self.errors
        inner = errors.hidden.inner if errors.hidden else 0.0
        if not ((errors.total > errors.allowed) & (2 * inner > errors.floor)).any():
            return None
        return fixed_tolerance(min(self._process.residuals), inner, errors.allowed)

    # Growing

    def _grow(self, steps: int, earlier_change: np.ndarray) -> None:
        """Go on to about so many steps, and test the answer."""
        process = self._process
        most = min(self._longest, process.arnoldi.steps + self._task.steps_left)
        process.expand(int(min(in_whole_cycles(steps, self._poles), most)))
        is_full = process.arnoldi.steps >= most
        # Unless H is tridiagonal, the rounding costs a second f(H), so it waits until it matters.
        if not (is_full or process.is_invariant or process.is_tridiagonal):
            self._test(earlier_change, is_full, with_rounding=False)
            if is_converging(self.errors):
                return
        self._test(earlier_change, is_full, with_rounding=True)

    def _relax(self) -> None:
        """Set the tolerance of the inner iterations, from the latest answer."""
        process = self._process
        if self._relaxes and process.is_iterative:
            norm = process.arnoldi.norm
            coefficients = self._answers[-1].coefficients / norm
            allowed = self.errors.allowed / norm
            tolerance = self._task.owner.once(
                next_tolerance, self._task.f, self.space, coefficients, allowed
            )
            process.inner_tolerance = max(tolerance, first_tolerance(self._task.rtol))

    def _next_test(self) -> int:
        """Return the steps at which to test next."""
        process = self._process
        m = process.arnoldi.steps
        if process.iterations >= _DEAR_STEP and process.arnoldi.is_stored:
            return m + 1
        cost = costs.projection(self._task, m, process.is_tridiagonal)
        is_cheap = cost < _CHEAP_TEST * m * process.step_cost
        growth = APART**-0.5 if is_cheap else 1 / APART
        return m + math.ceil(m * (growth - 1))

    # Testing

    def _test(self, earlier_change: np.ndarray, is_full: bool, with_rounding: bool) -> None:
        rounding = self._project(with_rounding)
        sizes, change = self._sizes_and_changes()
        self.errors = Errors(
            sizes,
            self._task.allowed(sizes[:, None])[:, 0],
            change,
            earlier_change,
            rounding,
            is_rational=bool(self._poles),
            is_invariant=self._process.is_invariant,
            is_full=is_full,
            may_be_passing=self._process.is_measured and not self._was_limited,
        )

    def _project(self, with_rounding: bool) -> np.ndarray:
        """Note the space and the answer of the steps so far, and return its rounding errors."""
        task = self._task
        process = self._process
        H = process.arnoldi.hessenberg
        g, T, T_error = self._compressed(H)
        columns, errors, ritz, on_cut = task.owner.once(
            krylov_columns, g, T, T_error, with_rounding
        )
        task.meter.cost += costs.projection(task, len(ritz), process.is_tridiagonal)
        if errors is None:
            errors = np.zeros(g.count)
        with np.errstate(all="ignore"):
            if isinstance(g, Inverted):
                ritz = g.eigenvalues_of_A(ritz)
            self.space = Space(H, ritz, self._poles)
            if not np.isfinite(columns).all():
                self._require_defined(0 if self._poles else T_error)
            if self._resolution.has_unresolved_rows and task.f.has_cut:
                errors = errors + self._error_of_unresolved_rows(SNAP / EPS * T_error)
            norm = process.arnoldi.norm
            self._answers.append(_Answer(norm * columns, ritz, on_cut))
            return norm * errors

    def _compressed(self, H: np.ndarray) -> tuple[Function, np.ndarray, float]:
        """Return g and T for which the answer's coefficients are g(T) e_1, and T's rounding."""
        task = self._task
        process = self._process
        if not self._poles:
            return task.f, H[:-1], process.rounding_of(H)
        T, T_error, A_error = task.owner.once(projected, H, self._poles, process.forward_errors)
        spectrum = self._edges.enclosure.of_spectrum
        extent = float(spectrum.low[0].real), float(spectrum.high[0].real)
        pole = self._poles[-1]
        g = Inverted(task.f, pole, self._noise_in_A + A_error, extent, self._horizon + abs(pole))
        return g, T[:-1], T_error

    def _error_of_unresolved_rows(self, radius: float) -> np.ndarray | float:
        """Return how far f moves within a radius of 0, if a Ritz value there was taken for 0."""
        if not np.abs(self.space.ritz).min() <= radius:
            return 0.0
        values = self._task.owner.once(self._task.f.values, np.array([0, radius]))
        return np.nan_to_num(np.abs(values[:, 1] - values[:, 0]), nan=0)

    def _require_defined(self, rounding: float) -> None:
        """Raise an error if f is undefined at a Ritz value that more steps would not move."""
        earlier = self._earlier()
        is_invariant = self._process.is_invariant
        if not self._resolution.has_unresolved_rows:
            earlier_ritz = earlier.ritz if earlier else np.empty(0)
            require_defined(self._task, self.space, earlier_ritz, rounding, is_invariant)
        elif is_invariant or earlier:
            raise NotApplicableError("cannot tell the small eigenvalues from a singularity of f")

    def _earlier(self) -> _Answer | None:
        """Return the latest answer that is far enough back to measure the change from."""
        most = min(APART * self.space.steps, self.space.steps - _LEAST_APART)
        return next((old for old in reversed(self._answers) if len(old.ritz) <= most), None)

    @np.errstate(all="ignore")
    def _sizes_and_changes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the answers' norms, and those of their differences from the earlier ones."""
        task = self._task
        process = self._process
        coefficients = self._answers[-1].coefficients
        earlier = self._earlier()
        dtype = np.result_type(coefficients, earlier.coefficients if earlier else 0)
        differences = coefficients.astype(dtype)
        if self._is_exact():
            differences[:] = 0
        elif earlier:
            differences[:, : len(earlier.ritz)] -= earlier.coefficients
        both = np.concatenate([coefficients, differences])
        lengths = norms(both)

        # Only in an orthonormal basis are those the vectors' norms. In any other, the vectors are
        # formed before their answer can pass.
        sizes, changes = lengths.reshape(2, -1, 1)
        may_pass = (changes <= task.allowed(sizes)).all()
        if task.slices.scaling is not None or (may_pass and not process.is_orthonormal):
            is_finite = np.isfinite(lengths)
            vectors = process.combine(np.where(is_finite[:, None], both, 0))
            lengths = np.where(is_finite, task.sizes(vectors[:, :, None, None])[:, 0], np.inf)
        sizes, changes = np.where(np.isnan(lengths), np.inf, lengths).reshape(2, -1)
        is_measured = earlier is not None or not differences.any()
        return sizes, changes if is_measured else np.full_like(changes, np.inf)

    def _is_exact(self) -> bool:
        """Tell whether the space is invariant, or holds the answer of a polynomial f."""
        degree = self._task.f.polynomial_degree
        holds_polynomial = not self._poles and degree is not None and degree < self.space.steps
        return self._process.is_invariant or holds_polynomial

    # Searching and probing

    def _hidden(self) -> Hidden:
        """Return what eigenvalues could add that neither the basis nor a probe space rules out."""
        task = self._task
        slices = self._task.slices
        coefficients = self._answers[-1].coefficients
        hides_nothing = self._process.is_whole or task.f.polynomial_degree is not None
        residuals = np.array(self._process.residuals[: self.space.steps])
        if (hides_nothing and not residuals.any()) or not np.isfinite(coefficients).all():
            return Hidden.none(task.f.count)
        if self._poles and self._process.arnoldi.is_stored:
            self._edges.weigh(self.space, self._process.combine)
        norm = self._process.arnoldi.norm
        hidden = task.owner.once(
            hidden_error,
            task.f,
            self.space,
            coefficients / norm,
            self._edges.enclosure,
            self._probes.spaces,
            self._oscillations.corridors,
            slices.n,
            residuals,
        )
        task.meter.cost += costs.hidden(task, self.space.steps)
        with np.errstate(over="ignore"):
            rounding = norm * hidden.rounding * slices.precision / EPS
            return Hidden(norm * hidden.truncation, rounding, hidden.worst, norm * hidden.inner)

    def _probe(self) -> None:
        """Rule out some points, after which the hidden error has to be searched for anew."""
        errors = self.errors
        assert errors.hidden is not None
        if self._has_ruled_out_more(errors.hidden.worst):
            self.errors = replace(errors, hidden=None)
        else:
            self.errors = replace(errors, can_probe=False)

    def _has_ruled_out_more(self, worst: complex) -> bool:
        """Try conjugate gradients where a step is an iteration anyway, and then a probe space."""
        process = self._process
        edges = self._edges
        if process.is_iterative and edges.iterate(self.space):
            return True
        if process.is_iterative and edges.is_in_spectrum(self.space, worst):
            return False
        return self._probes.grow(self.space, worst, is_at_floor(self.errors))

    # The answer

    def _approximation(self) -> Approximation:
        answer = self._answers[-1]
        errors = self.errors
        form = partial(self._form, answer)
        return Approximation(
            form, errors.sizes[:, None], errors.total[:, None], on_cut=answer.on_cut
        )

    def _form(self, answer: _Answer) -> np.ndarray:
        vectors = self._process.combine(np.nan_to_num(answer.coefficients, posinf=0, neginf=0))
        self._require_same_basis(answer.coefficients)
        if self._task.has_real_answer(answer.on_cut):
            vectors = vectors.real
        return vectors[:, :, None, None]

    def _require_same_basis(self, coefficients: np.ndarray) -> None:
        """Raise NotApplicableError if a basis that was built again needs other coefficients.

        Parallel solvers and some operators round differently each time, which Lanczos amplifies.
        """
        task = self._task
        arnoldi = self._process.arnoldi
        if arnoldi.other_hessenberg is None:
            return
        g, T, T_error = self._compressed(arnoldi.other_hessenberg)
        others = arnoldi.norm * task.owner.once(krylov_columns, g, T, T_error, False)[0]
        allowed = task.allowed(norms(coefficients)[:, None])[:, 0]
        if not (norms(others - coefficients) <= _NEGLIGIBLE * allowed).all():
            task.slices.is_repeatable = False
            raise NotApplicableError("could not build its basis twice alike")
