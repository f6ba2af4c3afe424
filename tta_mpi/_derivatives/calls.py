"""What the public calls share: the options that they refuse, and how they report a miss."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from .._errors import DomainError, InputError
from .._functions import Function, as_function
from .._solver import Keywords, Options, unknown_option
from .request import NotRealError

T = TypeVar("T")

_REFUSED = {
    "mass": "Derivatives with a mass are not supported. Pass inv(M) A as A: for a diagonal M, "
    "divide the rows of A by it.",
    "source": "Derivatives with a source are not supported. A constant source g is one more node "
    "with the value 1: pass [[A, -g], [0, 0]] as A.",
    "times": "Only evolve_gradient(A, B, times, W) takes times. For another f, pass t * A as A.",
    "pattern": "Only gradient and evolve_gradient take a pattern.",
}


def require_supported(keywords: Keywords, *own: str) -> None:
    """Raise InputError for an option that is wrong, or that derivatives do not take.

    `own` are the call's other options, which a misspelt one may stand for.
    """
    known = [*own, *Keywords.__annotations__]
    for name in keywords:
        if name in _REFUSED:
            raise InputError(_REFUSED[name])
        if name not in known:
            raise unknown_option(name, known)
    options = Options.checked(keywords)
    if options.is_fixed:
        raise InputError(
            "Derivatives need a tolerance, which steps and method='paper' do not keep. "
            "To limit the work, raise rtol or set max_steps."
        )
    if options.checkpoint is not None:
        raise InputError("Derivatives keep no checkpoint: leave that option out.")


def with_function(f: Any, call: Callable[[Callable[[], Function]], T]) -> T:
    """Make a call with a maker of f. Collective.

    A callable that was presumed real may show that it is not. Its values then look like those on a
    cut, where it has no derivative. So that refusal stands only if f passes a wider test.
    """
    try:
        return call(lambda: as_function(f))
    except NotRealError:
        pass
    except DomainError:
        if not (f.is_sampled if isinstance(f, Function) else callable(f)):
            raise
        with suppress(NotRealError):
            return call(lambda: as_function(f).retested())
    return call(lambda: as_function(f).as_complex())


def advice_on_a_miss(steps: int, estimate: float, options: Options) -> str:
    """Return what may help a derivative that has missed its tolerance after some steps."""
    if options.max_steps is not None and steps >= options.max_steps:
        return "It reached max_steps: raise that, or rtol."
    if estimate == math.inf:
        return "More max_memory or max_steps may help, or atol if the derivative may be zero."
    return (
        "Rounding errors may allow no more: raise rtol, or set atol if the derivative may be zero."
    )
