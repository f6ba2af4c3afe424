"""The survey's references for problems with a mass, against routes that use no modes."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from bench.meshes import graded_widths, line_elements, product
from bench.pdes import parabola
from bench.survey import cases
from bench.survey.masses import PencilModes, WithMass, on_rows, reference
from bench.survey.model import exchange_tube
from bench.survey.solids import in_ring

LINES = [line_elements(graded_widths(m, 3)) for m in (3, 4)]
K, M = product(*LINES)
TUBE = exchange_tube(3, 2, back=0.25)
MODES = PencilModes([F.stiffness for F in LINES], TUBE, masses=[F.mass for F in LINES])
B, SOURCE = np.random.default_rng(0).standard_normal((2, 12, 2, 3))
QUESTION = WithMass(in_ring(K, M, TUBE), B, mass=M)


def assembled(question):
    """Return A and M as dense matrices on all the layers."""
    n3 = len(question.slices)
    A = np.block([[question.slices[i - j].toarray() for j in range(n3)] for i in range(n3)])
    return A, np.kron(np.eye(n3), question.mass.toarray())


def times(F, X):
    n, s, n3 = X.shape
    return np.moveaxis((F @ np.moveaxis(X, 2, 0).reshape(-1, s)).reshape(n3, n, s), 0, 2)


def check(question, modes, expected):
    exact, uncertainty = reference(question, modes)
    assert question.errors(exact, np.array(expected))[0] < 1e-10
    assert uncertainty < 1e-11


@pytest.mark.parametrize(("f", "dense"), [("log", la.logm), ("sqrt", la.sqrtm), ("inv", la.inv)])
def test_functions_are_those_of_the_quotient(f, dense):
    A, mass = assembled(QUESTION)
    check(replace(QUESTION, f=f), MODES, [times(dense(la.solve(mass, A)), B)])


def test_shifts_multiply_the_mass():
    A, mass = assembled(QUESTION)
    shifts = np.array([-40, 3j])
    expected = [times(la.inv(A + shift * mass), B) for shift in shifts]
    check(replace(QUESTION, f="inv", shifts=shifts), None, expected)


def test_a_source_is_a_load():
    A, mass = assembled(QUESTION)
    steady = times(la.inv(A), SOURCE)
    expected = steady + times(la.expm(-0.05 * la.solve(mass, A)), B - steady)
    check(replace(QUESTION, times=np.array([0.05]), source=SOURCE), MODES, [expected])


def test_another_mass_is_another_question():
    assert QUESTION.fingerprint != replace(QUESTION, mass=2 * M).fingerprint


def by_contour(question, time):
    """Invert the Laplace transform on the whole pencil, which needs no inverse of the mass."""
    n, s, n3 = question.B.shape
    A = sp.bmat([[question.slices[i - j] for j in range(n3)] for i in range(n3)], "csc")
    mass = sp.kron(sp.eye(n3), question.mass, "csc")
    source = 0 * question.B if question.source is None else question.source
    start, load = (np.moveaxis(X, 2, 0).reshape(-1, s) for X in (question.B, source))
    terms = (
        w * spsolve(z * mass + time * A, mass @ start + time / z * load) for z, w in parabola(28)
    )
    return np.moveaxis(sum(terms).imag.reshape(n3, n, s), 0, 2)


# These have each kind of constraint, with a source and without, in one layer and in three.
@pytest.mark.parametrize("number", [0, 1, 8, 24, 51])
@pytest.mark.slow
def test_eliminating_constraints_agrees_with_the_whole_pencil(number, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    case = cases.case(f"constrained-{number}")
    question = case.question
    expected = by_contour(question, question.times[0])
    assert question.errors(expected[None], case.exact[:1])[1] < 1e-10

    tied = question.mass.diagonal() == 0
    loads = 0 if question.source is None else question.source[tied]
    assert abs(on_rows(question.slices[0], question.B)[tied] - loads).max() < 1e-10
