"""Ranks and messages. The only part of the package that imports mpi4py."""

from .alarm import Alarm
from .failure import ForeignError
from .gather import gather_rows
from .group import Group, Ranks, lasting_group, open_group
from .launch import mpi_library
from .layout import Layout, overlap
from .owner import Owner
from .resources import Share, machine_memory, rank_share
from .threads import blas_threads

__all__ = [
    "Alarm",
    "ForeignError",
    "Group",
    "Layout",
    "Owner",
    "Ranks",
    "Share",
    "blas_threads",
    "gather_rows",
    "lasting_group",
    "machine_memory",
    "mpi_library",
    "open_group",
    "overlap",
    "rank_share",
]
