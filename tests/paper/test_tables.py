"""The step counts and errors of the paper's tables, typed here from the paper.

The tests of the command ``example`` have the remaining rows.
"""

import numpy as np
import pytest

import tta_mpi as tta
from tta_mpi import _gallery as gallery

TIMES = np.linspace(0.01, 1, 100)


def steps_taken(method, slices, B, rtol):
    problem = gallery.formulate(method, slices, B)
    return tta.evolve(problem.A, problem.B, TIMES, method="paper", rtol=rtol).steps


def test_table_1_errors_after_ten_steps():
    published = {0.5: 1.63e-6, 0: 8.18e-7, 0.25: 1.94e-6, -0.5: 2.42e-5, -0.25: 7.15e-6}
    n = 600  # the errors hardly depend on n, which is 10,000 in the paper
    slices, B = gallery.dense_mixture(n)
    decomposition = tta.arnoldi(slices, B, 10)
    references = gallery.functions_by_series(slices, B, list(published), 4 * n**2)
    for (p, error), exact in zip(published.items(), references, strict=True):
        answer = decomposition.apply(tta.power(p) if p else "log").gather()
        assert error / 2 < np.linalg.norm(answer - exact) / np.linalg.norm(exact) < 2 * error


@pytest.mark.mpi
def test_table_2_first_row_on_any_number_of_ranks():
    assert steps_taken("TTA", *gallery.heat(30), 2e-5) == 46


@pytest.mark.parametrize(
    ("n0", "method", "steps"),
    [
        (40, "TTA", 60),
        (50, "TTA", 74),
        (40, "SA(fft)", 138),
        (40, "SA(bcirc)", 138),
        (50, "SA(bcirc)", 169),
    ],
)
@pytest.mark.slow
def test_table_2(n0, method, steps):
    assert steps_taken(method, *gallery.heat(n0), 2e-5) == steps


@pytest.mark.parametrize(("method", "steps"), [("TTA", 40), ("SA(bcirc)", 41)])
def test_example_3_as_printed_takes_other_steps_than_its_table(method, steps):
    assert steps_taken(method, *gallery.heat(30, "printed"), 2e-5) == steps


@pytest.mark.parametrize(("tensor", "steps"), [(0, 17), (1, 18)])
def test_table_3_holds_for_the_transpose_too(data_dir, tensor, steps):
    slices, B = gallery.graph_tensor(gallery.EXAMPLE_5[tensor], data_dir / "graphs")
    assert steps_taken("TTA", [slices[-k].T for k in range(3)], B, 2e-7) == steps
