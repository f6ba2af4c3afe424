"""L_f(A, x yᵀ) from the Faber series of f, by differentiating its recurrence in reverse.

For f = Σ a_k F_k on the ellipse c + γ (w + q / w), and Z = (A - c) / γ,

    γ L = Σ_k v_k c_kᵀ,   v_k = F_k(A) x,   c_k = a_{k+1} y + Zᵀ c_{k+1} - q c_{k+2}.

The c_k are Clenshaw's sums: c_k = Σ_j a_{k+j+1} U_j(Aᵀ) y, where U_j = F_j + q F_{j-2} + ... has a
norm of at most j + 2. The Hankel matrix (a_{k+j+1}) is nearly of low rank unless f oscillates. If
Q spans its range, then γ L = (Qᵀ v)ᵀ (Qᵀ c), and neither sequence has to be stored or reversed.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from .._arrays import EPS, TINY, norms
from .._methods import Task, combination
from .._methods.faber import Expansion, expand
from .._methods.task import Obstacle
from .._slices import Ellipse
from .request import Part, Request, require_smooth, transposed

_MOST_RANK = 96  # an oscillation of higher rank is cheaper in two halves
_TESTS = 8  # random vectors that measure what Q leaves out (Halko, Martinsson and Tropp, 2011)
_NOISE = 4 * EPS  # what the FFT leaves of a singular value that is zero, relative to the largest
_BLOCK = 16  # terms that are multiplied by Q at once
_COPIES = 6  # vectors in memory for each column of Q: two sums, their transposes, and a block


def by_series(request: Request) -> Part:
    """Return the derivative, or raise Obstacle if f has no series, or one of too high a rank."""
    return request.sum(map(_of_column, request.columns()))


def _of_column(request: Request) -> Part:
    task, slices = request.task, request.task.slices
    if not slices.enclosure.is_tight:
        raise Obstacle("needs the entries of a sparse slice")
    expansion = expand(task.f, slices.enclosure.ellipse.widened(), slices.precision, slices.noise)
    require_smooth(task, expansion.on_cut)
    part = _summed(request, expansion, None)
    if part.error > max(task.rtol * part.size, 2 * part.rounding):  # it is smaller than it seemed
        return _summed(request, expansion, part.size)
    return part


def _summed(request: Request, expansion: Expansion, size: float | None) -> Part:
    """Sum as many terms as a derivative of this size needs."""
    task, (_, a, b), q = request.task, expansion.ellipse, float(expansion.ellipse.ratio[0])
    x, Y, gamma = request.X.T, request.Y[:, :, 0], float(a[0] + b[0]) / 2
    length, lengths = float(norms(x)[0]), norms(Y)
    weights = expansion.coefficients[1:, :, 0] * lengths  # of Y's rows, as unit vectors
    unit = float(np.abs(weights).max(initial=TINY))
    weights, scale = weights / unit, unit * length / gamma
    k, sizes = np.arange(1, len(weights) + 1), np.abs(weights).sum(axis=1)
    allowed = request.aim * (k @ sizes if size is None else size / scale) / 4

    # Term k has the derivative Σ F_i(A) x (U_{k-1-i}(Aᵀ) y)ᵀ, of norm at most k (k + 3).
    tails = np.r_[np.cumsum((k * (k + 3) * sizes)[::-1])[::-1], 0]
    degree = int(np.count_nonzero(tails > allowed))
    # Relative to its own size, the derivative is rounded as the series is.
    rounding = (expansion.rounding[:, 0] @ lengths) / unit * max(k @ sizes / (sizes.sum() or 1), 1)
    if degree == 0:
        return request.nothing(scale * tails[0])
    if degree > task.max_steps:
        raise Obstacle("reached max_steps")
    Q, left_out = _range_of_hankel(weights[:degree], allowed / (2 * degree))
    errors = scale * np.array([tails[degree] + 2 * degree * left_out, rounding])

    start = np.zeros((degree, 1))
    start[0], start[2:3] = 1, -q  # F_0 is 2 in the recurrence
    backward, Y = transposed(task, task.f, Y.T), Y / np.maximum(lengths, TINY)[:, None]
    vectors = task.memory / (task.slices.n * np.result_type(task.dtype, Y, weights).itemsize)
    width = max(int(vectors / _COPIES) - 1, 1)
    blocks = np.split(Q, range(width, Q.shape[1], width), axis=1)
    return request.sum(
        request.part(
            _recurrence(task, expansion.ellipse, start, x / length, scale * block),
            _recurrence(backward, expansion.ellipse, weights[degree - 1 :: -1], Y, block[::-1]),
            *errors / len(blocks),
        )
        for block in blocks
    )


def _range_of_hankel(a: np.ndarray, allowed: float) -> tuple[np.ndarray, float]:
    """Return a real basis for the matrices ((j + 2) a[k + j, i]), and the norm left out."""
    m, count, rng = len(a), _MOST_RANK + _TESTS, np.random.default_rng(0)
    n = fft.next_fast_len(2 * m)
    spectrum = np.zeros((n, count), complex)
    for column in a.T:  # a Hankel matrix is a correlation
        probes = np.arange(2, m + 2)[:, None] * rng.standard_normal((m, count))
        spectrum += fft.fft(column, n)[:, None] * fft.fft(probes, n, axis=0).conj()
    samples = fft.ifft(spectrum, axis=0)[:m]
    samples = np.stack([samples.real, samples.imag], axis=-1).reshape(m, -1)
    Q, values, _ = np.linalg.svd(samples[:, 2 * _TESTS :], full_matrices=False)
    rest = samples[:, : 2 * _TESTS] / np.sqrt(_TESTS)
    for rank, vector in enumerate(Q.T[:_MOST_RANK], 1):
        rest -= np.outer(vector, vector @ rest)
        left_out = float(norms(rest.ravel()))
        if left_out <= allowed or rank == m or values[rank] <= _NOISE * values[0]:
            return Q[:, :rank], left_out * (rank < m)
    raise Obstacle("found f too oscillatory")


def _recurrence(
    task: Task, ellipse: Ellipse, weights: np.ndarray, sources: np.ndarray, Q: np.ndarray
) -> np.ndarray:
    """Return Qᵀ u, for u_k = Z u_{k-1} - q u_{k-2} + weights[k] @ sources."""
    slices, (centre, a, b), steps = task.slices, ellipse, min(_BLOCK, Q.shape[1])
    dtype = np.result_type(slices.dtype, weights, sources)
    constants = centre.real.copy() if dtype.kind == "f" else centre, 2 / (a + b), ellipse.ratio
    current, previous = (np.zeros((slices.n, 1, 1), dtype) for _ in range(2))
    no_sums = np.zeros((1, 0, 1), dtype), np.zeros((0, slices.n, 1, 1), dtype)
    sums, terms = np.zeros((Q.shape[1], slices.n), dtype), np.empty((steps, slices.n), dtype)
    for first in range(0, len(weights), steps):
        block = weights[first : first + steps]
        for term, weight in zip(terms, block, strict=False):
            current, previous = slices.recur(current, previous, *constants, *no_sums)
            if weight.any():
                current[:, 0, 0] += np.dot(weight, sources)
            term[:] = current[:, 0, 0]
        parts = terms[: len(block)].view(float)
        sums += combination(Q[first : first + steps].T, parts).view(dtype)
        task.owner.poll()
    return sums
