"""The states of an evolution, a few times at once, so that their memory does not grow."""

from .flow import Flow
from .windows import in_windows, states_of, window_length

__all__ = ["Flow", "in_windows", "states_of", "window_length"]
