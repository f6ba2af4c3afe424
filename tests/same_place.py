"""A mode in which each collective call checks that all ranks came to it from the same place.

Ranks that have taken different branches may still match each other's calls for a while, and then
hang or go wrong far from the cause.
"""

import sys
import traceback
from pathlib import Path
from zlib import crc32

import numpy as np
from mpi4py import MPI

import tta_mpi
from tta_mpi._parallel import Group

PACKAGE = str(Path(tta_mpi.__file__).parent)


def check_every_collective(patch, fail):
    """Call `fail` with this rank's stack wherever the ranks' stacks in the package differ."""
    roll_call, arrive = Group._roll_call, Group._arrive
    # A user may call these on different ranks by mistake, which the package itself refuses.
    solvers = {f.__code__ for f in (tta_mpi.evolve, tta_mpi.solve_shifted, tta_mpi.funm_multiply)}

    def compare(group):
        lines = [
            (frame.f_code.co_filename, line)
            for frame, line in traceback.walk_stack(sys._getframe())
            if frame.f_code.co_filename.startswith(PACKAGE) and frame.f_code not in solvers
        ]
        digests = crc32(repr(lines).encode()) * np.array([1, -1])
        group.comm.Allreduce(MPI.IN_PLACE, digests, MPI.MAX)
        if digests.sum():
            fail("".join(traceback.format_stack()))

    def checked_roll_call(group, *arguments):
        lowest = roll_call(group, *arguments)
        if group.size > 1 and lowest is None:  # a rank that has failed does come from elsewhere
            compare(group)
        return lowest

    def checked_arrive(group):
        arrive(group)
        if group.size > 1 and group._is_in_lockstep:
            compare(group)

    patch.setattr(Group, "_roll_call", checked_roll_call)
    patch.setattr(Group, "_arrive", checked_arrive)
