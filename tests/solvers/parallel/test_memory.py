"""A rank's peak memory follows the formula in docs/clusters.md, and max_memory is kept."""

import gc
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
import scipy.sparse as sp

import tta_mpi as tta
from solvers.parallel.problems import by_rows, ring


def traced_peak(action):
    """Return the most bytes that `action` holds in NumPy and Python, which leaves out PETSc."""
    tta.evolve(*ring(2, 1), [1], steps=1)  # what is loaded once does not count
    gc.disable()  # memory must come back at once
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        gc.enable()


@pytest.mark.parametrize("method", ["auto", "arnoldi", "restarted", "paper"])
@pytest.mark.parametrize("vectors", [32, 60])
def test_bases_stay_within_max_memory(method, vectors):
    """Without a limit the basis would have more than 100 vectors."""
    slices, B = ring(100, 1, shift=0.05)
    A, limit = tta.Tensor(slices), vectors * B.nbytes

    def solve(**options):
        with suppress(tta.ConvergenceError):
            tta.funm_multiply("invsqrt", A, B, max_memory=limit, **options)

    beside_the_basis = traced_peak(lambda: solve(method="arnoldi", max_steps=2))
    least = 0 if method == "auto" else limit / 2  # a series needs no basis
    assert least < traced_peak(lambda: solve(method=method)) < 1.1 * limit + beside_the_basis


def test_factors_that_would_not_fit_are_never_made():
    A, B = ring(60, 1, shift=1e-4)  # its factors take 1.3 MB
    assert tta.funm_multiply("invsqrt", A, B, method="shift-invert", max_memory=1e7).converged
    with pytest.raises(tta.InputError, match="do not fit in max_memory"):
        tta.funm_multiply(
            "invsqrt", A, B, method="shift-invert", preconditioner="lu", max_memory=1.2e6
        )
    result = tta.funm_multiply("invsqrt", A, B, rtol=1e-4, max_memory=1.2e6)
    assert result.method in ("restarted", "chebyshev")


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("n", "S", "diagonals", "s", "T"),
    [(32_000, 1, 1, 2, 6), (16_000, 1, 24, 1, 1), (2400, 16, 1, 2, 6), (2400, 16, 24, 1, 1)],
    ids=["split answers", "a split slice", "many answers", "many slices"],
)
def test_the_peak_follows_the_formula(comm, splitting, petsc, n, S, diagonals, s, T):
    band = sp.diags([1j] * diagonals, range(diagonals), (n, n), "csr")
    A, rows = by_rows([sp.csr_array((n, n))] * (S - 1) + [band], comm)
    B = np.random.default_rng(0).random((rows.stop - rows.start, s, S))
    g, z = max(comm.size // S, 1), band.nnz
    limit = 8 * 16 * n / g
    peak = traced_peak(lambda: tta.evolve(A, B, np.arange(T) / 100, steps=2, max_memory=limit))

    vectors = 16 * n * s * (1 + T) * -(-S // comm.size) / g
    wave = max(16 * z / g, limit / 4)
    formula = limit + 4 * vectors + 4 * wave
    assert formula / 16 < max(comm.allgather(peak)) <= formula


@pytest.mark.mpi
def test_waves_keep_a_rank_far_below_the_size_of_its_fourier_slices(comm):
    """Each layer has edges of its own, so that every Fourier slice has those of all."""
    n, n3, edges, rng = 300, 32 * max(comm.size, 5), 200, np.random.default_rng(0)
    layers = [
        sp.csr_array((np.ones(edges), tuple(rng.integers(n, size=(2, edges)))), (n, n))
        for _ in range(n3)
    ]
    (A, rows), B = by_rows(layers, comm), rng.random((n, n3))
    own_slices = 16 * sum(layers).nnz * (n3 // 2 + 1) / comm.size
    peak = traced_peak(lambda: tta.funm_multiply("exp", A, B[rows], steps=1, max_memory=1e6))
    assert peak < own_slices / 2
