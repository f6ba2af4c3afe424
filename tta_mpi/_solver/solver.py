"""The solver that owns what is known about A."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from threading import RLock
from time import perf_counter
from types import TracebackType
from typing import Any, Self, Unpack

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._errors import InputError, TTAError
from .._functions import as_function, is_real_answer
from .._parallel import Alarm, blas_threads, lasting_group
from .._tensor import Tensor, as_tensor, in_one_form, storage_of, tensor_of
from .driver import Run
from .equations import Equation, Evolution, ShiftedSystems
from .forcing import Forcing
from .options import Keywords, Options
from .phi import phi_sum
from .problem import Problem, checked_problem
from .result import Result
from .workspace import Workspace

_THREADED_ROWS = 50_000  # for shorter vectors, waking BLAS's threads costs more than they save
_THREADED_DENSE_ROWS = 300


@contextmanager
def open_workspace(
    A: Any, comm: Any, mass: Any = None, *, splits: bool = True
) -> Iterator[Workspace]:
    """Yield a workspace for one call. It keeps nothing, so it holds only a few slices at a time."""
    with (
        _workspace(A, comm, mass, keeps=False, splits=splits) as workspace,
        workspace.group.calling(),
    ):
        yield workspace


@contextmanager
def _workspace(A: Any, comm: Any, mass: Any, keeps: bool, splits: bool) -> Iterator[Workspace]:
    """Yield a workspace on a private copy of `comm`, by default the ranks that hold A's rows."""
    if comm is None and isinstance(A, Tensor):
        comm = storage_of(A).comm
    with lasting_group(comm) as group:
        with Alarm(group).catching_signals(checkpointing=False), group.calling():
            tensor = as_tensor(A, borrow=not keeps)
            if isinstance(mass, Tensor):
                of_A, of_mass = in_one_form(storage_of(tensor), storage_of(mass))
                tensor = tensor_of(of_A, tensor.labels, tensor.layer_labels)
                mass = tensor_of(of_mass)
            workspace = Workspace(tensor, mass, group, comm, keeps, splits)
        try:
            yield workspace
        finally:
            workspace.close()


@contextmanager
def open_run(
    workspace: Workspace,
    make_equation: Callable[[], Equation],
    B: Any,
    keywords: Keywords,
    start: float,
) -> Iterator[tuple[Problem, Run]]:
    """Check a call's arguments, and yield its run. A signal stops all ranks together."""
    alarm, storage = Alarm(workspace.group), workspace.storage
    is_large = storage.shape[0] >= (
        _THREADED_DENSE_ROWS if storage.kind == "dense" else _THREADED_ROWS
    )
    checkpointing = keywords.get("checkpoint") is not None
    with (
        alarm.catching_signals(checkpointing=checkpointing),
        blas_threads(workspace.share.cores if is_large else 1),
        np.errstate(all="ignore"),  # an overflow shows in the errors, whatever the caller has set
    ):
        problem = checked_problem(workspace, make_equation, B, keywords)
        yield problem, Run(workspace, problem, alarm, start)


def solve_on(
    workspace: Workspace,
    make_equation: Callable[[], Equation],
    B: Any,
    keywords: Keywords,
    start: float,
) -> Result:
    """Return the answer, or raise on every rank. `start` is when the user's call began."""
    with open_run(workspace, make_equation, B, keywords, start) as (_, run):
        run.solve_all()
        return run.result()


class Solver:
    """Solves many problems with one tensor. Every method is collective, and so is making it.

    It keeps the transformed slices, their factors, poles and spectral bounds from call to call,
    in at most half of `max_memory`. Use it in a ``with`` block, or call `close`.

    Parameters
    ----------
    A : Tensor, or anything that `Tensor` takes
    mass, comm, backend, max_memory
        As for `funm_multiply`. They hold for all calls.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> with tta.Solver(np.diag([1.0, 2.0])) as solver:
    ...     U = np.ones(2)
    ...     for _ in range(10):
    ...         U = solver.evolve(U, [0.1]).at(0)
    >>> U.gather().round(6)
    array([0.367879, 0.135335])
    """

    def __init__(
        self,
        A: Any,
        *,
        mass: Any = None,
        comm: Any = None,
        backend: str | None = None,
        max_memory: float | None = None,
    ) -> None:
        self._defaults = Keywords(backend=backend, max_memory=max_memory)
        self._lock = RLock()  # threads take turns, as they share the slices
        with ExitStack() as held:
            self._workspace: Workspace | None = held.enter_context(
                _workspace(A, comm, mass, keeps=True, splits=True)
            )
            with self._workspace.group.together():
                Options.checked(self._defaults)
            self._held = held.pop_all()
        self._A, self._comm = self._workspace.A, comm
        self._transposed: Solver | None = None

    def funm_multiply(self, f: Any, B: Any, **options: Unpack[Keywords]) -> Result:
        """Compute f(A) * B, as `tta_mpi.funm_multiply` does."""
        return self._solve(lambda: Equation(as_function(f)), B, options)

    def evolve(
        self,
        B: Any,
        times: Any,
        source: Any = None,
        *,
        breakpoints: Any = None,
        **options: Unpack[Keywords],
    ) -> Result:
        """Solve U' = -A * U + source with U(0) = B, as `tta_mpi.evolve` does."""
        if not callable(source):
            return self._solve(lambda: Evolution(times, source, breakpoints), B, options)
        with self._lock, self._open().group.calling():
            keywords = self._defaults | options
            forcing = Forcing(self._open(), self._solve, B, times, source, breakpoints, keywords)
            return forcing.result()

    def phi_multiply(self, B: Any, times: Any, **options: Unpack[Keywords]) -> Result:
        """Compute the sum of t^k phi_k(tA) * B[k], as `tta_mpi.phi_multiply` does."""
        return phi_sum(self._solve, B, times, options)

    def solve_shifted(
        self, B: Any, shifts: Any, x0: Any = None, **options: Unpack[Keywords]
    ) -> Result:
        """Solve (A + s I) * X = B for every shift s, as `tta_mpi.solve_shifted` does."""
        return self._solve(lambda: ShiftedSystems(shifts, x0), B, options)

    def operator(self, f: Any, **options: Unpack[Keywords]) -> LinearOperator:
        """Return f(A) as a SciPy LinearOperator of order n * n3, which acts on ``unfold(B)``.

        Each product is a collective call of `funm_multiply` with these options, and every rank
        gets the whole result. If f may have a cut, one such call finds the operator's dtype.
        """
        mass = self._open().mass
        function, (n, _, n3) = as_function(f), self._A.shape

        def product(solver: Solver, X: np.ndarray) -> np.ndarray:
            with solver._lock, solver._open().group.calling():
                B = np.asarray(X).reshape(n3, n, -1).transpose(1, 2, 0)
                answer = solver.funm_multiply(function, B, **options).gather()
                return np.asarray(answer.transpose(2, 0, 1).reshape(X.shape))

        def forward(X: np.ndarray) -> np.ndarray:
            return product(self, X)

        def adjoint(X: np.ndarray) -> np.ndarray:  # f(A)^T = f(A^T)
            if function.varies_by_slice or storage_of(self._A).transform.stretch != (1, 1):
                raise InputError("The adjoint needs an f without tubes, and a unitary transform.")
            if mass is not None:
                raise InputError("The operator of a Solver with a mass has no adjoint.")
            with self._lock, self._open().group.calling():
                return product(self._transpose(), X.conj()).conj()

        has_real_data = self._A.dtype.kind == "f" and (not mass or mass.is_real)
        dtype = np.dtype(float if is_real_answer(function, has_real_data) else complex)
        if dtype.kind == "f" and function.has_cut:  # only a solve tells whether f is real there
            quiet = options | Keywords(callback=None, checkpoint=None)
            B = np.random.default_rng(0).standard_normal((n, n3))
            with suppress(TTAError):  # which the first product raises
                dtype = self.funm_multiply(function, B, **quiet).local.dtype
        return LinearOperator((n * n3, n * n3), forward, adjoint, forward, dtype, adjoint)

    def _transpose(self) -> Solver:
        self._open()
        if self._transposed is None:
            self._transposed = self._held.enter_context(
                Solver(
                    self._A.T,
                    comm=self._comm,
                    backend=self._defaults["backend"],
                    max_memory=self._defaults["max_memory"],
                )
            )
        return self._transposed

    def _open(self) -> Workspace:
        if self._workspace is None:
            raise InputError("This Solver is closed. Make a new one.")
        return self._workspace

    def _solve(self, make_equation: Callable[[], Equation], B: Any, options: Keywords) -> Result:
        def equation() -> Equation:
            if options.get("comm") not in (None, self._comm):
                raise InputError("A Solver keeps the comm that it was made with.")
            return make_equation()

        with self._lock, self._open().group.calling():
            return solve_on(self._open(), equation, B, self._defaults | options, perf_counter())

    def close(self) -> None:
        """Free all that the solver holds. Its results stay valid."""
        with self._lock:
            self._workspace = None
            self._held.close()

    def __enter__(self) -> Self:
        self._open()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<{'closed ' * (self._workspace is None)}Solver for A of shape {self._A.shape}>"
