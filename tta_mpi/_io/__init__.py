"""Files to tensors, and answers to files."""

from .._readers import input_files
from .loading import load
from .output import atomic_path, check_answer_size, check_output, save_answer
from .right_side import load_right_side, rows_by_rank

__all__ = [
    "atomic_path",
    "check_answer_size",
    "check_output",
    "input_files",
    "load",
    "load_right_side",
    "rows_by_rank",
    "save_answer",
]
