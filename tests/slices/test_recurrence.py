"""The recurrence of a series, against the polynomials' closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.polynomial import chebyshev, polynomial

from methods.parts import chain, noise
from tta_mpi._kernel import instruction_set
from tta_mpi._parallel import Layout, open_group
from tta_mpi._slices import Ellipse, Engine, FaberPolynomials, Recurrence, petsc_build, sum_series
from tta_mpi._slices.halo import Halo
from tta_mpi._slices.sparse import sparse_slice

pytestmark = pytest.mark.mpi

N = 30
A = sp.csr_array(chain(N))
VALUES, VECTORS = np.linalg.eigh(A.toarray())
X = noise(N, 1, 2)


@pytest.fixture(params=["kernel", "scipy", "petsc"])
def split(request):
    """A, with its rows spread over all ranks."""
    if request.param == "petsc" and not petsc_build():
        pytest.skip("there is no PETSc")
    kernel = request.param == "kernel" and instruction_set() is not None
    engine = Engine("petsc" if request.param == "petsc" else "scipy", kernel, threads=1)
    with open_group() as team:
        rows = Layout.even(N, team.size)[team.rank]
        slices = sparse_slice(A[rows], rows, 0.0, team, engine)
        yield slices
        slices.release()


def of_A(values):
    return (VECTORS * values @ VECTORS.T @ X[:, 0])[:, None]


def test_chebyshevs_polynomials(split):
    a = noise(9, seed=3)
    exact = of_A(chebyshev.chebval((VALUES - 2) / 2, np.r_[a[0], 2 * a[1:]]))
    found = sum_series(split, FaberPolynomials.chebyshev(0, 4), a, X[split.rows])
    np.testing.assert_allclose(found, exact[split.rows], atol=1e-12)


@pytest.mark.parametrize("terms", [1, 2, 7])
def test_powers(split, terms):
    a = noise(terms, seed=3, dtype=complex)
    exact = of_A(polynomial.polyval((VALUES - 1j) / 3, a))
    found = sum_series(split, FaberPolynomials.powers(1j, 3), a, X[split.rows])
    np.testing.assert_allclose(found, exact[split.rows], atol=1e-12)


def test_each_term_is_a_faber_polynomial_however_the_steps_are_grouped(split):
    ellipse = Ellipse(*np.array([[2 + 0.1j], [3], [1], [np.exp(0.2j)]]))
    ellipse = ellipse._replace(a=ellipse.a.real, b=ellipse.b.real)
    # z = c + γ (w + q / w) has two roots, and F_k is the sum of their k-th powers.
    z, q = (VALUES - ellipse.centre) / (2 * np.exp(0.2j)), 0.5
    roots = (z + np.sqrt(z**2 - 4 * q) * np.array([[1], [-1]])) / 2
    recurrence = Recurrence(split, FaberPolynomials.of_ellipse(ellipse), X[split.rows] + 0j)
    total, k = np.zeros((1, *X[split.rows].shape), complex), 0
    for steps in (0, 3, 1, 4):
        recurrence.add_terms(np.ones((steps, 1, 1), complex), total)
        k += steps
        assert recurrence.degree == k
    exact = of_A(sum(roots**j for j in range(1, 9)).sum(axis=0))
    np.testing.assert_allclose(total[0], exact[split.rows], atol=1e-12)
    np.testing.assert_allclose(recurrence.step(), of_A((roots**9).sum(0))[split.rows], atol=1e-12)


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize(("depth", "exchanges"), [(1, 12), (4, 3), (5, 3)])
def test_a_deeper_halo_is_exchanged_less_often(split, monkeypatch, depth, exchanges):
    calls = []
    monkeypatch.setattr(type(split), "halo", Halo(split.team, depth))
    monkeypatch.setattr(Halo, "update", lambda *_: calls.append("exchange"))
    monkeypatch.setattr(split, "recur", lambda *all: calls.append(len(all[-2])) or all[:2])
    sum_series(split, FaberPolynomials.powers(0, 4), np.ones(13), X[split.rows])
    assert calls[::2] == ["exchange"] * exchanges
    assert (sum(calls[1::2]), max(calls[1::2])) == (12, depth)
