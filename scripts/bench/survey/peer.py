"""The SciPy call that fits a question, on each Fourier slice."""

from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from .question import Question, augmented

PATIENCE = 2.0  # seconds of processor time
_DENSE_ORDER = 600  # up to here, a Hermitian slice is diagonalised rather than given to Lanczos

# Rough costs in seconds. They choose among SciPy's calls, and keep the problems affordable.
_PRODUCT, _ENTRY, _ROW = 2e-5, 1.5e-9, 8e-9  # a term of expm_multiply, and its parts for a column
_TERMS = 4  # its terms for each unit of the norm
_EXPM = 2e-9  # a dense exponential, over the cube of the order


def taylor_seconds(question: Question) -> float:
    """Return about what expm_multiply takes for each unit of the norm of tA."""
    (n, s, n3), entries = question.B.shape, max(M.nnz for M in question.slices)
    arithmetic = s * (_ENTRY * entries + _ROW * n) * (1 if question.real and n3 <= 2 else 2.5)
    return _TERMS * len(question.independent) * (_PRODUCT + arithmetic)


def fitting_call(question: Question, reach: float) -> str | None:
    """Return the name of the call, or None if none would end in time. `reach` is about |tA|."""
    n = len(question.B)
    if question.solves is not None:
        return "spsolve"
    if question.f not in ("exp", "cos", "sin"):
        if n <= _DENSE_ORDER and set(question.symmetry) == {1}:
            return "eigh"
        return "funm_multiply_krylov" if hasattr(sla, "funm_multiply_krylov") else None
    costs = {"expm_multiply": reach * taylor_seconds(question)}
    if question.f == "exp":
        costs["expm"] = _EXPM * n**3 * len(question.independent) * len(question.clock[1])
    best = min(costs, key=costs.__getitem__)
    return best if costs[best] < PATIENCE else None


def answer(question: Question, call: str, rtol: float) -> np.ndarray:
    """Return the answer (times or shifts, n, s, n3)."""
    data = (transformed(question, X) for X in (question.B, question.source))
    slices = zip(question.independent, *data, strict=True)
    return folded(question, [_on_slice(question, k, B, G, call, rtol) for k, B, G in slices])


def transformed(question: Question, X: np.ndarray | None) -> list[Any]:
    """Return the independent Fourier slices of X, real where they can be."""
    if X is None:
        return [None] * len(question.independent)
    if len(question.slices) == 1:
        return [X[..., 0]]
    Y = scipy.fft.rfft(X) if question.real else scipy.fft.fft(X)
    return [
        Y[..., k].real if question.is_real_slice(k) else Y[..., k] for k in question.independent
    ]


def folded(question: Question, parts: list[Any]) -> np.ndarray:
    """Return the tensor that has these independent Fourier slices."""
    Y, n3 = np.stack(parts, axis=-1), len(question.slices)
    if n3 == 1:
        return Y.real if question.real else Y
    return scipy.fft.irfft(Y, n3) if question.real else scipy.fft.ifft(Y)


def _on_slice(question: Question, k: int, B: Any, source: Any, call: str, rtol: float) -> Any:
    A, n = question.fourier_slice(k), len(B)
    if question.solves is not None:
        systems = (sp.csc_array(A + shift * sp.eye(n)) for shift in question.solves)
        return [sla.spsolve(M, B).reshape(B.shape) for M in systems]
    if call == "eigh":
        values, Q = la.eigh(A.toarray())
        return [Q @ (question.scalar(values + 0j)[:, None] * (Q.conj().T @ B))]
    if call == "funm_multiply_krylov":
        kind = "hermitian" if question.symmetry[k] == 1 else "general"
        f, krylov = question.on_hessenberg, sla.funm_multiply_krylov
        return [np.transpose([krylov(f, A, b, assume_a=kind, rtol=rtol) for b in B.T])]
    return by_exponentials(question, k, A, B, source, call)


def by_exponentials(question: Question, k: int, A: Any, B: Any, source: Any, call: str) -> Any:
    """Return the answer on Fourier slice k, which is A, by "expm" or by "expm_multiply"."""
    if question.f != "exp":
        ahead = sla.expm_multiply(1j * A, B)
        behind = ahead.conj() if question.is_real_slice(k) else sla.expm_multiply(-1j * A, B)
        return [(ahead + behind) / 2 if question.f == "cos" else (ahead - behind) / 2j]
    c, times = question.clock
    M, x = augmented(c * A, B, source, question.order)
    states = []
    for span in np.diff(times, prepend=0):
        x = la.expm(span * M.toarray()) @ x if call == "expm" else sla.expm_multiply(span * M, x)
        states.append(x[: len(B)])
    return states
