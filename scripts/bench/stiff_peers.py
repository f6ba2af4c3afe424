"""The peers on large stiff problems: what an expert writes on SciPy, and PETSc with SLEPc."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import count, islice
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from .pdes import Heat
from .peers import NotConvergedError, Peer, owned, petsc_matrix, start_slepc
from .report import Row
from .tolerance import TARGET

# Later Lanczos vectors weigh less in the answer, so their solves may be rougher. That, and a shift
# of a tenth of the time, are from van den Eshof and Hochbruck (SISC 2006).
FIRST_INNER_TOLERANCE = 1e-10
RELAXATION = 2
SHIFT = 0.1
MOST_STEPS = 33  # after so many, the inner tolerance is about 1 and a solve does nothing
_MASS_MARGIN = 0.1  # solves with the mass are tighter than SLEPc's tolerance, as it trusts them


@dataclass(frozen=True)
class Lanczos:
    """Shift-and-invert Lanczos in the M inner product, with one basis for all the times."""

    steps: int
    name = "the expert's Lanczos on SciPy"

    def __call__(self, problem: Heat, comm: Any) -> tuple[np.ndarray, Row]:
        *_, answer = islice(_lanczos(problem), self.steps)
        return answer(), {"steps": self.steps}


def fewest_steps(comm: Any, problem: Heat, exact: np.ndarray) -> int | None:
    """Return the first step at which the measured error of `Lanczos` meets the target."""
    for steps, answer in enumerate(islice(_lanczos(problem), MOST_STEPS), 1):
        if problem.error(answer(), exact) <= TARGET:
            return steps
    return None


def _lanczos(problem: Heat) -> Iterator[Callable[[], np.ndarray]]:
    """After each step, yield a function that forms the answer from the basis so far."""
    times = problem.times
    assert times is not None
    b = problem.B[:, 0]
    M = sp.eye_array(len(b), format="csr") if problem.mass is None else problem.mass
    gamma = SHIFT * np.sqrt(times[0] * times[-1])
    S = M + gamma * problem.slices[0]
    jacobi = sp.diags_array(1 / S.diagonal())
    basis: list[np.ndarray] = []
    alphas: list[float] = []
    betas: list[float] = []

    def answer() -> np.ndarray:
        thetas, Q = la.eigh_tridiagonal(alphas, betas[1:])
        decays = np.exp(-np.outer(times, 1 / thetas - 1) / gamma)
        return (betas[0] * (decays * Q[0]) @ Q.T @ basis)[..., None]

    w = b
    for step in count():
        Mw = M @ w
        betas.append(np.sqrt(w @ Mw))
        basis.append(w / betas[-1])
        Mv = Mw / betas[-1]
        w, _ = sla.cg(S, Mv, rtol=FIRST_INNER_TOLERANCE * RELAXATION**step, M=jacobi)
        if step:
            w -= betas[-1] * basis[-2]
        alphas.append(w @ Mv)
        w -= alphas[-1] * basis[-1]
        yield answer


@dataclass(frozen=True)
class PlainCG:
    name: str
    tolerance: float

    def __call__(self, problem: Heat, comm: Any) -> tuple[np.ndarray, Row]:
        x, _ = sla.cg(problem.slices[0], problem.B[:, 0], rtol=self.tolerance)
        return x[:, None], {"tolerance": self.tolerance}


@dataclass(frozen=True)
class Multigrid:
    """PETSc's conjugate gradients with GAMG."""

    name: str
    tolerance: float

    def warm_up(self, comm: Any) -> None:
        start_slepc()

    def __call__(self, problem: Heat, comm: Any) -> tuple[np.ndarray, Row]:
        with ExitStack() as stack:
            K = petsc_matrix(problem.slices[0], stack)
            x, b = (owned(vector, stack) for vector in K.createVecs())
            b.array[:] = problem.B[:, 0]
            _conjugate_gradients(K, "gamg", self.tolerance, stack)(b, x)
            return x.array_r.real[:, None].copy(), {"tolerance": self.tolerance}


@dataclass(frozen=True)
class OverMass(Peer):
    """SLEPc on a shell matrix for inv(M) K, with Jacobi and conjugate gradients for M."""

    def __call__(self, problem: Any, comm: Any) -> tuple[np.ndarray, Row]:
        assert self.tolerance
        PETSc, _ = start_slepc()
        with ExitStack() as stack:
            K = petsc_matrix(problem.slices[0], stack)
            M = petsc_matrix(problem.mass, stack)
            solve = _conjugate_gradients(M, "jacobi", _MASS_MARGIN * self.tolerance, stack)
            norm = np.max(abs(problem.slices[0]).sum(axis=1) / problem.mass.diagonal())
            context = _Quotient(K, solve, owned(K.createVecLeft(), stack), norm)
            shell = PETSc.Mat().createPython(K.getSizes(), context, comm=PETSc.COMM_SELF)
            owned(shell, stack).setUp()
            apply = self.on_petsc_matrix("exp", shell, stack)
            states = [problem.B[:, 0]]
            for span in np.diff(problem.times, prepend=0):
                states.append(apply(states[-1], t=-span).real.copy())
        return np.array(states[1:])[..., None], {"tolerance": self.tolerance}


@dataclass(frozen=True)
class _Quotient:
    """The context of a shell matrix, whose methods PETSc calls by these names."""

    K: Any
    solve: Callable[[Any, Any], None]
    work: Any
    rough_norm: float

    def mult(self, shell: Any, x: Any, y: Any) -> None:
        self.K.mult(x, self.work)
        self.solve(self.work, y)

    def norm(self, shell: Any, kind: Any) -> float:
        """Return about the norm, from which Expokit chooses its first step."""
        return self.rough_norm


def _conjugate_gradients(
    matrix: Any, preconditioner: str, tolerance: float, stack: ExitStack
) -> Callable[[Any, Any], None]:
    """Return solve(b, x) for a positive definite PETSc matrix."""
    PETSc, _ = start_slepc()
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    ksp = owned(PETSc.KSP().create(PETSc.COMM_SELF), stack)
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.getPC().setType(preconditioner)
    ksp.setTolerances(rtol=tolerance)
    ksp.setFromOptions()

    def solve(b: Any, x: Any) -> None:
        ksp.solve(b, x)
        if ksp.getConvergedReason() < 0:
            raise NotConvergedError(f"not converged in {ksp.getIterationNumber()} iterations")

    return solve
