"""What ghosts add to a step, against a dense product."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from kernel.test_recurrence import draw
from tta_mpi import InputError
from tta_mpi._kernel import Inflow, instruction_set

ROWS = 12
needs_kernel = pytest.mark.skipif(not instruction_set(), reason="the kernel is not built")


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("types", [(float, float), (float, complex), (complex, complex)])
def test_the_inflow_follows_its_definition(types, compiled):
    random = np.random.default_rng(0)
    for height, width, columns, outputs in (
        (7, 1, 1, 0),
        (3, 9, 5, 2),
        (ROWS, 4, 2, 1),
        (0, 0, 1, 2),
    ):
        edge = random.permutation(ROWS)[:height]
        reads = draw(random, (height, width), types[0]) * (random.random((height, width)) < 0.6)
        shapes = (width, 1, columns), (1,), (ROWS, 1, columns), (outputs, 1), (2, ROWS, 1, columns)
        ghosts, scale, y, terms, answers = (draw(random, shape, types[1]) for shape in shapes)
        change = scale * (np.eye(ROWS)[:, edge] @ reads @ ghosts[:, 0])[:, None]
        weights = np.pad(terms[:, 0], (0, 2 - outputs))
        expected = y + change, answers + np.multiply.outer(weights, change)
        Inflow(sp.csr_array(reads), edge, ROWS, compiled).add(ghosts, scale, y, terms, answers)
        assert_allclose(y, expected[0], atol=1e-14)
        assert_allclose(answers, expected[1], atol=1e-14)


@needs_kernel
def test_an_edge_outside_the_rows_is_refused():
    with pytest.raises(InputError, match="edge"):
        Inflow(sp.csr_array(np.ones((1, 1))), np.array([ROWS]), ROWS, compiled=True)


@needs_kernel
@pytest.mark.parametrize("short", [0, 1, 2, 4])
def test_a_short_array_is_refused(short):
    inflow = Inflow(sp.csr_array(np.ones((1, 1))), np.array([0]), ROWS, compiled=True)
    arrays = [np.ones(shape) for shape in ((1, 1, 1), 1, (ROWS, 1, 1), (1, 1), (1, ROWS, 1, 1))]
    arrays[short] = arrays[short][1:]
    with pytest.raises(ValueError, match="do not match"):
        inflow.add(*arrays)
