"""f of the dense slice, from what a `Solver` keeps of it.

The eigenpairs are found once, and serve every f, time and column. Where one f is asked for again
and again, as in fixed time steps, the matrix f(A) is kept too, and a call is then one product.

Either is priced as if as many requests were still to come as have come. So it is made once the
other methods have cost as much, and at most half of all work is lost (Karlin, Manasse, Rudolph and
Sleator, Algorithmica 1988).
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._arrays import EPS
from .._errors import DomainError
from .._functions import DenseAnswer, DenseMatrix, apply_dense, of_normal, times_columns
from .._slices import KeptFunction, Slices
from . import costs
from .stepping import has_digits
from .task import Approximation, Evidence, Method, NotApplicableError, Task

DENSE_ARRAYS = 10  # of a slice's size, that are alive while f is evaluated
SMALL = 64  # up to this order, it does not pay to find out whether a slice is Hermitian
_LOOSEST = 1e-3  # a larger estimate of a rounding error is itself in doubt
_PENCIL = 2.5  # times a Hermitian slice, for the reduction and for errors by entries
_KEPT_SHARE = 1 / 16  # of the memory, for one f. A Solver keeps half, and a phi sum has several


def dense_matrix_of(slices: Slices) -> DenseMatrix:
    """Return a single slice, which is kept. Collective, but its eigenpairs are for `owner.once`."""
    forms = slices.dense_forms
    if forms.matrix is None:
        array = slices.toarray()
        of_products = (slices.precision - EPS) * np.abs(array).max()
        forms.matrix = DenseMatrix(array, slices.entry_error + of_products, _gram(slices))
    return forms.matrix


def _has_gram(slices: Slices) -> bool:
    """Tell whether a slice is self-adjoint only in another inner product, as with a mass."""
    if slices.n <= SMALL or slices.enclosure.hermitian_axis is not None:
        return False
    own = slices.balanced()
    return own is not slices and own.enclosure.hermitian_axis == 1 and not own.enclosure.is_graded


def _gram(slices: Slices) -> np.ndarray | None:
    """Return the matrix of that inner product."""
    if not _has_gram(slices):
        return None
    own = slices.balanced()
    assert own.scaling is not None
    d = own.scaling[:, None]
    G = slices.whole(own.weighted(np.eye(slices.n)[slices.rows, None])[:, 0] / d)
    return G / slices.whole(d).T


def price_if_dense(task: Task) -> float:
    """Return that of f of one slice, or raise NotApplicableError."""
    slices = task.slices
    if slices.only_solves:
        raise NotApplicableError("needs the inverse of the mass, which is singular or nearly so")
    needed = DENSE_ARRAYS * slices.n**2 * slices.dtype.itemsize
    if needed > task.limits.memory:
        raise NotApplicableError(
            f"needs {needed:,} bytes for a dense slice, which do not fit in max_memory"
        )
    if slices.n > task.steps_left:  # it stands for as many steps as a complete basis
        return math.inf
    return _price(task, task.columns)


def least_if_dense(task: Task) -> float:
    """Return the price if the slice is Hermitian, which only its enclosure would tell."""
    return _price_by_eigenpairs(task, task.columns, is_hermitian=True)


def _price(task: Task, columns: int) -> float:
    slices = task.slices
    is_hermitian = slices.n > SMALL and slices.enclosure.hermitian_axis is not None
    if _has_gram(slices) and not task.f.only_on_matrices:
        return _PENCIL * _price_by_eigenpairs(task, columns, is_hermitian=True)
    # Eigenvectors lose eps |tA| of an exponential, and squarings then have to do better.
    takes_squarings = task.f.exponentials() is not None and not (is_hermitian and has_digits(task))
    if takes_squarings or task.f.only_on_matrices:
        return costs.squaring(task, columns)
    return _price_by_eigenpairs(task, columns, is_hermitian)


def _price_by_eigenpairs(task: Task, columns: int, is_hermitian: bool) -> float:
    forms = task.slices.dense_forms
    set_up = 0 if forms.is_diagonalised else costs.diagonalising(task, is_hermitian)
    return set_up / max(forms.requests, 1) + costs.by_eigenpairs(task, columns)


def densely(task: Task) -> Iterator[Approximation]:
    """Yield f of a single slice times the vectors."""
    slices = task.slices
    cost = min(price_if_dense(task), costs.squaring(task, task.columns))
    b = slices.whole(task.vectors[:, 0])
    # Less may be allowed than rtol says, as where terms cancel. Then no effort is spared.
    for enough in (_enough(task), 0.0):
        try:
            values, errors, on_cut = _evaluated(task, b, enough)
        except DomainError as error:
            raise DomainError(f"{str(error)[:-1]}, in Fourier slice {task.numbers[0]}.") from None
        answers = values[:, slices.rows, None]
        sizes = task.sizes(answers)
        task.meter.add(1, task.columns, cost)
        yield Approximation(answers.view, sizes, errors[:, None], Evidence.DIRECT, on_cut)
        if not (errors <= enough * sizes[:, 0]).all():
            return


def _enough(task: Task) -> float:
    return min(task.rtol, _LOOSEST) / 2


def _evaluated(task: Task, b: np.ndarray, enough: float) -> DenseAnswer:
    single = task.slices
    matrix = dense_matrix_of(single)

    def evaluate() -> tuple[DenseAnswer, bool]:
        return apply_dense(task.f, matrix, b, enough), matrix.is_diagonalised

    answer, single.dense_forms.is_diagonalised = task.owner.once(evaluate)
    return answer


# The matrices f(A)


def note_request(task: Task) -> None:
    """Count a task."""
    task.slices.dense_forms.requests += 1
    if kept := _kept(task):
        kept.requests += 1


def requests_of(task: Task) -> tuple[int, int]:
    """Return the requests so far, and those for the task's f if f(A) could be kept."""
    kept = _kept(task)
    return task.slices.dense_forms.requests, kept.requests if kept else 0


def _kept(task: Task) -> KeptFunction | None:
    slices = task.slices
    if not slices.engine.keeps or task.f.is_sampled or slices.only_solves or slices.team.size > 1:
        return None
    kept = slices.dense_forms.function(task.f.key)
    return None if kept.has_failed else kept


def _price_if_kept(task: Task) -> float:
    slices = task.slices
    kept = _kept(task)
    needed = (slices.count * task.f.count + DENSE_ARRAYS) * slices.n**2 * 16
    has_room = needed <= _KEPT_SHARE * task.limits.memory and slices.n <= task.steps_left
    if kept is None or kept.requests < 2 or not has_room:
        return math.inf
    forming = _price(task, slices.n) if kept.values is None else 0
    return forming / kept.requests + costs.by_kept_matrix(task)


def _form(task: Task, kept: KeptFunction) -> None:
    """Keep f(A), unless f is undefined or on its cut anywhere. A vector may lack that part."""
    slices = task.slices
    identity = np.eye(slices.n)
    answers = []
    for index in range(slices.count):
        task.owner.poll()
        single = slices.single(index)
        matrix = dense_matrix_of(single)
        try:
            whole = of_normal(task.f, matrix, _enough(task))
            answers.append(whole or apply_dense(task.f, matrix, identity, _enough(task)))
        except DomainError:
            return
        single.dense_forms.is_diagonalised = matrix.is_diagonalised
        if answers[-1].on_cut:
            return
    kept.values = np.array([answer.values for answer in answers])
    # A product with n terms in each entry adds sqrt(n) eps (Higham and Mary, SISC 2019).
    of_products = math.sqrt(slices.n) * EPS * np.linalg.norm(kept.values, axis=(2, 3))
    kept.errors = np.transpose([answer.errors for answer in answers] + of_products)


def _by_kept_matrices(task: Task) -> Iterator[Approximation]:
    kept = task.slices.dense_forms.function(task.f.key)
    if kept.values is None:
        _form(task, kept)
    if kept.values is not None and kept.errors is not None:
        images = times_columns(kept.values, task.vectors.swapaxes(0, 1)[:, None])
        answers = np.ascontiguousarray(images.transpose(1, 2, 0, 3))
        task.meter.add(1, task.columns, costs.by_kept_matrix(task))
        errors = kept.errors * task.owner.block_norms(task.vectors)
        yield Approximation(answers.view, task.sizes(answers), errors, Evidence.DIRECT)
    kept.has_failed = True  # as the caller wants a better answer
    kept.values = None


KEPT = Method(
    "direct",
    _price_if_kept,
    lambda _: 0,
    _by_kept_matrices,
    takes="stack",
    is_safe=True,
    balances=False,
)
