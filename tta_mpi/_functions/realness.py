"""When an answer is real, so that an imaginary part is rounding and a mirror needs no solve.

If f(conj z) = conj f(z) around the spectrum, then f(conj A) conj(b) = conj(f(A) b). A named
function has that symmetry everywhere but on its cut. Of a callable it is only presumed, and each
method tests it at the points that its answer rests on. Where it fails, the method reports `on_cut`.
"""

from .base import Function


def is_real_answer(f: Function, has_real_data: bool, on_cut: bool = False) -> bool:
    """Tell whether f(A) b is real. No imaginary part may be dropped unless it is."""
    return has_real_data and f.is_real and not on_cut
