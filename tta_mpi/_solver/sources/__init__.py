"""evolve with a source that is a function of time."""

from .forcing import Forcing

__all__ = ["Forcing"]
