"""A dense matrix that is held as a few singular vectors, whose rows a team shares."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._parallel import Group, Owner
from .request import product_norm

MOST_RANK = 16
# A sum drops singular values below this share of the largest. That is far less than the error of
# its terms, and yet so far above rounding that `_mixtures` may divide by those that are left.
_LEAST_IN_A_SUM = 1e-6


@dataclass(frozen=True)
class LowRank:
    """U Vᵀ. A sum keeps only its leading singular vectors. Collective over the owner."""

    owner: Owner
    U: np.ndarray
    V: np.ndarray

    def __add__(self, other: LowRank) -> LowRank:
        return combination(np.ones(2), [self, other]).leading(_LEAST_IN_A_SUM)

    def norm(self) -> float:
        """Return the Frobenius norm."""
        return product_norm(self.U, self.V, self.owner.team)

    def leading(self, least: float) -> LowRank:
        """Drop the singular values that are at most `least` times the largest."""
        if not self.U.shape[1]:
            return self
        R, S = (_triangle(M, self.owner.team) for M in (self.U, self.V))
        of_U, of_V = self.owner.once(_mixtures, R, S, least)
        return replace(self, U=self.U @ of_U, V=self.V @ of_V)


def combination(weights: np.ndarray, terms: list[LowRank]) -> LowRank:
    """Return a weighted sum, with the columns of all its terms."""
    U = np.hstack([weight * term.U for weight, term in zip(weights, terms, strict=True)])
    return replace(terms[0], U=U, V=np.hstack([term.V for term in terms]))


def _triangle(M: np.ndarray, team: Group) -> np.ndarray:
    """Return on the first rank the R of M = Q R. The ranks' own are merged in pairs, as in TSQR."""
    R = np.asarray(np.linalg.qr(M, "r"))
    distance = 1
    while distance < team.size:
        is_sender = team.rank % (2 * distance) == distance
        for (other,) in team.deliver({team.rank - distance: [R]} if is_sender else {}).values():
            R = np.asarray(np.linalg.qr(np.vstack([R, other]), "r"))
        distance *= 2
    return R


def _mixtures(R: np.ndarray, S: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Return what takes U = P R and V = Q S to the leading singular vectors of U Vᵀ.

    With R Sᵀ = X Σ Yᴴ, they are P X Σ = U Sᵀ Y and Q conj(Y) = V Rᵀ conj(X) inv(Σ).
    """
    X, values, YH = np.linalg.svd(R @ S.T, full_matrices=False)
    rank = min(np.count_nonzero(values > least * values[0]), MOST_RANK)
    return S.T @ YH[:rank].conj().T, R.T @ X[:, :rank].conj() / values[:rank]
