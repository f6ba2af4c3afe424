"""A group of ranks, with the few collective operations that the package needs.

A rank that raised alone would leave the others waiting for ever. So every collective call begins
with a roll call, one small reduction. A rank that has failed answers the next roll call with its
error, from the end of the `together` block that it is in, and then all ranks raise that error.
"""

from __future__ import annotations

import sys
import traceback
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count
from time import perf_counter, sleep
from typing import Any, TypeVar

import numpy as np

from .._arrays import norms
from .._errors import InputError
from .failure import Failure, groups_that_raised, mark_as_raised
from .launch import check_launch, may_call_mpi, may_have_peers, mpi

T = TypeVar("T")
Message = tuple[int, np.ndarray]

PIECE_BYTES = 2**30  # MPI counts are 32-bit integers
_DATA_TAG = 0
_GRACE_SECONDS = 0.5  # a launcher drops the output that it has not yet passed on
traffic: Counter[str] = Counter()  # this process's "bytes", "messages" and "reductions" so far
_numbers = count()
_calling: ContextVar[Group | None] = ContextVar("calling", default=None)  # see `Group.calling`


class Group:
    """A private copy `comm` of `origin`, or one process without MPI. Every method is collective."""

    def __init__(self, comm: Any = None, origin: Any = None) -> None:
        self.comm, self._origin = comm, origin
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self.waited = 0.0  # seconds spent waiting for other ranks to finish their own work
        self._MPI: Any = None if comm is None else mpi()
        self._number = next(_numbers)
        self._is_in_lockstep = False
        self._part: Group | None = None

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Sum a contiguous array over the ranks, in place."""
        return self._reduce(values, "SUM")

    def max(self, values: np.ndarray) -> np.ndarray:
        """Take the largest over the ranks of each entry of a contiguous array, in place."""
        return self._reduce(values, "MAX")

    def hypot(self, parts: np.ndarray) -> np.ndarray:
        """Return the 2-norm over the ranks of each entry, with no overflow or underflow."""
        if self.size == 1:
            return parts
        by_rank = np.zeros((*parts.shape, self.size))
        by_rank[..., self.rank] = parts
        return norms(self.sum(by_rank))

    def norm(self, part: np.ndarray) -> float:
        """Return the Frobenius norm of an array of which each rank has a part."""
        return float(self.hypot(norms(part.ravel())))

    def _reduce(self, values: np.ndarray, operation: str) -> np.ndarray:
        if self.size > 1:
            assert values.flags.forc
            with self.in_lockstep():
                for piece in _pieces(values.ravel("K")):
                    self._allreduce(piece, operation)
        return values

    def _allreduce(self, values: np.ndarray, operation: str) -> None:
        traffic["reductions"] += 1
        self.comm.Allreduce(self._MPI.IN_PLACE, values, getattr(self._MPI, operation))

    def allgather(self, item: T) -> list[T]:
        """Collect one small object from each rank. It is pickled: never pass bulk data."""
        if self.size == 1:
            return [item]
        with self.in_lockstep():
            return self.comm.allgather(item)

    def broadcast(self, item: T, root: int = 0) -> T:
        """Return the root's small object. It is pickled: never pass bulk data."""
        if self.size == 1:
            return item
        with self.in_lockstep():
            return self.comm.bcast(item, root)

    def exchange(self, sends: Iterable[Message], receives: Iterable[Message]) -> None:
        """Send and receive contiguous arrays of any size, each given with the other rank.

        Messages between two ranks are matched in the order in which both list them.
        """
        sends, receives = list(sends), list(receives)
        own_arrays = [array for rank, array in sends if rank == self.rank]
        own_targets = [target for rank, target in receives if rank == self.rank]
        for target, array in zip(own_targets, own_arrays, strict=True):
            target[...] = array.reshape(target.shape)
        if self.size == 1:
            return
        with self.in_lockstep():
            requests = [
                self.comm.Irecv(piece, source, _DATA_TAG)
                for source, piece in self._bytes_for_others(receives)
            ]
            for destination, piece in self._bytes_for_others(sends):
                traffic.update(messages=1, bytes=piece.size)
                requests.append(self.comm.Isend(piece, destination, _DATA_TAG))
            self._MPI.Request.Waitall(requests)

    def _bytes_for_others(self, messages: list[Message]) -> Iterator[Message]:
        for rank, array in messages:
            if rank != self.rank:
                assert array.flags.c_contiguous
                yield from ((rank, piece) for piece in _pieces(array.reshape(-1).view(np.uint8)))

    def alltoall(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Send ``arrays[r]`` to rank r, and return what each rank sent here."""
        if self.size == 1:
            return list(arrays)
        outgoing = [np.ascontiguousarray(array) for array in arrays]
        with self.in_lockstep():
            headers = self.comm.alltoall([(array.shape, array.dtype.str) for array in arrays])
        incoming = [np.empty(shape, dtype) for shape, dtype in headers]
        self.exchange(enumerate(outgoing), enumerate(incoming))
        return incoming

    @contextmanager
    def together(self) -> Iterator[None]:
        """Run a block, after which either every rank goes on or every rank raises."""
        try:
            yield
        except BaseException as error:
            self.agree(error)
        else:
            self.agree(None)

    @contextmanager
    def calling(self) -> Iterator[None]:
        """Run a public call `together`. A group that is opened within it hears of failures too."""
        outer = _calling.set(self)
        try:
            with self.together():
                yield
        finally:
            _calling.reset(outer)

    def agree(self, error: BaseException | None) -> None:
        """Hold a roll call. If any rank passes an error, raise the lowest such rank's on all."""
        if self.size == 1 and error is None:
            return
        if error is not None and self._number in groups_that_raised(error):
            raise error
        if self.size == 1 and error is not None and not isinstance(error, Exception):
            raise error
        if self._part is not None:  # its other ranks may be waiting in a call of its own
            try:
                self._part.agree(error)
            except BaseException as shared:
                error = shared
        lowest = self._roll_call(has_failed=error is not None)
        if lowest is None:
            return
        failure = None if error is None else Failure.of(error, _world_rank())
        if self.size > 1:
            failure = self.comm.bcast(failure, lowest)
        assert failure is not None
        groups = [self._number] + ([self._part._number] if self._part else [])
        if error is not None and failure.describes(error):  # which may carry a result
            raise mark_as_raised(error, groups)
        raise mark_as_raised(failure.exception(), groups) from error

    def _roll_call(self, has_failed: bool) -> int | None:
        """Return the lowest rank that has failed."""
        lowest = np.array([self.rank if has_failed else self.size])
        if self.size > 1:
            start = perf_counter()
            self._allreduce(lowest, "MIN")
            self.waited += perf_counter() - start
        return None if lowest[0] == self.size else int(lowest[0])

    @contextmanager
    def in_lockstep(self) -> Iterator[None]:
        """Hold one roll call, and then make calls that have none: MPI's, PETSc's, or a loop's.

        A rank that fails alone in here cannot reach the others, and ends the job.
        """
        self._arrive()
        before, self._is_in_lockstep = self._is_in_lockstep, True
        try:
            yield
        except BaseException as error:
            if self.size > 1 and self._number not in groups_that_raised(error):
                self._abort(error)
            raise
        finally:
            self._is_in_lockstep = before

    def _arrive(self) -> None:
        """Raise the error of a rank that will not come."""
        if self.size > 1 and not self._is_in_lockstep:
            self.agree(None)

    def _abort(self, error: BaseException) -> None:
        traceback.print_exception(error)
        sys.stderr.flush()
        sleep(_GRACE_SECONDS)
        self.comm.Abort(1)

    @contextmanager
    def split(self, colour: int) -> Iterator[Group]:
        """Yield the group of the ranks that pass the same colour, and free it afterwards.

        Use it `together`, so that no rank frees it while another waits in it.
        """
        if self.size == 1:
            yield Group()
            return
        with self.in_lockstep():
            part = self._part = Group(self.comm.Split(colour, self.rank))
        try:
            yield part
        finally:
            self.waited += part.waited
            self._part = None
            part.comm.Free()


class Ranks:
    """The ranks of a communicator (default: all), to keep for later collective calls.

    A communicator means nothing in another process, so an unpickled copy is one process alone.
    """

    def __init__(self, comm: Any = None, is_alone: bool = False) -> None:
        if isinstance(comm, Ranks):
            comm, is_alone = comm.comm, comm.is_alone
        self.comm: Any = comm
        self.is_alone: bool = is_alone

    def __reduce__(self) -> tuple[type[Ranks], tuple[None, bool]]:
        return Ranks, (None, True)

    def __deepcopy__(self, _memo: object) -> Ranks:
        return self


@contextmanager
def open_group(comm: Any = None) -> Iterator[Group]:
    """Yield a group for one call, in which any rank's error is raised on all.

    `comm` is a communicator or `Ranks`, and by default all ranks.
    """
    with lasting_group(comm) as group, group.calling():
        yield group


@contextmanager
def lasting_group(comm: Any = None) -> Iterator[Group]:
    """Yield a group on a copy of `comm`, so that no user's message is met."""
    if (comm := _with_several_ranks(Ranks(comm))) is None:
        yield Group()
        return
    outer = _calling.get()
    if outer is not None and outer._origin == comm:
        outer.agree(None)  # a rank that has failed would never come to make the copy
    group = Group(comm.Dup(), comm)
    try:
        yield group
    finally:
        group.comm.Free()


def _with_several_ranks(ranks: Ranks) -> Any:
    """Return the communicator, or None for one process, which needs no MPI."""
    if ranks.is_alone or (ranks.comm is None and not may_have_peers()):
        return None
    MPI, comm = mpi(), ranks.comm
    if comm is not None and (
        MPI is None or not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL
    ):
        raise InputError(f"comm must be an mpi4py communicator that this rank is in, not {comm!r}.")
    if MPI is None or comm is None or comm == MPI.COMM_WORLD:
        check_launch()
        comm = MPI and MPI.COMM_WORLD
    if comm is None or comm.size == 1:
        return None
    if not may_call_mpi():
        raise InputError(
            "MPI was started for its main thread only. Solve in that thread, or start MPI with "
            "mpi4py.rc.thread_level = 'multiple'."
        )
    return comm


def _world_rank() -> int | None:
    MPI = mpi() if may_have_peers() else None
    return None if MPI is None or MPI.COMM_WORLD.size == 1 else int(MPI.COMM_WORLD.rank)


def _pieces(flat: np.ndarray) -> list[np.ndarray]:
    length = PIECE_BYTES // flat.itemsize
    return [flat[start : start + length] for start in range(0, flat.size, length)]
