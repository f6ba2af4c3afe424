"""Whether a Ritz value at which f is undefined is an eigenvalue, or only passes by."""

from __future__ import annotations

import numpy as np

from ..._arrays import EPS
from ..._errors import DomainError
from ..._functions import SNAP
from ..task import Task
from .rational import Space, space_of

_SAME_RITZ = 1e-8  # a Ritz value that moves by less, relative to the largest, is an eigenvalue


def require_defined(
    task: Task, space: Space, earlier_ritz: np.ndarray, rounding: float, is_invariant: bool
) -> None:
    """Raise DomainError if f is undefined at a Ritz value that has converged. Collective.

    `earlier_ritz` are those of fewer steps, and `rounding` is the error of H.
    """
    f = task.f
    with np.errstate(all="ignore"), task.owner.together():
        ritz = f.snapped(space.ritz, SNAP / EPS * rounding)
        is_undefined = ~np.isfinite(f.values(ritz)).all(axis=0) & np.isfinite(ritz)
        for z in ritz[is_undefined]:
            moved = np.abs(earlier_ritz - z).min(initial=np.inf)
            has_stayed = moved <= _SAME_RITZ * max(abs(z), rounding / EPS)
            if is_invariant or (has_stayed and _has_small_residual(space, z)):
                raise DomainError(
                    f"{f.name} is undefined, or overflows, at the eigenvalue "
                    f"{z if z.imag else z.real:.6g} of Fourier slice {task.numbers[0]}."
                )
        if is_invariant and np.isin(ritz, f.domain.points).any():
            raise DomainError(
                f"{f.name} is undefined at a defective eigenvalue of Fourier slice "
                f"{task.numbers[0]}."
            )


def _has_small_residual(space: Space, z: complex) -> bool:
    """Test the Ritz pair at z, as a symmetric spectrum always has a Ritz value at its centre."""
    space = space_of(space.H, space.poles)
    return bool(space.ritz[np.nanargmin(np.abs(space.ritz - z))] in space.eigenvalues)
