"""Hold signals back until the ranks can stop together."""

import ctypes
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

from .._errors import StoppedError
from .group import Group

_SIGACTION_BYTES = 512  # more than any system's struct sigaction
_libc = ctypes.CDLL(None)
_held: list[int] = []


@contextmanager
def holding(numbers: Iterable[int]) -> Iterator[None]:
    """Note these signals instead of acting on them. Only the main thread can."""
    with ExitStack() as stack:
        for number in numbers if _in_main_thread() else ():
            stack.enter_context(_holding(number))
        yield


@contextmanager
def stoppable(group: Group) -> Iterator[None]:
    """Run a block `together` that has to clean up. Collective.

    A signal that would end the process is raised as an error, by `stop_if_asked` or at the end.
    """
    numbers = signal.SIGTERM, signal.SIGUSR1, signal.SIGINT
    fatal = signal.SIG_DFL, signal.default_int_handler, None
    with holding(n for n in numbers if signal.getsignal(n) in fatal):
        try:
            with group.together():
                group.agree(None)  # a launcher kills all ranks if one dies, so all must be in here
                yield
                stop_if_asked()
        except BaseException:
            group.agree(None)  # and none may leave before all have cleaned up
            raise


def stop_if_asked() -> None:
    """Raise the error for a signal that is waiting."""
    if is_held():
        raise stop_for_signal()


@contextmanager
def _holding(number: int) -> Iterator[None]:
    # Python knows nothing of a handler that C code has set, such as PETSc's or faulthandler's.
    action = ctypes.create_string_buffer(_SIGACTION_BYTES)
    _libc.sigaction(number, None, action)
    handler = signal.signal(number, _hold)
    try:
        yield
    finally:
        signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _libc.sigaction(number, action, None)
        _held[:] = [other for other in _held if other != number]


def is_held() -> bool:
    """Tell whether a signal is waiting to stop this thread's work."""
    return bool(_held) and _in_main_thread()


def stop_for_signal() -> BaseException:
    """Return the exception that the waiting signal stands for."""
    if _held[0] == signal.SIGINT:
        return KeyboardInterrupt()
    return StoppedError(f"Stopped by {signal.Signals(_held[0]).name}.")


def _hold(number: int, _frame: object) -> None:
    if number == signal.SIGINT and number in _held:  # the first Ctrl-C went unanswered
        raise KeyboardInterrupt
    _held.append(number)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
