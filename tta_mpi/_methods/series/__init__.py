"""Series in the Faber polynomials of an ellipse, which stop by a bound on the error."""

from .chebyshev import CHEBYSHEV, TAYLOR
from .definite import price_if_tightened, tighten
from .faber import Expansion, expand

__all__ = ["CHEBYSHEV", "TAYLOR", "Expansion", "expand", "price_if_tightened", "tighten"]
