"""The traces of f(tA) for many times, against the definition and closed forms."""

import pickle

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.fft import dct
from scipy.sparse.linalg import aslinearoperator

import tta_mpi as tta
from oracle import bcirc, laplacian, random_tensor, sparse_slices
from solvers.parallel.problems import by_rows
from tta_mpi._solver.run import placement

pytestmark = pytest.mark.mpi

TIMES = [0.5, -1.5, 0.5, 2j, 0.3 - 0.4j, 2]
FUNCTIONS = {
    "exp": ("exp", np.exp),
    "phi": (tta.phi(1), lambda z: np.expm1(z) / z),
    "sin": ("sin", np.sin),
    "log": ("log", np.log),
    "inv": ("inv", np.reciprocal),
    "sign": ("sign", lambda z: np.sign(z.real)),
    "root": (tta.power(-0.3), lambda z: z**-0.3),
    "cube": (tta.power(3), lambda z: z**3),
    "polynomial": (tta.polynomial([1, 2, 3]), lambda z: 1 + 2 * z + 3 * z**2),
    "stieltjes": (tta.stieltjes(lambda t: 1 / (np.pi * np.sqrt(t))), lambda z: z**-0.5),
    "scalar": (np.sqrt, np.sqrt),
    "matrix": (la.expm, np.exp),
}


def by_eigenvalues(scalar, eigenvalues, times):
    return np.array([scalar(t * eigenvalues + 0j).sum() for t in times])


def grid(side, shift=0.0):
    line = 4 * np.sin(np.arange(1, side + 1) * np.pi / (2 * side + 2)) ** 2
    matrix = sp.csr_array(laplacian(side) + shift * sp.eye_array(side**2))
    return matrix, np.add.outer(line, line).ravel() + shift


def assert_within(found, exact, rtol):
    assert found.converged
    assert found.value.shape == found.standard_error.shape == exact.shape
    np.testing.assert_allclose(found.value, exact, rtol=rtol)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_follows_the_definition(name):
    f, scalar = FUNCTIONS[name]
    A = random_tensor(4, 2, shift=3, is_complex=True)
    found = tta.trace(f, A, times=TIMES[: 3 if name == "sign" else None])
    exact = by_eigenvalues(scalar, la.eigvals(bcirc(A)), TIMES[: len(found.value)])
    assert_within(found, exact, 1e-9)
    assert found.samples == 0
    assert not found.standard_error.any()


@pytest.mark.parametrize("n3", [1, 3, 4])
@pytest.mark.parametrize("name", ["log", "scalar"])
def test_a_negative_time_puts_real_eigenvalues_on_the_cut(comm, name, n3):
    f, scalar = FUNCTIONS[name]
    A = random_tensor(4, n3)
    A = A + tta.algebra.transpose(A) + 5 * tta.algebra.identity(4, n3)
    z = la.eigvalsh(bcirc(A))
    spread = by_rows(sparse_slices(A), comm, "uneven")[0]
    assert_within(tta.trace(f, spread, times=[2, -2]), by_eigenvalues(scalar, z, [2, -2]), 1e-9)
    assert tta.trace(f, A, times=[2, 3]).value.dtype == float
    assert tta.trace(f, -A, times=[-2, -3]).value.dtype == float


@pytest.mark.parametrize("form", ["dct", "array", "kronecker"])
def test_other_transforms(form):
    A = random_tensor(4, 3, shift=3)
    if form == "kronecker":
        terms = [(np.eye(3), A[:, :, 0]), (np.tri(3), A[:, :, 1])]
        tensor = tta.Tensor.from_kronecker(terms)
        whole = sum(np.kron(*term) for term in terms)
    else:
        Q = dct(np.eye(3), axis=0, norm="ortho") if form == "dct" else np.tri(3) + 0.5j * np.eye(3)
        tensor = tta.Tensor(A, transform=form if form == "dct" else Q)
        whole = la.block_diag(*np.einsum("kl,ijl->kij", Q, A))
    times = [0, 0.5, -1, 0.4j]
    exact = np.array([np.trace(la.cosm(t * whole)) for t in times])
    for f in ("cos", np.cos):
        assert_within(tta.trace(f, tensor, times=times), exact, 1e-9)


def test_a_polynomial_with_tubes():
    A = random_tensor(4, 3)
    tubes = np.random.default_rng(0).standard_normal((3, 3))
    terms = [np.kron(la.circulant(tube), np.eye(4)) for tube in tubes]
    traces = [np.trace(C @ np.linalg.matrix_power(bcirc(A), i)) for i, C in enumerate(terms)]
    found = tta.trace(tta.polynomial(tubes), A, times=[2, 0, -1])
    assert_within(found, np.polyval(traces[::-1], [2, 0, -1]), 1e-10)
    assert found.value.dtype == float


@pytest.mark.parametrize(
    "form",
    ["rows", *(pytest.param(x, marks=pytest.mark.slow) for x in ("layers", "operator", "tight"))],
)
def test_heat_traces_keep_the_tolerance_over_five_decades(comm, form, monkeypatch):
    monkeypatch.setattr(placement, "ENTRIES_PER_RANK", 1)  # which splits the slices
    L, z = grid(24)
    A, options = by_rows([L], comm, "uneven")[0], {"method": "chebyshev"}
    if form == "layers":
        coupling = -0.002 * sp.eye_array(len(z), format="csr")
        A = by_rows([L, coupling, coupling], comm)[0]
        z = np.r_[z - 0.004, z + 0.002, z + 0.002]
    elif form == "operator":
        L, z = grid(8)
        A, options = aslinearoperator(sp.block_diag([L] * 9, "csr")), {"method": "arnoldi"}
        z = np.tile(z, 9)
    elif form == "tight":  # there is no room for all times at once
        options["max_memory"] = 5e6
    times = -np.array([100, 1e-3, 10, 1, 0.1, 0.01])
    found = tta.trace("exp", A, 5e-2, times=times, **options)
    assert_within(found, by_eigenvalues(np.exp, z, times).real, 5e-2)
    assert found.samples > 0
    assert (found.standard_error < 5e-2 / 2 * found.value).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_is_sampled(name):
    f, scalar = FUNCTIONS[name]
    L, z = grid(23, shift=0.5)
    times = [0.1, 0.4, 0.2 + 0.1j]
    found = tta.trace(
        f, L, 1e-2, times=times, method="arnoldi" if name == "matrix" else "chebyshev"
    )
    assert_within(found, by_eigenvalues(scalar, z, times), 1e-2)
    assert found.samples > 0


def test_many_times_take_the_probes_of_the_hardest():
    L, _ = grid(24)
    hardest = tta.trace("exp", -2 * L, 1e-2, method="chebyshev")
    found = tta.trace("exp", L, 1e-2, times=-np.geomspace(2e-3, 2, 30), method="chebyshev")
    assert 0 < found.samples <= 1.5 * hardest.samples


def test_a_logarithm_near_zero_keeps_its_own_tolerance():
    L, z = grid(24, shift=2)
    times = [1, 1.02 * np.exp(-np.log(z).mean())]
    found = tta.trace("log", L, 1e-2, times=times, method="chebyshev")
    assert_within(found, by_eigenvalues(np.log, z, times), 1e-2)


@pytest.mark.slow
def test_the_standard_errors_are_true_for_each_time():
    L, z = grid(24)
    times = -np.geomspace(0.3, 30, 5)
    exact = by_eigenvalues(np.exp, z, times).real
    runs = [tta.trace("exp", L, 3e-2, seed, times=times, method="chebyshev") for seed in range(20)]
    errors = np.array([run.value - exact for run in runs])
    assert (abs(errors) > 3e-2 * exact).sum() <= 2
    assert (abs(errors) > 3 * np.array([run.standard_error for run in runs])).sum() <= 3


def test_a_missed_tolerance_names_its_time():
    L, z = grid(24)
    with pytest.raises(tta.ConvergenceError, match="at the time -5") as caught:
        tta.trace("exp", L, times=[-1e-3, -5], method="chebyshev", max_steps=8)
    best = caught.value.result
    assert not best.converged
    assert best.value[0] == pytest.approx(np.exp(-1e-3 * z).sum(), rel=1e-3)


def test_an_estimate_with_times_prints_compares_and_converts():
    A = np.diag([1.0, 2.0, 4.0])
    found = tta.trace("inv", A, times=[1, 2])
    assert str(found) == "[1.75 0.875], computed without sampling"
    assert pickle.loads(pickle.dumps(found)) == found != tta.trace("inv", A, times=[1, 3])
    with pytest.raises(TypeError, match=r"value\[i\]"):
        float(found)
    single = tta.trace("inv", A, times=2)
    assert single.value.shape == (1,)
    assert float(single) == complex(single) == pytest.approx(0.875)
    assert hash(tta.trace("inv", A)) == hash(tta.trace("inv", A))


@pytest.mark.parametrize(
    ("f", "times", "error", "words"),
    [
        ("exp", [], tta.InputError, "times is empty"),
        ("exp", [[1, 2]], tta.InputError, "times must be a list"),
        ("exp", [np.nan], tta.InputError, "times contains NaN"),
        ("log", [1, 0], tta.DomainError, "times cannot hold 0"),
        ("exp", [1, 1e3], tta.DomainError, "overflows"),
        (tta.power(3), [1, 1e200], tta.DomainError, r"overflows at the time 1e\+200"),
    ],
)
def test_bad_times_are_refused(f, times, error, words):
    with pytest.raises(error, match=words):
        tta.trace(f, np.diag([1.0, 2.0]), times=times)


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("other", [[1, -1], None])
def test_the_ranks_must_agree_on_the_times(comm, other):
    with pytest.raises(tta.InputError, match="times differs"):
        tta.trace("sqrt", np.eye(2), times=other if comm.rank else [1, 2])
