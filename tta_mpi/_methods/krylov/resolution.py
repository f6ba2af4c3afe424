"""The smallest eigenvalue that a Krylov space can tell from zero.

A product is rounded relative to A's largest row. A solve is rounded row by row, so an inverse sees
past the large rows to the smallest. The two differ on a graded slice, such as one with penalty
rows, where a polynomial space takes the eigenvalues of all small rows for zero. On any other slice
they are taken to agree, as the finer scale there only lengthens the search for hidden errors.
"""

from __future__ import annotations

from typing import NamedTuple

from ..._arrays import TINY
from ..._slices import Enclosure

DIGITS = 51  # binary ones, to which a space resolves a point on its scale


class Resolution(NamedTuple):
    """The size of the rows whose rounding limits a space, and whether that swamps others."""

    scale: float
    has_unresolved_rows: bool

    @classmethod
    def of(cls, enclosure: Enclosure, is_rational: bool) -> Resolution:
        """Return that of a polynomial or a rational space of a single slice."""
        if is_rational and enclosure.is_graded:
            return cls(max(enclosure.smallest_row, TINY), has_unresolved_rows=False)
        return cls(float(enclosure.radius[0]), has_unresolved_rows=enclosure.is_graded)

    @property
    def smallest(self) -> float:
        """The smallest eigenvalue that is resolved."""
        return self.scale * 2.0**-DIGITS
