"""What the public calls share: the options that they refuse, and how they report a miss."""

import numpy as np

from .._arrays import norms
from .._errors import ConvergenceError, InputError
from .._parallel import Group
from .._solver.options import Keywords, Options
from .._solver.result import Result


def require_supported(keywords: Keywords) -> None:
    """Raise InputError for an option that is wrong, or that derivatives do not take."""
    if keywords.get("mass") is not None:
        raise InputError("Derivatives with a mass are not supported: A must stand alone.")
    options = Options.checked(keywords)
    if options.is_fixed:
        raise InputError(
            "Derivatives need a tolerance, which steps and method='paper' do not keep."
        )
    if options.checkpoint is not None:
        raise InputError("Derivatives keep no checkpoint.")


def on_whole_slices(keywords: Keywords) -> Keywords:
    """Return the options under which no slice is split by rows, so that it can be transposed."""
    return keywords | {"backend": "scipy"}


def norm_over(group: Group, own: np.ndarray) -> float:
    """Return the Frobenius norm of an array of which each rank has a part. Collective."""
    return float(norms(np.array(group.allgather(norms(own.ravel())))))


def not_met(what: str, result: Result, rtol: float) -> ConvergenceError:
    """Return the error for a derivative that has missed its tolerance."""
    advice = (
        "Rounding errors may allow no more: raise rtol, or set atol if the derivative may be zero."
        if result.error_estimate < float("inf")
        else "More max_memory or max_steps may help, or atol if the derivative may be zero."
    )
    error = ConvergenceError(
        f"The tolerance was not met: the relative error of {what} is estimated at "
        f"{result.error_estimate:.1e}, and rtol is {rtol:g}. {advice}"
    )
    error.result = result
    return error
