"""Evolution with a source, shifted systems with a guess, and tensors given in other ways."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import tta_mpi as tta
from oracle import METHODS, bcirc, by_definition, random_tensor, relative_error, sparse_slices

A = random_tensor(70, 4, shift=1.5, density=0.1)
B, G = random_tensor(70, 4, seed=1)[:, :2], random_tensor(70, 4, seed=2)[:, :2]
SHIFTS = [0, 10, 0.5 + 2j]


def integral_of_exp(t):
    def of_matrix(M):
        n = len(M)
        return la.expm(t * np.block([[-M, np.eye(n)], [np.zeros((n, 2 * n))]]))[:n, n:]

    return of_matrix


def solutions(shifts):
    return np.array(
        [by_definition(lambda M, s=s: la.inv(M + s * np.eye(280)), A, B) for s in shifts]
    )


def assert_each_within(answers, expected, rtol=1e-8):
    assert answers.shape == np.shape(expected)
    assert max(map(relative_error, answers, expected)) <= rtol


@pytest.mark.parametrize("method", [*METHODS, "paper"])
def test_a_source_on_a_singular_tensor_at_tiny_and_long_times(method):
    singular, start, times = A[:20, :20].copy(), 0 * B[:20], [1e-14, 0.3, 5]
    singular[:, 0] = 0
    U = tta.evolve(singular, start, times, G[:20], method=method, rtol=1e-10).gather()
    assert_each_within(U, [by_definition(integral_of_exp(t), singular, G[:20]) for t in times])


@pytest.mark.mpi
def test_the_tolerance_is_kept_where_the_source_cancels_the_start():
    decayed = by_definition(lambda M: la.expm(-M), A, B)
    remainder = 1e-4 * G
    source = by_definition(lambda M: M @ la.inv(np.eye(280) - la.expm(-M)), A, remainder - decayed)
    U = tta.evolve(sparse_slices(A), B, [1], source, rtol=1e-6).gather()
    assert_each_within(U, [remainder], 1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_one_basis_serves_real_and_complex_shifts(method):
    result = tta.solve_shifted(sparse_slices(A), B, SHIFTS, method=method)
    assert_each_within(result.gather(), solutions(SHIFTS))
    assert result.matvecs <= 4 * (2 + 1) * (result.steps + 6)  # two columns, and a random vector


@pytest.mark.mpi
@pytest.mark.parametrize("guess", [G, 1e4 * G, np.array([G, 0 * G, 1j * G])])
def test_any_starting_guess_gives_the_solutions(guess):
    X = tta.solve_shifted(sparse_slices(A), B, SHIFTS, guess, rtol=1e-7).gather()
    assert_each_within(X, solutions(SHIFTS), 1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize("guess", [G, np.array([G, 0 * G, 1j * G])])
@pytest.mark.parametrize("kept", [[0, 0], [1, 0]])
def test_a_zero_right_side_has_the_solution_zero_from_any_guess(guess, kept):
    mask = np.array(kept)[:, None]
    X = tta.solve_shifted(sparse_slices(A), mask * B, SHIFTS, guess).gather()
    assert not X[:, :, 1].any()
    expected = mask * solutions(SHIFTS)
    assert la.norm((X - expected).ravel()) <= 1e-8 * la.norm(expected.ravel())


def test_a_good_guess_saves_steps():
    exact = solutions([0, 1])
    cold, warm = (
        tta.solve_shifted(A, B, [0, 1], x0, method="arnoldi") for x0 in (None, exact + 1e-7 * G)
    )
    assert warm.gather().dtype == float
    assert_each_within(warm.gather(), exact)
    assert warm.steps < 0.6 * cold.steps


def test_a_shift_at_an_eigenvalue_is_a_domain_error():
    with pytest.raises(tta.DomainError, match="eigenvalue 3"):
        tta.solve_shifted(np.diag([1.0, 2, 3]), np.ones(3), [0, -3])


@pytest.mark.mpi
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("form", [np.array, sp.csc_matrix, aslinearoperator])
def test_fourier_slices_in_any_form(form, real):
    tensor = tta.Tensor.from_fourier([form(M) for M in np.fft.fft(A).transpose(2, 0, 1)], real=real)
    answer = tta.funm_multiply("sqrt", tensor, B).gather()
    assert np.isrealobj(answer) == real
    assert relative_error(answer, by_definition("sqrt", A, B)) <= 1e-8


def test_fourier_slices_that_are_not_conjugate_cannot_be_declared_real():
    with pytest.raises(tta.InputError, match="conjugate of slice"):
        tta.Tensor.from_fourier([np.eye(2), 1j * np.eye(2), 1j * np.eye(2)], real=True)


@pytest.mark.parametrize("form", [np.array, sparse_slices, "fourier"])
def test_transposes_are_those_of_the_block_circulant(form):
    Z = random_tensor(4, 5, is_complex=True, density=0.5)
    tensor = tta.Tensor.from_fourier(np.fft.fft(Z)) if form == "fourier" else tta.Tensor(form(Z))
    assert tensor.shape == Z.shape
    assert relative_error(tensor.toarray(), Z) < 1e-15
    assert relative_error(bcirc(tensor.T.toarray()), bcirc(Z).T) < 1e-15
    assert relative_error(bcirc(tensor.H.toarray()), bcirc(Z).conj().T) < 1e-15
