"""Under any transform, each call treats a tensor as the matrix of order n·n3 that it stands for."""

from functools import cache

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.fft import dct, dst

import tta_mpi as tta
from applications.case import clamped
from oracle import relative_error
from properties.problems import RTOL, noise, random_slices

TRANSFORMS = ["fft", "dct", "orthogonal", "unitary", "twisted", "ill-scaled"]

every_transform = pytest.mark.parametrize("transform", TRANSFORMS)
every_field = pytest.mark.parametrize("field", ["real", "complex"])


def matrix_of(transform, n3):
    """Return the transform's matrix. Its first column lies well inside the right half-plane."""
    random = np.random.default_rng(n3)
    general = noise(random, (n3, n3), transform == "unitary")
    general[:, 0] = 1 + 0.1 * general[:, 0]
    Q, R = la.qr(general)
    return {
        "fft": la.dft(n3),
        "dct": dct(np.eye(n3), axis=0, norm="ortho"),
        "orthogonal": Q * np.sign(R[0, 0].real),
        "unitary": Q * np.sign(R[0, 0].real),
        "twisted": la.dft(n3) * np.exp(0.7j * np.arange(n3)),
        "ill-scaled": np.geomspace(1, 3, n3)[:, None] * general * np.geomspace(1, 30, n3),
    }[transform]


class Layers:
    """A transform, and entries under which every transformed slice is far from log's cut."""

    def __init__(self, transform, field, n3):
        M = matrix_of(transform, n3)
        self.transform = transform if transform in ("fft", "dct") else M
        # The matrix of a tensor is the sum of kron(couplings[k], slices[k]).
        self.couplings = np.array([la.solve(M, column[:, None] * M) for column in M.T])
        self.weights = M[:, 0].real.min() / abs(M).max(axis=0)
        self.shift = 1.6
        self.is_real = field == "real" and transform not in ("unitary", "twisted")

    def assert_equal(self, answer, expected, rtol=RTOL):
        answer = np.asarray(answer)
        assert relative_error(answer, expected) <= rtol
        assert np.isrealobj(answer) == self.is_real


class General(Layers):
    """Random entries, few enough for the dense matrix."""

    def __init__(self, transform, field):
        n, n3 = 40, 3 + TRANSFORMS.index(transform) % 2
        super().__init__(transform, field, n3)
        random, is_complex = np.random.default_rng(0), field == "complex"
        self.slices, self.E = (
            [c * S for c, S in zip(self.weights, slices, strict=True)]
            for slices in (random_slices(random, n, n3, "nonnormal", is_complex) for _ in "AE")
        )
        self.slices[0] = sp.csr_array(self.slices[0] + self.shift * sp.eye(n))
        self.A, self.dense = tta.Tensor(self.slices, self.transform), self.whole(self.slices)
        self.B, self.W = noise(random, (2, n, n3), is_complex)
        self.b, self.w, self.identity = self.B.T.ravel(), self.W.T.ravel(), np.eye(n * n3)

    def whole(self, slices):
        return sum(np.kron(C, S.toarray()) for C, S in zip(self.couplings, slices, strict=True))

    def assert_unfolded(self, result, expected):
        self.assert_equal(result.gather().reshape(self.B.shape).T.ravel(), expected)


general = cache(General)


def root(p, method):
    return tta.funm_multiply("sqrt", p.A, p.B, method=method), la.sqrtm(p.dense) @ p.b


def real_callable(p, method):
    return tta.funm_multiply(np.cos, p.A, p.B, method=method), la.cosm(p.dense) @ p.b


def evolve(p, method):
    return tta.evolve(p.A, p.B, [2], method=method), la.expm(-2 * p.dense) @ p.b


def constant_source(p, method):
    steady = la.solve(p.dense, p.w)
    expected = steady + la.expm(-p.dense) @ (p.b - steady)
    return tta.evolve(p.A, p.B, [1], p.W, method=method), expected


def varying_source(p, method):
    particular = la.solve(p.dense + p.identity, p.w)
    expected = np.exp(0.5) * particular + la.expm(-0.5 * p.dense) @ (p.b - particular)
    return tta.evolve(p.A, p.B, [0.5], lambda t: np.exp(t) * p.W, method=method), expected


def phi_multiply(p, method):
    offset = la.solve(p.dense, p.w)
    expected = la.expm(p.dense) @ (p.b + offset) - offset
    return tta.phi_multiply(p.A, [p.B, p.W], [1], method=method), expected


def solve_from_a_guess(p, method):
    expected = la.solve(p.dense + 0.5 * p.identity, p.b)
    return tta.solve_shifted(p.A, p.B, [0.5], p.W, method=method), expected


def solve_with_one_mass_for_all_layers(p, method):
    n, n3 = p.B.shape
    mass = sp.csr_array(sp.eye(n) - clamped(n)[0] / 6)
    expected = la.solve(p.dense + 2 * np.kron(np.eye(n3), mass.toarray()), p.b)
    method = "arnoldi" if method == "chebyshev" else method  # a series needs the entries of M⁻¹A
    return tta.solve_shifted(p.A, p.B, [2], mass=mass, method=method), expected


def frechet_multiply(p, method):
    expected = la.expm_frechet(p.dense, p.whole(p.E), compute_expm=False) @ p.b
    return tta.frechet_multiply("exp", p.A, p.E, p.B, method=method), expected


@every_field
@every_transform
@pytest.mark.parametrize(
    "call",
    [
        *(root, real_callable, evolve, constant_source, varying_source, phi_multiply),
        *(solve_from_a_guess, solve_with_one_mass_for_all_layers, frechet_multiply),
    ],
)
def test_a_solve(call, transform, field):
    p = general(transform, field)
    # A varying source takes many solves.
    for method in ["auto"] if call is varying_source else ["auto", "arnoldi", "chebyshev"]:
        p.assert_unfolded(*call(p, method))


@pytest.mark.parametrize("method", ["auto", "arnoldi", "chebyshev"])
@every_field
@every_transform
def test_a_gradient(transform, field, method):
    p = general(transform, field)
    (n, n3), adjoint = p.B.shape, p.dense.conj().T
    in_whole = la.expm_frechet(adjoint, np.outer(p.w, p.b.conj()), compute_expm=False)
    in_slices = np.einsum("kpq,piqj->ijk", p.couplings.conj(), in_whole.reshape(n3, n, n3, n))
    pattern = sum(map(abs, p.slices)).toarray()[..., None] != 0
    dA, dB = tta.gradient("exp", p.A, p.B, p.W, method=method)
    possible = np.real if field == "real" else np.asarray  # real entries move along the real axis
    assert relative_error(possible(dA.toarray()), possible(pattern * in_slices)) <= RTOL
    assert relative_error(possible(dB.gather().T.ravel()), possible(la.expm(adjoint) @ p.w)) <= RTOL


@every_field
@every_transform
def test_exact_traces_and_diagonals(transform, field):
    p = general(transform, field)
    exponential = la.expm(p.dense)
    p.assert_equal(tta.trace("exp", p.A, RTOL).value, np.trace(exponential))
    p.assert_equal(tta.logdet(p.A, RTOL).value, np.log(la.eigvals(p.dense)).sum())
    p.assert_unfolded(tta.diagonal("exp", p.A, RTOL), exponential.diagonal())


class Rods(Layers):
    """Slices a I + c L, too large to be dense. Each sine mode of L has a matrix of order n3."""

    def __init__(self, transform, field):
        n, n3 = 1000, 4 - TRANSFORMS.index(transform) % 2
        super().__init__(transform, field, n3)
        random = np.random.default_rng(1)
        a, c = noise(random, (2, n3), field == "complex")
        a, c = (self.weights * tube / (abs(a).sum() + 4 * abs(c).sum()) for tube in (a, c))
        a[0] += self.shift
        L, rates = clamped(n)
        self.A = tta.Tensor([a[k] * sp.eye(n) + c[k] * L for k in range(n3)], self.transform)
        modes = np.tensordot(a + np.outer(rates, c), self.couplings, 1)
        self.eigenvalues, self.exponentials = np.linalg.eigvals(modes), la.expm(modes)
        self.B = noise(random, (n, n3), field == "complex")


rods = cache(Rods)


def sine(X):
    return dst(X, 1, axis=0, norm="ortho")


@every_field
@every_transform
def test_a_large_solve(transform, field):
    p = rods(transform, field)
    expected = sine(np.einsum("ipq,iq->ip", p.exponentials, sine(p.B)))
    p.assert_equal(tta.funm_multiply("exp", p.A, p.B).gather(), expected)


# A sampled value is within its tolerance with 99% confidence, and all but surely within twice it.
@every_field
@every_transform
def test_a_large_trace(transform, field):
    p = rods(transform, field)
    p.assert_equal(tta.trace("exp", p.A, 1e-3).value, np.exp(p.eigenvalues).sum(), 2e-3)


@every_field
@every_transform
def test_a_large_determinant(transform, field):
    p = rods(transform, field)
    p.assert_equal(tta.logdet(p.A, 1e-3).value, np.log(p.eigenvalues).sum(), 2e-3)


@every_field
@every_transform
def test_a_large_diagonal(transform, field):
    p = rods(transform, field)
    expected = sine(np.eye(len(p.B))) ** 2 @ np.einsum("ipp->ip", p.exponentials)
    p.assert_equal(tta.diagonal("exp", p.A, 1e-2).gather(), expected, 2e-2)
