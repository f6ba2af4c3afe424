"""exp(tM) B and phi_k(tM) B at many times, from one scaling and squaring.

With a step h that is a power of two, t = r + h * (a binary number). Taylor's series covers r, and
each square exp(2^i h M) advances the times that have the binary digit i. There are only sums and
products, so the rounding errors do not depend on the units of the states: no balancing is needed.
"""

from __future__ import annotations

from functools import cache
from math import comb, factorial, frexp, ldexp

import numpy as np

_DEGREE = 16  # with |hM| <= 1/2, the series errs by 2^-17 / 17! = 2e-20
_BLOCK = 4  # powers that are formed (Paterson and Stockmeyer, SICOMP 1973)
_VECTORS_IN_A_SQUARE = 1 / 16  # times n: a product with a vector is limited by memory


class _Propagator:
    """exp(hM), with its diagonal held both as d and as d - 1.

    A slow rate beside a fast one lives in digits of d - 1 that d has no room for, and a decayed
    state in digits of d that d - 1 has no room for. With both, needless squarings lose nothing.
    """

    def __init__(self, X: np.ndarray) -> None:
        powers = np.empty((_BLOCK, *X.shape), X.dtype)
        powers[0] = X
        for i in range(1, _BLOCK):
            np.matmul(powers[i - 1], X, out=powers[i])
        series = _series(0, X.real.dtype)[0, 1:].reshape(-1, _BLOCK)
        flat = powers.reshape(_BLOCK, -1)
        total = (series[-1] @ flat).reshape(X.shape)
        for coefficients in series[-2::-1]:
            total = powers[-1] @ total + (coefficients @ flat).reshape(X.shape)
        self._less_one = total.diagonal().copy()
        self._diagonal = 1 + self._less_one
        total.flat[:: len(X) + 1] = 0
        self._rest = total

    def square(self) -> None:
        """Double h, by (D + N)^2 = D^2 + DN + ND + N^2."""
        d, N = self._diagonal, self._rest
        rest = N @ N
        returned = rest.diagonal()
        diagonal, less_one = d * d + returned, self._less_one * (d + 1) + returned
        near_one = np.abs(less_one) < 0.5
        self._diagonal = np.where(near_one, 1 + less_one, diagonal)
        self._less_one = np.where(near_one, less_one, diagonal - 1)
        N *= d[:, None] + d
        N += rest
        N.flat[:: len(d) + 1] = 0

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """Multiply vectors that lie along the last axis."""
        flat = rows.reshape(-1, rows.shape[-1])
        return (flat * self._diagonal + flat @ self._rest.T).reshape(rows.shape)


def phi_times(order: int, M: np.ndarray, B: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return phi_order(t M) B for times t >= 0, as (times, n, s), in the precision of M."""
    n, s = B.shape
    # A step of more than twice the longest time would be of no use.
    h = ldexp(0.25, -frexp(max(_growth(M), 0.25 / (float(times.max()) or 1.0)))[1] + 1)
    digits, remainders = np.divmod(times / h, 1)
    if not np.isfinite(digits).all():
        return np.full((len(times), n, s), np.nan)
    X, real = h * M, M.real.dtype
    terms = np.empty((_DEGREE + 1, s, n), np.result_type(M, B))
    terms[0] = B.T
    for i in range(_DEGREE if order or remainders.any() else 0):
        np.matmul(terms[i], X.T, out=terms[i + 1])
    series, done = _series(order, real), remainders.astype(real)
    if order or remainders.any():
        flat = terms.reshape(_DEGREE + 1, -1)
        states = (series[-1] * done[:, None] ** np.arange(_DEGREE + 1) @ flat).reshape(-1, s, n)
        whole = (series[1:] @ flat).reshape(order, s, n)  # j! phi_j(hM) B for j = 1, ..., order
    else:
        states, whole = np.repeat(terms[:1], len(times), axis=0), terms[:0]

    if digits.any():
        propagator, length, most = _Propagator(X), real.type(1), float(digits.max())
        affordable = max(2, _VECTORS_IN_A_SQUARE * n / (s * len(times)))
        while most:
            is_last = most <= affordable
            own = np.flatnonzero(digits if is_last else digits % 2)
            if len(own):
                moved = propagator(states[own])
                if order:
                    moved = _joined(moved, whole, done[own], length)
                    done[own] += length
                states[own] = moved
            if is_last:
                digits[own] -= 1
                most -= 1
                continue
            if order:
                halves = 0.5 ** np.arange(1, order + 1)[:, None, None]
                sums = np.tensordot(_binomials(order), whole, 1)
                whole = halves * (propagator(whole) + sums)
            propagator.square()
            digits, length, most = digits // 2, 2 * length, most // 2
    return states.swapaxes(1, 2) / float(factorial(order))


def _joined(moved: np.ndarray, whole: np.ndarray, b: np.ndarray, a: float) -> np.ndarray:
    """Return p_k(a + b) from exp(aM) p_k(b) and all p_j(a), where p_j(t) = j! phi_j(tM) B.

    (a + b)^k p_k(a + b) = b^k exp(aM) p_k(b) + the sum over j >= 1 of C(k, j) a^j b^(k-j) p_j(a)
    (Skaflestad and Wright, Appl. Numer. Math. 2009).
    """
    k, old, new = len(whole), (b / (a + b))[:, None], (a / (a + b))[:, None]
    j = np.arange(1, k + 1)
    weights = _binomials(k)[-1] * new**j * old ** (k - j)
    return old[:, None] ** k * moved + np.tensordot(weights, whole, 1)


def _growth(M: np.ndarray) -> float:
    """Return a with |M^k| <= a^k in the 1-norm for k >= 12 (Al-Mohy and Higham, SIMAX 2009)."""
    sizes = np.abs(M).astype(float, copy=False)
    sums, fourth, fifth = np.ones(len(M)), 1.0, 1.0
    for k in range(5):
        sums = sums @ sizes
        largest = float(sums.max())
        if not largest:
            return fourth if k == 4 else 0.0
        sums /= largest
        fourth, fifth = fourth * largest ** (0.25 * (k < 4)), fifth * largest**0.2
    return max(fourth, fifth)


@cache
def _series(order: int, dtype: np.dtype) -> np.ndarray:
    """Return the Taylor coefficients j! / (i + j)! of j! phi_j, for j up to `order`."""
    divisors = np.add.outer(np.arange(order + 1), np.arange(_DEGREE + 1)).astype(dtype)
    divisors[:, 0] = 1
    return 1 / divisors.cumprod(1)


@cache
def _binomials(order: int) -> np.ndarray:
    orders = range(1, order + 1)
    return np.array([[comb(i, j) for j in orders] for i in orders], float)


def phi_values(order: int, x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return phi_order(x) from exp(x), by phi_{k+1} = (phi_k - 1 / k!) / x."""
    for k in range(order):
        values = (values - 1 / factorial(k)) / x
    values[x.real == -np.inf] = 0
    small = np.abs(x) <= order  # the recurrence cancels here, and the series does not
    near, series = x[small], 1.0
    for k in range(2 * order + 20, order, -1):
        series = 1 + series * near / k
    values[small] = series / float(factorial(order))
    return values
