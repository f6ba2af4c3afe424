"""Questions with a mass matrix, and their references.

inv(M) A is dense in three dimensions, so no plain tensor can stand for such a problem. The
references keep the pencil, and are computed twice like those of `references`.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from . import references
from .modes import EPS, Eigen, Modes, jitter
from .question import Question
from .references import _REFINEMENTS, _fourier_slices, _spectra, _tubes


@dataclass(frozen=True, eq=False)
class WithMass(Question):
    """f(inv(M) A) * B, or M U' = -A * U + source, or (A + sM) * X = B. All layers have one M."""

    mass: Any = None

    @cached_property
    def fingerprint(self) -> str:
        parts = [part.tobytes() for part in (self.mass.indptr, self.mass.indices, self.mass.data)]
        return hashlib.sha256(repr((super().fingerprint, parts)).encode()).hexdigest()


@dataclass(frozen=True, eq=False)
class PencilModes(Modes):
    """Modes whose factors are inv(M) K, for the symmetric K in `factors` and M in `masses`."""

    masses: Sequence[Any] = field(kw_only=True)

    @cached_property
    def _plain(self) -> list[Eigen]:
        pencils = zip(self.factors, self.masses, strict=True)
        return [_eigen(K.toarray(), M.toarray()) for K, M in pencils]

    @cached_property
    def _perturbed(self) -> list[Eigen]:
        random = np.random.default_rng(0)
        parts = []
        for pencil in zip(self.factors, self.masses, strict=True):
            # In the reverse order, LAPACK rounds in another way.
            lower = [np.tril(jitter(F.toarray()[::-1, ::-1], random)) for F in pencil]
            part = _eigen(*(L + np.tril(L, -1).T for L in lower))
            parts.append(part._replace(vectors=part.vectors[::-1], inverse=part.inverse[:, ::-1]))
        return parts


def _eigen(K: np.ndarray, M: np.ndarray) -> Eigen:
    values, X = la.eigh(K, M)

    def sizes(F: np.ndarray) -> np.ndarray:
        return np.sum(abs(X) * (sp.csr_array(abs(F)) @ abs(X)), axis=0)

    return Eigen(values, X, X.T @ M, drift=sizes(K) + abs(values) * sizes(M))


def on_rows(matrix: Any, X: np.ndarray) -> np.ndarray:
    """Return the matrix times each column of each layer of X."""
    return (matrix @ X.reshape(len(X), -1)).reshape(-1, *X.shape[1:])


def reference(question: Question, modes: Modes | None) -> tuple[np.ndarray, float]:
    """Return the answer and its relative uncertainty, with a mass or without."""
    if not isinstance(question, WithMass):
        return references.reference(question, modes)
    if question.shifts is not None:
        first, second = (_by_solves(question, perturbed) for perturbed in (False, True))
        return first, max(question.errors(second, first)[0], EPS)
    if question.f == "inv":  # inv(inv(M) A) B solves A X = M B
        load = on_rows(question.mass, question.B)
        return reference(replace(question, B=load, shifts=np.zeros(1)), modes)
    assert modes
    if question.source is not None:
        loads = question.source.reshape(len(question.B), -1)
        rates = _solve(question.mass, loads).reshape(question.B.shape)
        question = replace(question, source=rates)
    return references.reference(question, modes)


def _by_solves(question: WithMass, perturbed: bool) -> np.ndarray:
    assert question.shifts is not None
    B = _spectra(question.B, perturbed)
    M = question.mass.astype(np.longdouble)
    if perturbed:
        M.data = jitter(M.data, np.random.default_rng(0))
    answers = [
        [_solve(A + shift * M, B[..., k]) for shift in question.shifts]
        for k, A in enumerate(_fourier_slices(question, perturbed))
    ]
    return _tubes(np.stack(answers, axis=-1), question)


def _solve(S: Any, B: np.ndarray) -> np.ndarray:
    """Return inv(S) B by LU, refined in extended precision."""
    working = complex if np.iscomplexobj(S) or B.imag.any() else float
    B = B if working is complex else B.real
    # This ordering suits the symmetric pattern of a mesh, and fills far less in a cube.
    factors = splu(sp.csc_array(S, dtype=working), "MMD_AT_PLUS_A")
    X = np.zeros(B.shape, np.result_type(working, np.longdouble))
    for _ in range(1 + _REFINEMENTS):
        X += factors.solve((B - S @ X).astype(working))
    return X.astype(working)
