"""What every reader uses: the files that a source names, the limits, and the parts it returns."""

from .archives import ZIP_MAGICS, obstacle
from .files import MOST_EXPANSION, File, read_array
from .parts import (
    Coordinates,
    Dense,
    Part,
    Sparse,
    dense_rows,
    entries_at,
    mirrored,
    three_axes,
    through_first_rank,
)
from .reading import MOST_ROWS, MOST_SLICES, Reading, Shape, described
from .sources import Paths, expand, input_files, natural_key, spelled

__all__ = [
    "MOST_EXPANSION",
    "MOST_ROWS",
    "MOST_SLICES",
    "ZIP_MAGICS",
    "Coordinates",
    "Dense",
    "File",
    "Part",
    "Paths",
    "Reading",
    "Shape",
    "Sparse",
    "dense_rows",
    "described",
    "entries_at",
    "expand",
    "input_files",
    "mirrored",
    "natural_key",
    "obstacle",
    "read_array",
    "spelled",
    "three_axes",
    "through_first_rank",
]
