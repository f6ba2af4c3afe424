"""SciPy's routes in the table of regret, against the definition; and the table's arithmetic."""

import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from bench.regret import centralities, estimators, gradients, problems, solvers
from bench.regret.contest import Contest, Route, as_given
from bench.regret.race import measure
from bench.regret.tables import judged, summary
from bench.survey.masses import WithMass
from bench.survey.model import Draw, chain, exchange_tube, separable
from bench.survey.question import Question

B, SOURCE, W = np.random.default_rng(0).standard_normal((3, 6, 2, 3))
TIMES = np.array([0.2, 0.4])
MASS = sp.csr_array(sp.eye(6) + 0.1 * chain(np.ones(7)))


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


@pytest.fixture(params=[True, False], ids=["Hermitian", "general"])
def model(request):
    drift = 0 if request.param else 0.5
    factors = [chain(np.arange(1.0, 5)) + drift * sp.eye(3, k=1), chain(np.ones(3))]
    return separable(factors, exchange_tube(3, 1, back=1 - drift), tasks=())


def bcirc(slices):
    slices = [sp.csr_array(A).toarray() for A in slices]
    return np.block([[slices[i - j] for j in range(3)] for i in range(3)])


def unfold(X):
    return np.concatenate(np.moveaxis(X, -1, 0), axis=-2)


@pytest.mark.parametrize("dense", [False, True])
def test_the_solvers_follow_the_definition(model, dense):
    A, M, b = bcirc(model.slices), np.kron(np.eye(3), MASS.toarray()), unfold(B)
    steady, shifts = la.solve(A, unfold(SOURCE)), np.array([0.0, 2])
    plain, pencil = Question(model.slices, B), WithMass(model.slices, B, mass=MASS)
    expected = [(replace(plain, f="cos"), [la.cosm(A) @ b])]
    expected.append((replace(plain, order=1), [la.solve(A, la.expm(A) @ b - b)]))
    for question, mass in ((plain, np.eye(18)), (pencil, M)):
        flows = [la.expm(-t * la.solve(mass, A)) for t in TIMES]
        forced = [steady + E @ (b - steady) for E in flows]
        shifted = [la.solve(A + shift * mass, b) for shift in shifts]
        expected += [
            (replace(question, times=TIMES), [E @ b for E in flows]),
            (replace(question, times=TIMES, source=SOURCE), forced),
            (replace(question, f="inv", shifts=shifts), shifted),
            (replace(question, f="inv"), [la.solve(A, mass @ b)]),
        ]
    for question, exact in expected:
        for route in solvers.scipy_routes(as_given(question, dense), 1e-10, repeated=dense):
            assert unfold(route.call()[0]) == pytest.approx(np.array(exact), rel=1e-7), route.name


@pytest.mark.parametrize("dense", [False, True])
def test_the_estimators_follow_the_definition(model, dense):
    A = bcirc(model.slices)
    expected = [("logdet", "log", np.linalg.slogdet(A)[1])]
    for f, F in (("exp", la.expm(A)), ("inv", la.inv(A)), ("sqrt", la.sqrtm(A))):
        expected += [("trace", f, F.trace()), ("diagonal", f, F.diagonal()[:6])]
    for what, f, exact in expected:
        question = Question(model.slices, B, f)
        assert estimators.reference(what, question, model.modes) == pytest.approx(exact)
        for route in estimators.scipy_routes(what, as_given(question, dense)):
            assert route.call()[0] == pytest.approx(exact), route.name


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize(
    ("asked", "f"),
    [
        ({"times": TIMES[:1]}, lambda A: la.expm(-TIMES[0] * A)),
        ({"f": "inv"}, la.inv),
        ({"f": "sqrt"}, la.sqrtm),
    ],
)
def test_the_gradients_follow_the_definition(model, dense, asked, f):
    question = as_given(Question(model.slices, B, **asked), dense)
    random = np.random.default_rng(1)
    E = [random.normal(size=(6, 6)) * (dense or S.toarray() != 0) for S in model.slices]
    A = bcirc(model.slices)
    derivative = f(np.block([[A, bcirc(E)], [0 * A, A]]))[:18, 18:]
    for route in gradients.scipy_routes(question, W[None]):
        dA, dB = route.call()[0]
        along = sum((G * part).sum() for G, part in zip(dA, E, strict=True))
        assert along == pytest.approx(np.vdot(unfold(W), derivative @ unfold(B))), route.name
        assert unfold(dB) == pytest.approx(f(A).T @ unfold(W)), route.name


@pytest.mark.parametrize("kind", ["total", "katz", "subgraph"])
@pytest.mark.parametrize("layers", ["ring", "multiplex"])
def test_the_centralities_agree_with_their_reference(model, kind, layers):
    draw = problems._Draw("graph", (0,), large=False)
    draw.fixed = {"kind": kind, "layers": layers, "rtol": 1e-8}
    contest = centralities.contest(model, False, draw)
    for route in contest.rivals:
        assert route.ours or contest.error(route.call()[0]) < 1e-6, route.name


def test_scaled_counts_leave_the_other_draws_alone():
    plain, scaled = Draw("heat", 1), problems._Draw("heat", (1,), large=False, scale=10)
    assert scaled.count("m", 18, 70) == 10 * plain.count("m", 18, 70)
    assert scaled.layers() == plain.layers()


def test_a_route_is_right_only_within_rtol():
    contest = Contest("", None, 0.1, None, [], error=abs)
    routes = [Route("", lambda x=x: (x, None)) for x in (0.1, 0.11, math.nan)]
    routes += [Route("", lambda: 1 / 0), Route("", None, least=2)]
    outcomes = [measure(route, contest, 1)["outcome"] for route in routes]
    assert outcomes == ["right", "wrong", "wrong", "crashed", "skipped"]


def test_the_arithmetic_of_regret():
    def row(outcome, seconds, *rivals):
        runs = [{"route": "rival", "outcome": o, "seconds": s} for o, s in rivals]
        return judged({"route": "default", "outcome": outcome, "seconds": seconds, "rivals": runs})

    rows = [
        row("right", 1, ("right", 2), ("wrong", 0.1), ("stopped", 0.1)),
        row("right", 0.02, ("right", 0.001)),  # within the 20 ms
        row("right", 0.33, ("right", 0.2), ("right", 0.1)),
        row("stopped", 4, ("right", 2)),
        row("wrong", 0.1, ("right", 1)),
        row("refused", 0.1, ("wrong", 1)),
    ]
    assert [row["regret"] for row in rows] == pytest.approx([1, 20, 3.3, 2, math.inf, None])
    assert [row["over"] for row in rows] == [False, False, True, True, True, False]
    counts = {"problems": 6, "over the limit": 3, "stopped": 1, "wrong": 1, "refused": 1}
    figures = {"median regret": 3.3, "90th percentile": math.inf, "worst": math.inf}
    assert summary(rows) == pytest.approx(counts | figures)
