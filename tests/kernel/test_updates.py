"""The vector updates of conjugate gradients, against NumPy."""

import numpy as np
import pytest

import tta_mpi as tta
from tta_mpi._kernel import instruction_set, update_direction, update_residual

pytestmark = pytest.mark.skipif(not instruction_set(), reason="the kernel is not built")


@pytest.mark.parametrize("n", [0, 1, 4, 7, 1001])
def test_the_updates(n):
    q, d, r, p, x = np.random.default_rng(n).random((5, n))
    residual = r - 0.3 * q
    direction = d * residual + 0.6 * p
    solution = x + 0.3 * p
    sums = update_residual(0.3, q, d, r)
    update_direction(0.3, 0.6, d, r, p, x)
    assert np.allclose(sums, [d @ residual**2, residual @ residual], rtol=1e-13)
    assert np.array_equal([r, p, x], [residual, direction, solution])


def test_vectors_that_do_not_fit_are_refused():
    with pytest.raises(tta.InputError, match="one length"):
        update_residual(1.0, np.ones(3), np.ones(3), np.ones(4))
