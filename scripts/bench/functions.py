"""The functions, on scalars in closed form and on small matrices by SciPy."""

from functools import reduce

import numpy as np
import scipy.linalg as la

from .problem import Function

EXPONENTS: dict[Function, float] = {"invsqrt": -0.5, "inv": -1.0}
COEFFICIENTS = (1.0, -0.5, 0.25, 2.0, -1.0, 0.125)  # of "polynomial", from the constant term up


def density(t: np.ndarray) -> np.ndarray:
    """Return the density of "stieltjes". By partial fractions, its function is 1 / (√z + z)."""
    return 1 / (np.pi * np.sqrt(t) * (1 + t))


def on_scalars(f: Function, z: np.ndarray) -> np.ndarray:
    match f:
        case "exp" | "cos" | "sin" | "log" | "sqrt":
            return getattr(np, str(f))(z)
        case "sign":
            return np.sign(z.real)
        case "stieltjes":
            return 1 / (np.sqrt(z) + z)
        case "polynomial":
            return np.polyval(COEFFICIENTS[::-1], z)
    return z ** float(EXPONENTS.get(f, f))


def first_column(f: Function, H: np.ndarray) -> np.ndarray:
    """Return f(H) e₁ as a matrix of one column, which is all that a Krylov method needs."""
    e1 = np.eye(len(H), 1)
    match f:
        case "exp" | "cos" | "sin" | "log" | "sqrt" | "sign":
            return getattr(la, f"{f}m")(H)[:, :1]
        case "stieltjes":
            return np.linalg.solve(la.sqrtm(H) + H, e1)
        case "polynomial":
            return reduce(lambda x, c: H @ x + c * e1, COEFFICIENTS[::-1], 0 * e1)
        case "inv":
            return np.linalg.solve(H, e1)
        case "invsqrt":
            return np.linalg.solve(la.sqrtm(H), e1)
    return la.fractional_matrix_power(H, f)[:, :1]
