"""Number the names in columns of text alike on all ranks, in order of first appearance."""

import operator
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..tables import Table, numeral
from .incomplete import NO_NUMBER, NO_VALUES, way_on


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


def number_names(
    tables: Sequence[Table],
    keys: Sequence[str],
    what: str,
    first: Sequence[str] = (),
    *,
    are_names: bool = False,
) -> tuple[list[str], list[np.ndarray]]:
    """Return all the names, and each table's columns `keys` as places in that list. Collective."""
    places = {name: place for place, name in enumerate(dict.fromkeys(first))}
    numbered = []
    for table in tables:
        group, columns, order = table.reading.group, table.words(*keys), []
        for k, (codes, _) in enumerate(columns):
            first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
            order.append(len(keys) * table.positions(first_rows) + k)
        shares = group.allgather(([n for _, names in columns for n in names], np.hstack(order)))
        with group.together():
            everyone = [name for names, _ in shares for name in names]
            for k in np.argsort(np.hstack([order for _, order in shares])).tolist():
                places.setdefault(everyone[k], len(places))
            numbered += [words.each(places.__getitem__, np.int32) for words in columns]
    if not are_names:
        _check_strays(list(places), numbered, tables, keys, what)
    return list(places), numbered


def lookalikes(names: Sequence[str]) -> tuple[str, str] | None:
    """Return two names that differ only in letter case, width or a final full stop."""
    seen: dict[str, str] = {}
    for name in names:
        other = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if other != name:
            return other, name
    return None


def respelled(names: Sequence[str]) -> tuple[str, str] | None:
    """Return two names of one integer, such as 2 and pandas' 2.0, or 100000 and R's 1e+05."""
    integers = set(filter(str.isdigit, names))
    for name in names if integers else ():
        value = None if name in integers else numeral(name)
        if value is not None and value % 1 == 0 and f"{value:.0f}" in integers:
            return f"{value:.0f}", name
    return None


def _check_strays(
    names: list[str],
    numbered: list[np.ndarray],
    tables: Sequence[Table],
    keys: Sequence[str],
    what: str,
) -> None:
    """Refuse a slip among numbers, which would turn them all into names and renumber them."""
    is_word = ~np.isfinite(np.array(list(map(numeral, names)), float))
    if is_word.all() or not is_word.any():
        return
    origin, reading = tables[0].origin, tables[0].reading
    strays = reading.total(sum(is_word[column].sum() for column in numbered))
    numbers = reading.total(sum(map(len, numbered))) - strays
    words = [names[k] for k in np.flatnonzero(is_word)]
    is_mark = np.array([name in NO_VALUES for name in names])
    rows = (np.hstack(numbered[k :: len(keys)]) for k in range(len(keys)))
    marked = reading.total(np.logical_or.reduce([is_mark[column] for column in rows]).sum())
    are_few = strays <= max(2, numbers // 100) and 2 * strays < numbers
    if are_few or all(map(NO_NUMBER.fullmatch, words)):
        advice = ", or give the roles source:name and target:name with --columns (columns=)"
        remaining = iter(numbered)
        for table in tables:
            if cell := table.first({key: is_word[next(remaining)] for key in keys}):
                skip = f" {way_on(marked)}." * (cell.field in NO_VALUES)
                raise cell.error(
                    f"The {what} '{cell.field}' is not a number, but the others are. Mend it in "
                    f"{cell.column}{advice * (what == 'node')}.{skip}"
                )
    if numbers >= strays:
        reading.warn(
            f"{origin}: Since '{words[0]}' is not a number, every {what} is taken as a name, "
            "and they are in order of first appearance."
            + f" {way_on(marked)}."
            * (words[0] in NO_VALUES)
        )
