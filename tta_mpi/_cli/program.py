"""Run a command, and turn whatever stops it into one message and an exit status."""

from __future__ import annotations

import io
import os
import sys
import time
import traceback
import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._errors import ConvergenceError, DomainError, InputError, TTAError
from .arguments import parse
from .console import complain, launcher_rank

if TYPE_CHECKING:
    from .._parallel import Group

_GRACE_SECONDS = 1.0


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``tta-mpi`` with these arguments, and return its exit status. Collective.

    The status is 0 when done, 2 for bad input, 3 where the tolerance was not met or f is
    undefined, and 1 for anything else.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name of a file or a node may be anything
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run_on_all_ranks(parse(sys.argv[1:] if argv is None else argv))
    except SystemExit as finished:  # --help or --version
        return int(finished.code or 0)
    except (InputError, KeyboardInterrupt) as error:
        # No communicator exists here. A launcher ends the job when any process fails, so the
        # silent ones must outlive the one that speaks.
        if launcher_rank() == 0:
            complain(_explanation(error))
        else:
            time.sleep(_GRACE_SECONDS)
        return _status(error)


def _run_on_all_ranks(arguments: Namespace) -> int:
    # NumPy and SciPy take half a second to load, which --help must not wait for.
    from .._parallel import ask_for_main_thread_only, is_shared, open_group

    ask_for_main_thread_only()  # the threads of the kernel, BLAS and Arrow never call MPI
    with open_group() as group, warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: (  # type: ignore[assignment]
            complain(f"warning: {message}") if group.rank == 0 else None
        )
        try:
            # The rest loads here, so that only one rank warns of a kernel that cannot be used.
            from .commands import run_command

            run_command(arguments, group)
        except (Exception, KeyboardInterrupt) as error:
            everywhere = group.size == 1 or isinstance(error, TTAError) or is_shared(error)
            _announce(error, group, everywhere)
            return _status(error)
    return 0


def _announce(error: BaseException, group: Group, everywhere: bool) -> None:
    """Print the error once, and abort the job unless it was raised `everywhere`."""
    if isinstance(error, BrokenPipeError):  # as under `| head`: Python must not flush again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    elif group.rank == 0 or not (everywhere or isinstance(error, KeyboardInterrupt)):
        complain(_explanation(error))
    if everywhere:
        group.allgather(None)  # no rank may exit before the message is out
    else:
        time.sleep(_GRACE_SECONDS)  # a launcher drops the output that it has not yet passed on
        group.comm.Abort(_status(error))


def _explanation(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted."
    if isinstance(error, MemoryError):
        cause = f" ({error})" if str(error) else ""
        return f"error: Out of memory{cause}. Use more nodes, or a smaller --max-memory."
    foreign_traceback = getattr(error, "origin_traceback", "")
    if isinstance(error, OSError) or (isinstance(error, TTAError) and not foreign_traceback):
        return f"error: {error}"
    details = foreign_traceback or "".join(traceback.format_exception(error))
    return f"error: This is a bug in tta-mpi. Please report it with what follows.\n{details}"


def _status(error: BaseException) -> int:
    if isinstance(error, InputError):
        return 2
    return 3 if isinstance(error, ConvergenceError | DomainError) else 1
