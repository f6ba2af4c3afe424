"""Answers to files."""

from .answers import check_answer_size, save_answer
from .paths import atomic_path, check_output

__all__ = ["atomic_path", "check_answer_size", "check_output", "save_answer"]
