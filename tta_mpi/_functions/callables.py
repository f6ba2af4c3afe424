"""The user's own functions, of numbers or of matrices."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._arrays import TINY
from .._errors import InputError, TTAError
from .base import Function, principal
from .dense import SchurFunction
from .domain import UNKNOWN

UserFunction = Callable[[Any], Any]

_SAMPLES = np.array([0.31 + 0.17j, 1.3 + 0.6j, 7.7 - 1.9j, 230 + 11j, -0.9 + 0.4j, 0.002 + 0.001j])
# Where a function that vanishes on the first probe is looked for: points 1% apart, of both signs.
_PLACES = np.outer([1, -1], np.geomspace(1e-12, 1e12, 5001)).ravel()
_UNITS = np.geomspace(1e-36, 1e36, 37)  # Planck's constant in SI units is 7e-34
_APPROACH = 2.0 ** np.arange(-500, 60)
_SMOOTH = 2  # beyond this power, rounding near 0 does no harm
_SCALES = (1.0, 10.0, 0.1, -1.0, 1e3, 1e-3, 1e6, 1e-6, 1e12, 1e-12)
_AGREEMENT = 1e-8  # two values that share half of their digits are the same
_ASK = "Wrap it in tta.scalar_function(f) or tta.matrix_function(f)."


class _UserFunction(Function):
    """Nothing is known of it, so it is treated as if it might branch at 0, as log does."""

    name = "f"
    domain = UNKNOWN
    is_sampled = True

    def __init__(self, f: UserFunction) -> None:
        if not callable(f):
            raise InputError(f"f must be callable, not {f!r}.")
        self._f = f

    @cached_property
    def is_real(self) -> bool:  # type: ignore[override]
        """False if a few points refute it. Else it is presumed, and `asymmetry` tests it."""
        return self._is_symmetric_at(_SAMPLES)

    def retested(self) -> Function:
        is_real = self._is_symmetric_at(np.outer(_UNITS, _SAMPLES).ravel())
        return self if is_real else self.as_complex()

    def as_complex(self) -> Function:
        other = copy(self)
        other.is_real = False
        return other

    def _is_symmetric_at(self, z: np.ndarray) -> bool:
        with np.errstate(all="ignore"):
            above, below = self.values(z), self.values(z.conj())
        return bool(np.allclose(above, below.conj(), rtol=1e-12, atol=0, equal_nan=True))

    def asymmetry(self, z: np.ndarray, values: np.ndarray) -> np.ndarray:
        mirrored = values.astype(complex)
        if self.is_real and (is_off_axis := z.imag != 0).any():
            mirrored[:, is_off_axis] = self.values(z[is_off_axis].conj())
        differences = np.abs(values - mirrored.conj()) / 2
        return np.where(np.isnan(differences) & np.isfinite(values), np.inf, differences)

    def signature(self) -> str:
        return "callable " + sampled_signature(self)


class ScalarFunction(_UserFunction, SchurFunction):
    """A function of numbers."""

    @cached_property
    def is_singular(self) -> bool:
        """Whether f is undefined at 0, or leaves f(0) as a power of x that is not 1, 2, 3, ..."""
        with np.errstate(all="ignore"), suppress(ValueError):
            values = self.values(np.r_[0, _APPROACH])[0]
            changes = np.abs(values[1:] - values[0])
            first = max(1, int((changes > _AGREEMENT * abs(values[0]) + TINY**0.5).argmax()))
            power = np.log2(changes[first] / changes[first - 1])
            is_flat = changes[first - 1] == 0
            return not (
                is_flat or power > _SMOOTH or np.isclose(power, max(1, np.rint(power)), 1e-3)
            )
        return True

    def values(self, z: np.ndarray) -> np.ndarray:
        values = elementwise(self._f)(principal(z))
        if np.isrealobj(values) and np.isnan(values).any():  # its cut may lie anywhere
            values = elementwise(self._f)(z + 0j)
        return values[None]


class MatrixFunction(_UserFunction):
    """A function of square matrices."""

    only_on_matrices = True
    uses_schur_form = False

    def values(self, z: np.ndarray) -> np.ndarray:
        values = np.full((1, len(z)), np.nan, complex)
        with np.errstate(all="ignore"):
            for k, point in enumerate(principal(z)):
                with suppress(np.linalg.LinAlgError):
                    values[0, k] = self._on_matrix(np.array([[point]]))[0, 0]
        return values

    def times(self, M: np.ndarray, B: np.ndarray, noise: float) -> np.ndarray:
        return (self._on_matrix(M) @ B)[None]

    def _on_matrix(self, M: np.ndarray) -> np.ndarray:
        F = np.asarray(self._f(M.copy()))
        if F.shape != M.shape:
            raise InputError(f"f returned shape {F.shape} for a matrix of shape {M.shape}.")
        return F


def scalar_function(f: UserFunction) -> Function:
    """Declare f a function of numbers, such as ``np.exp``. It must accept complex ones."""
    return ScalarFunction(f)


def matrix_function(f: UserFunction) -> Function:
    """Declare f a function of square matrices, such as ``scipy.linalg.expm``."""
    if isinstance(f, np.ufunc) and f.signature is None:
        raise InputError(f"f is {f.__name__} of each entry. Pass it as it is, and f(A) is taken.")
    return MatrixFunction(f)


def probe(f: UserFunction) -> Function:
    """Tell a matrix function from a scalar one by what it does to small matrices."""
    S = np.array([[1.0, 0.4, -0.3], [0.2, 1.0, 0.5], [0.6, -0.1, 1.0]])
    M = S @ np.diag([0.7, 1.2, 1.9]) @ np.linalg.inv(S)
    scalar, matrix = ScalarFunction(f), MatrixFunction(f)
    errors: list[Exception] = []

    def passes(test: Callable[..., bool | None], *arguments: Any) -> bool | None:
        try:
            return test(*arguments)
        except (TypeError, ValueError, IndexError, AttributeError) as error:
            errors.append(error)
            return False

    is_either = False
    with np.errstate(all="ignore"):
        for scale in _scales(f, M[0, 0]):
            entrywise = passes(_is_entrywise, f, scale * np.abs(M))
            spectral = passes(_is_spectral, matrix, scale * M)
            if entrywise is not None and entrywise != spectral:
                return scalar if entrywise else matrix
            is_either |= entrywise is None or entrywise
        if is_either and passes(_is_linear, scalar):
            return scalar
    if is_either:
        raise InputError(f"A probe cannot tell whether f is a scalar or a matrix function. {_ASK}")
    causes = "".join(
        f" It raised {error!r}." for error in errors[:1] if not isinstance(error, TTAError)
    )
    raise InputError(f"f acts as neither a scalar nor a matrix function.{causes} {_ASK}")


def _scales(f: UserFunction, entry: float) -> Iterator[float]:
    """Yield factors for the probe's matrix. The last moves `entry` to where f is largest."""
    yield from _SCALES
    with suppress(TypeError, ValueError, IndexError, AttributeError):
        sizes = np.nan_to_num(np.abs(elementwise(f)(_PLACES)), posinf=0)
        yield _PLACES[sizes.argmax()] / entry


def _is_entrywise(f: UserFunction, M: np.ndarray) -> bool | None:
    """Tell whether f acts on each entry alone. None means that its values there show nothing."""
    one_by_one = np.array([elementwise(f)(np.array([x]))[0] for x in M.ravel()])
    if not (np.abs(one_by_one[np.isfinite(one_by_one)]) > TINY / _AGREEMENT).any():
        return None
    try:
        at_once = np.asarray(f(M.copy()))
    except np.linalg.LinAlgError:
        return None
    except (TypeError, ValueError):
        return True  # it takes only numbers
    return at_once.size in (1, M.size) and _close(at_once.ravel(), one_by_one)


def _is_spectral(reading: MatrixFunction, M: np.ndarray) -> bool:
    eigenvalues, X = np.linalg.eig(M)
    return _close(reading._on_matrix(M) @ X, X * reading.values(eigenvalues))


def _is_linear(reading: Function) -> bool:
    """Tell whether f is c x with c not 0, for which both readings are the same."""
    slopes = reading.values(_SAMPLES)[0] / _SAMPLES
    return bool(slopes[0]) and _close(slopes, slopes[0])


def _close(a: np.ndarray, b: np.ndarray) -> bool:
    finite = np.isfinite(b)
    size = np.abs(np.where(finite, b, 0)).max()
    return bool(finite.any() and (np.abs(a - b)[finite] <= _AGREEMENT * size).all())


def elementwise(f: UserFunction) -> Callable[[np.ndarray], np.ndarray]:
    """Return f for one-dimensional arrays, whether it takes arrays or only numbers."""
    return partial(_on_array, f)


def _on_array(f: UserFunction, x: np.ndarray) -> np.ndarray:
    if len(x) == 1:  # NumPy would warn as it passed such an array off as a number
        return _on_array(f, np.repeat(x, 2))[:1]
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(f(x.copy()))
        except (TypeError, ValueError):
            values = np.array([_on_number(f, point) for point in x.tolist()])
        if values.shape not in ((), x.shape) or values.dtype.kind not in "biufc":
            raise InputError(f"The function must return one number for each number. {_ASK}")
        return np.broadcast_to(values, x.shape) * 1.0


def _on_number(f: UserFunction, x: complex) -> complex:
    try:
        return f(x.real if x.imag == 0 and x.real >= 0 else x)
    except OverflowError:
        return np.inf
    except ZeroDivisionError:
        return np.nan
    except TypeError as error:
        if x.imag == 0:
            raise
        raise InputError(
            f"f must accept complex numbers, as np.exp does and math.exp does not: {error}."
        ) from error


def sampled_signature(f: Function) -> str:
    """Identify a function by a few of its values."""
    with np.errstate(all="ignore"):
        return " ".join(f"{value:.9g}" for value in f.values(_SAMPLES)[0])
