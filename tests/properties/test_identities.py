"""Identities that hold for any tensor."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

import tta_mpi as tta
from oracle import METHODS, OF_MATRIX, by_definition, random_tensor, relative_error, sparse_slices


@st.composite
def problems(draw, largest=24):
    """A with its spectrum in the right half-plane, as an array and as it is passed, and B."""
    n, n3, seed = draw(st.integers(1, largest)), draw(st.integers(1, 6)), draw(st.integers(0, 999))
    density = draw(st.sampled_from([0.05, 0.3, 1]))
    A = random_tensor(n, n3, seed=seed, density=density, is_complex=draw(st.booleans()))
    A[:, :, 0] += (0.3 + np.abs(np.linalg.eigvals(np.fft.fft(A).T)).max()) * np.eye(n)
    shape = draw(st.sampled_from([(n, n3), (n, 1, n3), (n, 3, n3)]))
    real, imaginary = np.random.default_rng(seed + 1).standard_normal((2, *shape))
    B = real + 1j * imaginary if draw(st.booleans()) else real
    return A, sparse_slices(A) if draw(st.booleans()) else A, B


def apply(f, A, B, **options):
    return tta.funm_multiply(f, A, B, **options).gather()


@pytest.mark.mpi
@given(problems(), st.sampled_from(sorted(OF_MATRIX)), st.sampled_from(METHODS))
def test_the_answer_is_the_definition(problem, f, method):
    A, passed, B = problem
    answer = apply(f, passed, B, method=method)
    assert np.isrealobj(answer) == (np.isrealobj(A) and np.isrealobj(B))
    assert relative_error(answer, by_definition(f, A, B)) <= 1e-8


@given(problems(), st.floats(-2, 2))
def test_the_answer_is_linear_in_b(problem, factor):
    _, A, B = problem
    C = np.cos(7 * B.real)
    parts = apply("log", A, B), factor * apply("log", A, C)
    bound = 2e-8 * sum(map(np.linalg.norm, parts))
    assert np.linalg.norm(apply("log", A, B + factor * C) - sum(parts)) <= bound


@pytest.mark.mpi
@given(problems())
def test_neither_the_ranks_nor_the_back_end_change_the_answer(problem):
    _, A, B = problem
    alone = apply("exp", A, B, steps=6, comm=MPI.COMM_SELF, backend="scipy")
    assert relative_error(apply("exp", A, B, steps=6), alone) <= 1e-12


@given(problems(), st.floats(-1, 1), st.floats(0, 1))
def test_two_evolutions_make_one(problem, s, t):
    _, A, B = problem
    halfway, whole = tta.evolve(A, B, [t, s + t], rtol=1e-11).gather()
    assert relative_error(tta.evolve(A, halfway, [s], rtol=1e-11).gather()[0], whole) <= 1e-8


@given(problems())
def test_the_root_applied_twice_is_a(problem):
    A, passed, B = problem
    twice = apply("sqrt", passed, apply("sqrt", passed, B, rtol=1e-10), rtol=1e-10)
    assert relative_error(twice, by_definition(lambda M: M, A, B)) <= 1e-8
