"""What an expert writes: an FFT, then SciPy or SLEPc on each slice, dealt out over the ranks.

Restart lengths are the libraries' defaults. SciPy gets real arithmetic on real slices, and
Lanczos on Hermitian and skew-Hermitian ones.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from .functions import first_column
from .problem import Function, Problem

PEERS = ("SLEPc krylov", "SciPy Krylov", "SLEPc expokit", "SciPy expm_multiply")


class NotConvergedError(Exception):
    """The peer says that it did not meet its tolerance."""


@dataclass(frozen=True)
class Peer:
    name: str
    tolerance: float | None  # expm_multiply takes none
    cycles: int = 200  # the most restarts of a Krylov peer

    def __call__(self, problem: Problem, comm: Any) -> tuple[np.ndarray | None, dict[str, Any]]:
        """Return the answer on rank 0, and the tolerance that it was given. Collective."""
        n, n3, count = len(problem.B), len(problem.slices), len(problem.independent)
        if n3 == 1 and self.name == "SciPy expm_multiply":  # a plain matrix needs no FFT
            states = _expm_multiply(problem.slices[0], problem.B[..., 0], problem)[..., None]
            return states[0] if problem.times is None else states, {}
        fft = scipy.fft
        forward, back = (fft.rfft, fft.irfft) if problem.real else (fft.fft, fft.ifft)
        starts = forward(problem.B.reshape(n, -1, n3)).T
        shape = (1 if problem.times is None else len(problem.times), *starts.shape[1:])
        answers = np.empty((count, *shape), complex)
        for k in range(comm.rank, count, comm.size):
            b = np.ascontiguousarray(starts[k].real if problem.is_real_slice(k) else starts[k])
            self._solve_slice(problem, k, b, answers[k])
        for k in range(count):
            if comm.rank == 0 != k % comm.size:
                comm.Recv(answers[k], k % comm.size)
            elif comm.rank == k % comm.size != 0:
                comm.Send(answers[k], 0)
        if comm.rank > 0:
            return None, {}
        whole = back(answers, n3, axis=0).transpose(1, 3, 2, 0).reshape(-1, *problem.B.shape)
        return whole[0] if problem.times is None else whole, {"tolerance": self.tolerance}

    def _solve_slice(self, problem: Problem, k: int, b: np.ndarray, out: np.ndarray) -> None:
        """Fill `out` (times, s, n) from the right-hand sides b (s, n)."""
        A = problem.fourier_slice(k)
        if self.name == "SciPy expm_multiply":
            out[:] = _expm_multiply(A, b.T, problem).swapaxes(1, 2)
            return
        with ExitStack() as stack:
            if self.name == "SciPy Krylov":
                apply = self._scipy(problem.f, A, problem.symmetry[k])
            else:
                apply = self._slepc(problem.f, A, stack)
            factors = [1.0] if problem.times is None else -np.diff(problem.times, prepend=0)
            for j, x in enumerate(b):
                for i, factor in enumerate(factors):
                    out[i, j] = x = apply(x, t=factor)

    def _scipy(self, f: Function, A: Any, symmetry: int) -> Callable[..., np.ndarray]:
        # A skew-Hermitian slice is i times a Hermitian one, on which Lanczos runs.
        unit = 1j if symmetry == -1 and np.iscomplexobj(A) else 1
        return partial(
            sla.funm_multiply_krylov,
            lambda H: first_column(f, unit * H),
            A if unit == 1 else A / unit,
            assume_a="hermitian" if symmetry == unit**2 else "general",
            rtol=self.tolerance,
            max_restarts=self.cycles,
        )

    def _slepc(self, f: Function, A: Any, stack: ExitStack) -> Callable[..., np.ndarray]:
        return self.on_petsc_matrix(f, petsc_matrix(A, stack), stack, transpose=not sp.issparse(A))

    def on_petsc_matrix(
        self, f: Function, matrix: Any, stack: ExitStack, transpose: bool = False
    ) -> Callable[..., np.ndarray]:
        """Return apply(b, t), which gives f(t matrix) b until the stack is closed."""
        PETSc, SLEPc = start_slepc()
        x, y = (owned(vector, stack) for vector in matrix.createVecs())
        fn = owned(SLEPc.FN().create(PETSc.COMM_SELF), stack)
        mfn = owned(SLEPc.MFN().create(PETSc.COMM_SELF), stack)
        fn.setType(f)
        mfn.setType(self.name.split()[1])
        mfn.setOperator(matrix)
        mfn.setFN(fn)
        # Expokit counts time steps, which all cost the same, so it needs no limit.
        mfn.setTolerances(self.tolerance, self.cycles if self.name == "SLEPc krylov" else 10**6)

        def apply(b: np.ndarray, t: float) -> np.ndarray:
            fn.setScale(t, 1)
            x.array[:] = b
            (mfn.solveTranspose if transpose else mfn.solve)(x, y)
            if mfn.getConvergedReason() < 0:
                raise NotConvergedError(f"not converged in {mfn.getIterationNumber()} cycles")
            return y.array_r

        return apply


def owned(thing: Any, stack: ExitStack) -> Any:
    """Return an object of PETSc's, which is destroyed when the stack is closed."""
    stack.callback(thing.destroy)
    return thing


def petsc_matrix(A: Any, stack: ExitStack) -> Any:
    """Return A on this rank alone. PETSc reads by columns, so a dense A arrives transposed."""
    PETSc, _ = start_slepc()
    alone = PETSc.COMM_SELF
    matrix = owned(PETSc.Mat(), stack)
    if not sp.issparse(A):
        return matrix.createDense(A.shape, array=np.asarray(A, complex).ravel(), comm=alone)
    A.sort_indices()
    indices = (part.astype(PETSc.IntType, copy=False) for part in (A.indptr, A.indices))
    values = np.asarray(A.data, np.result_type(A.dtype, PETSc.ScalarType))
    return matrix.createAIJWithArrays(A.shape, (*indices, values), comm=alone)


def obstacle(name: str, f: Function = "exp") -> str | None:
    """Return why a peer cannot compute f here, if it cannot."""
    if name in ("SLEPc expokit", "SciPy expm_multiply") and f != "exp":
        return "exponential only"
    if name.startswith(("SLEPc", "PETSc")) and not find_spec("slepc4py"):
        return "slepc4py is not installed"
    if name == "SciPy Krylov" and not hasattr(sla, "funm_multiply_krylov"):
        return "it needs SciPy 1.17"
    return None


def _expm_multiply(A: Any, B: np.ndarray, problem: Problem) -> np.ndarray:
    if problem.times is None:
        return sla.expm_multiply(A, B)[None]
    end, count = problem.times[-1], problem.equal_steps()
    if problem.stepwise or count == 1:
        step, states = (
            -problem.times[0] * A,
            np.empty((count, *B.shape), np.result_type(A.dtype, B)),
        )
        for i in range(count):
            states[i] = B = sla.expm_multiply(step, B)
        return states
    return sla.expm_multiply(-A, B, start=0, stop=end, num=count + 1)[1:]


@cache
def start_slepc() -> tuple[Any, Any]:
    import petsc4py
    import slepc4py
    from mpi4py import MPI

    petsc4py.init([], comm=MPI.COMM_SELF)
    slepc4py.init([])
    from petsc4py import PETSc
    from slepc4py import SLEPc

    return PETSc, SLEPc
