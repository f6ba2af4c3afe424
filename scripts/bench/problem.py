"""What every solver is given, and how its answer is judged."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

Function = str | float  # a name, or the exponent of a power


@dataclass(frozen=True, eq=False)
class Problem:
    """f(A) * B; or, with increasing `times`, exp(-tA) * B at each. B is (n, n3) or (n, s, n3)."""

    slices: list[Any]
    B: np.ndarray
    f: Function = "exp"
    times: np.ndarray | None = None
    stepwise: bool = False  # whether each time has its own call, from the answer before

    @property
    def task(self) -> str:
        if self.times is not None:
            return f"evolve, {len(self.times)} {'calls' if self.stepwise else 'times'}"
        return self.f if isinstance(self.f, str) else f"power({self.f:g})"

    @cached_property
    def real(self) -> bool:
        return not any(np.iscomplexobj(part) for part in (*self.slices, self.B))

    @cached_property
    def layers(self) -> dict[int, Any]:
        """The frontal slices that are not empty."""
        return {j: matrix for j, matrix in enumerate(self.slices) if matrix.size}

    @property
    def independent(self) -> range:
        """The Fourier slices that are not conjugates of earlier ones."""
        return range(len(self.slices) // 2 + 1 if self.real else len(self.slices))

    def equal_steps(self) -> int:
        """Return the number of times, which must follow 0 at equal distances."""
        times = self.times
        if times is None or not np.allclose(np.diff(times), times[0], rtol=1e-12, atol=0):
            raise ValueError("The times must be equal steps from 0.")
        return len(times)

    def is_real_slice(self, k: int) -> bool:
        return self.real and 2 * k % len(self.slices) == 0

    def fourier_slice(self, k: int) -> Any:
        """Return slice k of A's transform, real where it can be."""
        phases = np.exp(-2j * np.pi * k / len(self.slices) * np.array(list(self.layers)))
        weights = phases.real if self.is_real_slice(k) else phases
        terms = (matrix * w for matrix, w in zip(self.layers.values(), weights, strict=True))
        total = next(terms)
        for term in terms:
            total += term
        return total

    @cached_property
    def symmetry(self) -> list[int]:
        """1 for a Hermitian Fourier slice, -1 for a skew one, else 0: as its author would know."""

        def sign(M: Any) -> int:
            adjoint, rounding = M.conj().T, 1e-15 * abs(M).max()
            return next((s for s in (1, -1) if abs(M - s * adjoint).max() <= rounding), 0)

        return [sign(self.fourier_slice(k)) for k in self.independent]

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr((self.f, self.B.shape, list(self.layers))).encode())
        arrays = [self.B] if self.times is None else [self.B, self.times]
        for M in self.layers.values():
            arrays += [M.indptr, M.indices, M.data] if sp.issparse(M) else [M]
        for array in arrays:
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    def error(self, answer: np.ndarray, exact: np.ndarray) -> float:
        """Return the relative error in the Frobenius norm, at the worst time."""
        if answer.shape != exact.shape:
            raise ValueError(f"The answer has shape {answer.shape}, not {exact.shape}.")
        pairs = [(answer, exact)] if self.times is None else zip(answer, exact, strict=True)
        worst = np.max([np.linalg.norm(x - y) / np.linalg.norm(y) for x, y in pairs])
        return float(worst) if np.isfinite(worst) else np.inf
