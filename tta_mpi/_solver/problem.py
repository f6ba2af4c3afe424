"""One call, with its arguments checked."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._errors import InputError
from .._functions import is_real_answer
from .._parallel import Layout
from .._tensor import Storage
from .equations import Equation
from .options import Options
from .result import Spread


@dataclass
class Problem:
    """One call, as one rank sees it. For an assembled tensor, each layer's row is a row."""

    equation: Equation
    storage: Storage
    operands: list[np.ndarray]  # B and its like, each (own rows, lateral slices, n3)
    layout: Layout
    options: Options
    memory: float  # the bytes for one rank's slices, bases and factors
    is_real: bool  # whether A and the starting vectors are
    spread: Spread  # of the answer
    shape: tuple[int, ...]  # B's
    mass: Storage | None = None
    loose_rtol: float | None = None  # the default, if an operator's precision has raised it
    is_mirrored: bool = field(init=False)  # the independent slices do, unless they are on a cut

    def __post_init__(self) -> None:
        if self.options.bounds and self.mass is not None:
            raise InputError(
                "bounds is for a Hermitian A without a mass, as inv(M) * A is not Hermitian. "
                "Leave bounds out: a mass needs none."
            )
        self.is_mirrored = self.has_real_answer()

    def has_real_answer(self, on_cut: bool = False) -> bool:
        """Tell whether the tubes of the answer are real."""
        has_mirrors = self.storage.transform.mirror(0) is not None
        return is_real_answer(self.equation.f, self.is_real and has_mirrors, on_cut)

    @property
    def columns(self) -> int:
        """The number of lateral slices."""
        return self.operands[0].shape[1]

    def local(self, tubes: np.ndarray) -> np.ndarray:
        """Return this rank's (count, rows, s, n3) tubes in the shape of the answer."""
        if self.spread.is_assembled:
            tubes = tubes.reshape(len(tubes), -1, self.shape[-1], tubes.shape[2]).swapaxes(2, 3)
        axis = tubes.shape[: int(self.spread.has_axis)]
        return np.ascontiguousarray(tubes).reshape(*axis, tubes.shape[1], *self.shape[1:])
