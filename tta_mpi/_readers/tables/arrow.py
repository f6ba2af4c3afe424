"""Load pyarrow on first use, as it takes over 0.1 s and only tables need it."""

from typing import Any


def arrow() -> Any:
    """Return ``pyarrow``, with its modules ``compute`` and ``csv`` loaded."""
    import pyarrow.compute
    import pyarrow.csv

    return pyarrow
