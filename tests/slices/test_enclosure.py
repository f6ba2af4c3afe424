"""The enclosure holds the numerical range, and balancing is a similarity."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from methods.parts import chain, noise, slices

DIRECTIONS = np.exp(2j * np.pi * np.arange(16) / 16)


def scattered(seed):
    random = np.random.default_rng(seed)
    A = noise(30, 30, seed=seed, dtype=[float, complex][seed % 2]) * (random.random((30, 30)) < 0.1)
    A[0] *= 10.0 ** (seed % 3)
    A = [A, A + A.conj().T, A - A.conj().T, np.abs(A)][seed // 2 % 4]
    return A + random.normal() * np.eye(30)


def star(n):
    W = sp.csr_array((np.ones(n - 1), (np.zeros(n - 1, int), np.arange(1, n))), (n, n))
    return W + W.T


@pytest.mark.parametrize("seed", range(24))
def test_it_holds_the_numerical_range_and_its_strip_the_spectrum(seed):
    A = scattered(seed)
    enclosure, slack = slices(A).enclosure, 1e-13 * la.norm(A)
    for direction in DIRECTIONS:
        turned = direction * A
        assert la.eigvalsh(turned + turned.conj().T)[-1] / 2 <= enclosure.growth(direction) + slack
    values = la.eigvals(A)
    assert np.abs(enclosure.of_spectrum.clip(values) - values).max() <= 1e-6


def test_it_is_tight_on_a_graph_with_a_hub():
    assert 100 <= slices(star(10_001)).enclosure.high[0].real <= 115


def test_a_generators_spectrum_is_known_to_decay():
    rates = np.geomspace(1e6, 1, 20)
    enclosure = slices(sp.diags([-rates, rates[:-1]], [0, -1])).enclosure
    assert enclosure.growth(1.0) > 1e4
    assert enclosure.of_spectrum.growth(1.0) <= 0


def test_a_penalty_row_does_not_round_away_the_lower_end():
    A = chain(50, 2.5).tolil()
    A[0, 0] = 1e28
    enclosure = slices(A).enclosure
    assert enclosure.is_graded
    assert enclosure.low[0] == 0.5
    assert enclosure.distance(np.zeros(1))[0] <= 0.5


def test_balancing_is_exact_and_undoes_mixed_units():
    wave = sp.bmat([[None, sp.eye(40)], [-1e12 * chain(40), None]], "csr")
    balanced = slices(wave).balanced()
    d = balanced.scaling
    assert (balanced.toarray() == wave.toarray() * d / d[:, None]).all()
    assert balanced.enclosure.radius[0] <= 4 * 2e6  # the spectral radius is below 2e6
