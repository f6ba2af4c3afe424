"""L_f(A, x yᵀ) from the Faber series of f, by differentiating its recurrence in reverse.

For f = Σ a_k F_k on the ellipse c + γ (w + q / w), and Z = (A - c) / γ,

    γ L = Σ_k v_k c_kᵀ,   v_k = F_k(A) x,   c_k = a_{k+1} y + Zᵀ c_{k+1} - q c_{k+2}.

These are Clenshaw's sums for f(Aᵀ) y, and c_k = Σ_j b_{k+j+1} F_j(Aᵀ) y with b_k = a_k + q b_{k+2}.
Unless f oscillates, the Hankel matrix of the b_k is nearly of low rank. Then a few of the c_k span
all others, and L needs only those and as many sums of the v_k. No sequence is stored or reversed.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg as la
from scipy import fft

from .._arrays import EPS, TINY, norms
from .._methods import Task
from .._methods.faber import Expansion, expand
from .._methods.forecast import best_ellipse
from .._methods.task import Obstacle
from .request import Part, Request, product_norms, require_smooth

_MOST_RANK = 96  # an oscillation of higher rank is cheaper in two halves
_OVERSAMPLING = 8  # of a random sketch (Halko, Martinsson and Tropp, SIAM Review 2011)
_SPARE = 2  # terms past the rank that should do. Their sum estimates the error
_NOISE = 16 * EPS  # what the FFT leaves of the Hankel matrix past its rank
_COPIES, _WORK = 5, 8  # vectors in memory for each term, and besides
_STEPS_IN_A_CALL = 256  # between two looks at signals and other ranks


def by_series(request: Request) -> Part:
    """Return the derivative, or raise Obstacle if f has no series, or one of too high a rank."""
    task, slices = request.task, request.task.slices
    expansion = expand(
        task.f, best_ellipse(task.f, slices.enclosure), slices.precision, slices.noise
    )
    require_smooth(task, expansion.on_cut)
    part = _summed(request, expansion, request.aim)
    if part.estimate <= task.rtol:
        return part
    # The derivative is smaller than is typical. With no digit of it, only the most accurate helps.
    aim = request.aim**2 / part.estimate if part.estimate < 1 / 4 else 0
    return _summed(request, expansion, max(aim, EPS))


def _summed(request: Request, expansion: Expansion, aim: float) -> Part:
    """Sum the terms that give a relative error of `aim` for vectors with an even spectrum."""
    task = request.task
    _, (over_gamma,), (q,) = expansion.constants(task.dtype)
    lengths, length = norms(request.Y[:, :, 0]), float(norms(request.X[:, 0]))
    weights = expansion.coefficients[:, :, 0] * lengths  # of the Y[j], as unit vectors
    unit = float(np.abs(weights).max(initial=TINY))
    weights, scale = weights / unit, unit * length * over_gamma
    x, Y = request.X[:, 0] / length, request.Y[:, :, 0] / np.maximum(lengths, TINY)[:, None]

    # Term k has the derivative Σ F_i(A) x (F_j(Aᵀ) y + q F_{j-2}(Aᵀ) y + ...)ᵀ over i + j = k - 1.
    k = np.arange(len(weights))
    tails = np.r_[np.cumsum((k * (k + 3) * np.abs(weights).sum(axis=1))[::-1])[::-1], 0]
    typical = norms((np.sqrt(k)[:, None] * _hankel(weights, q)).ravel())
    degree = max(int(np.count_nonzero(tails[1:] > aim * typical)), 1)
    if degree > task.max_steps:
        raise Obstacle("reached max_steps")
    weights = np.pad(weights, [(0, 1), (0, 0)])[: degree + 1]
    kept, left, right = _skeleton(_hankel(weights, q)[1:], aim)

    dtype = np.result_type(task.dtype, Y, weights)
    width = int((task.memory / (len(x) * dtype.itemsize) - _WORK - len(Y)) / _COPIES)
    if width < _SPARE:
        raise Obstacle("has no room for its sums in max_memory")
    total, backward = request.nothing(), request.sides()[1]
    for last in range(len(kept), 0, -width):  # the least terms first, in as few passes as fit
        terms = slice(max(last - width, 0), last)
        U = _sums(task, expansion, x.astype(dtype), scale * left[:, terms])
        V, adjoint = _clenshaw(backward, expansion, weights, Y.astype(dtype), kept, right[:, terms])
        sizes = product_norms(U, V)
        is_short = last == len(kept) < degree
        error = sizes[-_SPARE:][0] if is_short else 0.0
        total += replace(request.nothing(), image=request.keep(U, V), size=sizes[0], error=error)
        del U, V
    # Rounding in the products acts as a change of A. That in each a_k is relative to f itself.
    rounding = (expansion.rounding / np.maximum(expansion.largest, TINY)).max() * total.size
    rounding += abs(scale) * task.slices.precision * np.abs(weights).sum() * (degree + 1) ** 2
    left_out = expansion.tails[min(degree, len(expansion.tails) - 1)] + expansion.rounding
    return replace(
        total,
        error=total.error + abs(scale) * tails[min(degree + 1, len(tails) - 1)] + rounding,
        adjoint=unit * adjoint[:, None],
        adjoint_error=float(left_out[:, 0] @ lengths),
        runs=[("chebyshev", degree)],
    )


def _hankel(a: np.ndarray, q: float) -> np.ndarray:
    """Return the b_k."""
    b = a.copy()
    for k in range(len(b) - 3, -1, -1):
        b[k] += q * b[k + 2]
    return b


def _skeleton(b: np.ndarray, aim: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return I, P and Q with H ≈ P Qᵀ H[I], for the Hankel matrices of b's columns side by side.

    They come from a pivoted QR factorisation of a sketch, so each term is smaller than the last.
    """
    m, rng = len(b), np.random.default_rng(0)
    n, count = fft.next_fast_len(2 * m), min(m, _MOST_RANK) + _OVERSAMPLING
    spectrum = np.zeros((count, n), complex)
    for column in b.T:  # a product with a Hankel matrix is a correlation
        spectrum += fft.fft(column, n) * fft.fft(rng.standard_normal((count, m)), n).conj()
    sketch = fft.ifft(spectrum)[:, :m]
    R, order = la.qr(sketch.real if np.isrealobj(b) else sketch, mode="r", pivoting=True)
    rests = np.sqrt(np.cumsum(norms(R)[::-1] ** 2)[::-1])
    rank = min(np.count_nonzero(rests > max(aim, _NOISE) * rests[0]) + _SPARE, m)
    if rank > _MOST_RANK:
        raise Obstacle("found f too oscillatory")
    pivots = R.diagonal()[:rank, None]
    R = R[:rank] / np.where(pivots == 0, 1, pivots)
    inverse = la.solve_triangular(R[:, :rank], np.eye(rank), unit_diagonal=True)
    return order[:rank], R.T[np.argsort(order)], inverse


def _sums(task: Task, expansion: Expansion, x: np.ndarray, P: np.ndarray) -> np.ndarray:
    """Return the sums of P[k, r] v_k over k, as columns."""
    terms, current = P.astype(x.dtype, order="C")[:, :, None], x[:, None, None]
    sums, previous = terms[0, :, None, None] * current, np.zeros_like(current)
    constants, recur = expansion.constants(x.dtype), task.slices.recur
    current, previous = recur(current, previous, *constants, terms[1:2], sums)
    previous *= 2  # F_0 is 2 in the recurrence, and 1 in a sum
    for first in range(2, len(terms), _STEPS_IN_A_CALL):
        block = terms[first : first + _STEPS_IN_A_CALL]
        current, previous = recur(current, previous, *constants, block, sums)
        task.owner.poll()
    return np.ascontiguousarray(sums[:, :, 0, 0].T)


def _clenshaw(
    task: Task, expansion: Expansion, a: np.ndarray, Y: np.ndarray, kept: np.ndarray, Q: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums of Q[i, r] c_{kept[i]} over i, as columns, and the whole series' sum."""
    (_, n), width, axpy = Y.shape, Q.shape[1], la.get_blas_funcs("axpy", (Y,))
    current, previous = (np.zeros((n, 1, 1), Y.dtype) for _ in range(2))
    no_sums = np.zeros((1, 0, 1), Y.dtype), np.zeros((0, n, 1, 1), Y.dtype)
    constants, places = expansion.constants(Y.dtype), np.argsort(-kept)
    sums, waiting, done = np.zeros((n, width), Y.dtype), np.empty((width, n), Y.dtype), 0
    for k in range(len(a) - 2, -2, -1):
        if k < 0:
            previous *= 2
        current, previous = task.slices.recur(current, previous, *constants, *no_sums)
        for y, weight in zip(Y, a[k + 1], strict=True):
            if abs(weight) > EPS * np.abs(a[k + 1]).max():  # an early time has a short series
                axpy(y, current.reshape(n), a=weight)
        if done < len(kept) and k == kept[places[done]]:
            waiting[done % width], done = current[:, 0, 0], done + 1
            if done % width == 0 or done == len(kept):
                count = (done - 1) % width + 1
                sums += waiting[:count].T @ Q[places[done - count : done]]
        if k % _STEPS_IN_A_CALL == 0:
            task.owner.poll()
    return sums, current[:, 0, 0]
