"""The t-product algebra on dense NumPy arrays, in one process.

A tensor is an (m, n, n3) array, with tubes along the last axis. A lateral slice may also be given
as an (n, n3) array, and a tube as an (n3,) array. Real input gives real output wherever the
mathematics does.

Functions that multiply take the keyword `transform`, as `tta_mpi.Tensor` does: "fft", "dct" or an
invertible (n3, n3) matrix M. The Fourier slices are then those that M makes of the tubes.

Examples
--------
>>> from tta_mpi import algebra
>>> algebra.tprod([1, 2, 3], [0, 1, 0]).round(12)
array([3., 1., 2.])
"""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import EPS, as_floats, norms
from ._errors import DomainError, InputError, brief
from ._functions import SNAP, Function, as_function, is_real_answer, of_matrix
from ._tensor import Transform, as_transform, way_to_shape

__all__ = [
    "bcirc",
    "eig",
    "fold",
    "funm",
    "identity",
    "inner",
    "inv",
    "matrix_power",
    "norm",
    "normalize",
    "qr",
    "svd",
    "tprod",
    "transpose",
    "tubal_inner",
    "tubal_norm",
    "unfold",
]

_NEGLIGIBLE = 1e-12  # an imaginary part of f(A) below this share of it is rounding
_MATRIX = " An A of two axes is a lateral slice. For a matrix, pass A[:, :, None]."


def __dir__() -> list[str]:
    return __all__


def unfold(A: ArrayLike) -> np.ndarray:
    """Stack the frontal slices: (m, n, n3) becomes (n3 m, n), and (m, n3) a vector."""
    stacked = np.concatenate(np.moveaxis(_tensor(A, "A"), -1, 0))
    return stacked if np.ndim(A) == 3 else stacked[:, 0]


def fold(M: ArrayLike, n3: int) -> np.ndarray:
    """Undo `unfold`: (n3 m, n) becomes (m, n, n3), and a vector (m, n3)."""
    stacked = as_floats(M, "M")
    _require_count(n3, "n3")
    if stacked.ndim not in (1, 2) or len(stacked) % n3:
        raise InputError(f"M of shape {stacked.shape} is not a stack of {n3} frontal slices.")
    return np.stack(np.split(stacked, n3), axis=-1)


def bcirc(A: ArrayLike, *, transform: Any = "fft") -> np.ndarray:
    """Return the block-circulant matrix whose block (i, j) is frontal slice (i - j) mod n3.

    With another transform, it is the matrix that maps unfold(B) to unfold(A * B).
    """
    tensor = _tensor(A, "A")
    n3 = tensor.shape[2]
    transform = as_transform(transform, n3)
    if transform.signature is None:
        return np.hstack([unfold(np.roll(tensor, j, axis=-1)) for j in range(n3)])
    tubes = tensor.reshape(-1, 1, n3)
    products = (tprod(tubes, unit, transform=transform) for unit in np.eye(n3))
    return np.hstack([unfold(product.reshape(tensor.shape)) for product in products])


def identity(n: int, n3: int, *, transform: Any = "fft") -> np.ndarray:
    """Return the (n, n, n3) tensor whose Fourier slices are all I.

    With the FFT, its first frontal slice is I, and the others are zero.
    """
    _require_count(n, "n")
    _require_count(n3, "n3")
    transform = as_transform(transform, n3)
    if transform.shares_first:
        return np.eye(n)[..., None] * np.eye(1, n3)
    ones = dict.fromkeys(transform.independent(True), np.ones((1, 1)))
    return np.eye(n)[..., None] * _from_slices(ones, transform)


def transpose(A: ArrayLike, *, transform: Any = "fft") -> np.ndarray:
    """Return Aᴴ, whose Fourier slices are the conjugate transposes of A's.

    With the FFT, so are its frontal slices, all but the first in reverse order.
    """
    tensor = _tensor(A, "A")
    m, n, n3 = tensor.shape
    tubes = tensor.swapaxes(0, 1).reshape(-1, n3) @ as_transform(transform, n3).transposer.T
    adjoint = tubes.conj().reshape(n, m, n3)
    return adjoint[0, 0] if np.ndim(A) == 1 else adjoint


def tprod(A: ArrayLike, B: ArrayLike, *, transform: Any = "fft") -> np.ndarray:
    """Return the t-product A * B = fold(bcirc(A) @ unfold(B)).

    A is (m, n, n3) and B is (n, s, n3). The product has as many axes as B, or as A if B is a tube.
    """
    left, right = _tensor(A, "A"), _tensor(B, "B")
    if (left.shape[1], left.shape[2]) != (right.shape[0], right.shape[2]):
        raise InputError(
            f"The t-product takes (m, n, n3) and (n, s, n3), not {left.shape} and {right.shape}."
            + (way_to_shape("B", np.shape(B), *left.shape[1:]) if np.ndim(A) == 3 else _MATRIX)
        )
    (product,) = _slicewise(lambda M, N: [M @ N], transform, left, right)
    return _with_axes(product, np.ndim(B) if np.ndim(B) > 1 else np.ndim(A))


def inv(A: ArrayLike, *, transform: Any = "fft") -> np.ndarray:
    """Return the tensor X with A * X = X * A = I.

    Raises
    ------
    DomainError
        If a Fourier slice is singular to working precision, on the scale of the whole tensor.
    """
    tensor = _square(A)
    transform = as_transform(transform, tensor.shape[2])
    slices = _slices(tensor, transform)
    values = np.array([np.linalg.svd(M, compute_uv=False) for M in slices])
    values /= transform.gains[:, None]
    singular = values[:, -1] <= max(tensor.shape) * EPS * values.max()
    if singular.any():
        raise DomainError(f"A has no inverse: its Fourier slice {singular.argmax()} is singular.")
    (inverse,) = _slicewise(lambda M: [np.linalg.inv(M)], transform, tensor)
    return _with_axes(inverse, np.ndim(A))


def matrix_power(A: ArrayLike, k: int, *, transform: Any = "fft") -> np.ndarray:
    """Return A * A * ... * A, with k factors. k = 0 gives I, and k < 0 a power of the inverse."""
    if not isinstance(k, Integral):
        raise InputError(f"k must be an integer, not {brief(k)}. For others use funm(power(k), A).")
    base = inv(_square(A), transform=transform) if k < 0 else _square(A)
    (power,) = _slicewise(lambda M: [np.linalg.matrix_power(M, abs(k))], transform, base)
    return _with_axes(power, np.ndim(A))


def funm(f: Any, A: ArrayLike, *, transform: Any = "fft") -> np.ndarray:
    """Return the t-function f(A) = fold(f(bcirc(A)) @ unfold(I)).

    f is anything that `tta_mpi.funm_multiply` takes.

    Raises
    ------
    DomainError
        If f is undefined on a Fourier slice, or overflows there.
    """
    function, tensor = as_function(f), _square(A)
    transform = as_transform(transform, tensor.shape[2])
    noise = SNAP * norm(tensor) * transform.gains
    # Every slice is needed: a real A may have a complex f(A), which has no conjugate symmetry.
    values, on_cut = {}, False
    for k, M in enumerate(_slices(tensor, transform)):
        try:
            _require_defined(function, M, noise[k])
            values[k], is_cut = of_matrix(function.on_slice(transform.columns([k])[:, 0]), M)
            on_cut |= is_cut
        except DomainError as error:
            raise DomainError(f"In Fourier slice {k} of A: {error}") from None
    answer = _from_slices(values, transform).astype(complex, copy=False)
    # A transform's rows may be conjugates to rounding only, which the answer then shows.
    has_mirrors = transform.mirror(0) is not None or norm(answer.imag) <= _NEGLIGIBLE * norm(answer)
    if is_real_answer(function, np.isrealobj(tensor) and has_mirrors, on_cut):
        answer = answer.real.copy()
    return _with_axes(answer, np.ndim(A))


def _require_defined(f: Function, M: np.ndarray, noise: float) -> None:
    """Judge a slice on the whole tensor's scale, as a small one inherits the others' rounding."""
    if f.is_known and len(f.domain.points):
        with np.errstate(all="ignore"):
            values = f.values(f.snapped(np.linalg.eigvals(M), noise))
        if not np.isfinite(values).all():
            raise DomainError(f"{f.name} is undefined on the spectrum, or its value overflows.")


def inner(A: ArrayLike, B: ArrayLike) -> float | complex:
    """Return the scalar ⟨A, B⟩, the sum of conj(A) B over all entries."""
    left, right = _tensor(A, "A"), _tensor(B, "B")
    if left.shape != right.shape:
        raise InputError(f"A and B must have one shape, not {left.shape} and {right.shape}.")
    return np.vdot(left, right).item()


def norm(A: ArrayLike) -> float:
    """Return the Frobenius norm, the root of ⟨A, A⟩."""
    return float(norms(_tensor(A, "A").ravel()))


def tubal_inner(X: ArrayLike, Y: ArrayLike, *, transform: Any = "fft") -> np.ndarray:
    """Return the tube Xᴴ * Y of two lateral slices: (1, 1, n3), or (n3,) if Y is (n, n3)."""
    left, right = _lateral(X, "X"), _lateral(Y, "Y")
    if left.shape != right.shape:
        raise InputError(f"X and Y must have one shape, not {left.shape} and {right.shape}.")
    tube = tprod(transpose(left, transform=transform), right, transform=transform)
    return _with_axes(tube, 3 if np.ndim(Y) == 3 else 1)


def tubal_norm(X: ArrayLike, *, transform: Any = "fft") -> np.ndarray:
    """Return the tube a with a * a = Xᴴ * X whose Fourier coefficients are not negative."""
    return normalize(X, transform=transform)[1]


def normalize(X: ArrayLike, *, transform: Any = "fft") -> tuple[np.ndarray, np.ndarray]:
    """Split a lateral slice as X = Q * a, with Qᴴ * Q = I: the paper's Algorithm 1.

    Where a Fourier slice of X is zero, to rounding, Q's is the first unit vector and a's is zero.

    Returns
    -------
    Q : ndarray
        Of X's shape.
    a : ndarray
        The tubal norm of X: (1, 1, n3), or (n3,) if X is (n, n3).
    """
    tensor = _lateral(X, "X")
    transform = as_transform(transform, tensor.shape[2])
    negligible = _rounding(tensor) * transform.gains.min()

    def split(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = norms(x.T)[None]
        return (x / size, size) if size > negligible else (np.eye(len(x), 1), 0 * size)

    Q, a = _slicewise(split, transform, tensor)
    return _with_axes(Q, np.ndim(X)), _with_axes(a, 3 if np.ndim(X) == 3 else 1)


def eig(A: ArrayLike, *, transform: Any = "fft") -> tuple[np.ndarray, np.ndarray]:
    """Return D and X with A = X * D * X⁻¹, where D has diagonal slices.

    ``D[i, i]`` is the eigentube of the lateral slice ``X[:, i]``. In each Fourier slice the
    eigenvalues fall in modulus. X is unitary if A is Hermitian.

    Raises
    ------
    DomainError
        If a Fourier slice is not diagonalisable to working precision.
    """
    tensor = _square(A)
    transform = as_transform(transform, tensor.shape[2])
    is_hermitian = norm(tensor - transpose(tensor, transform=transform)) <= _rounding(tensor)

    def diagonalise(M: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, vectors = np.linalg.eigh(M) if is_hermitian else np.linalg.eig(M)
        order = np.argsort(-abs(values), kind="stable")
        return np.diag(values[order]), vectors[:, order]

    D, X = _slicewise(diagonalise, transform, tensor)
    for k, vectors in enumerate(_slices(X, transform)):
        if np.linalg.matrix_rank(vectors, tol=8 * max(X.shape) * EPS) < len(vectors):
            raise DomainError(f"Fourier slice {k} of A is not diagonalisable.")
    return D, X


def qr(A: ArrayLike, *, transform: Any = "fft") -> tuple[np.ndarray, np.ndarray]:
    """Return Q (m, r, n3) and R (r, n, n3) with A = Q * R and r = min(m, n).

    Qᴴ * Q = I, and the frontal slices of R are upper triangular.
    """
    Q, R = _slicewise(np.linalg.qr, transform, _tensor(A, "A"))
    return Q, R


def svd(A: ArrayLike, *, transform: Any = "fft") -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return U (m, r, n3), S (r, r, n3) and Vh (r, n, n3) with A = U * S * Vh and r = min(m, n).

    Uᴴ * U = Vh * Vhᴴ = I. S has diagonal slices, and its singular tubes fall in norm.
    """

    def decompose(M: np.ndarray) -> tuple[np.ndarray, ...]:
        U, values, Vh = np.linalg.svd(M, full_matrices=False)
        return U, np.diag(values), Vh

    U, S, Vh = _slicewise(decompose, transform, _tensor(A, "A"))
    return U, S, Vh


def _slicewise(
    operation: Callable[..., Any], transform: Any, *tensors: np.ndarray
) -> list[np.ndarray]:
    """Map Fourier slices to a sequence of matrices, and return the tensors of those.

    For real tensors the output of a slice's mirror is taken as the conjugate of its own. That
    keeps factors real which are not unique.
    """
    transform = as_transform(transform, tensors[0].shape[2])
    is_real = all(map(np.isrealobj, tensors))
    numbers = transform.independent(is_real)
    inputs = [_slices(tensor, transform) for tensor in tensors]
    with np.errstate(over="ignore", invalid="ignore"):
        outputs = [operation(*(slices[k] for slices in inputs)) for k in numbers]
    results = [
        _from_slices(dict(zip(numbers, slices, strict=True)), transform)
        for slices in zip(*outputs, strict=True)
    ]
    return results if is_real else [result.astype(complex, copy=False) for result in results]


def _slices(tensor: np.ndarray, transform: Transform) -> list[np.ndarray]:
    """Return the Fourier slices, zero or real where only rounding says otherwise."""
    with np.errstate(over="ignore", invalid="ignore"):
        slices = transform.forward(tensor.astype(complex))[0].swapaxes(0, 1)
    if not np.isfinite(slices).all():
        raise DomainError("The Fourier slices overflow.")
    rounding = (2 * EPS * abs(tensor)).sum(axis=-1) if transform.rounding else 0
    cleaned = []
    for k, (M, gain) in enumerate(zip(slices, transform.gains, strict=True)):
        M = np.where(abs(M) <= gain * rounding, 0, M)
        is_real = np.isrealobj(tensor) and transform.mirror(k) == k
        cleaned.append(M.real.copy() if is_real or (abs(M.imag) <= gain * rounding).all() else M)
    return cleaned


def _from_slices(slices: dict[int, np.ndarray], transform: Transform) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        tensor = transform.inverse({k: M[None] for k, M in slices.items()})[0]
    if not np.isfinite(tensor).all():
        raise DomainError("The answer overflows.")
    return tensor


def _rounding(tensor: np.ndarray) -> float:
    return tensor.shape[2] * EPS * norm(tensor)


def _tensor(values: ArrayLike, name: str) -> np.ndarray:
    """Return a checked array with three axes."""
    if hasattr(values, "toarray"):
        raise InputError(f"{name} must be a dense array of shape (m, n, n3): see its .toarray().")
    if isinstance(values, list | tuple) and any(getattr(v, "ndim", 0) == 2 for v in values):
        raise InputError(f"{name} must be one dense array: use numpy.stack(slices, axis=-1).")
    array = as_floats(values, name)
    if not 1 <= array.ndim <= 3 or array.size == 0:
        raise InputError(f"{name} must be (m, n, n3), (n, n3) or (n3,), not {array.shape}.")
    return array if array.ndim == 3 else array.reshape(-1, 1, array.shape[-1])


def _square(A: ArrayLike) -> np.ndarray:
    tensor = _tensor(A, "A")
    if tensor.shape[0] != tensor.shape[1]:
        way_on = _MATRIX if np.ndim(A) == 2 else " Layers come last: see numpy.moveaxis."
        raise InputError(
            f"A must be (n, n, n3), with square frontal slices, not {np.shape(A)}.{way_on}"
        )
    return tensor


def _lateral(values: ArrayLike, name: str) -> np.ndarray:
    tensor = _tensor(values, name)
    if tensor.shape[1] != 1:
        raise InputError(f"{name} must be one lateral slice, (n, 1, n3), not {tensor.shape}.")
    return tensor


def _with_axes(tensor: np.ndarray, count: int) -> np.ndarray:
    return tensor if count == 3 else tensor[:, 0] if count == 2 else tensor[0, 0]


def _require_count(value: int, name: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
        raise InputError(f"{name} must be a positive integer, not {brief(value)}.")
