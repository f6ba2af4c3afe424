"""Ranks and messages. The only part of the package that imports mpi4py."""

from .alarm import Alarm
from .failure import ForeignError, is_shared
from .gather import gather_rows
from .group import Group, Ranks, lasting_group, open_group
from .launch import ask_for_main_thread_only, has_ended, mpi, mpi_library
from .layout import Layout, overlap, places_by_rank
from .owner import Owner
from .petsc import loaded_petsc, petsc_lock, started_petsc
from .resources import Share, machine_memory, rank_share
from .scatter import Channel, Scatter, transposed_rows
from .signals import stop_if_asked, stoppable
from .threads import blas_threads, present_blas_threads

__all__ = [
    "Alarm",
    "Channel",
    "ForeignError",
    "Group",
    "Layout",
    "Owner",
    "Ranks",
    "Scatter",
    "Share",
    "ask_for_main_thread_only",
    "blas_threads",
    "gather_rows",
    "has_ended",
    "is_shared",
    "lasting_group",
    "loaded_petsc",
    "machine_memory",
    "mpi",
    "mpi_library",
    "open_group",
    "overlap",
    "petsc_lock",
    "places_by_rank",
    "present_blas_threads",
    "rank_share",
    "started_petsc",
    "stop_if_asked",
    "stoppable",
    "transposed_rows",
]
