"""The solver that owns what is known about A."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from threading import RLock
from types import TracebackType
from typing import Any, Self, Unpack, cast

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._errors import InputError, TTAError
from .._functions import as_function, is_real_answer
from .._tensor import storage_of
from .equations import Equation, Evolution, PhiSum, ShiftedSystems
from .opening import lasting_workspace
from .options import Keywords, Options
from .result import Result
from .run import Workspace
from .solving import solve_equation, solve_phi_sum
from .sources import Forcing
from .trajectories import Flow, in_windows, states_of, window_length


class Solver:
    """Solves many problems with one tensor. Every method is collective, and so is making it.

    It keeps the transformed slices, their linear solvers, poles and spectral bounds from call to
    call, in at most half of `max_memory`. Use it in a ``with`` block, or call `close`.

    Parameters
    ----------
    A : Tensor, or anything that `Tensor` takes
    mass, comm, backend, max_memory, **options
        As for `funm_multiply`. They hold for all calls, but a call may give other options.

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
        **options: Any,
    ) -> None:
        self._defaults = Keywords(backend=backend, max_memory=max_memory) | cast(Keywords, options)
        self._lock = RLock()  # threads take turns, as they share the slices
        with ExitStack() as held:
            self._workspace: Workspace | None = held.enter_context(
                lasting_workspace(A, comm, mass, keeps=True)
            )
            with self._workspace.group.together():
                Options.checked(self._defaults)
            self._held = held.pop_all()
        self._A = self._workspace.A
        self._comm = comm
        self._transposed: Solver | None = None

    def funm_multiply(self, f: Any, B: Any, **options: Unpack[Keywords]) -> Result:
        """Compute f(A) * B, as `tta_mpi.funm_multiply` does."""
        with self._calling(options) as (workspace, keywords):
            return solve_equation(workspace, Equation(as_function(f)), B, keywords)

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
        with self._calling(options) as (workspace, keywords):
            if not callable(source):
                return solve_equation(workspace, Evolution(times, source, breakpoints), B, keywords)
            evolution = Evolution(times, breakpoints=breakpoints)
            return Forcing(workspace, evolution, B, source, keywords).result()

    def trajectory(
        self,
        B: Any,
        times: Any,
        source: Any = None,
        *,
        breakpoints: Any = None,
        **options: Unpack[Keywords],
    ) -> Generator[Result, None, None]:
        """Yield the states of `evolve` one by one, as `tta_mpi.trajectory` does."""
        with self._calling(options) as (workspace, keywords):
            if callable(source):
                evolution = Evolution(times, breakpoints=breakpoints)
                forcing = Forcing(workspace, evolution, B, source, keywords)
                length = window_length(workspace, forcing.problem)
                windows = in_windows(forcing.result, range(len(evolution.times)), length)
            else:
                evolution = Evolution(times, source, breakpoints)
                windows = Flow(workspace, evolution, B, keywords).windows()
        return self._states(windows)

    def _states(self, windows: Iterator[Result]) -> Generator[Result, None, None]:
        """Each window is a call of its own. So none is under way while the caller has a state."""
        while True:
            with self._lock, self._open().calling():
                window = next(windows, None)
            if window is None:
                return
            yield from states_of(window)
            del window  # before the next is formed

    def phi_multiply(self, B: Any, times: Any, **options: Unpack[Keywords]) -> Result:
        """Compute the sum of t^k phi_k(tA) * B[k], as `tta_mpi.phi_multiply` does."""
        with self._calling(options) as (workspace, keywords):
            return solve_phi_sum(workspace, PhiSum, B, times, keywords)

    def solve_shifted(
        self, B: Any, shifts: Any, x0: Any = None, **options: Unpack[Keywords]
    ) -> Result:
        """Solve (A + s I) * X = B for every shift s, as `tta_mpi.solve_shifted` does."""
        with self._calling(options) as (workspace, keywords):
            return solve_equation(workspace, ShiftedSystems(shifts, x0), B, keywords)

    def operator(self, f: Any, **options: Unpack[Keywords]) -> LinearOperator:
        """Return f(A) as a SciPy LinearOperator of order n * n3, which acts on ``unfold(B)``.

        Each product is a collective call of `funm_multiply` with these options, and every rank
        gets the whole result. If f may have a cut, one such call finds the operator's dtype.
        """
        mass = self._open().mass
        function = as_function(f)
        Options.checked(self._defaults | options)
        n, _, n3 = self._A.shape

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
                Solver(self._A.T, **self._defaults | Keywords(comm=self._comm))
            )
        return self._transposed

    def _open(self) -> Workspace:
        if self._workspace is None:
            raise InputError("This Solver is closed. Make a new one.")
        return self._workspace

    @contextmanager
    def _calling(self, options: Keywords) -> Iterator[tuple[Workspace, Keywords]]:
        """Yield the workspace for one call, and the call's options over the solver's own."""
        with self._lock, self._open().calling():
            if options.get("comm") not in (None, self._comm):
                raise InputError("A Solver keeps the comm that it was made with.")
            yield self._open(), self._defaults | options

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
