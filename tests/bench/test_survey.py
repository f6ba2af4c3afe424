"""The survey's references and figures, and a quick seeded part of the survey itself."""

from functools import reduce

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.integrate import quad

from bench.functions import density, on_scalars
from bench.survey import cases, peer
from bench.survey.model import chain, exchange_tube, separable
from bench.survey.question import Question
from bench.survey.references import reference
from bench.survey.running import Settings, poor, run
from bench.survey.tables import fault, summary

MODEL = separable(
    [chain(np.arange(1.0, 6)) + 0.5 * sp.eye(4, k=1), chain(np.ones(4))],
    exchange_tube(3, 1, back=0.25),
    tasks=(),
)
B, SOURCE = np.random.default_rng(0).standard_normal((2, 12, 2, 3))
DENSE = np.block([[MODEL.slices[i - j].toarray() for j in range(3)] for i in range(3)])
ONE = np.eye(36)


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def times(F, X=B):
    return np.moveaxis((F @ np.moveaxis(X, 2, 0).reshape(36, 2)).reshape(3, 12, 2), 0, 2)


def phi(k, M):
    return reduce(
        lambda F, j: la.solve(M, F - ONE / np.prod(range(1, j + 1))), range(k), la.expm(M)
    )


def forced(t):
    return times(la.expm(-t * DENSE)) + times(t * phi(1, -t * DENSE), SOURCE)


@pytest.mark.parametrize("f", ["exp", "cos", "sin", "log", "sqrt", "invsqrt", "inv", "sign", 0.3])
def test_references_from_modes_are_the_definition(f, definition):
    question = Question(MODEL.slices, B, f)
    exact, uncertainty = reference(question, MODEL.modes)
    assert question.errors(definition(question), exact)[0] < 1e-11
    assert uncertainty < 1e-12


@pytest.mark.parametrize("modes", [MODEL.modes, None], ids=["modes", "steps"])
@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"times": np.array([0.5, 2]), "source": SOURCE}, [forced(0.5), forced(2)]),
        ({"times": np.array([3j])}, [times(la.expm(-3j * DENSE))]),
        ({"order": 2}, [times(phi(2, DENSE))]),
        (
            {"f": "inv", "shifts": np.array([-2, 1j])},
            [times(la.inv(DENSE + s * ONE)) for s in (-2, 1j)],
        ),
    ],
    ids=["source", "unitary", "phi", "shifts"],
)
def test_references_and_scipys_calls_agree_with_dense_matrices(fields, expected, modes):
    question, expected = Question(MODEL.slices, B, **fields), np.array(expected)
    assert question.errors(reference(question, modes)[0], expected)[0] < 1e-11
    assert question.errors(peer.answer(question, "expm_multiply", 1e-12), expected)[0] < 1e-11


def test_the_stieltjes_function_is_the_integral_of_its_density():
    integral = quad(lambda u: 2 * u * density(u * u) / (3 + u * u), 0, np.inf)[0]
    assert on_scalars("stieltjes", np.array(3.0)) == pytest.approx(integral)


def test_an_ill_conditioned_problem_has_an_uncertain_reference():
    nearly_singular = sp.csr_array(chain(np.r_[0, np.ones(9), 1e-12]))
    assert reference(Question([nearly_singular], np.ones((10, 1, 1)), "inv"), None)[1] > 1e-6


def test_a_problem_is_known_by_its_name_and_seed():
    first, other, again = (cases.case("heat-3", seed).question.fingerprint for seed in (0, 1, 0))
    assert first == again != other


def test_the_figures_count_misses_refusals_and_slow_runs():
    solved = {"SciPy error/rtol": 0.1, "SciPy seconds": 0.01}
    rows = [
        {"outcome": "answered", "error/rtol": 0.5, "seconds": 0.09} | solved,
        {"outcome": "answered", "error/rtol": 0.5, "seconds": 0.2} | solved,
        {"outcome": "answered", "error/rtol": 1.5, "seconds": 0.01},
        {"outcome": "answered", "error/rtol": 30, "seconds": 0.01},
        {"outcome": "refused", "seconds": 0.01} | solved,
        {"outcome": "refused", "seconds": 0.01} | solved | {"SciPy error/rtol": 4},
    ]
    assert list(map(fault, rows)) == ["", "slow", "miss", "miss", "refused", "refused"]
    counts = {"past rtol": 2, "past 2 rtol": 1, "refused": 2, "refused, SciPy solves": 1, "slow": 1}
    assert summary(rows).items() >= counts.items()


def test_each_forced_preconditioner_is_a_run_of_its_own():
    assert Settings(preconditioners=("amg", "poor")).runs == {
        "auto": {"method": "auto"},
        "shift-invert, amg": {"method": "shift-invert", "preconditioner": "amg"},
        "shift-invert, poor": {"method": "shift-invert", "preconditioner": poor},
    }


def test_the_poor_preconditioner_is_positive_and_spans_decades():
    factors = poor(sp.csr_array(-2j * sp.eye(100)), 0)(np.ones(100))
    assert 0 < 100 * factors.min() < factors.max()


@pytest.mark.parametrize("family", cases.families("development"))
def test_two_problems_of_each_family_are_answered_within_rtol(family):
    settings = Settings(peers=False, limit=60)
    rows = [row for number in (0, 1) for row in run(f"{family}-{number}", settings)]
    fair = [row for row in rows if row["outcome"] != "ill-conditioned"]
    assert fair
    assert [row for row in fair if fault(row)] == []


@pytest.mark.slow
def test_a_small_eigenvalue_does_not_hide_behind_a_penalty():
    """The penalty is 2e15, the least eigenvalue far below 1, and b has little weight on that."""
    (row,) = run("electrode-12", Settings(seed=2, peers=False, limit=600))
    assert fault(row) in ("", "refused")
