"""The states from which unfinished work on a slice could go on, for checkpoints."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

# Numbers, text and arrays. One of three or more axes is (..., rows, 1, s), and split like the rows.
State = dict[str, Any]


@dataclass(frozen=True)
class Journal:
    """The states of one part of the work, such as a term or a column, and of the parts within it.

    Attributes
    ----------
    save_if_due : callable or None
        Is called between steps, and is collective over the owner. Without it nothing is kept.
    states : dict
        By the path of each part, a function that returns its state when it is to be saved.
    """

    save_if_due: Callable[[], None] | None = None
    states: dict[str, Callable[[], State]] = field(default_factory=dict)
    path: str = ""

    def within(self, name: object) -> Journal:
        """Return the journal of a smaller part."""
        return replace(self, path=f"{self.path}{name}/") if self.save_if_due else self

    @property
    def is_begun(self) -> bool:
        """Whether this part, or one within it, has a state."""
        return any(path.startswith(self.path) for path in self.states)

    @property
    def state(self) -> State:
        """This part's own, or else an empty one."""
        return self.states.get(self.path, dict)()

    def keep(self, state: Callable[[], State]) -> None:
        """Let this state replace all of the part's earlier ones."""
        if self.save_if_due:
            self.forget()
            self.states[self.path] = state

    def forget(self) -> None:
        """Drop the states of this part."""
        for path in [path for path in self.states if path.startswith(self.path)]:
            del self.states[path]


class Stateless(Journal):
    """A journal that keeps nothing, and whose `save_if_due` only watches the work."""

    def keep(self, state: Callable[[], State]) -> None:
        """Ignore a state."""
