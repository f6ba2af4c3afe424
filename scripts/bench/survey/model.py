"""What a family of problems supplies, and the seeded numbers that it is made from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, TypeVar
from zlib import crc32

import numpy as np
import scipy.sparse as sp

from .modes import Modes

T = TypeVar("T")

# What may be asked of a model. A name that is repeated is drawn more often.
EVOLUTION = ("evolve", "evolve", "evolve", "source", "exp", "phi")
SOLVES = ("inv", "shifted")
ROOTS = ("sqrt", "root")  # these are defined at 0
SINGULAR_AT_ZERO = ("invsqrt", "log", "power", "stieltjes")
FILTERS = ("cos", "sin", "callable", "polynomial")  # these need a real spectrum
DEFINITE = (*EVOLUTION, *SOLVES, *ROOTS, *SINGULAR_AT_ZERO)
FLOW = ("evolve", "evolve", "exp")


class Draw:
    """Random parameters, which are noted under their names."""

    patience = 1.0  # a factor on the time that Taylor steps may take for a reference

    def __init__(self, label: str, *numbers: int) -> None:
        self.random = np.random.default_rng([crc32(label.encode()), *numbers])
        self.noted: dict[str, Any] = {}

    def among(self, name: str, choices: Sequence[T]) -> T:
        self.noted[name] = choice = choices[self.random.integers(len(choices))]
        return choice

    def between(self, name: str, low: float, high: float) -> float:
        """Return a number of three digits, whose logarithm is uniform."""
        self.noted[name] = value = float(f"{low * (high / low) ** self.random.random():.3g}")
        return value

    def count(self, name: str, low: int, high: int) -> int:
        self.noted[name] = value = round(self.between(name, low, high))
        return value

    def layers(self) -> int:
        return self.among("n3", (1, 1, 1, 1, 2, 2, 3, 3, 4, 5, 6, 7, 8))


@dataclass(frozen=True, eq=False)
class Model:
    """A tensor from an application, with the sign of U' = -A * U."""

    slices: list[Any]
    tasks: Sequence[str]
    grid: tuple[int, ...]  # the unknowns as an array, along whose axes a right side may be smooth
    reach: tuple[float, float] = (1, 3000)  # the range of the last time, times A's spectral radius
    shifts: Sequence[complex] = (0,)  # the application's shifts
    start: np.ndarray | None = None  # the application's own right side
    steady: np.ndarray | None = None  # an eigenvector of each frontal slice, or nearly one
    units: np.ndarray | float = 1.0  # the natural size of each unknown
    modes: Modes | None = field(default=None, repr=False)  # needed for all but exp and solves
    mass: Any = None  # one matrix for all layers. With it, exp needs the modes too.


Family = Callable[[Draw], Model]


def ring(own: Any, n3: int, ahead: Any, behind: Any = None) -> list[Any]:
    """Return n3 copies of a system, each tied to the next by `ahead` and the last by `behind`."""
    slices = [sp.csr_array(own)] + [sp.csr_array(own.shape)] * (n3 - 1)
    for j, term in ((1, ahead), (-1, behind)):
        if term is not None and n3 > 1:
            slices[j] = slices[j] + sp.csr_array(term)
    return slices


def exchanging(own: Any, n3: int, rates: Any, back: float = 0) -> list[Any]:
    """Return a ring whose layers pass their contents on at `rates`, and `back` times that back."""
    D = sp.diags(np.broadcast_to(rates, own.shape[:1]).astype(float))
    return ring(own + (1 + back) * D, n3, -D, -back * D) if n3 > 1 else [sp.csr_array(own)]


def separable(factors: Sequence[Any], tube: np.ndarray, tasks: Sequence[str], **more: Any) -> Model:
    """Return the model whose slices are `tube` times I, plus a Kronecker sum in the first."""
    K, n3 = kronecker_sum(factors), len(tube)
    slices = [sp.csr_array(c * sp.eye(K.shape[0])) for c in tube]
    slices[0] = sp.csr_array(slices[0] + K)
    for matrix in slices[1:n3]:
        matrix.eliminate_zeros()
    modes = Modes(factors, tube, more.pop("singular", False))
    return Model(slices, tasks, tuple(F.shape[0] for F in factors), modes=modes, **more)


def exchange_tube(n3: int, rate: float, back: float = 1, shift: float = 0) -> np.ndarray:
    """Return the tube of a ring's Laplacian plus a shift, at the nearest rate that sums exactly."""
    tube = np.zeros(n3)
    np.add.at(tube, np.array([0, 1, -1]) % n3, [1 + back, -1, -back])
    return 2.0 ** np.round(np.log2(rate)) * tube + shift * np.eye(n3)[0]


def kronecker_sum(factors: Sequence[Any]) -> Any:
    """Return the operator in which factor i acts along axis i of a C-ordered grid."""
    return sp.csr_array(reduce(lambda K, F: sp.kronsum(F, K), map(sp.csr_array, factors)))


def chain(conductances: np.ndarray) -> Any:
    """Return -(k u')' on the nodes between the links. An end link of 0 insulates that end."""
    k = np.asarray(conductances, float)
    return sp.csr_array(sp.diags([-k[1:-1], k[:-1] + k[1:], -k[1:-1]], [-1, 0, 1]))


def laplacian(W: Any) -> Any:
    """Return the matrix with zero column sums that moves mass from j to i at the rate W[i, j]."""
    return sp.csr_array(sp.diags(np.asarray(W.sum(axis=0)).ravel()) - W)


def graph(sources: np.ndarray, targets: np.ndarray, n: int) -> Any:
    """Return the 0-1 matrix with an entry (target, source) for each edge that is not a loop."""
    keep = sources != targets
    return sp.csr_array((np.ones(keep.sum()), (targets[keep], sources[keep])), (n, n)).sign()
