"""A singular mass, whose zero rows make constraints, and the reference that eliminates them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import masses
from .masses import PencilModes, WithMass, on_rows
from .modes import Modes
from .question import Question


@dataclass(frozen=True, eq=False)
class Constraints:
    """The zero rows of a mass. They tie the other unknowns to the free ones, in each layer."""

    free: np.ndarray  # whether each row of the mass has an entry
    extension: np.ndarray  # takes the free unknowns to a state that meets constraints with no load
    inverse: np.ndarray  # of the constraints' own block, which makes the index 1

    @classmethod
    def of(cls, K: Any, M: Any) -> "Constraints":
        free = abs(M).sum(axis=1) > 0
        rows = K[~free].toarray()
        inverse = np.linalg.inv(rows[:, ~free])
        extension = np.eye(len(free))[:, free]
        extension[~free] = -inverse @ rows[:, free]
        return cls(free, extension, inverse)

    def reduced(self, matrix: Any) -> Any:
        """Return the matrix on the free unknowns, which for K is a Schur complement."""
        return sp.csr_array(matrix[self.free] @ self.extension)

    def state(self, free_part: np.ndarray, source: np.ndarray | None) -> np.ndarray:
        """Return the state that has these free unknowns and meets the constraints."""
        state = on_rows(self.extension, free_part)
        if source is not None:
            state[~self.free] += on_rows(self.inverse, source[~self.free])
        return state


@dataclass(frozen=True, eq=False)
class ConstrainedModes(PencilModes):
    """The modes of the free unknowns."""

    constraints: Constraints = field(kw_only=True)

    def vector(self, random: np.random.Generator) -> np.ndarray:
        return self.constraints.extension @ super().vector(random)


def consistent(question: Question, modes: Modes | None) -> Question:
    """Return the question with a start that meets any constraints."""
    if not isinstance(modes, ConstrainedModes) or question.times is None:
        return question
    constraints = modes.constraints
    return replace(question, B=constraints.state(question.B[constraints.free], question.source))


def reference(question: Question, modes: Modes | None) -> tuple[np.ndarray, float]:
    """Return the answer and its relative uncertainty, with any kind of mass or with none."""
    if not isinstance(modes, ConstrainedModes) or question.times is None:
        return masses.reference(question, modes)  # a shifted system needs no elimination
    assert isinstance(question, WithMass)
    constraints = modes.constraints
    start = question.B[constraints.free]
    source = question.source
    if source is not None:
        # The constraints' loads hold a constant state, which acts on the free unknowns through A.
        held = constraints.state(0 * start, source)
        pulls = (on_rows(A, np.roll(held, j, axis=2)) for j, A in enumerate(question.slices))
        source = (source - sum(pulls))[constraints.free]
    slices = [constraints.reduced(A) for A in question.slices]
    reduced = replace(question, slices=slices, B=start, source=source, mass=modes.masses[0])
    states, uncertainty = masses.reference(reduced, modes)
    return np.array([constraints.state(U, question.source) for U in states]), uncertainty
