"""Options that the estimators do not take, and what their errors say to write in their place."""

from functools import partial

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

import tta_mpi as tta
from oracle import bcirc, laplacian

pytestmark = pytest.mark.mpi

A = laplacian(4)
LUMPED = sp.diags_array(np.linspace(1, 3, 16))
CALLS = [partial(tta.trace, "exp"), partial(tta.diagonal, "exp"), tta.logdet]


@pytest.mark.parametrize("call", CALLS)
def test_a_mass_is_never_ignored(call):
    with pytest.raises(tta.InputError, match=r"takes no mass.*splu.*D @ A @ D"):
        call(A, mass=LUMPED)
    assert call(A, mass=None).converged


def test_an_operator_stands_for_any_mass():
    M = LUMPED + A / 8
    operator = LinearOperator(M.shape, splu(M.tocsc()).solve) @ aslinearoperator(A)
    dense = la.solve(M.toarray(), A.toarray())
    F = la.expm(-dense)
    assert tta.trace("exp", operator, times=-1).value == pytest.approx([np.trace(F)])
    assert tta.diagonal("exp", -operator).gather()[:, 0] == pytest.approx(np.diag(F))
    assert tta.spectral_radius(operator) == pytest.approx(abs(la.eigvals(dense)).max())
    difference = tta.logdet(A).value - tta.logdet(M).value
    assert difference.real == pytest.approx(np.linalg.slogdet(dense)[1])


def test_a_scaling_stands_for_a_diagonal_mass():
    slices = [A, A / 4, sp.eye_array(16)]
    D = sp.diags(LUMPED.diagonal() ** -0.5)
    scaled = tta.Tensor([D @ S @ D for S in slices])
    F = la.expm(la.solve(np.kron(np.eye(3), LUMPED.toarray()), bcirc(tta.Tensor(slices).toarray())))
    assert tta.trace("exp", scaled).value == pytest.approx(np.trace(F))
    assert tta.diagonal("exp", scaled).gather().T.ravel() == pytest.approx(np.diag(F))


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("times", "Only trace takes them"),
        ("checkpoint", "'checkpoint'. Only the solvers take it"),
        ("max_step", "max_steps"),
    ],
)
def test_an_option_of_another_call_is_named(option, words):
    with pytest.raises(tta.InputError, match=words):
        tta.diagonal("exp", A, **{option: 1})


def test_the_calls_for_networks_say_what_to_write_for_a_mass():
    with pytest.raises(tta.InputError, match=r"takes no mass.*splu"):
        tta.spectral_radius(A, mass=LUMPED)
    with pytest.raises(tta.InputError, match="in place of each layer"):
        tta.centrality("total", A, mass=LUMPED)
    found = tta.centrality("total", sp.diags(1 / LUMPED.diagonal()) @ A, beta=1)
    exact = la.expm(la.solve(LUMPED.toarray(), A.toarray())).sum(axis=1)
    assert found.gather()[:, 0] == pytest.approx(exact)
