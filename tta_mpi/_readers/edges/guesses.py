"""Hold the usual order of columns, which a table with no header is given, against its contents."""

import numpy as np

from ..tables import Table
from .times import UNIX_TIMES

_FAR_LARGER = 10  # sources and targets are drawn from one set of nodes, so they range alike
_TICK = 10  # nodes are never all multiples of this, but times from a sensor's clock are


def doubt_of_third_column(table: Table) -> str:
    """Return advice if the column that was taken for the targets looks like a time. Collective."""
    if table.keys[2] != "target":
        return ""
    reading = table.reading
    if all(key in table.numbers for key in table.keys[:3]):
        *nodes, top = (reading.bounds(table.numbers[key])[1] for key in table.keys[:3])
        if top <= _FAR_LARGER * max(*nodes, 1):
            return ""
    elif reading.total(not table.matches("target", r"^\d+[-/.]\d+[-/.]\d").all()):
        return ""
    roles = "source,target,time" + ",-" * (len(table.keys) - 3)
    return (
        "Its column 3 looks like a time, and not like a node. To read it so, give "
        f"--columns {roles} with --bins N or --bin-width WIDTH."
    )


def refuse_impossible_guess(table: Table) -> None:
    """Refuse where the contents rule out the usual order of columns, and name the likely one."""
    reading, numbers = table.reading, [table.numbers.get(key) for key in table.keys]
    first, second, third, *fourth = numbers

    def everywhere(holds: np.ndarray) -> bool:
        return reading.total(np.count_nonzero(~holds)) == 0

    def are_times(column: np.ndarray | None) -> bool:
        low, high = UNIX_TIMES
        return column is not None and everywhere(
            (low < column) & (column < high) & (column % 1 == 0)
        )

    def refuse(reason: str, likely: str) -> None:
        raise table.error(f"{reason}, so the columns are likely {likely}.")

    if third is None or not reading.total(len(table)):
        return
    if "time" in table.keys:
        if first is not None and second is not None and everywhere(np.diff(first) >= 0):
            (start, end), *tops = map(reading.bounds, (first, second, third))
            low, high = sorted(top for _, top in tops)
            is_clock = start > high or everywhere(first % _TICK == 0)
            if start < end and high < min(end, 2 * low) and is_clock:
                refuse("The first column rises like a clock", "time,source,target")
    elif fourth and are_times(fourth[0]):
        refuse("The weights are all Unix times", "source,target,weight,time, with --bins N")
    elif are_times(third):
        refuse(
            "The targets are all Unix times",
            f"source,target,time{',-' * len(fourth)}, with --bins N",
        )
    elif first is None and second is None:
        refuse("Names come before numbers", "source,target,weight" + ",layer" * len(fourth))
    elif not everywhere((third >= 0) & (third % 1 == 0)):
        refuse(
            "Some targets are negative or not whole",
            "source,target,weight" + ",layer" * len(fourth),
        )
