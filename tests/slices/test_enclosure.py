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
    turn = np.exp(1j * seed) if seed % 3 == 1 else 1
    return turn * A + random.normal() * np.eye(30)


def star(n):
    W = sp.csr_array((np.ones(n - 1), (np.zeros(n - 1, int), np.arange(1, n))), (n, n))
    return W + W.T


@pytest.mark.parametrize("seed", range(24))
def test_it_holds_the_numerical_range_and_its_strip_the_spectrum(seed):
    A = scattered(seed)
    enclosure, slack = slices(A).enclosure, 1e-13 * la.norm(A)
    for direction in DIRECTIONS:
        turned = direction * A
        reach = la.eigvalsh(turned + turned.conj().T)[-1] / 2 - slack
        assert reach <= enclosure.growth(direction)
        assert reach <= enclosure.polygon.ellipses.growth(direction).min()
    values = la.eigvals(A)
    assert np.abs(enclosure.of_spectrum.clip(values) - values).max() <= 1e-6


@pytest.mark.parametrize("size", [1e-200, 1, 1e200])
def test_a_turned_hermitian_slice_has_a_segment(size):
    turn = size * np.exp(0.4j)
    enclosure = slices(turn * chain(50, 2.5)).enclosure  # its rows reach from 0.5 to 4.5
    centre, a, b, _ = enclosure.ellipse
    np.testing.assert_allclose([centre / turn, (a + b) / size], [[2.5], [2]], rtol=1e-3)
    np.testing.assert_allclose(
        enclosure.distance(turn * np.array([3 + 1j, 3])) / size, [1, 0], atol=1e-6
    )


def test_a_sector_has_an_ellipse_that_stops_short_of_the_origin():
    weights = np.exp(0.3j) * (1 + 0.2j * np.sin(np.arange(99)))
    difference = sp.diags([1.0, -1.0], [0, 1], (99, 100))
    A = difference.T @ sp.diags(weights) @ difference + 0.05 * sp.eye(100)
    assert slices(A).enclosure.polygon.ellipses.level(0).max() > 1.01


def test_it_is_tight_on_a_graph_with_a_hub():
    assert 100 <= slices(star(10_001)).enclosure.high[0].real <= 115


def test_it_is_tight_on_a_normalised_laplacian():
    W = sp.csr_array(np.triu(np.random.default_rng(0).random((200, 200)) < 0.04, 1) * 1.0)
    scale = sp.diags(np.maximum((W + W.T).sum(axis=1), 1) ** -0.5)
    assert -0.02 < slices(sp.eye(200) - scale @ (W + W.T) @ scale).enclosure.low[0].real <= 1e-15


def test_a_walk_through_a_hub_is_known_to_decay():
    walk = sp.diags(1 / star(200).sum(axis=1)) @ star(200)
    assert slices(walk - sp.eye(200)).enclosure.of_spectrum.growth(1.0) <= 1e-14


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


def test_a_rough_enclosure_is_refined_once_more_is_asked_of_it():
    A = slices(star(101))
    A.allow(1000)
    assert A.enclosure.high[0] == 100
    learnt = A.learnt
    A.allow(0)
    assert 10 <= A.enclosure.high[0].real <= 11.5
    assert A.learnt != learnt
