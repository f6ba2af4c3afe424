"""The functions that have names, and the way from the user's f to a `Function`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._errors import InputError, brief, unknown_name
from .base import Exponential, Function
from .callables import probe
from .dense import SchurFunction
from .domain import HALF_PLANES
from .exponential import phi
from .matrices import by_blocks
from .polynomial import polynomial
from .powers import Logarithm, inverse, power
from .stieltjes import stieltjes


class Trigonometric(Function):
    """cos or sin."""

    prefers_eigenvectors = False
    uses_schur_form = False
    takes_long_double = True

    def __init__(self, name: str) -> None:
        self.name = name

    def values(self, z: np.ndarray) -> np.ndarray:
        return (np.cos if self.name == "cos" else np.sin)(z)[None]

    def exponentials(self) -> tuple[Exponential, np.ndarray]:
        mixture = [0.5, 0.5] if self.name == "cos" else [-0.5j, 0.5j]
        return Exponential(np.array([1j, -1j])), np.array([mixture])

    def times(self, M: np.ndarray, B: np.ndarray, noise: float) -> np.ndarray:
        if np.isrealobj(M) and np.isrealobj(B):
            turned = Exponential(np.array([1j])).times(M, B, noise)
            return turned.real if self.name == "cos" else turned.imag
        family, mixture = self.exponentials()
        if self.name == "sin" and np.abs(M).sum(0).max() < 1:
            # A small sine would cancel, and z (phi_1(iz) + phi_1(-iz)) / 2 does not.
            return M @ Exponential(family.rates, 1).times(M, B, noise).mean(0, keepdims=True)
        return np.tensordot(mixture, family.times(M, B, noise), 1)


class Sign(SchurFunction):
    """The sign of the real part, undefined on the imaginary axis."""

    name = "sign"
    domain = HALF_PLANES

    def values(self, z: np.ndarray) -> np.ndarray:
        return np.where(z.real == 0, np.nan, np.sign(z.real))[None]

    def snapped(self, z: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
        return np.where(np.abs(z.real) <= noise, z - z.real, z)

    def of_triangular(self, T: np.ndarray) -> np.ndarray:
        def on_one_side(T: np.ndarray) -> np.ndarray:
            return np.diag(self.values(T.diagonal())[0])

        left = T.diagonal().real < 0
        both_sides = left.any() and not left.all()
        return by_blocks(on_one_side, T, left) if both_sides else on_one_side(T)


NAMES: dict[str, Callable[[], Function]] = {
    "exp": lambda: phi(0),
    "log": Logarithm,
    "sqrt": lambda: power(0.5),
    "invsqrt": lambda: power(-0.5),
    "inv": inverse,
    "sign": Sign,
    "cos": lambda: Trigonometric("cos"),
    "sin": lambda: Trigonometric("sin"),
}
_OTHER_FUNCTIONS = "For others, pass tta.power(p), tta.phi(k), or a callable such as numpy.tanh."


def as_function(f: Any) -> Function:
    """Return the `Function` for a name, a callable, or one of the package's function objects."""
    if isinstance(f, Function):
        return f
    if isinstance(f, str):
        if f not in NAMES:
            raise unknown_name("function f", f, NAMES, _OTHER_FUNCTIONS)
        return NAMES[f]()
    if any(f is family for family in (power, phi, polynomial, stieltjes)):
        raise InputError(f"f lacks its parameter: call it first, as in tta.{f.__name__}(...).")
    if callable(f) and not isinstance(f, LinearOperator):
        return probe(f)
    raise InputError(
        f"f must be a name or a callable, not {brief(f)}. It is the first argument, such as 'exp' "
        "or tta.power(0.5)."
    )
