"""The sums over pairs, against their definition on dense matrices."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

from tta_mpi._kernel import Pairs, Pattern, Symmetry


def by_definition(A, weights):
    A = A - np.diag(np.diag(A))
    h, g = (A + A.conj().T) / 2, (A - A.conj().T) / 2j
    w = np.maximum(abs(h), abs(g))
    quotients = np.array([abs(h) ** 2, abs(g) ** 2, (h * g.conj()).real]) / np.where(w > 0, w, 1)
    return np.array([w, abs(h), abs(g), *quotients, abs(A), abs(A.T)]) @ weights / weights


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("is_complex", [True, False])
@pytest.mark.parametrize("size", [1e-200, 1.0, 1e200])
def test_sums_follow_the_definition(compiled, is_complex, size):
    random = np.random.default_rng(0)
    for n, density, k in itertools.product((1, 2, 23), (0, 0.1, 0.6, 1), (1, 2, 5)):
        stored = random.random((n, n)) < density
        # Small integers give stored zeros, and pairs with h = 0 or g = 0.
        real, imaginary = random.integers(-2, 3, (2, k, n, n)) * stored
        slices = real + 1j * imaginary if is_complex else real
        index = random.choice([np.int32, np.int64])
        csr = sp.csr_array(stored)
        pattern = Pattern(csr.indptr.astype(index), csr.indices.astype(index), compiled)
        pairs = Pairs(pattern, size * slices[:, stored].T)
        for weights in (None, random.uniform(0.1, 10, n)):
            sums = pairs.sums(weights)
            x = np.ones(n) if weights is None else weights
            expected = np.stack([by_definition(A, x) for A in slices], axis=-1)
            np.testing.assert_allclose(sums / size, expected, rtol=1e-13, atol=1e-12)
            np.testing.assert_allclose(pairs.radii(weights) / size, expected[6], rtol=1e-13)


@pytest.mark.parametrize("compiled", [True, False])
def test_a_symmetry_is_found_unless_one_entry_breaks_it(compiled):
    random = np.random.default_rng(0)
    real, imaginary = random.integers(1, 9, (2, 2, 12, 12)) * np.triu(random.random((12, 12)) < 0.4)
    Z = real + 1j * imaginary
    cases = [
        (real + real.swapaxes(1, 2), Symmetry.SYMMETRIC | Symmetry.HERMITIAN),
        (real - real.swapaxes(1, 2), Symmetry.SKEW_HERMITIAN),
        (Z + Z.swapaxes(1, 2), Symmetry.SYMMETRIC),
        (Z + Z.swapaxes(1, 2).conj(), Symmetry.HERMITIAN),
        (Z - Z.swapaxes(1, 2).conj(), Symmetry.SKEW_HERMITIAN),
    ]

    def pairs(slices):
        stored = slices.any(axis=0)
        csr = sp.csr_array(stored)
        return Pairs(Pattern(csr.indptr, csr.indices, compiled), slices[:, stored].T)

    weights = random.uniform(0.1, 10, 12)
    for slices, symmetry in cases:
        assert pairs(slices).symmetry == symmetry
        expected = np.stack([by_definition(A, weights) for A in slices], axis=-1)
        np.testing.assert_allclose(pairs(slices).sums(weights), expected, atol=1e-12)
        for i, j in itertools.permutations(range(0, 12, 2), 2):
            changed = slices.copy()
            changed[1, i, j] += 100
            assert not pairs(changed).symmetry
