"""Random problems of many kinds, and every public call on them.

A problem can be posed in other units, in another order or conjugated. Each call undoes that in its
answer, so all ways to pose one problem must give the same list of arrays.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import tta_mpi as tta
from oracle import relative_error

RTOL = 1e-8
SAMPLED_RTOL = 2e-2

# Each is: symmetry, field, n3, storage, method, and "mass" if there is one.
KINDS = [
    "hermitian-real-1-sparse-auto",
    "hermitian-complex-2-sparse-restarted",
    "hermitian-real-4-sparse-auto-mass",
    "hermitian-real-3-operator-auto",
    "normal-real-5-sparse-auto",
    "normal-complex-1-sparse-shiftinvert",
    "normal-complex-2-dense-arnoldi",
    "nonnormal-real-3-sparse-chebyshev",
    "nonnormal-real-2-sparse-taylor",
    "nonnormal-complex-3-sparse-auto",
    "nonnormal-complex-1-operator-auto",
    "nonnormal-real-1-dense-auto",
    "nonnormal-real-2-dense-direct-mass",
    "nonnormal-complex-1-sparse-arnoldi-mass",
]


def noise(random, shape, is_complex):
    real, imaginary = random.standard_normal((2, *shape))
    return real + 1j * imaginary if is_complex else real


def random_slices(random, n, n3, symmetry, is_complex):
    """Return banded frontal slices whose Fourier slices have a norm of at most 1."""
    offsets = [0, 1, -1, 3, -3, 1 - n, n - 1, 3 - n, n - 3]
    slices = []
    for _ in range(n3):
        # Circulants commute, so any sum of them is normal.
        bands = noise(random, (5, 1 if symmetry == "normal" else n), is_complex) * np.ones(n)
        slices.append(sp.csr_array(sp.diags([*bands, *bands[1:]], offsets, (n, n))))
    if symmetry == "hermitian":
        slices = [slices[k] + slices[-k].conj().T for k in range(n3)]
    sizes = sum(map(abs, slices))
    norm = max(sizes.sum(axis=0).max(), sizes.sum(axis=1).max())
    return [sp.csr_array(matrix / norm) for matrix in slices]


@cache
def drawn(kind):
    """Return A, a direction E and the mass as lists of slices, and three right sides."""
    symmetry, field, n3, _, method = kind.split("-")[:5]
    random, n3, is_complex = np.random.default_rng(list(kind.encode())), int(n3), field == "complex"
    n = {"auto": 500, "direct": 40}.get(method, 150)
    A = random_slices(random, n, n3, symmetry, is_complex)
    A[0] = sp.csr_array(A[0] + 1.6 * sp.eye(n))
    E = random_slices(random, n, n3, "nonnormal", is_complex)
    M = sp.eye(n) + 0.3 * random_slices(random, n, 1, "hermitian", is_complex)[0]
    return A, E, [sp.csr_array(M)], *noise(random, (3, n, n3), is_complex)


@dataclass
class Problem:
    kind: str
    rate: float = 1.0  # multiplies A, and divides the times
    size: float = 1.0  # multiplies the right sides
    weight: float = 1.0  # multiplies A and the mass alike
    permuted: bool = False
    conjugated: bool = False
    comm: object = None

    def __post_init__(self):
        self.storage, method = self.kind.split("-")[3:5]
        self.method = method.replace("shiftinvert", "shift-invert")
        A, E, M, *sides = drawn(self.kind)
        self.n, self.n3 = sides[0].shape
        shuffled = np.random.default_rng(0).permutation(self.n)
        self.order = shuffled if self.permuted else np.arange(self.n)
        self.slices = self.matrices(A, self.rate * self.weight)
        self.E = self.matrices(E, self.rate)
        self.mass = self.matrices(M, self.weight)[0] if self.kind.endswith("mass") else None
        self.B, self.G, self.W = (self.size * self.conjugate(side[self.order]) for side in sides)

    def conjugate(self, value):
        return np.conj(value) if self.conjugated else value

    def matrices(self, slices, factor):
        slices = [factor * matrix[self.order][:, self.order] for matrix in slices]
        slices = [matrix.conj() if self.conjugated else matrix for matrix in slices]
        return [matrix.toarray() if self.storage == "dense" else matrix for matrix in slices]

    @cached_property
    def A(self):
        if self.storage != "operator":
            return tta.Tensor(self.slices)
        fft = np.fft.fft(np.eye(self.n3)) if self.n3 > 1 else [[1]]
        fourier = [sum(c * S for c, S in zip(row, self.slices, strict=True)) for row in fft]
        operators = [aslinearoperator(matrix) for matrix in fourier]
        return tta.Tensor.from_fourier(operators, real=np.isrealobj(self.slices[0]))

    @property
    def options(self):
        options = {"method": self.method, "mass": self.mass, "comm": self.comm}
        return {name: value for name, value in options.items() if value is not None}

    def restored(self, answer):
        """Return the answer at each time or shift, as if the problem had been posed plainly."""
        states = answer.reshape(-1, self.n, self.n3)[:, np.argsort(self.order)]
        return list(self.conjugate(states))

    def linear(self, result, factor=1):
        """The same for a result that is linear in the right sides."""
        assert result.converged
        return self.restored(result.gather() * (factor / self.size))


def root(p):
    return p.linear(tta.funm_multiply("sqrt", p.A, p.B, **p.options), p.rate**-0.5)


def power(p):
    return p.linear(tta.funm_multiply(tta.power(-0.3), p.A, p.B, **p.options), p.rate**0.3)


def real_callable(p):
    return p.linear(tta.funm_multiply(lambda x: 1 / (1 + x / p.rate), p.A, p.B, **p.options))


def complex_callable(p):
    t = p.conjugate(2j) / p.rate
    return p.linear(tta.funm_multiply(lambda x: np.exp(-t * x), p.A, p.B, **p.options))


def evolve(p):
    times = p.conjugate(np.array([3, -0.5, 1 + 2j])) / p.rate
    return p.linear(tta.evolve(p.A, p.B, times, **p.options))


def constant_source(p):
    source = p.rate * p.weight * p.G
    return p.linear(tta.evolve(p.A, p.B, np.array([0.3, 4]) / p.rate, source, **p.options))


def varying_source(p):
    def source(t):
        return p.rate * p.weight * np.cos(p.rate * t) * p.G

    return p.linear(tta.evolve(p.A, p.B, [0.5 / p.rate], source, **p.options))


def phi_multiply(p):
    terms = [p.B, p.rate * p.G, p.rate**2 * p.W]
    return p.linear(tta.phi_multiply(p.A, terms, np.array([-2, 0.5]) / p.rate, **p.options))


def solve_shifted(p):
    shifts = p.conjugate(np.array([0, 2, 0.5j])) * p.rate
    return p.linear(tta.solve_shifted(p.A, p.B, shifts, **p.options), p.rate * p.weight)


def solve_from_a_guess(p):
    shifts, x0 = np.array([0, 2]) * p.rate, p.G / (p.rate * p.weight)
    return p.linear(tta.solve_shifted(p.A, p.B, shifts, x0, **p.options), p.rate * p.weight)


def trace(p):
    found = tta.trace("inv", p.A, SAMPLED_RTOL, **p.options)
    assert found.converged
    return [np.array(p.conjugate(found.value) * p.rate)]


def logdet(p):
    order = p.n * p.n3  # a scale adds to the value, so the tolerance is absolute
    found = tta.logdet(p.A, 1e-12, atol=0.3 * order * SAMPLED_RTOL, **p.options)
    assert found.converged
    return [np.array(p.conjugate(found.value) - order * np.log(p.rate))]


def diagonal(p):
    result = tta.diagonal("sqrt", p.A, SAMPLED_RTOL, **p.options)
    assert result.converged
    return p.restored(result.gather() / p.rate**0.5)


def frechet_multiply(p):
    return p.linear(tta.frechet_multiply("sqrt", p.A, p.E, p.B, **p.options), p.rate**-0.5)


def gradient(p):
    dA, dB = tta.gradient("inv", p.A, p.B, p.W, **p.options)
    back = np.argsort(p.order)
    entries = p.conjugate(dA.toarray()[back][:, back]) * (p.rate / p.size) ** 2
    return [entries, *p.linear(dB, p.rate)]


SOLVES = [
    *(root, power, real_callable, complex_callable, evolve, constant_source, varying_source),
    *(phi_multiply, solve_shifted, solve_from_a_guess),
]
SAMPLED = [trace, logdet, diagonal]
DERIVATIVES = [frechet_multiply, gradient]
CALLS = [*SOLVES, *SAMPLED, *DERIVATIVES]


def applies(call, kind):
    if kind.endswith("mass"):
        return call not in SAMPLED + DERIVATIVES
    if call in SAMPLED:  # a Krylov run for each probe would take long
        has_series = any(f"sparse-{method}" in kind for method in ("auto", "chebyshev", "taylor"))
        return has_series or (call is trace and "auto" in kind)
    return not (call is gradient and "operator" in kind)


def pairs(every=1, start=0, calls=CALLS, kinds=KINDS):
    """Pair each call with one in `every` of the kinds that it takes, from a start of its own."""
    return [
        (call, kind)
        for i, call in enumerate(calls)
        for kind in [kind for kind in kinds if applies(call, kind)][(start + i) % every :: every]
    ]


def assert_same(answers, expected, rtol=RTOL):
    """Two answers within rtol of the truth differ by at most twice that."""
    assert len(answers) == len(expected)
    for answer, other in zip(answers, expected, strict=True):
        assert relative_error(answer, other) <= 2 * rtol
        assert answer.dtype == other.dtype


def tolerance(call):
    return SAMPLED_RTOL if call in SAMPLED else RTOL
