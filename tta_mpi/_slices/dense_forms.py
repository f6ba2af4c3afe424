"""What is kept of slices as dense arrays, and the requests that tell whether those would pay."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from .._functions import DenseMatrix

_MOST_FUNCTIONS = 16  # an exponential integrator takes turns among a few phi functions and steps


@dataclass
class KeptFunction:
    """How often an f has been asked for, and the matrices f(A) once they are formed.

    Attributes
    ----------
    values : (k, f.count, n, n) array or None
    errors : (f.count, k) array or None
        Estimates of the norms of their errors.
    has_failed : bool
        Whether they could not be formed, or were too rough for a call.
    """

    requests: int = 0
    values: np.ndarray | None = None
    errors: np.ndarray | None = None
    has_failed: bool = False


@dataclass
class DenseForms:
    """A single slice as a matrix, and the latest functions of a stack.

    Attributes
    ----------
    requests : int
        The tasks so far, for any f.
    is_diagonalised : bool
        Whether the team's first rank has the matrix's eigenpairs.
    """

    requests: int = 0
    matrix: DenseMatrix | None = None
    is_diagonalised: bool = False
    _functions: dict[Hashable, KeptFunction] = field(default_factory=dict)

    def function(self, key: Hashable) -> KeptFunction:
        """Return what is kept of an f, which may displace the one that was used least recently."""
        kept = self._functions[key] = self._functions.pop(key, KeptFunction())
        if len(self._functions) > _MOST_FUNCTIONS:
            del self._functions[next(iter(self._functions))]
        return kept

    @property
    def nbytes(self) -> int:
        """The memory of all arrays."""
        of_functions = [kept.values for kept in self._functions.values()]
        own = self.matrix.nbytes if self.matrix else 0
        return own + sum(values.nbytes for values in of_functions if values is not None)
