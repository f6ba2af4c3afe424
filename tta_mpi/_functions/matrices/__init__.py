"""The algorithms on small matrices that functions are built from. They know no `Function`."""

from .parlett import by_blocks, triangular_function
from .rounding import (
    SNAP,
    balanced,
    entry_noise,
    frobenius,
    jitter,
    null_vectors,
    nullity,
    power_of_two,
    unit_of,
)
from .squaring import phi_times, phi_values
from .triangular import triangular_log, triangular_sqrt

__all__ = [
    "SNAP",
    "balanced",
    "by_blocks",
    "entry_noise",
    "frobenius",
    "jitter",
    "null_vectors",
    "nullity",
    "phi_times",
    "phi_values",
    "power_of_two",
    "triangular_function",
    "triangular_log",
    "triangular_sqrt",
    "unit_of",
]
