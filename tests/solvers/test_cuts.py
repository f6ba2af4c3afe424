"""Normal matrices whose eigenvalues lie on both sides of a cut or a jump of f.

A polynomial that fits f on the near side continues it smoothly to the far side, where f is
something else. Few eigenvalues lie there, and b has little weight on them, so the iteration itself
gives no sign of them. A method that can span the whole space must answer. The others may refuse
for the causes in REFUSALS, but may not be wrong.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp

import tta_mpi as tta
from oracle import relative_error
from tta_mpi._solver.run import placement

RTOL = 1e-7
KRYLOV = ["arnoldi", "shift-invert", "restarted"]
SERIES = ["chebyshev", "taylor"]
# No polynomial fits f on an ellipse that the cut crosses, and restarts need not converge.
NO_SERIES = "clear of the singularities of f|not smooth enough|near the spectrum|reached max_steps"
REFUSALS = {"restarted": "reached max_steps", "chebyshev": NO_SERIES, "taylor": NO_SERIES}


@dataclass(frozen=True)
class Function:
    given: object  # what the call gets
    value: Callable
    slope: Callable
    jump: Callable  # the size of the error that continuing the near side makes


def power(given, p):
    turn = abs(np.exp(2j * np.pi * p) - 1)
    return Function(given, lambda z: z**p, lambda z: p * z ** (p - 1), lambda z: turn * abs(z) ** p)


def logarithm(given):
    return Function(given, np.log, np.reciprocal, lambda z: 2 * np.pi)


def sign(given):
    return Function(given, lambda z: np.sign(z.real), np.zeros_like, lambda z: 2)


FUNCTIONS = {
    "log": logarithm("log"),
    "sqrt": power("sqrt", 0.5),
    "invsqrt": power("invsqrt", -0.5),
    "power(1.3)": power(tta.power(1.3), 1.3),
    "power(-0.2)": power(tta.power(-0.2), -0.2),
    "stieltjes": power(tta.stieltjes(lambda t: np.sin(0.3 * np.pi) / np.pi * t**-0.3), -0.3),
    "sign": sign("sign"),
    "np.log": logarithm(np.log),
    "np.sqrt": power(np.sqrt, 0.5),
}
CALLABLES = ["np.log", "np.sqrt"]


# A matrix is drawn in the coordinates along + i across, and `place` turns those into eigenvalues.
# The line across = 0 is the cut or the jump, and across < 0 is the far side.


def cloud(random, n, far, gap):
    across = gap + random.random(n)
    across[:far] = -gap - 0.1 * random.random(far)
    return random.uniform(-0.5, 0.5, n) + 1j * across


def diagonal(random, n, far, gap, place):
    z = place(cloud(random, n, far, gap))
    return sp.diags(z, format="csr"), z, sp.identity(n, format="csr")


def rotations(random, n, far, gap, place):
    """A real matrix. Its conjugate eigenvalues put half of the spectrum beyond a cut."""
    z = place(cloud(random, n // 2, far, gap))
    A = sp.kron(sp.diags(z.real), np.eye(2)) + sp.kron(sp.diags(z.imag), [[0, -1], [1, 0]])
    Q = sp.kron(sp.identity(n // 2), np.array([[1, 1], [-1j, 1j]]) / np.sqrt(2), "csr")
    return sp.csr_array(A), np.c_[z, z.conj()].ravel(), Q


def circulant(random, n, far, gap, place):
    """The eigenvalues fill a tilted ellipse's edge, whose tip crosses. There is no wide gap."""
    up, down = random.uniform(0.1, 0.3, 2) * np.exp(2j * np.pi * random.random(2))
    waves = np.exp(2j * np.pi * np.arange(n) / n)
    across = np.sort((up * waves + down / waves).imag)
    centre = place(-1j * across[far - 1 : far + 1].mean())
    turn = place(1) - place(0)
    shift = sp.eye(n, k=1) + sp.eye(n, k=1 - n)
    A = centre * sp.eye(n) + turn * (up * shift + down * shift.T)
    Q = np.fft.ifft(np.eye(n), norm="ortho")
    return sp.csr_array(A), centre + turn * (up * waves + down / waves), Q


@dataclass(frozen=True)
class Spectrum:
    name: str  # of the function
    matrix: Callable
    distance: float  # from the origin, along the cut or the jump
    far: int  # the eigenvalues on the far side
    gap: float  # between the line and the nearest eigenvalues
    miss: float  # the error of overlooking the far side, over RTOL. None leaves b random.

    def __str__(self):
        return "-".join(str(getattr(value, "__name__", value)) for value in vars(self).values())


class Problem:
    def __init__(self, spectrum, n):
        self.f = FUNCTIONS[spectrum.name]
        self.random = np.random.default_rng(list(str(spectrum).encode()))
        turn = -1j if spectrum.name == "sign" else 1

        def place(point):
            return turn * (point - spectrum.distance)

        self.A, self.z, self.Q = spectrum.matrix(self.random, n, spectrum.far, spectrum.gap, place)
        is_far = (self.z / turn).imag < 0
        assert 0 < is_far.sum() < n
        assert abs((self.z / turn).imag).min() > 1e-9  # rounding moves none across
        self.values = self.f.value(self.z)
        self.b = self.random.standard_normal(n)
        if spectrum.miss is not None:
            weights = self.Q.conj().T @ self.b
            missed = np.linalg.norm((self.f.jump(self.z) * weights)[is_far])
            answer = np.linalg.norm((self.values * weights)[~is_far])
            weights[is_far] *= spectrum.miss * RTOL * answer / missed
            self.b = self.Q @ weights
            if spectrum.matrix is rotations and spectrum.name == "sign":
                self.b = self.b.real  # conjugate weights were scaled alike

    def answer(self):
        return self.Q @ (self.values * (self.Q.conj().T @ self.b))

    def derivative(self, E, adjoint=False):
        """Return the derivative of f(A), or of f(A)'s adjoint, by Daleckii and Krein's formula."""
        apart = np.subtract.outer(self.z, self.z) + np.eye(len(self.z))
        slopes = np.subtract.outer(self.values, self.values) / apart + np.diag(self.f.slope(self.z))
        Q = self.Q.toarray() if sp.issparse(self.Q) else self.Q
        return Q @ ((slopes.conj() if adjoint else slopes) * (Q.conj().T @ E @ Q)) @ Q.conj().T


def spectra(seed, names=FUNCTIONS, matrices=(diagonal, rotations, circulant), repeats=1, **fixed):
    """Return each function with each matrix, and the other features drawn at random."""
    random, found = np.random.default_rng(seed), []
    features = {
        "distance": [1.0, 4.0, 40.0],
        "far": [1, 3, 30],
        "gap": [1e-3, 0.1],
        "miss": [10, 300, 10_000, None],
    } | fixed
    for name, matrix, _ in product(names, matrices, range(repeats)):
        drawn = {feature: own[random.integers(len(own))] for feature, own in features.items()}
        found.append(Spectrum(name, matrix, **drawn))
    return list(dict.fromkeys(found))


def attempt(call, method, *arguments, **options):
    """Return the result, or None if the method refuses for a cause that is open to it."""
    if method not in REFUSALS:
        return call(*arguments, method=method, **options)
    try:
        return call(*arguments, method=method, max_steps=150, **options)
    except (tta.ConvergenceError, tta.InputError) as error:
        message = str(error)
    assert re.search(REFUSALS[method], message), message
    return None


def assert_right(result, spectrum, expected):
    assert result.converged
    assert relative_error(result.gather(), expected) <= RTOL
    assert not (spectrum.name in CALLABLES and result.evidence == "bound")


@pytest.mark.parametrize("spectrum", spectra(0), ids=str)
def test_auto_answers_where_a_dense_slice_would_fit(spectrum):
    p = Problem(spectrum, 240)
    assert_right(tta.funm_multiply(p.f.given, p.A, p.b, rtol=RTOL), spectrum, p.answer())


@pytest.mark.parametrize("method", ["auto", "arnoldi"])
@pytest.mark.parametrize("spectrum", spectra(1, matrices=(diagonal, rotations), gap=[1]), ids=str)
def test_a_wide_gap_needs_no_dense_slice(spectrum, method):
    p = Problem(spectrum, 3000)
    result = tta.funm_multiply(p.f.given, p.A, p.b, rtol=RTOL, method=method, max_memory=4e7)
    assert_right(result, spectrum, p.answer())


@pytest.mark.parametrize("spectrum", spectra(2), ids=str)
def test_the_direct_method_answers(spectrum):
    p = Problem(spectrum, 80)
    result = tta.funm_multiply(p.f.given, p.A, p.b, rtol=RTOL, method="direct")
    assert_right(result, spectrum, p.answer())


@pytest.mark.parametrize("method", KRYLOV + SERIES)
@pytest.mark.parametrize("spectrum", spectra(3, repeats=2), ids=str)
def test_a_forced_method_does_not_overlook_the_far_side(spectrum, method):
    p = Problem(spectrum, 120)
    if result := attempt(tta.funm_multiply, method, p.f.given, p.A, p.b, rtol=RTOL):
        assert_right(result, spectrum, p.answer())


@pytest.mark.parametrize("method", ["auto", "chebyshev", "taylor"])
@pytest.mark.parametrize("name", CALLABLES)
def test_a_callable_has_no_bound_even_far_from_its_cut(name, method):
    z = np.linspace(2, 3, 1000) + 0.5j
    result = tta.funm_multiply(FUNCTIONS[name].given, sp.diags(z), np.ones(1000), method=method)
    assert relative_error(result.gather(), FUNCTIONS[name].value(z)) <= 1e-8
    assert result.evidence != "bound"


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize(
    "spectrum", spectra(4, ["log", "sign"], (diagonal, rotations), gap=[1]), ids=str
)
def test_a_far_side_that_one_rank_holds(spectrum, monkeypatch):
    monkeypatch.setattr(placement, "ENTRIES_PER_RANK", 1)
    p = Problem(spectrum, 3000)
    result = tta.funm_multiply(p.f.given, p.A, p.b, rtol=RTOL, max_memory=4e7)
    assert_right(result, spectrum, p.answer())


def assert_sums_to(found, values, rtol):
    """The tolerance holds with 99% confidence, and so twice it all but surely."""
    assert found.converged
    assert abs(found.value - values.sum()) <= 2 * rtol * abs(values.sum())


def summed(seed, names):
    """A Krylov run for each probe is quick only if the gap is wide."""
    wide = spectra(seed, names, [diagonal], distance=[4.0], far=[10], gap=[1], miss=[None])
    narrow = spectra(seed, names, far=[10], miss=[None])
    tips = spectra(seed, names, [circulant], distance=[1.0], far=[15], gap=[0], miss=[None])
    return [
        *((spectrum, 200, "arnoldi") for spectrum in wide),
        *((spectrum, 200, "auto") for spectrum in narrow),
        # These are too large to be summed at once.
        *(pytest.param(spectrum, 600, "auto", marks=pytest.mark.slow) for spectrum in tips),
    ]


@pytest.mark.parametrize(("spectrum", "n", "method"), summed(5, ["log"]), ids=str)
def test_a_determinant_takes_each_eigenvalue_from_its_own_side(spectrum, n, method):
    p = Problem(spectrum, n)
    assert_sums_to(tta.logdet(p.A, 1e-2, method=method), p.values, 1e-2)


@pytest.mark.parametrize(("spectrum", "n", "method"), summed(6, ["invsqrt", "sign"]), ids=str)
def test_a_trace_counts_the_far_side(spectrum, n, method):
    p = Problem(spectrum, n)
    assert_sums_to(tta.trace(p.f.given, p.A, 1e-2, method=method), p.values, 1e-2)


DIFFERENTIATED = ["log", "invsqrt", "sign", "np.sqrt"]


@pytest.mark.parametrize("method", ["auto", "arnoldi", "shift-invert", "chebyshev"])
@pytest.mark.parametrize("spectrum", spectra(7, DIFFERENTIATED, gap=[0.1]), ids=str)
def test_a_derivative_along_a_direction(spectrum, method):
    n = 80
    p = Problem(spectrum, n)
    E = sp.diags(p.random.standard_normal((3, n)), [-2, 0, 2], (n, n), "csr")
    if result := attempt(tta.frechet_multiply, method, p.f.given, p.A, E, p.b, rtol=RTOL):
        assert_right(result, spectrum, p.derivative(E.toarray()) @ p.b)


@pytest.mark.parametrize("method", KRYLOV)
def test_a_derivative_that_runs_out_of_steps_says_so(method):
    p = Problem(Spectrum("log", diagonal, 4.0, 30, 0.1, None), 80)
    with pytest.raises(tta.ConvergenceError, match="max_steps"):
        tta.frechet_multiply("log", p.A, sp.eye(80, k=1), p.b, method=method, max_steps=10)


@pytest.mark.parametrize("method", ["auto", "arnoldi", "shift-invert", "chebyshev"])
@pytest.mark.parametrize(
    "spectrum",
    # On the pattern of the other matrices, the gradient of sign is zero.
    [s for s in spectra(8, DIFFERENTIATED, gap=[0.1]) if s.name != "sign" or s.matrix is circulant],
    ids=str,
)
def test_a_gradient(spectrum, method):
    p = Problem(spectrum, 80)
    w = p.random.permutation(p.b) if spectrum.miss is None else p.b
    if found := attempt(tta.gradient, method, p.f.given, p.A, p.b, w, rtol=RTOL):
        dA, dB = found
        expected = p.derivative(np.outer(w, p.b.conj()), adjoint=True) * (p.A.toarray() != 0)
        possible = np.real if np.isrealobj(p.A) else np.asarray  # real entries stay real
        assert relative_error(possible(dA.toarray()[..., 0]), possible(expected)) <= RTOL
        assert_right(dB, spectrum, p.Q @ (p.values.conj() * (p.Q.conj().T @ w)))
