"""The sums over pairs, against their definition on dense matrices."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

from tta_mpi._kernel import pair_sums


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
        pattern = csr.indptr.astype(index), csr.indices.astype(index)
        for weights in (None, random.uniform(0.1, 10, n)):
            sums = pair_sums(*pattern, size * slices[:, stored].T, weights, compiled)
            x = np.ones(n) if weights is None else weights
            expected = np.stack([by_definition(A, x) for A in slices], axis=-1)
            np.testing.assert_allclose(sums / size, expected, rtol=1e-13, atol=1e-12)
