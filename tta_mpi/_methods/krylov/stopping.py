"""When a projection stops. docs/accuracy.md, "When a Krylov method stops", has it in words.

The error of an answer is taken to be its truncation plus its floor. The truncation is the larger
of the change and the hidden error. The floor is the rounding in the basis, in f(H) and in b, with
what inner iterations have left. All arrays hold absolute errors, with an entry for each time or
shift.

`converge` holds each estimate against the same allowance, and so ends the run at the answer that is
accepted here. It passes none before the search, as an estimate that is allowed has also settled.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from .hidden import Hidden

_NEAR = 10  # an error within this factor of its goal falls in fewer steps than a probe space takes
_LEFT_FOR_ROUNDING = 3 / 4  # of the allowed error, where repeats may measure the rounding


class Decision(Enum):
    """What a projection does next."""

    GROW = auto()  # take more steps
    SEARCH = auto()  # estimate the hidden error
    PROBE = auto()  # grow a probe space, which may rule out some of the hidden error
    ACCEPT = auto()
    LIMITED_BY_ROUNDING = auto()
    GIVE_UP = auto()


@dataclass(frozen=True)
class Errors:
    """The state of a projection at one test: all that the decision rests on.

    Attributes
    ----------
    sizes, allowed : arrays
        The norm of each answer, and the error that it may have.
    change, earlier_change : arrays
        The difference from the answer of a fifth fewer steps, now and at the test before.
    rounding : array
        What rounding in the basis and in f(H) may add.
    hidden : Hidden or None
        What eigenvalues may add that the basis has not found, once they have been searched for.
    is_rational : bool
        Whether the steps are solves, so that repeats can measure the rounding afterwards.
    is_invariant : bool
        Whether the Krylov space is, so that a step would add nothing.
    is_full : bool
        Whether memory, max_steps or the method's limit on one basis allows no further step.
    can_probe : bool
        False once no probe space could grow.
    may_be_passing : bool
        Whether a large rounding is new, on a slice whose Ritz values may stray for a few steps.
    """

    sizes: np.ndarray
    allowed: np.ndarray
    change: np.ndarray
    earlier_change: np.ndarray
    rounding: np.ndarray
    hidden: Hidden | None = None
    is_rational: bool = False
    is_invariant: bool = False
    is_full: bool = False
    can_probe: bool = True
    may_be_passing: bool = False

    @property
    def truncation(self) -> np.ndarray:
        """The part of the error that more steps can remove."""
        if self.hidden is None:
            return self.change
        return np.maximum(self.change, self.hidden.truncation)

    @property
    def floor(self) -> np.ndarray:
        """The part that they cannot."""
        return self.rounding if self.hidden is None else self.rounding + self.hidden.floor

    @property
    def total(self) -> np.ndarray:
        """The estimate of the error."""
        return self.truncation + self.floor


def decide(errors: Errors) -> Decision:
    """Return what to do next. No answer is accepted before the search for hidden errors."""
    is_settled = has_settled(errors)
    if errors.hidden is None:
        is_last = errors.is_invariant or errors.is_full
        return Decision.SEARCH if is_settled or is_last else Decision.GROW
    if is_within_tolerance(errors):
        return Decision.ACCEPT
    if is_settled and errors.can_probe and is_worth_probing(errors, errors.hidden):
        return Decision.PROBE
    if errors.is_invariant or (is_settled and is_at_floor(errors)):
        return Decision.LIMITED_BY_ROUNDING
    return Decision.GIVE_UP if errors.is_full else Decision.GROW


def is_within_tolerance(errors: Errors) -> bool:
    """Tell whether every answer is finite, and its whole error is allowed."""
    return bool(np.isfinite(errors.sizes).all() and (errors.total <= errors.allowed).all())


def has_settled(errors: Errors) -> bool:
    """Tell whether every change is small enough, or is below the rounding and not worth a step."""
    change = errors.change
    rounding = errors.rounding
    allowed = errors.allowed
    if not np.isfinite([errors.sizes, change]).all():
        return False
    if errors.is_rational:  # repeats may prove the rounding smaller, if the change leaves it room
        has_stalled = (change >= errors.earlier_change) & (not errors.may_be_passing)
        is_pointless = change <= (1 - _LEFT_FOR_ROUNDING) * allowed
    else:
        has_stalled = change >= errors.earlier_change / 2
        is_pointless = rounding >= allowed
    is_small_enough = change + rounding <= allowed
    is_left_to_rounding = (change <= rounding) & (has_stalled | is_pointless)
    return bool((is_small_enough | is_left_to_rounding).all())


def is_at_floor(errors: Errors) -> bool:
    """Tell whether steps are of no more use: each truncation is allowed, or below the floor."""
    if errors.is_invariant:
        return True
    room = errors.allowed - errors.floor
    return bool((errors.truncation <= np.maximum(room, errors.floor)).all())


def is_worth_probing(errors: Errors, hidden: Hidden) -> bool:
    """Tell whether the hidden error is what stands in the way, and a few steps will not end it."""
    harmless = np.maximum(errors.rounding, errors.allowed / 2)
    matters = (hidden.truncation + hidden.floor > harmless).any()
    fall = _latest_fall(errors) if (errors.floor <= errors.allowed).all() else 1
    is_near = (errors.truncation <= _NEAR * fall * errors.allowed).all()
    return bool(matters and (is_at_floor(errors) or not is_near))


@np.errstate(all="ignore")
def _latest_fall(errors: Errors) -> np.ndarray:
    """Return the factor by which each change has fallen since the test before, and will again."""
    fall = errors.earlier_change / errors.change
    return np.where(np.isfinite(fall), np.maximum(fall, 1), 1)


def is_converging(errors: Errors) -> bool:
    """Tell whether some change is too large and falls, so that rounding cannot matter yet."""
    return bool(((errors.allowed < errors.change) & (errors.change < errors.earlier_change)).any())
