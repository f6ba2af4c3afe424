"""Rough running times, in nanoseconds on one core, for one slice.

They come from counts and fixed rates, never from a clock, so that a run repeats bit for bit. The
rates were measured on the benchmark's machine. Only their ratios matter, and only for speed.
"""

import math

from .._slices import Fill, suits_petsc, suits_team
from .task import NotApplicableError, Task

SECOND = 1e9
POLL = 0.2 * SECOND  # the longest stretch of work without a look at signals and other ranks
FEW_OUTPUTS = 8  # more answers than this are summed by a product of matrices
CALL = 4e3  # a few of NumPy's or the kernel's calls on short vectors
SUM = 60 * CALL  # starting and judging a sum of a series' terms
SOLVES_FOR_AN_ERROR = 5  # by factors, for a column's refinement and the estimate of its error
LIKELY_CALLS = 4  # on a slice that is kept, which share the cost of its set-up
_STREAM = 0.3  # reading one real number of a long vector
_FLOP = 0.03  # in a product of dense matrices


def _width(task: Task) -> int:
    return 2 if task.dtype.kind == "c" else 1


def product(task: Task, columns: int = 1) -> float:
    """A product with so many columns."""
    entries = task.slices.entries / task.owner.team.size
    return _product(task, entries, _width(task), columns)


def _product(task: Task, entries: float, width: int, columns: int = 1) -> float:
    """The kernel reads an index once for a register of columns."""
    slices, lanes = task.slices, width * columns
    if slices.is_dense:
        return entries * width * (_STREAM + 2 * _FLOP * lanes)
    if slices.is_compiled and slices.has_entries:
        return entries * (0.5 / slices.count + 0.2 * lanes)
    return CALL + entries * (0.6 + 0.6 * lanes)


def survey(task: Task) -> float:
    """Enclosing the spectrum and pricing the methods, which only the first request pays for."""
    is_first = task.slices.dense_forms.requests <= 1
    return is_first * (500 * CALL / task.slices.count + 20 * product(task))


def least_with_solver(task: Task, solves: int) -> float:
    """Making a slice's first solver, and using it."""
    return (
        0
        if task.slices.poles
        else (150 + 5 * solves) * _product(task, shifted_entries(task), _width(task))
    )


def series_step(task: Task, outputs: int) -> float:
    """One term of a series, with all its columns."""
    slices, numbers = task.slices, task.rows * _width(task) * task.columns
    adding = _STREAM * outputs if outputs <= FEW_OUTPUTS else 1 + 2 * _FLOP * outputs
    vectors = _STREAM * (2 if slices.is_compiled else 10)
    is_fused = slices.is_compiled and task.owner.team.size == 1 and outputs <= FEW_OUTPUTS
    calls = 0 if is_fused else 3 * CALL / slices.count
    return calls + product(task, task.columns) + numbers * (vectors + adding)


def series(task: Task, steps: float, sums: int = 1) -> float:
    """So many terms, in one sum or in those of time steps."""
    return sums * SUM / task.slices.count + steps * series_step(task, task.f.count)


def krylov_step(task: Task, vectors: float) -> float:
    """Orthogonalising against so many vectors, without the product."""
    return 12 * CALL + _STREAM * _width(task) * task.rows * (2 * vectors + 12)


def probe_step(task: Task) -> float:
    """A step of a `LanczosProbe`, with its product."""
    return product(task) + krylov_step(task, 0)


def projection(task: Task, m: float, is_tridiagonal: bool) -> float:
    """One evaluation of f(H) with m steps."""
    cubic = 0.02 if is_tridiagonal else (3 if task.f.exponentials() else 8) * _width(task)
    return 200 * CALL + m * m * (60 * _width(task) + cubic * m + task.f.count)


def hidden(task: Task, m: float) -> float:
    """One search for the error that eigenvalues could hide from m steps."""
    return 300 * CALL + m * (10 * CALL + 500 * task.f.count)


def krylov(task: Task, m: float, is_tridiagonal: bool, operator: float) -> float:
    """A run of m steps on one column, with its tests. `operator` is the cost of a product."""
    step = operator + krylov_step(task, 2 if is_tridiagonal else m / 2)
    forming = m * task.rows * _width(task) * (_STREAM + 2 * _FLOP * task.f.count)
    return m * step + 6 * projection(task, m, is_tridiagonal) + 2 * hidden(task, m) + forming


def least_krylov(task: Task) -> float:
    """The survey, and the tests of a run of one step."""
    return survey(task) + krylov(task, 1, True, 0)


def short_run(task: Task, m: int) -> float:
    """The first m steps on one column, with three tests."""
    return m * (product(task) + krylov_step(task, m / 2)) + 3 * projection(task, m, False)


def fill(task: Task) -> Fill:
    """The likely size of the factors. It raises NotApplicableError if there can be none."""
    if (likely := task.slices.fill()) is None:
        raise NotApplicableError(
            "needs to factorise, which takes stored slices and, if split, MUMPS"
        )
    return likely


def predicting_fill(task: Task) -> float:
    """The estimate that `fill` returns."""
    return 300 * CALL + 150 * shifted_entries(task)


def factorising(task: Task, factors: Fill, is_complex: bool) -> float:
    """One LU factorisation."""
    entries, work, width = factors.entries, factors.work, 2 if is_complex else 1
    if task.slices.is_dense or factors.is_full:
        return 20 * CALL + 2 * _FLOP * width**2 * work + 5 * entries
    sparse = 50 * CALL + (15 * entries + 0.6 * work) * (0.5 if _by_petsc(task, factors) else width)
    return sparse / factorising_ranks(task, factors)


def solving(task: Task, factors: Fill, is_complex: bool) -> float:
    """One solve with the factors."""
    rate = (0.5 if task.slices.is_dense or factors.is_full else 1.6) * (2 if is_complex else 1)
    row = 1000 if _by_petsc(task, factors) else 10
    ranks = factorising_ranks(task, factors)
    return 3 * CALL + (rate * factors.entries + row * task.slices.n) / ranks


def factorising_ranks(task: Task, factors: Fill) -> int:
    """Return how many of the team share the factors: all, unless one alone is quicker."""
    slices = task.slices
    ranks = task.owner.team.size
    fits = factors.memory(is_complex=True) <= task.limits.memory / 2  # the rest is for a basis
    gathers = slices.engine.may_gather and fits and not suits_team(factors, slices.n, ranks)
    return 1 if gathers else ranks


def _by_petsc(task: Task, factors: Fill) -> bool:
    slices = task.slices
    return slices.engine.may_use_petsc and not slices.is_dense and suits_petsc(factors, slices.n)


def shifted_entries(task: Task) -> float:
    """A rank's entries of A - pole M."""
    return task.slices.stored_entries / task.owner.team.size


def starting_to_iterate(task: Task) -> float:
    """Forming a shifted slice, finding its symmetry, and laying it out for the kernel."""
    return 300 * CALL + 20 * shifted_entries(task)


def iterating(task: Task, is_complex: bool, iterations: float, with_cycles: bool = False) -> float:
    """Iterations with Jacobi's preconditioner, or each with a cycle of multigrid."""
    entries, width = shifted_entries(task), 2 if is_complex else 1
    step = 10 * CALL + _product(task, entries, width) + 6 * _STREAM * width * task.rows
    cycle = 50 * CALL + 30 * entries + 200 * task.rows
    return iterations * (step + with_cycles * cycle)


def hierarchy(task: Task) -> float:
    """The set-up of algebraic multigrid."""
    return 2000 * CALL + 600 * shifted_entries(task) + 6000 * task.rows


def dense_product(task: Task) -> float:
    """A product of two dense slices. A complex one takes three to four times a real one."""
    n = task.slices.n
    return 2 * _FLOP * n**3 * (3 if task.slices.dtype.kind == "c" else 1)


def diagonalising(task: Task, is_hermitian: bool) -> float:
    """The eigenpairs of a dense slice, and their residuals."""
    n = task.slices.n
    if is_hermitian:
        return 50 * CALL + 3 * dense_product(task) + 100 * _width(task) * n**2
    return 100 * CALL + 20 * dense_product(task) + 700 * _width(task) * n**2


def by_eigenpairs(task: Task, columns: int) -> float:
    """f times so many columns, and the estimate of its error."""
    vectors = (3 * task.f.count + 4) * columns
    return 150 * CALL + task.slices.n**2 * (20 + 2 * _FLOP * _width(task) * vectors)


def squaring(task: Task, columns: int) -> float:
    """An exponential of a dense slice, twice over for the estimate of its error."""
    n = task.slices.n
    squarings = 12.0
    family = task.f.exponentials()
    if family and n > 64:
        length = float(abs(family[0].rates).max() * task.slices.enclosure.radius.max())
        squarings = min(math.log2(1 + length), 1024)
    vectors = squarings * task.f.count * columns
    each = (5 + squarings) * (dense_product(task) / 2 + 3 * _width(task) * n**2)
    return 400 * CALL + 2 * (each + 2 * _FLOP * _width(task) * vectors * n**2)


def by_kept_matrix(task: Task) -> float:
    """A product with f(A)."""
    entries = task.f.count * task.slices.n**2
    lanes = _width(task) * task.columns
    return 20 * CALL / task.slices.count + entries * _width(task) * (_STREAM + 2 * _FLOP * lanes)
