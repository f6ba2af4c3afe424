"""A group of ranks, with the few collective operations that the package needs.

A rank that raised alone would leave the others waiting for ever. So every collective call begins
with a roll call, one small reduction. A rank that has failed answers the next roll call with its
error, from the end of the `together` block that it is in, and then all ranks raise that error.
"""

from __future__ import annotations

import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from itertools import count
from time import perf_counter, sleep
from typing import Any, TypeVar

import numpy as np

from .._arrays import norms
from .._errors import InputError
from .failure import Failure, groups_that_raised, mark_as_raised
from .launch import check_launch, has_ended, may_call_mpi, may_have_peers, mpi
from .layout import Layout
from .transfer import Message, Transfer, pieces, traffic

T = TypeVar("T")

_HEADER_TAG = 2  # a transfer has the tag 0, and an alarm 1
_SCALE = 2.0**600  # brings the square of any very large or very small number into range
_SMALL_NORM = 2.0**-450  # beside a larger one, the squares that underflow are far below rounding
_GRACE_SECONDS = 0.5  # a launcher drops the output that it has not yet passed on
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
        """Return the 2-norm over the ranks of each entry, with no overflow or underflow.

        The squares are summed at three scales, of which one is in range (Blue, TOMS 1978).
        """
        if self.size == 1:
            return parts
        with np.errstate(all="ignore"):
            scaled = np.multiply.outer([_SCALE, 1, 1 / _SCALE], parts)
            magnified, plain, shrunk = np.sqrt(self.sum(np.ascontiguousarray(scaled**2)))
            sizes = np.where(plain < np.inf, plain, shrunk * _SCALE)
            return np.where(plain < _SMALL_NORM, magnified / _SCALE, sizes)

    def norm(self, part: np.ndarray) -> float:
        """Return the Frobenius norm of an array of which each rank has a part."""
        return float(self.hypot(norms(part.ravel())))

    def _reduce(self, values: np.ndarray, operation: str) -> np.ndarray:
        if self.size > 1:
            assert isinstance(values, np.ndarray)  # a scalar cannot be changed in place
            assert values.flags.forc
            with self.in_lockstep():
                for piece in pieces(values.ravel("K")):
                    traffic["reductions"] += 1
                    self.comm.Allreduce(self._MPI.IN_PLACE, piece, getattr(self._MPI, operation))
        return values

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

    def layout(self, height: int) -> Layout:
        """Return the layout in which this rank has so many rows."""
        heights = np.zeros(self.size, int)
        heights[self.rank] = height
        return Layout.of_sizes(self.sum(heights).tolist())

    def exchange(self, sends: Iterable[Message], receives: Iterable[Message]) -> None:
        """Send and receive contiguous arrays, as a `Transfer` does."""
        transfer = Transfer(self.comm, sends, receives)
        with self.in_lockstep():
            transfer.start()
            transfer.finish()

    def deliver(self, parcels: Mapping[int, Sequence[np.ndarray]]) -> dict[int, list[np.ndarray]]:
        """Send some ranks a few arrays each, and return those that came here, in rank order.

        A rank's parcel for itself is not copied.
        """
        outgoing = {
            rank: [np.ascontiguousarray(array) for array in arrays]
            for rank, arrays in parcels.items()
            if rank != self.rank
        }
        incoming = {
            rank: [np.empty(shape, dtype) for shape, dtype in header]
            for rank, header in self._announced(outgoing).items()
        }
        self.exchange(_one_by_one(outgoing), _one_by_one(incoming))
        if self.rank in parcels:
            incoming[self.rank] = list(parcels[self.rank])
        return dict(sorted(incoming.items()))

    def _announced(self, outgoing: dict[int, list[np.ndarray]]) -> dict[int, Any]:
        """Return the shapes and types of the arrays that other ranks have for this one.

        One reduction counts the senders (Hoefler, Siebert and Lumsdaine, PPoPP 2010).
        """
        if self.size == 1:
            return {}
        is_addressed = np.zeros(self.size, np.intc)
        is_addressed[list(outgoing)] = 1
        senders = np.zeros(1, np.intc)
        with self.in_lockstep():
            traffic.update(reductions=1, headers=len(outgoing))
            self.comm.Reduce_scatter_block(is_addressed, senders)
            requests = []
            for rank, arrays in outgoing.items():
                header = [(array.shape, array.dtype.str) for array in arrays]
                requests.append(self.comm.isend((self.rank, header), rank, _HEADER_TAG))
            headers = dict(self.comm.recv(tag=_HEADER_TAG) for _ in range(senders[0]))
            self._MPI.Request.Waitall(requests)
        return headers

    def alltoall(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Send ``arrays[r]`` to rank r unless it is empty, and return what each rank sent here."""
        arrived = self.deliver({rank: [array] for rank, array in enumerate(arrays) if array.size})
        own = arrays[self.rank]
        arrived[self.rank] = [own]
        return [arrived[rank][0] if rank in arrived else own[:0] for rank in range(self.size)]

    def together(self) -> AbstractContextManager[None]:
        """Run a block, after which either every rank goes on or every rank raises."""
        return _Together(self)

    def calling(self) -> AbstractContextManager[None]:
        """Run a public call `together`. A group that is opened within it hears of failures too."""
        return _Calling(self)

    def agree(
        self, error: BaseException | None, meanwhile: Callable[[], None] | None = None
    ) -> None:
        """Hold a roll call. If any rank passes an error, raise the lowest such rank's on all.

        `meanwhile` is called again and again until the other ranks have come.
        """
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
        lowest = self._roll_call(error is not None, meanwhile)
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

    def _roll_call(self, has_failed: bool, meanwhile: Callable[[], None] | None) -> int | None:
        """Return the lowest rank that has failed."""
        lowest = np.array([self.rank if has_failed else self.size])
        if self.size > 1:
            start = perf_counter()
            traffic["reductions"] += 1
            request = self.comm.Iallreduce(self._MPI.IN_PLACE, lowest, self._MPI.MIN)
            while meanwhile and not request.Test():
                meanwhile()
            request.Wait()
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
            _free(part.comm)


class _Together:
    """A class takes a third of the time of a generator, and a call has many such blocks."""

    def __init__(self, group: Group) -> None:
        self._group = group

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        self._group.agree(error)


class _Calling(_Together):
    def __enter__(self) -> None:
        self._outer = _calling.set(self._group)

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        _calling.reset(self._outer)
        self._group.agree(error)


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
        _free(group.comm)


def _free(comm: Any) -> None:
    if not has_ended():  # a Solver or a trajectory may be left open to the end
        comm.Free()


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


def _one_by_one(parcels: dict[int, list[np.ndarray]]) -> list[Message]:
    return [(rank, array) for rank, arrays in parcels.items() for array in arrays]
