"""What NumPy and a tensor make of a Result."""

import pickle

import numpy as np
import pytest
from mpi4py import MPI

import tta_mpi as tta
from oracle import by_definition, random_tensor

A = random_tensor(5, 3, shift=2)
B = np.random.default_rng(0).standard_normal((5, 3))


def test_the_array_is_a_copy_of_the_answer():
    result = tta.evolve(A, B, [0.0, 1.0])
    answer = result.gather()
    array = np.asarray(result)
    assert np.array_equal(array, answer)
    array[...] = 0
    assert np.array_equal(result.gather(), answer)
    assert np.array_equal(pickle.loads(pickle.dumps(result)), answer)
    assert np.asarray(result, complex).dtype == complex
    assert np.allclose(result.at(0), B)
    assert np.linalg.norm(result.at(0) - B) < 1e-12
    assert np.array_equal(result.__array__(copy=False), answer)
    assert np.shares_memory(result.__array__(copy=False), result.local)
    with pytest.raises(ValueError, match="copy"):
        result.__array__(np.float32, copy=False)


@pytest.mark.mpi
def test_a_result_on_several_ranks_is_no_array(comm):
    result = tta.funm_multiply("exp", A, B)
    if comm.size > 1:
        for convert in (np.asarray, np.linalg.norm, lambda r: B - r, lambda r: r - B):
            with pytest.raises(TypeError, match="gather"):
                convert(result)
    alone = tta.funm_multiply("exp", A, B, comm=MPI.COMM_SELF)
    spread = tta.Tensor.from_rows(A[result.rows])
    expected = by_definition(lambda M: M, A, result.gather())
    for tensor in (tta.Tensor(A), spread):
        assert np.allclose(tensor @ alone, expected)


@pytest.mark.parametrize("use", ["r[0]", "list(r)", "len(r)", "r - r", "2 * r", "-r", "r.T"])
def test_what_only_an_array_has_names_gather(use):
    result = tta.evolve(A, B, [1.0])
    assert result
    with pytest.raises((TypeError, AttributeError), match="gather"):
        eval(use, {"r": result})


@pytest.mark.mpi
def test_a_product_claims_no_accuracy_and_can_be_solved_with():
    T = tta.Tensor(A)
    product = T @ tta.solve_shifted(T, B, [0, 1])
    assert product.shape == (2, 5, 3)
    assert (product.converged, product.at(1).error_estimate) == (None, np.inf)
    assert "not estimated" in str(product)
    assert np.allclose(product.at(0).gather(), B)
    back = tta.solve_shifted(T, T @ product.at(0), [0])
    assert np.allclose(back.gather()[0], B)
    with pytest.raises(tta.ConvergenceError) as caught:
        tta.funm_multiply("sqrt", T, B, method="arnoldi", max_steps=1)
    assert (T @ caught.value.result).converged is False
