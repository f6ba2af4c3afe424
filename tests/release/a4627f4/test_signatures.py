"""The Python names of release a4627f4 keep their arguments, and its options their defaults."""

import pytest

import tta_mpi as tta
from release.checks import assert_takes_the_arguments
from release.problems import A, B


def centrality(
    kind, A, layers="multiplex", coupling=1, beta=None, alpha=None, *, direction="senders", seed=0
): ...


# The first release's tests hold the names that have not changed since.
SIGNATURES = {
    "Tensor": lambda slices, transform=None: ...,
    "Tensor.from_rows": lambda blocks, comm=None, transform="fft": ...,
    "Tensor.from_petsc": lambda mats, transform="fft": ...,
    "Tensor.from_kronecker": lambda terms: ...,
    "Tensor.from_edges": (
        lambda table, *, columns=None, undirected=False, bins=None, bin_width=None: ...
    ),
    "Tensor.from_graphs": lambda graphs, weight="weight": ...,
    "Tensor.slices": lambda self: ...,
    "Tensor.toarray": lambda self: ...,
    "load": (
        lambda source, *, columns=None, bin_width=None, slices=None, n3=None, transform="fft": ...
    ),
    "funm_multiply": lambda f, A, B, *, mass=None: ...,
    "evolve": lambda A, B, times, source=None, *, mass=None: ...,
    "phi_multiply": lambda A, B, times, *, mass=None: ...,
    "solve_shifted": lambda A, B, shifts, x0=None, *, mass=None: ...,
    "Solver": lambda A, *, mass=None, comm=None, backend=None, max_memory=None: ...,
    "Solver.funm_multiply": lambda self, f, B: ...,
    "Solver.evolve": lambda self, B, times, source=None: ...,
    "Solver.phi_multiply": lambda self, B, times: ...,
    "Solver.solve_shifted": lambda self, B, shifts, x0=None: ...,
    "Solver.operator": lambda self, f: ...,
    "Solver.close": lambda self: ...,
    "Result.at": lambda self, i: ...,
    "Result.to_frame": lambda self: ...,
    "Estimate": lambda value, standard_error, converged, samples: ...,
    "trace": lambda f, A, rtol=1e-3, seed=0: ...,
    "logdet": lambda A, rtol=1e-3, seed=0: ...,
    "diagonal": lambda f, A, rtol=1e-2, seed=0: ...,
    "spectral_radius": lambda A: ...,
    "centrality": centrality,
    "frechet_multiply": lambda f, A, E, B: ...,
    "gradient": lambda f, A, B, W: ...,
    "evolve_gradient": lambda A, B, times, W: ...,
    "condition": lambda f, A, B: ...,
    "algebra.tprod": lambda A, B, *, transform="fft": ...,
    "algebra.identity": lambda n, n3, *, transform="fft": ...,
    "algebra.matrix_power": lambda A, k, *, transform="fft": ...,
    "algebra.funm": lambda f, A, *, transform="fft": ...,
    "algebra.tubal_inner": lambda X, Y, *, transform="fft": ...,
    "algebra.tubal_norm": lambda X, *, transform="fft": ...,
    "algebra.normalize": lambda X, *, transform="fft": ...,
} | {
    f"algebra.{name}": lambda A, *, transform="fft": ...
    for name in ("transpose", "inv", "bcirc", "eig", "qr", "svd")
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_call_takes_the_arguments_that_it_took(name):
    assert_takes_the_arguments(name, SIGNATURES[name])


def test_the_options_keep_their_defaults(tmp_path):
    """A checkpoint is refused under other tolerances or another stopping rule."""
    tta.funm_multiply("exp", A, B, checkpoint=tmp_path)
    defaults = {"rtol": 1e-8, "atol": 0, "method": "auto", "steps": None, "max_steps": None}
    defaults |= {"max_memory": None, "backend": None, "kernel": True, "comm": None}
    defaults |= {"callback": None, "checkpoint_interval": 60}
    assert tta.funm_multiply("exp", A, B, checkpoint=tmp_path, **defaults).matvecs == 0
