"""The recurrence of a series, against the polynomials' closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.polynomial import chebyshev, polynomial

from methods.parts import chain, noise
from tta_mpi._kernel import instruction_set
from tta_mpi._parallel import Layout, open_group
from tta_mpi._parallel.transfer import traffic
from tta_mpi._slices import Ellipse, Engine, FaberPolynomials, Recurrence, petsc_build, sum_series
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
@pytest.mark.parametrize("kernel", [True, False])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("offsets", [(-1, 0, 1), (0, 3), (-2, -1), (-2, 0, 1, 1199, -1198)])
def test_a_narrow_band_takes_several_steps_between_exchanges(offsets, dtype, kernel):
    """The bands are one-sided or periodic too, and the ranks' heights differ."""
    n, terms = 1200, 50
    diagonals = [noise(n - abs(k), seed=abs(k), dtype=dtype) / 8 for k in offsets]
    matrix, x = sp.csr_array(sp.diags(diagonals, offsets)), noise(n, 1, 2)
    a = noise(terms, seed=3)
    exact = 0 * x[:, 0]
    for coefficient in a[::-1]:
        exact = coefficient * x[:, 0] + 2 * (matrix @ exact - 0.1 * exact)
    engine = Engine("scipy", kernel and instruction_set() is not None, threads=1)
    with open_group() as team:
        cuts = (np.linspace(0, 1, team.size + 1) ** 1.1 * n).astype(int).tolist()
        rows = slice(*cuts[team.rank : team.rank + 2])
        slices = sparse_slice(matrix[rows], rows, 0.0, team, engine)
        for _ in range(2):  # the first makes the rim
            before = traffic["exchanges"]
            found = sum_series(slices, FaberPolynomials.powers(0.1, 0.5), a, x[rows])
        assert traffic["exchanges"] - before <= np.ceil(terms / 4)
    assert abs(found[:, 0] - exact[rows]).max() < 1e-12 * abs(exact).max()
