"""Load pyarrow on first use, as it takes over 0.1 s and only tables need it."""

from typing import Any

from ..._errors import InputError


def arrow() -> Any:
    """Return ``pyarrow``, with its modules ``compute`` and ``csv`` loaded."""
    try:
        import pyarrow.compute
        import pyarrow.csv
    except ImportError as error:
        raise InputError(
            f"Reading a table needs pyarrow, which does not load ({error}). Under NumPy 1, run "
            "`pip install 'pyarrow<26'`, and otherwise `pip install --upgrade pyarrow`."
        ) from None
    return pyarrow
