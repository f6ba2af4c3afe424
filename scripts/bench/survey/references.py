"""Exact answers, and how far each can be trusted.

Every answer is computed twice. The second time, the last digit of each entry of A and B is
changed, before the FFT along the tubes and again after it, and the computation rounds in another
way. The distance between the two shows the reference's own error and the problem's conditioning
together. It is a sample, not a bound, so a tolerance must be MARGIN times as large.

| question | first answer | second answer |
|---|---|---|
| linear systems | LU, refined against an extended-precision FFT | the same, of the changed data |
| a model with modes | the factors' eigenvectors | other ones, with the eigenvalues moved |
| other exponentials | Taylor steps on bcirc(A), with no FFT | other steps, on the Fourier slices |
"""

from collections.abc import Iterator
from math import ceil
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..references import block_circulant
from .modes import EPS, Modes, jitter
from .question import Question, augmented, phi

MARGIN = 10
_REFINEMENTS = 3
_LAST_TERM = 1e-19  # a Taylor step ends where the bound on its terms falls below this
# The norm of a step. Terms grow to e^norm, which costs digits unless they all have one sign.
_STEP, _POSITIVE_STEP = 4.0, 60.0
_POWER_STEPS = 80  # each can halve the bound, so this undoes a scaling of 1e24


def reference(question: Question, modes: Modes | None) -> tuple[np.ndarray, float]:
    """Return the answer (times or shifts, n, s, n3), and its relative uncertainty."""
    with np.errstate(all="ignore"):
        if question.solves is not None:
            first, second = (_by_solves(question, perturbed) for perturbed in (False, True))
        elif modes:
            first, second = (_by_modes(question, modes, perturbed) for perturbed in (False, True))
        else:
            first, second = _by_steps(question)
        return first, max(question.errors(second, first)[0], EPS)


def radius(M: Any) -> float:
    """Return a Collatz–Wielandt bound on |M|'s spectral radius: M's norm in the best units."""
    M, x = abs(M), np.ones(M.shape[0])
    for _ in range(_POWER_STEPS):
        y = M @ x
        bound = float(np.max(y / x))
        x += y / (bound or 1)
    return bound


def _by_modes(question: Question, modes: Modes, perturbed: bool) -> np.ndarray:
    c, times = question.clock
    t = times[:, None, None, None]
    B = _spectra(question.B, perturbed)
    answer = modes.apply(lambda z: question.scalar(c * t * z), B, perturbed)
    if question.source is not None:
        source = _spectra(question.source, perturbed)
        answer += modes.apply(lambda z: t * phi(1, c * t * z), source, perturbed)
    whole = np.fft.ifft(answer)
    return whole.real.copy() if question.real else whole


def _by_solves(question: Question, perturbed: bool) -> np.ndarray:
    assert question.solves is not None
    B = _spectra(question.B, perturbed).astype(np.clongdouble)
    answers = np.empty((len(question.solves), *B.shape[:2], len(question.independent)), complex)
    for k, A in enumerate(_fourier_slices(question, perturbed)):
        for i, shift in enumerate(question.solves):
            M = A + shift * sp.eye(len(B))
            b = B[..., k] if np.iscomplexobj(M) or not question.real else B[..., k].real
            working = complex if np.iscomplexobj(M) or np.iscomplexobj(b) else float
            factors, x = splu(sp.csc_array(M, dtype=working)), 0 * b
            for _ in range(1 + _REFINEMENTS):
                x += factors.solve((b - M @ x).astype(working))
            answers[i, ..., k] = x
    return _tubes(answers, question)


def _by_steps(question: Question) -> tuple[np.ndarray, np.ndarray]:
    (c, times), (n, s, n3), count = question.clock, question.B.shape, len(question.independent)
    M = sp.csr_array(c * block_circulant(question))
    diagonal = M.diagonal()
    # With no negative entry off the diagonal this is uniformisation, in which nothing cancels.
    positive = not np.iscomplexobj(M) and (M - sp.diags(diagonal)).min() >= 0
    centre = diagonal.min() if positive else diagonal.mean()
    norm = radius(M - centre * sp.eye(n * n3))
    if question.order or question.source is not None:
        norm = max(norm, abs(centre)) + 1 / times[-1]

    def flow(M: Any, tensors: list[Any], step: float) -> np.ndarray:
        unfolded: list[Any] = [X if X is None else _unfold(X) for X in tensors]
        B, source = unfolded
        whole, start = augmented(M, B, source, question.order)
        states = np.array(list(_taylor(whole, start, times, centre, norm, step)))
        return np.moveaxis(states[:, : len(B)].reshape(len(times), -1, n, s), 1, 3)

    step, data = _POSITIVE_STEP if positive else _STEP, [question.B, question.source]
    spectra = [X if X is None else _spectra(X, perturbed=True)[..., :count] for X in data]
    F = c * sp.block_diag(list(_fourier_slices(question, perturbed=True)), "csr")
    if question.real and n3 <= 2:
        spectra = [X if X is None else X.real for X in spectra]
    return flow(M, data, step), _tubes(flow(F, spectra, 0.87 * step), question)


def _unfold(X: np.ndarray) -> np.ndarray:
    return np.moveaxis(X, 2, 0).reshape(-1, X.shape[1])


def _taylor(
    M: Any, x: np.ndarray, times: np.ndarray, centre: complex, norm: float, step: float
) -> Iterator[np.ndarray]:
    """Yield exp(tM) x at each time. `norm` bounds that of M - centre."""
    M = sp.csr_array(M - centre * sp.eye(len(x)))
    x = x.astype(np.result_type(M.dtype, x.dtype))
    for span in np.diff(times, prepend=0):
        count = max(1, ceil(span * norm / step))
        h = span / count
        for _ in range(count):
            term, x, bound, k = x, x.copy(), 1.0, 0
            # The bound holds in the best units, which may be far from those of x.
            while bound > _LAST_TERM or abs(term).max() > _LAST_TERM * abs(x).max():
                k += 1
                term = M @ term
                term *= h / k
                x += term
                bound *= h * norm / k
            x *= np.exp(h * centre)
        yield x


def _fourier_slices(question: Question, perturbed: bool) -> Iterator[Any]:
    """Yield the independent slices: in extended precision, or with other last digits."""
    pattern = sp.coo_array(sum(abs(M) for M in question.layers.values()))
    tubes = np.zeros((pattern.nnz, len(question.slices)), complex)
    for j, M in question.layers.items():
        tubes[:, j] = np.asarray(M[pattern.row, pattern.col]).ravel()
    values = _spectra(tubes, True) if perturbed else scipy.fft.fft(tubes.astype(np.clongdouble))
    for k in question.independent:
        data = values[:, k].real if question.is_real_slice(k) else values[:, k]
        yield sp.csr_array((data, (pattern.row, pattern.col)), pattern.shape)


def _spectra(X: np.ndarray, perturbed: bool) -> np.ndarray:
    if not perturbed:
        return np.fft.fft(X)
    random = np.random.default_rng(X.size)
    spectra = np.fft.fft(jitter(X, random))
    if X.shape[-1] == 1:
        return spectra
    # An FFT's error is relative to the whole tube.
    sizes = np.linalg.norm(X, axis=-1, keepdims=True)
    return spectra + EPS * sizes * random.choice([-1.0, 1.0], X.shape)


def _tubes(spectra: np.ndarray, question: Question) -> np.ndarray:
    n3 = len(question.slices)
    return np.fft.ifft(spectra) if not question.real else scipy.fft.irfft(spectra, n3)
