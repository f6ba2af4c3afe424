"""The four calls against the block formula on the matrix that a tensor stands for."""

from itertools import cycle

import numpy as np
import pytest
import scipy.fft
import scipy.linalg as la
from hypothesis import given, settings
from hypothesis import strategies as st

import tta_mpi as tta
from oracle import (
    OF_MATRIX,
    as_array,
    bcirc,
    random_tensor,
    relative_error,
    sparse_slices,
)

RTOL = 1e-8
FUNCTIONS = {name: (name, of_matrix) for name, of_matrix in OF_MATRIX.items()} | {
    "power": (tta.power(-0.3), lambda M: la.fractional_matrix_power(M, -0.3)),
    "whole": (tta.power(-2), lambda M: la.inv(M @ M)),
    "phi": (tta.phi(1), lambda M: la.solve(M, la.expm(M) - np.eye(len(M)))),
    "polynomial": (
        tta.polynomial([1, 2, 0, -1j]),
        lambda M: np.eye(len(M)) + 2 * M - 1j * M @ M @ M,
    ),
    "stieltjes": (tta.stieltjes(lambda t: 1 / (np.pi * np.sqrt(t))), OF_MATRIX["invsqrt"]),
    "callable": (lambda z: np.exp(-z * z / 4), lambda M: la.expm(-M @ M / 4)),
}
TRANSFORMS = ["fft", "dct", "real", "complex"]


def normal(rng, shape, is_complex=False):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def transform_of(kind, n3):
    """Return the argument for `Tensor`, and its matrix."""
    if kind in ("fft", "dct"):
        return kind, la.dft(n3) if kind == "fft" else scipy.fft.dct(
            np.eye(n3), norm="ortho", axis=0
        )
    M = np.eye(n3) + 0.4 * normal(np.random.default_rng(n3), (n3, n3), kind == "complex")
    return M, M


def matrix_of(A, M=None):
    """Return the matrix that acts on unfold(B)."""
    if M is None:
        return bcirc(A)
    layers = zip(M.T, np.moveaxis(as_array(A), 2, 0), strict=True)
    return sum(np.kron(la.solve(M, column[:, None] * M), layer) for column, layer in layers)


def by_blocks(of_matrix, A, E, B, M=None):
    """Return the derivative, from f([[A, E], [0, A]])."""
    (n, _, n3), A, E = as_array(A).shape, matrix_of(A, M), matrix_of(E, M)
    L = of_matrix(np.block([[A, E], [0 * A, A]]))[: len(A), len(A) :]
    product = L @ B.reshape(n, -1, n3).transpose(2, 0, 1).reshape(n3 * n, -1)
    return product.reshape(n3, n, -1).transpose(1, 2, 0).reshape(B.shape)


def jacobian(of_matrix, A, B, M=None):
    """Return the derivatives along all entries of A, as the columns of a matrix."""
    units = np.eye(A.size).reshape(-1, *A.shape)
    return np.array([by_blocks(of_matrix, A, E, B, M).ravel() for E in units]).T


def tensor_for(name, n, n3, M, seed, is_complex, density=1.0):
    """Return an array whose slices have spectra near 3, and for sign near -3 too."""
    A = random_tensor(n, n3, seed=seed, density=density, is_complex=is_complex) / la.norm(M, 2)
    centres = np.where(np.arange(n) % 2 * (name == "sign"), -3.0, 3.0)
    return A + np.diag(centres)[:, :, None] * np.real_if_close(la.solve(M, np.ones(n3)), 1e4)


@pytest.mark.parametrize(("name", "is_complex"), list(zip(FUNCTIONS, cycle([False, True]))))
def test_every_function_agrees_with_the_block_formula(name, is_complex):
    (f, of_matrix), rng = FUNCTIONS[name], np.random.default_rng(1)
    A = tensor_for(name, 3, 3, la.dft(3), 2, is_complex)
    E, B, W = (normal(rng, shape, is_complex) for shape in (A.shape, (3, 2, 3), (3, 2, 3)))
    K = jacobian(of_matrix, A, B)
    along = tta.frechet_multiply(f, A, E, B).gather()
    assert relative_error(along.ravel(), K @ E.ravel()) < RTOL
    dA, dB = tta.gradient(f, A, B, W)
    assert relative_error(dA.toarray().ravel(), K.conj().T @ W.ravel()) < RTOL
    F, unfolded = of_matrix(bcirc(A)), lambda X: X.transpose(2, 0, 1).reshape(9, 2)
    assert relative_error(unfolded(dB.gather()), F.conj().T @ unfolded(W)) < RTOL
    is_real = not is_complex and name != "polynomial"
    assert {np.isrealobj(x) for x in (along, dA.toarray(), dB.local)} == {is_real}
    if name in ("log", "sign", "inv", "polynomial"):  # it rests on the same routes, many times over
        exact = la.norm(K, 2) * la.norm(A) / la.norm(F @ unfolded(B))
        assert exact / 2 < tta.condition(f, A, B) < 1.05 * exact


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[pytest.mark.mpi] * (k in ("fft", "real"))) for k in TRANSFORMS]
)
def test_every_transform_agrees_with_the_block_formula(kind):
    (transform, M), rng = transform_of(kind, 3), np.random.default_rng(3)
    A = tensor_for("exp", 3, 3, M, 4, False, density=0.5)
    E, B, W = (normal(rng, shape) for shape in (A.shape, (3, 3), (3, 3)))
    K, tensor = jacobian(la.expm, A, B, M), tta.Tensor(sparse_slices(A), transform)
    along = tta.frechet_multiply("exp", tensor, E, B).gather()
    assert relative_error(along.ravel(), K @ E.ravel()) < RTOL
    dA, dB = tta.gradient("exp", tensor, B, W)
    assert relative_error(dA.toarray().ravel(), K.conj().T @ W.ravel() * (A != 0).ravel()) < RTOL
    F = la.expm(matrix_of(A, M))
    assert relative_error(dB.gather().T.ravel(), F.conj().T @ W.T.ravel()) < RTOL
    exact = la.norm(K, 2) * la.norm(A) / la.norm(F @ B.T.ravel())
    assert exact / 2 < tta.condition("exp", tensor, B) < 1.05 * exact


@settings(max_examples=10)
@given(
    name=st.sampled_from(list(FUNCTIONS)),
    kind=st.sampled_from(TRANSFORMS),
    shape=st.tuples(st.sampled_from([7, 2, 16]), st.integers(1, 4)),
    complexity=st.tuples(*[st.booleans()] * 3),
    seed=st.integers(0, 1000),
)
def test_a_gradient_gives_every_directional_derivative(name, kind, shape, complexity, seed):
    (n, n3), f, rng = shape, FUNCTIONS[name][0], np.random.default_rng(seed)
    transform, M = transform_of(kind, n3)
    A = tensor_for(name, n, n3, M, seed, complexity[0], density=0.4)
    B, W = (normal(rng, (n, n3), is_complex) for is_complex in complexity[1:])
    tensor, E = tta.Tensor(sparse_slices(A), transform), normal(rng, A.shape, seed % 2) * (A != 0)
    dA, dB = tta.gradient(f, tensor, B, W)
    along = tta.frechet_multiply(f, tensor, sparse_slices(E), B).gather()
    value = tta.funm_multiply(f, tensor, B).gather()
    for (x, y), (u, v) in ((dA.toarray(), E), (W, along)), ((dB.gather(), B), (W, value)):
        size = la.norm(x) * la.norm(y) + la.norm(u) * la.norm(v)
        assert abs(np.vdot(x, y) - np.vdot(u, v)) <= RTOL * size
