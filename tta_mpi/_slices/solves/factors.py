"""Which library factorises a system."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..._arrays import EPS
from ..petsc import has_package
from .fill import FULL_SHARE, Fill, likely_fill
from .inverse import Inverse, SingularError
from .lu import band_pays, dense_lu, sparse_lu
from .petsc_factors import Cholmod, Mumps, PetscFactors, SuperLUDist, parallel_package
from .system import System

# PETSc's packages gain on large dense fronts, and lose some microseconds a row in each solve. With
# 30 solves on grids, they beat SuperLU from about 28³ points with 7 neighbours, or 19³ with 27.
_WORK_PER_ROW = 1e5  # multiply-adds, as `likely_fill` counts them
_LEAST_WORK = 2e9  # on less, they save less than the time in which PETSc starts
_REAL_MUMPS_WORK = 2  # times as much: real entries make SuperLU much faster, and MUMPS hardly
_WORK_OF_BAND = 80  # times the cube of its width: `likely_fill` finds no more on a grid
_CURVATURE_STEPS = 100  # these take a few percent of the time of a factorisation


def factors_of(system: System, may_use_petsc: bool = False, fill: Fill | None = None) -> Inverse:
    """Return the factors that suit a system. One that is split always takes PETSc.

    `fill` is the `likely_fill` of a whole system, if the caller has it.
    """
    if system.is_split:
        return _by_mumps(system) if parallel_package() == "mumps" else SuperLUDist(system)
    if isinstance(system.rows, np.ndarray):
        return dense_lu(system.rows)
    if fill is None and system.rows.nnz > FULL_SHARE * system.rows.shape[0] ** 2:
        fill = likely_fill(system.rows)
    if fill and fill.is_full:
        return dense_lu(system.rows.toarray())
    work = _relative_work(system.rows, fill) if may_use_petsc else 0
    suits_cholmod = work >= 1 and has_package("suitesparse") and _seems_definite(system)
    if suits_cholmod and (cholesky := _if_stable(lambda: Cholmod(system))):
        return cholesky
    if work >= (_REAL_MUMPS_WORK if system.rows.dtype.kind == "f" else 1) and has_package("mumps"):
        return _by_mumps(system)
    return sparse_lu(system.rows)


def _by_mumps(system: System) -> PetscFactors:
    """Prefer L D L^T, which takes two thirds of the memory and no more time."""
    is_symmetric = Mumps.finds_symmetric(system)
    if is_symmetric and (ldl := _if_stable(lambda: Mumps(system, symmetric=True))):
        return ldl
    return Mumps(system)


def _if_stable(factorise: Callable[[], PetscFactors]) -> PetscFactors | None:
    """Try a factorisation that pivots less freely than LU, so that its failure proves nothing."""
    try:
        factors = factorise()
    except SingularError:
        return None
    if factors.is_stable:
        return factors
    factors.release()
    return None


def suits_petsc(fill: Fill, n: int) -> bool:
    """Tell whether PETSc's packages would factorise a whole matrix of order n, if it has them."""
    return fill.work >= _least_work(n) and not fill.is_full


def suits_team(fill: Fill, n: int, ranks: int) -> bool:
    """Tell whether MUMPS on some ranks, which share its cost for a row, beats SuperLU on one."""
    return ranks * fill.work >= _WORK_PER_ROW * n


def _least_work(n: int) -> float:
    return max(_LEAST_WORK, _WORK_PER_ROW * n)


def _relative_work(matrix: sp.csr_array, fill: Fill | None) -> float:
    """Return the work of factorising, in units of that from which PETSc pays. It may be 0 below."""
    n = matrix.shape[0]
    unit = _least_work(n)
    # The ends of the sorted rows give the band, which rules out most at next to no cost.
    below = int((np.arange(n) - matrix.indices[matrix.indptr[:-1]]).max(initial=0))
    above = int((matrix.indices[matrix.indptr[1:] - 1] - np.arange(n)).max(initial=0))
    band = max(below, above)
    if min(n * band**2, _WORK_OF_BAND * band**3) < unit or band_pays(matrix, below, above):
        return 0
    return (fill or likely_fill(matrix)).work / unit


def _seems_definite(system: System) -> bool:
    """Tell whether S is Hermitian, and conjugate gradients meet curvatures of one sign only.

    A Cholesky factorisation may fail as late as its last pivot, and then PETSc leaks a copy of S.
    """
    if not system.symmetry.is_hermitian:
        return False
    diagonal = system.rows.diagonal().real / system.scales[:, 0]
    if not ((diagonal > 0).all() or (diagonal < 0).all()):
        return False
    roots = 1 / np.sqrt(np.abs(diagonal))
    left = np.sign(diagonal) * roots / system.scales[:, 0]  # S is scaled to a diagonal of ones
    residual = direction = np.random.default_rng(0).random(len(diagonal))
    square = residual @ residual
    for _ in range(_CURVATURE_STEPS):
        image = left * (system.rows @ (roots * direction))
        curvature = np.vdot(direction, image).real
        if not curvature > 0:
            return False
        residual = residual - square / curvature * image
        earlier = square
        square = np.vdot(residual, residual).real
        if square < EPS:
            break
        direction = residual + square / earlier * direction
    return True
