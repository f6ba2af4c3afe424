"""Krylov spaces, polynomial or rational, as their small matrices describe them.

Ruhe's rational Arnoldi process (LAA 1984) takes the poles ξ_j in turn: step j orthogonalises
inv(A - ξ_j) v_j. With D = diag(ξ_j), that gives A V H = V (I + H D). So for any pole ξ,

    inv(A - ξ) V K = V H,   where K = I + H (D - ξ).

If ξ is the last step's pole, K's last row is zero, and H_m inv(K_m) is the projection of
inv(A - ξ). With one pole, K is the identity.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, norms
from .arnoldi import polynomials

Poles = tuple[complex, ...]  # those of one cycle of steps; none for a polynomial space


class Space(NamedTuple):
    """The Ritz values are in A's terms, and `eigenvalues` are those known to have converged."""

    H: np.ndarray
    ritz: np.ndarray
    poles: Poles
    eigenvalues: np.ndarray = np.empty(0)

    @property
    def steps(self) -> int:
        """The dimension of the space."""
        return self.H.shape[1]

    def polynomials(self, z: np.ndarray) -> np.ndarray:
        """Return the functions p(z) that give the basis, scaled to unit length."""
        if self.poles:
            poles = _as_array(self.poles)[:, None]
            z = weights(self.poles)[:, None] / (z - poles)
        return polynomials(self.H, z)


def weights(poles: Poles) -> np.ndarray:
    """Return the factors on the poles' inverses that give all the size of the last."""
    return np.abs(_as_array(poles) / poles[-1]) if len(poles) > 1 else np.ones(1)


def projected(
    H: np.ndarray, poles: Poles, of_solves: np.ndarray | float = 0.0
) -> tuple[np.ndarray, float, float]:
    """Return the (m + 1, m) matrix T of inv(A - ξ) for the last pole ξ, and its rounding error.

    A step's error δ enters as δ + (ξ - ξ_j) inv(A - ξ) δ. The first part is returned as a change
    of T, and the second as the change of A that moves T as far. δ is the step's last digit,
    and the error `of_solves` at its pole.
    """
    m = H.shape[1]
    errors = EPS * norms(H, axis=0) + np.resize(of_solves, m)
    if len(poles) == 1:
        return H, float(errors.max()), 0.0
    shifts = np.resize(_as_array(poles) - _as_array(poles)[-1], m)
    inverse = np.linalg.inv(np.diag(np.resize(weights(poles), m)) + H[:m] * shifts)
    T = H @ inverse
    T_error = norms(errors[:, None] * inverse, axis=0).max()
    A_error = norms((errors * shifts)[:, None] * inverse, axis=0).max()
    return T, float(T_error), float(A_error / norms(T).max())


def space_of(H: np.ndarray, poles: Poles) -> Space:
    """Return the space with its Ritz values."""
    T = projected(H, poles)[0] if poles else H
    size = norms(T).max() or 1.0
    T = T / size
    is_hermitian = np.abs(T[:-1] - T[:-1].conj().T).max() <= np.sqrt(EPS)
    values, vectors = np.linalg.eigh(T[:-1]) if is_hermitian else np.linalg.eig(T[:-1])
    # A Ritz value's error is about its residual squared.
    has_converged = np.abs(T[-1] @ vectors) <= EPS**0.25
    if poles:  # an inverse's eigenvalue 0 stands for none of A's
        has_converged &= values != 0
    with np.errstate(all="ignore"):
        ritz = poles[-1] + 1 / (size * values) if poles else size * values
    return Space(H, ritz, poles, ritz[has_converged])


def _as_array(poles: Poles) -> np.ndarray:
    array = np.array(poles, complex)
    return array if array.imag.any() else array.real
