"""The phi functions, as the user asks for them."""

from numbers import Integral

import numpy as np

from .._errors import InputError
from .base import Exponential, Function


def phi(k: int) -> Function:
    """Return phi_k(x), the sum of x^j / (j + k)! over j >= 0, for use as f.

    phi_0 is exp, and phi_1(x) = (exp(x) - 1) / x. Exponential integrators are built on them.
    """
    if isinstance(k, bool) or not isinstance(k, Integral) or not 0 <= k <= 100:
        raise InputError(f"phi(k) needs a whole number k from 0 to 100, not {k!r}.")
    return Exponential(np.ones(1), int(k))
