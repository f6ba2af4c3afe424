"""Invertible transforms along the tubes, which turn a tensor into independent slices.

Kernfeld, Kilmer and Aeron, "Tensor-tensor products with invertible linear transforms",
Linear Algebra Appl. 485 (2015).
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import scipy  # which loads scipy.fft on first use
import scipy.sparse as sp

from .._arrays import EPS, as_floats, norms, roots_of_unity
from .._errors import InputError, unknown_name
from .realness import paired, product, real_if_exact

_CHUNK_ENTRIES = 2**16  # transformed at once, so that they stay in cache
_SHORT_TUBE = 24  # up to this length a matrix product is faster than an FFT
_UNITARY = 8 * EPS  # times n3: what rounding leaves of the singular values of a unitary matrix


class Transform:
    """The map of each tube a to M a. Slice k of a tensor holds coefficient k of all its tubes.

    For the errors e of a tube's coefficients, and ``low, high = stretch``,
    ``low |weights * e| <= |inverse(e)| <= high |weights * e|``.
    """

    length: int
    signature: str | None  # None for the FFT
    weights: np.ndarray  # the 2-norms of the columns of M⁻¹
    stretch = (1.0, 1.0)  # the extreme singular values of M⁻¹ with unit columns
    rounding: float  # the relative error of one application
    gains: np.ndarray  # the size of the largest entry in each row of M
    shares_first = True  # whether M's first column is all ones: frontal slice 0 is in every slice
    _mirrors: list[int] | None

    @property
    def largest(self) -> float:
        """The size of the largest entry of M."""
        return float(self.gains.max())

    def mirror(self, k: int) -> int | None:
        """Return the slice that is the conjugate of slice k for real tubes, if there is one."""
        return None if self._mirrors is None else self._mirrors[k]

    def independent(self, is_real: bool) -> list[int]:
        """Return the slices from which the others follow."""
        if not is_real or self._mirrors is None:
            return list(range(self.length))
        return [k for k, mirror in enumerate(self._mirrors) if k <= mirror]

    def columns(self, numbers: Sequence[int]) -> np.ndarray:
        """Return the (n3, slices) array with ``tubes @ columns`` those slices' coefficients."""
        return real_if_exact(self._columns(np.asarray(numbers, int)))

    def shares(self, k: int) -> np.ndarray:
        """Return what slice k adds to the diagonal of M⁻¹ D M, for each unit of D[k, k]."""
        return self._inverse_matrix[:, k] * self.columns([k])[:, 0]

    def forward(self, tubes: np.ndarray) -> tuple[np.ndarray, list[int]]:
        """Return the independent slices of (rows, s, n3) tubes as (rows, m, s), and their numbers.

        With n3 = 1 the result may be a view of `tubes`.
        """
        rows, s, n3 = tubes.shape
        numbers = self.independent(np.isrealobj(tubes))
        if n3 == 1 and self.shares_first:
            return np.ascontiguousarray(tubes).reshape(rows, 1, s), numbers
        apply = self._forward(numbers, np.isrealobj(tubes))
        is_real = np.isrealobj(tubes) and all(self.mirror(k) == k for k in numbers)
        slices = np.empty((rows, len(numbers), s), float if is_real else complex)
        height = max(_CHUNK_ENTRIES // max(s * n3, 1), 1)
        for i in range(0, rows, height):
            target = slices[i : i + height].swapaxes(1, 2)
            target[...] = apply(tubes[i : i + height].reshape(-1, n3)).reshape(target.shape)
        return slices, numbers

    def inverse(self, slices: dict[int, np.ndarray]) -> np.ndarray:
        """Return the (count, rows, s, n3) tubes of slices that are each (count, rows, s).

        A missing slice is the conjugate of its mirror. The result is real where that makes it so.
        With n3 = 1 it may be a view of the slice.
        """
        n3 = self.length
        if n3 == 1 and self.shares_first:
            return np.ascontiguousarray(slices[0])[..., None]
        is_real = self._mirrors is not None and all(
            np.isrealobj(values) if self.mirror(k) == k else self.mirror(k) not in slices
            for k, values in slices.items()
        )
        numbers = self.independent(is_real)
        sources = [slices[k if k in slices else self._present_mirror(k, slices)] for k in numbers]
        conjugated = [place for place, k in enumerate(numbers) if k not in slices]
        dtype = float if is_real and len(numbers) == n3 else complex
        apply = self._inverse(numbers, is_real)

        count, rows, s = sources[0].shape
        tubes = np.empty((count, rows, s, n3), float if is_real else complex)
        # Long tubes get larger chunks, as each chunk costs one Python step for each slice.
        height = max(max(_CHUNK_ENTRIES // n3, 1024) // max(s, 1), 1)
        depth = max(height // max(rows, 1), 1)
        for j in range(0, count, depth):
            for i in range(0, rows, height):
                chunk = np.s_[j : j + depth, i : i + height]
                planes = np.array([source[chunk] for source in sources], dtype, order="C")
                planes = planes.reshape(len(numbers), -1)
                planes[conjugated] = planes[conjugated].conj()
                apply(planes, tubes[chunk].reshape(-1, n3))
        return tubes

    def _present_mirror(self, k: int, slices: dict[int, np.ndarray]) -> int:
        mirror = self.mirror(k)
        if mirror is None or mirror not in slices:
            raise ValueError(f"Slice {k} is missing, and is the conjugate of none that is given.")
        return mirror

    @cached_property
    def transposer(self) -> Any:
        """The sparse matrix conj(M)⁻¹ M, which maps tube (i, j) to tube (j, i) of the transpose.

        The conjugate of that transpose has the adjoint slices. For the FFT this reverses a tube.
        """
        if all(self.mirror(k) == k for k in range(self.length)):
            return sp.eye_array(self.length, format="csr")
        matrix = self._inverse_matrix.conj() @ self.columns(range(self.length)).T
        return sp.csr_array(matrix if self._mirrors is None else matrix.real)

    def _columns(self, numbers: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    @property
    def _inverse_matrix(self) -> np.ndarray:
        raise NotImplementedError

    def _forward(self, numbers: list[int], is_real: bool) -> Callable[[np.ndarray], np.ndarray]:
        """Return the map from (tubes, n3) to (tubes, slices)."""
        return partial(product, columns=self.columns(numbers))

    def _inverse(self, numbers: list[int], is_real: bool) -> Callable[..., Any]:
        """Return the function that maps (slices, tubes) into a given (tubes, n3) array."""
        waves = self._inverse_matrix.T[numbers]
        if not is_real or len(numbers) == self.length:
            waves = np.ascontiguousarray(waves.real) if is_real else waves.astype(complex)
            return lambda planes, out: np.matmul(planes.T, waves, out=out)
        # A conjugate pair adds up to 2 Re(z w) = 2 Re z Re w - 2 Im z Im w.
        paired = [place for place, k in enumerate(numbers) if self.mirror(k) != k]
        waves[paired] *= 2
        parts = np.concatenate([waves.real, -waves[paired].imag])
        return lambda planes, out: np.matmul(
            np.concatenate([planes.real, planes.imag[paired]]).T, parts, out=out
        )


class FourierTransform(Transform):
    """The discrete Fourier transform, as in ``numpy.fft.fft``. It defines the t-product."""

    signature = None

    def __init__(self, length: int) -> None:
        self.length = length
        self.weights = np.full(length, length**-0.5)
        self.gains = np.ones(length)
        self.rounding = 0.0 if length == 1 else EPS
        self._mirrors = [0, *range(length - 1, 0, -1)]

    def independent(self, is_real: bool) -> list[int]:
        return list(range(self.length // 2 + 1 if is_real else self.length))

    @cached_property
    def transposer(self) -> Any:
        return sp.eye_array(self.length, format="csr")[self._mirrors]

    def shares(self, k: int) -> np.ndarray:
        return np.full(self.length, 1 / self.length)

    @cached_property
    def _roots(self) -> np.ndarray:
        return roots_of_unity(self.length, np.ones(1, int))[:, 0]

    def _columns(self, numbers: np.ndarray) -> np.ndarray:
        return self._roots[np.arange(self.length)[:, None] * numbers % self.length]

    @cached_property
    def _inverse_matrix(self) -> np.ndarray:
        return self.columns(range(self.length)).conj() / self.length

    def _forward(self, numbers: list[int], is_real: bool) -> Callable[[np.ndarray], np.ndarray]:
        if self.length <= _SHORT_TUBE:
            return super()._forward(numbers, is_real)
        return scipy.fft.rfft if is_real else scipy.fft.fft

    def _inverse(self, numbers: list[int], is_real: bool) -> Callable[..., Any]:
        if self.length <= _SHORT_TUBE:
            return super()._inverse(numbers, is_real)
        invert = scipy.fft.irfft if is_real else scipy.fft.ifft
        n3 = self.length  # scaled first, or the sum could overflow where the mean does not
        return lambda planes, out: np.copyto(out, invert(planes.T * (1 / n3), n3, norm="forward"))


class MatrixTransform(Transform):
    """Any invertible matrix M. Slices mirror each other where M's rows are exact conjugates."""

    def __init__(self, matrix: np.ndarray, name: str | None = None) -> None:
        self._matrix = matrix = real_if_exact(matrix) + 0.0  # a private copy, with no -0.0
        self.length = n3 = len(matrix)
        self.signature = name or f"matrix {hashlib.sha256(matrix.tobytes()).hexdigest()}"
        self.gains = abs(matrix).max(axis=1)
        self.shares_first = bool((matrix[:, 0] == 1).all())

        lengths = norms(matrix)  # the size of a row only scales its slice, and does no harm
        unit_rows = matrix / np.where(lengths > 0, lengths, 1)[:, None]
        values = np.linalg.svd(unit_rows, compute_uv=False)
        if values[-1] <= n3 * EPS * values[0]:
            raise InputError("The transform is singular to working precision: it has no inverse.")
        self._inverted = np.linalg.inv(unit_rows) / lengths
        self.weights = norms(self._inverted, axis=0)
        high, low = np.linalg.svd(self._inverted / self.weights, compute_uv=False)[[0, -1]]
        if high - low > _UNITARY * n3:
            self.stretch = (float(low), float(high))
        is_identity = n3 == 1 and self.shares_first
        self.rounding = 0.0 if is_identity else EPS * self.stretch[1] / self.stretch[0]

        places = {row.tobytes(): k for k, row in enumerate(matrix)}
        mirrors = [places.get((row.conj() + 0.0).tobytes(), -1) for row in matrix]
        self._mirrors = None if -1 in mirrors else mirrors

    def dual(self, conjugate: bool) -> MatrixTransform:
        """Return M⁻ᵀ, or its conjugate, up to the sizes of the rows and with the same mirrors."""
        is_orthogonal = self.stretch == (1, 1)
        rows = self._matrix.conj() if is_orthogonal else paired(self._inverted.T, self._mirrors)
        return MatrixTransform(rows.conj() if conjugate else rows)

    def _columns(self, numbers: np.ndarray) -> np.ndarray:
        return self._matrix[numbers].T

    @property
    def _inverse_matrix(self) -> np.ndarray:
        return self._inverted


def as_transform(given: Any, n3: int) -> Transform:
    """Return the transform of tubes of length n3 that a user's `transform` argument names."""
    if isinstance(given, str):
        return _named(given, n3)
    if isinstance(given, Transform) and given.length == n3:
        return given
    matrix = as_floats(given, "The transform")
    if matrix.shape != (n3, n3):
        raise InputError(
            f'For {n3} frontal slices the transform must be "fft", "dct" or a matrix of shape '
            f"({n3}, {n3}), not an array of shape {matrix.shape}."
        )
    return MatrixTransform(matrix)


@lru_cache(maxsize=8)
def _named(name: str, n3: int) -> Transform:
    if name == "fft":
        return FourierTransform(n3)
    if name == "dct":
        matrix = scipy.fft.dct(np.eye(n3), norm="ortho", axis=0) if n3 > 1 else np.ones((1, 1))
        return MatrixTransform(matrix, name)
    raise unknown_name("transform", name, ["fft", "dct"])
