"""Number the names in columns of text alike on all ranks, in order of first appearance."""

import operator
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._parallel import Group
from ..base.reading import Reading
from ..tables.fields import number
from ..tables.table import Table, Words

Named = Sequence[tuple[Table, Sequence[Words]]]  # for each file, the columns that share names

_MISSING = re.compile(r"[+-]?(nan|inf)|n/?a|null|none|#.*[!?]|#n/a|[-?]", re.IGNORECASE)


class Numerals(Sequence[str]):
    """The names "0", "1", ... of nodes that count from 0, without a string for each."""

    def __init__(self, count: int) -> None:
        self._numbers = range(count)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, list | Numerals):
            return NotImplemented
        return len(self) == len(other) and all(map(operator.eq, self, other))

    def __repr__(self) -> str:
        return repr(list(self)) if len(self) < 100 else f"['0', '1', ..., '{self[-1]}']"

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        picked = self._numbers[index]
        return list(map(str, picked)) if isinstance(picked, range) else str(picked)


def tidy(name: str) -> str:
    """Return a name without outer spaces, and with its accents in one form."""
    return unicodedata.normalize("NFC", name.strip())


def number_names(named: Named, what: str, reading: Reading) -> tuple[list[str], list[np.ndarray]]:
    """Return all the names, and each column as places in that list. Collective."""
    group = reading.group
    places: dict[str, int] = {}
    numbered = []
    for table, columns in named:
        with group.together():
            own = [[tidy(word) for word in words.distinct] for words in columns]
            for words, names in zip(columns, own, strict=True):
                if "" in names:
                    table.refuse(words.codes == names.index(""), f"A {what}'s name is empty.")
            firsts = [table.positions(words.first_rows()) for words in columns]
            keys = np.concatenate([len(columns) * first + k for k, first in enumerate(firsts)])
        in_order = _merged([name for names in own for name in names], keys, group)
        with group.together():
            for name in in_order:
                places.setdefault(name, len(places))
            for words, names in zip(columns, own, strict=True):
                numbered.append(np.array([places[name] for name in names], np.int32)[words.codes])
    _check_strays(list(places), numbered, named, what, reading)
    return list(places), numbered


def lookalikes(names: Sequence[str]) -> tuple[str, str] | None:
    """Return two names that differ only in letter case, width or a final full stop."""
    seen: dict[str, str] = {}
    for name in names:
        other = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if other != name:
            return other, name
    return None


def _merged(names: list[str], keys: np.ndarray, group: Group) -> list[str]:
    with group.together():
        packed = np.frombuffer("".join(f"{name}\n" for name in names).encode(), np.uint8)
    texts, orders = (group.alltoall([array] * group.size) for array in (packed, keys))
    with group.together():
        everyone = np.concatenate(texts).tobytes().decode().split("\n")
        return [everyone[k] for k in np.argsort(np.concatenate(orders)).tolist()]


def _check_strays(
    names: list[str], numbered: list[np.ndarray], named: Named, what: str, reading: Reading
) -> None:
    """Refuse a slip among numbers, which would turn them all into names and renumber them."""
    is_word = np.array([number(name) is None for name in names], bool)
    if is_word.all() or not is_word.any():
        return
    strays = reading.total(sum(is_word[column].sum() for column in numbered))
    numbers = reading.total(sum(map(len, numbered))) - strays
    words = [names[k] for k in np.flatnonzero(is_word)]
    are_few = strays <= max(2, numbers // 100) and 2 * strays < numbers
    if are_few or all(map(_MISSING.fullmatch, words)):
        tables = [table for table, columns in named for _ in columns]
        with reading.group.together():
            for table, column in zip(tables, numbered, strict=True):
                if (faulty := is_word[column]).any():
                    table.refuse(
                        faulty,
                        f"The {what} {names[column[faulty.argmax()]]!r} is not a number, but the "
                        "others are. Mend it, or if they are all names, start each with a letter.",
                    )
    if numbers >= strays:
        reading.warn(
            f"{named[0][0].text.file}: Since {words[0]!r} is not a number, every {what} is taken "
            "as a name, and they are in order of first appearance."
        )
