"""A wave's numerical range is thin in the inner product of its energy."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import tta_mpi as tta
from methods.parts import chain, noise, slices
from oracle import laplacian, on_grid, relative_error
from tta_mpi._slices import in_energy_norm


def wave(K, c=1.0, E=None):
    """Return u' = c v and v' = -K u / c + E v, with the unknowns in a random order."""
    order = np.random.default_rng(0).permutation(2 * K.shape[0])
    return sp.csr_array(sp.bmat([[None, c * sp.eye(K.shape[0])], [-K / c, E]]))[order][:, order]


PHASES = sp.diags(np.exp(1j * noise(20)))


@pytest.mark.parametrize(
    "A",
    [
        wave(1e6 * chain(20)),
        wave(chain(20, 1.96), c=-0.01),
        wave(50 * chain(20), c=1e3, E=-chain(20, drift=0.5)),
        wave(PHASES @ chain(20) @ PHASES.conj(), E=sp.diags(noise(20, dtype=complex))),
    ],
)
def test_the_enclosure_holds_the_numerical_range_in_a_norm_above_the_callers(A):
    S = in_energy_norm(slices(A).balanced(), 0.5)
    G = S.weighted(np.eye(40, dtype=complex)[:, None])[:, 0]
    assert la.eigvalsh(G / np.outer(S.scaling, S.scaling))[0] >= 1 - 1e-6
    for direction in np.exp(2j * np.pi * np.arange(16) / 16):
        turned = direction * G @ S.toarray()
        reach = la.eigvalsh(turned + turned.conj().T, G)[-1] / 2
        assert reach <= S.enclosure.growth(direction) + 1e-9
        assert reach <= S.enclosure.polygon.ellipses.growth(direction).min() + 1e-9


@pytest.mark.parametrize(
    "A",
    [
        chain(40),
        wave(chain(20, drift=0.1)),
        wave(chain(20, 1.0)),
        wave(chain(20)) @ sp.diags(np.linspace(1, 2, 40)),
    ],
)
def test_other_slices_have_no_energy(A):
    assert in_energy_norm(slices(A), 0.5) is None


def test_a_membrane_takes_one_series_with_a_bound():
    n0, t = 30, 100.0
    A = sp.bmat([[None, -sp.eye(n0**2)], [laplacian(n0), None]], "csr")
    u = noise(n0**2)
    result = tta.evolve(A, np.r_[u, 0 * u], [t])
    position = on_grid(lambda k: np.cos(t * np.sqrt(k)), u, n0)
    velocity = on_grid(lambda k: -np.sqrt(k) * np.sin(t * np.sqrt(k)), u, n0)
    assert relative_error(result.gather()[0], np.r_[position, velocity]) < 1e-8
    assert (result.method, result.evidence) == ("chebyshev", "bound")
    assert result.steps < 1.5 * t * np.sqrt(8)
