"""A group of ranks, with the few collective operations that the package needs."""

from __future__ import annotations

import sys
import traceback
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter, sleep
from typing import Any, TypeVar

import numpy as np

from .._errors import InputError
from .failure import Failure, is_shared
from .launch import check_launch, may_call_mpi, may_have_peers, mpi

T = TypeVar("T")
Message = tuple[int, np.ndarray]

PIECE_BYTES = 2**30  # MPI counts are 32-bit integers
_DATA_TAG = 0
_GRACE_SECONDS = 0.5  # a launcher drops the output that it has not yet passed on
traffic: Counter[str] = Counter()  # this process's "bytes", "messages" and "reductions" so far


class Group:
    """A private communicator, or one process without MPI. Every method is collective."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self.waited = 0.0  # seconds spent waiting for other ranks to finish their own work
        self._MPI: Any = None if comm is None else mpi()
        self._is_in_lockstep = False
        self._part: Group | None = None

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Sum a contiguous array over the ranks, in place."""
        return self._reduce(values, "SUM")

    def max(self, values: np.ndarray) -> np.ndarray:
        """Take the largest over the ranks of each entry of a contiguous array, in place."""
        return self._reduce(values, "MAX")

    def _reduce(self, values: np.ndarray, operation: str) -> np.ndarray:
        if self.size > 1:
            traffic["reductions"] += 1
            self.comm.Allreduce(self._MPI.IN_PLACE, values, getattr(self._MPI, operation))
        return values

    def allgather(self, item: T) -> list[T]:
        """Collect one small object from each rank. It is pickled: never pass bulk data."""
        return [item] if self.size == 1 else self.comm.allgather(item)

    def broadcast(self, item: T, root: int = 0) -> T:
        """Return the root's small object. It is pickled: never pass bulk data."""
        return item if self.size == 1 else self.comm.bcast(item, root)

    def exchange(self, sends: Iterable[Message], receives: Iterable[Message]) -> None:
        """Send and receive contiguous arrays of any size, each given with the other rank.

        Messages between two ranks are matched in the order in which both list them.
        """
        requests = []
        own_targets = []
        for source, target in receives:
            if source == self.rank:
                own_targets.append(target)
            else:
                requests += [self.comm.Irecv(piece, source, _DATA_TAG) for piece in _pieces(target)]
        own_arrays = []
        for destination, array in sends:
            if destination == self.rank:
                own_arrays.append(array)
                continue
            for piece in _pieces(array):
                traffic.update(messages=1, bytes=piece.size)
                requests.append(self.comm.Isend(piece, destination, _DATA_TAG))
        for target, array in zip(own_targets, own_arrays, strict=True):
            target[...] = array.reshape(target.shape)
        if requests:
            self._MPI.Request.Waitall(requests)

    def alltoall(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Send ``arrays[r]`` to rank r, and return what each rank sent here."""
        if self.size == 1:
            return list(arrays)
        headers = self.comm.alltoall([(array.shape, array.dtype.str) for array in arrays])
        with self.together():
            outgoing = [np.ascontiguousarray(array) for array in arrays]
            incoming = [np.empty(shape, dtype) for shape, dtype in headers]
        self.exchange(enumerate(outgoing), enumerate(incoming))
        return incoming

    @contextmanager
    def together(self) -> Iterator[None]:
        """Run local work, after which either every rank goes on or every rank raises.

        The block must not call this group's other methods: a rank that failed would miss them.
        """
        try:
            yield
        except BaseException as error:
            self.agree(error)
        else:
            self.agree(None)

    def agree(self, error: BaseException | None) -> None:
        """If any rank passes an error, raise the lowest such rank's on every rank."""
        if self.size == 1 and error is None:
            return
        if self.size == 1 and error is not None and not isinstance(error, Exception):
            raise error
        if error is not None and self._part is not None and self._part._is_in_lockstep:
            self._part._abort_if_alone(error)
        start = perf_counter()
        lowest = -int(self.max(np.array([-self.size if error is None else -self.rank]))[0])
        self.waited += perf_counter() - start
        if lowest == self.size:
            return
        failure = None if error is None else Failure.of(error, _world_rank())
        shared = self.broadcast(failure, lowest)
        assert shared is not None
        raise shared.exception() from error

    @contextmanager
    def in_lockstep(self) -> Iterator[None]:
        """Run a series of collective calls, in which one rank failing alone must end the job."""
        before, self._is_in_lockstep = self._is_in_lockstep, True
        try:
            yield
        except BaseException as error:
            self._abort_if_alone(error)
            raise
        finally:
            self._is_in_lockstep = before

    def _abort_if_alone(self, error: BaseException) -> None:
        """End the job if the other ranks may be in a collective call that this one has left."""
        if self.size > 1 and not is_shared(error):
            traceback.print_exception(error)
            sys.stderr.flush()
            sleep(_GRACE_SECONDS)
            self.comm.Abort(1)

    @contextmanager
    def split(self, colour: int) -> Iterator[Group]:
        """Yield the group of the ranks that pass the same colour, and free it afterwards."""
        if self.size == 1:
            yield Group()
            return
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
    """Yield a group on a copy of `comm` (default: all ranks), so that no user's message is met.

    `comm` may also be `Ranks`.
    """
    if (comm := _with_several_ranks(Ranks(comm))) is None:
        yield Group()
        return
    group = Group(comm.Dup())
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


def _pieces(array: np.ndarray) -> list[np.ndarray]:
    assert array.flags.c_contiguous
    raw = array.reshape(-1).view(np.uint8)
    return [raw[start : start + PIECE_BYTES] for start in range(0, raw.size, PIECE_BYTES)]
