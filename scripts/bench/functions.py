"""The functions, on scalars in closed form and on small matrices by SciPy."""

import numpy as np
import scipy.linalg as la

from .problem import Function

EXPONENTS: dict[Function, float] = {"invsqrt": -0.5, "inv": -1.0}


def on_scalars(f: Function, z: np.ndarray) -> np.ndarray:
    if f in ("exp", "cos", "sin", "log", "sqrt"):
        return getattr(np, str(f))(z)
    return z ** float(EXPONENTS.get(f, f))


def first_column(f: Function, H: np.ndarray) -> np.ndarray:
    """Return f(H) e₁ as a matrix of one column, which is all that a Krylov method needs."""
    e1 = np.eye(len(H), 1)
    match f:
        case "exp" | "cos" | "sin" | "log" | "sqrt":
            return getattr(la, f"{f}m")(H)[:, :1]
        case "inv":
            return np.linalg.solve(H, e1)
        case "invsqrt":
            return np.linalg.solve(la.sqrtm(H), e1)
    return la.fractional_matrix_power(H, f)[:, :1]
