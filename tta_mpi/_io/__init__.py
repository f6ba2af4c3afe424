"""Files to tensors, and answers to files."""

from .base.sources import input_files
from .edges.frames import tensor_from_edges, tensor_from_graphs
from .loading import load
from .output.answers import check_answer_size, save_answer
from .output.paths import atomic_path, check_output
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
    "tensor_from_edges",
    "tensor_from_graphs",
]
