"""An exception in a form that can travel to other ranks and be raised there."""

import pickle
import traceback
from dataclasses import dataclass
from typing import Any

from .._errors import TTAError


class ForeignError(TTAError):
    """An exception from outside the package, such as the user's f, that stopped a call.

    Where Python allows, it is also an instance of the original's class.
    """

    origin_traceback: str = ""

    def __str__(self) -> str:
        return str(self.args[0]) if self.args else ""

    def __reduce__(self) -> str | tuple[Any, ...]:
        """Rebuild from the failure, as pickle cannot find a class that was made for it."""
        if "_failure" not in vars(self):
            return super().__reduce__()
        return Failure.exception, (vars(self)["_failure"],), vars(self)


@dataclass(frozen=True)
class Failure:
    """What went wrong on one rank."""

    pickled_class: bytes
    message: str
    traceback: str

    @classmethod
    def of(cls, error: BaseException, rank: int | None) -> "Failure":
        """Describe `error`. `rank` is None where the process runs alone."""
        if isinstance(getattr(error, "_failure", None), cls):
            return error._failure  # type: ignore[attr-defined, no-any-return]
        try:
            message = str(error)
        except Exception:  # raising here would leave the other ranks waiting
            message = ""
        if not isinstance(error, TTAError):
            place = "" if rank is None else f" on rank {rank}"
            message = f"{type(error).__name__}{place}: {message}".removesuffix(": ")
        return cls(
            _nearest_portable_class(type(error)),
            message,
            "".join(traceback.format_exception(error)),
        )

    def describes(self, error: BaseException) -> bool:
        """Tell whether `error` is one of the package's, and of this class and message."""
        if not isinstance(error, TTAError):
            return False
        own = Failure.of(error, None)
        return (own.pickled_class, own.message) == (self.pickled_class, self.message)

    def exception(self) -> BaseException:
        """Return the exception to raise. Its class is the same on every rank."""
        try:
            kind = pickle.loads(self.pickled_class)
        except (AttributeError, ImportError):
            kind = Exception
        error: BaseException
        if issubclass(kind, StopIteration):  # a generator on its way would swallow or replace it
            kind = Exception
        if issubclass(kind, TTAError) or not issubclass(kind, Exception):
            error = kind.__new__(kind)
        else:
            try:
                # The original's class comes first, or Python refuses to make a MemoryError.
                members = {name: vars(ForeignError)[name] for name in ("__str__", "__reduce__")}
                members["__module__"] = kind.__module__
                both = type(kind.__name__, (kind, ForeignError), members)
                error = kind.__new__(both)
            except TypeError:
                error = ForeignError()
            error.origin_traceback = self.traceback  # type: ignore[attr-defined]
        error.args = (self.message,)
        if isinstance(error, SystemExit):
            error.code = self.message
        vars(error)["_failure"] = self
        return error


def mark_as_raised(error: BaseException, groups: list[int]) -> BaseException:
    """Note that the groups of these numbers raise `error` on all of their ranks, and return it."""
    vars(error)["_groups"] = (*groups_that_raised(error), *groups)
    return error


def groups_that_raised(error: BaseException) -> tuple[int, ...]:
    """Return the numbers of the groups that raised `error` on all of their ranks."""
    return tuple(vars(error).get("_groups", ()))


def is_shared(error: BaseException) -> bool:
    """Tell whether a group raised `error` on all of its ranks."""
    return bool(groups_that_raised(error))


def _nearest_portable_class(kind: type) -> bytes:
    try:
        return pickle.dumps(kind)
    except (pickle.PicklingError, AttributeError):  # defined inside a function
        return _nearest_portable_class(kind.__mro__[1])
