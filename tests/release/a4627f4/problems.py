"""The problems whose files release a4627f4 wrote. Never change one: its files would not match.

As for the first release, all entries are multiples of a power of two.
"""

from functools import partial
from hashlib import sha256
from math import factorial
from pathlib import Path

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.polynomial import chebyshev
from scipy.fft import dct, dst

import tta_mpi as tta
from oracle import bcirc
from release.problems import (
    N3,
    SHIFTS,
    TIMES,
    WIDE_B,
    A,
    B,
    G,
    N,
    Problem,
    entries,
    evolved,
    funm,
    shifted,
    sparse,
)

WRITTEN = Path(__file__).parent
REAL_SHIFTS, COMPLEX_TIMES = [0.5, -1.0], [0.5j, -0.25, 1 + 1j]

MASS = np.eye(N) + (np.eye(N, k=1) + np.eye(N, k=-1)) / 4
MASS_TENSOR = np.eye(N)[:, :, None] * np.eye(N3)[0] + entries(A.shape, 900) / 4
TRANSFORM = np.eye(N3) + np.eye(N3, k=1) / 2
COSINES = dct(np.eye(N3), norm="ortho", axis=0)
CHAIN = np.diag([1.0, 2, 2, 1]) - np.eye(N3, k=1) - np.eye(N3, k=-1)
DEFECTIVE = np.eye(N3, k=1)

# The matrices of order n * n3 that these stand for.
WHOLE, WHOLE_MASS, IDENTITY = bcirc(A), np.kron(np.eye(N3), MASS), np.eye(N * N3)


def applied(matrix, start=B):
    return (matrix @ start.T.ravel()).reshape(start.T.shape).T


def under(transform):
    """Return the matrix that A stands for under a transform of its tubes."""
    slices = np.einsum("kl,ijl->kij", transform, A)
    forward = np.kron(transform, np.eye(N))
    return la.solve(forward, la.block_diag(*slices) @ forward)


def terms(coupling):
    return [(np.eye(N3), A[:, :, 0]), (coupling, MASS)]


def kronecker_sum(coupling):
    return sum(np.kron(C, matrix) for C, matrix in terms(coupling))


def exponential(tensor, matrix, **options):
    return Problem(
        lambda **more: tta.funm_multiply("exp", tensor(), B, **options, **more),
        lambda: applied(la.expm(matrix)),
    )


def phi_sum(operands, times):
    """Sum the series of t^k φ_k(tA) B_k."""
    length = 60  # 6^60 / 60! is far below rounding

    def phi(k, t):
        return sum(
            np.linalg.matrix_power(t * WHOLE, j) / float(factorial(j + k)) for j in range(length)
        )

    return np.array(
        [sum(t**k * applied(phi(k, t), each) for k, each in enumerate(operands)) for t in times]
    )


def evolved_with_mass():
    steady, rates = applied(la.inv(WHOLE), G), la.solve(WHOLE_MASS, WHOLE)
    return np.array([steady + applied(la.expm(-t * rates), B - steady) for t in TIMES])


def shifted_with_mass():
    return np.array([applied(la.inv(WHOLE + s * WHOLE_MASS)) for s in SHIFTS])


def density(t):
    """That of 1 / sqrt(x)."""
    return 1 / (np.pi * np.sqrt(t))


def square(M):
    return M @ M


FINISHED = {
    "sparse": funm("exp", sparse),
    "direct": funm("log", lambda: A, WIDE_B, method="direct"),
    "mass": exponential(sparse, la.solve(WHOLE_MASS, WHOLE), mass=sp.csr_array(MASS)),
    "mass-tensor": exponential(lambda: A, la.solve(bcirc(MASS_TENSOR), WHOLE), mass=MASS_TENSOR),
    "mass-evolve": Problem(partial(tta.evolve, A, B, TIMES, G, mass=MASS), evolved_with_mass),
    "mass-shifts": Problem(partial(tta.solve_shifted, A, B, SHIFTS, mass=MASS), shifted_with_mass),
    "phi-sum": Problem(
        partial(tta.phi_multiply, A, [B, G, B], TIMES), partial(phi_sum, [B, G, B], TIMES)
    ),
    "dct": exponential(lambda: tta.Tensor(sparse(), "dct"), under(COSINES)),
    "transform": exponential(lambda: tta.Tensor(A, TRANSFORM), under(TRANSFORM)),
    "kronecker": exponential(lambda: tta.Tensor.from_kronecker(terms(CHAIN)), kronecker_sum(CHAIN)),
    "kronecker-whole": exponential(
        lambda: tta.Tensor.from_kronecker(terms(DEFECTIVE)), kronecker_sum(DEFECTIVE)
    ),
    "real-times": Problem(partial(tta.evolve, A, B, TIMES), partial(evolved, TIMES)),
    "complex-times": Problem(
        partial(tta.evolve, A, B, COMPLEX_TIMES), partial(evolved, COMPLEX_TIMES)
    ),
    "real-shifts": Problem(
        partial(tta.solve_shifted, A, B, REAL_SHIFTS), partial(shifted, REAL_SHIFTS)
    ),
    "complex-shifts": Problem(partial(tta.solve_shifted, A, B, SHIFTS), partial(shifted, SHIFTS)),
    "scalar-callable": funm(lambda x: 1 / x, sparse, of_matrix="inv"),
    "matrix-callable": funm(tta.matrix_function(square), sparse, of_matrix=square),
    "stieltjes": funm(tta.stieltjes(density), sparse, of_matrix="invsqrt"),
}


def ramped(slope):
    """U' = -K U + t slope. K is a single slice, as each piece of the time axis has a folder."""
    K, start = A[:, :, 0], B[:, 0]

    def exact():
        rate = la.solve(K, slope)
        lag = la.solve(K, rate)
        return np.array([t * rate - lag + la.expm(-t * K) @ (start + lag) for t in TIMES])

    return Problem(partial(tta.evolve, K, start, TIMES, lambda t: t * slope), exact)


# A source of zeros is interpolated without rounding, so its folders open on every machine.
SOURCES = {"zero-source": ramped(np.zeros(N)), "ramp-source": ramped(G[:, 0])}


def rounding():
    """Return a digest of how this machine rounds an interpolation in Chebyshev's points."""
    degree = 16  # as in the release
    to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(degree + 1), degree))
    series = to_series @ entries((degree + 1, N), 1)
    return sha256(series.tobytes()).hexdigest()


def rounding_of_eigenvectors():
    """Return a digest of how this machine rounds a diagonalisation of the couplings."""
    coupling = CHAIN / 3 + np.eye(N3) / 7
    vectors = np.linalg.eigh(coupling)[1]
    results = vectors, np.linalg.inv(vectors), np.linalg.solve(vectors, coupling @ vectors)
    return sha256(np.array(results).tobytes()).hexdigest()


# A line of nodes, long enough for a method to be stopped on its way.
LENGTH, DIAGONAL = 100, 2.125
LINE = sp.diags([-1.0, DIAGONAL, -1.0], [-1, 0, 1], (LENGTH, LENGTH), "csr")
EIGENVALUES = DIAGONAL - 2 * np.cos(np.pi * np.arange(1, LENGTH + 1) / (LENGTH + 1))
COLUMNS = entries((LENGTH, 2), 1000)
COLUMN = COLUMNS[:, :1]
SHORT_BASES = 60_000  # bytes, in which a basis must restart


def on_line(values, start):
    """Return f(LINE) start from f of the eigenvalues, by the sine transform."""
    sine = partial(dst, type=1, norm="ortho", axis=0)
    return sine(values[:, None] * sine(start))


def wave(t, has_source=False, **options):
    """U' = -i LINE U, with or without its start as a source."""
    values = np.exp(-1j * t * EIGENVALUES)
    if has_source:
        values = values + (1 - values) / (1j * EIGENVALUES)
    source = COLUMN if has_source else None
    return Problem(
        partial(tta.evolve, 1j * LINE, COLUMN, [t], source, **options),
        lambda: on_line(values, COLUMN)[None],
    )


def root(start):
    options = {"method": "restarted", "max_memory": SHORT_BASES}
    return Problem(
        partial(tta.funm_multiply, "invsqrt", LINE, start, **options),
        partial(on_line, EIGENVALUES**-0.5, start),
    )


STOPPED = {
    "series": wave(15, method="chebyshev"),
    "time-steps": wave(40, method="taylor"),
    "basis-steps": wave(40, method="arnoldi", max_memory=SHORT_BASES),
    "restarts": root(COLUMN),
    "columns": root(COLUMNS),
    "terms": wave(15, has_source=True, method="chebyshev"),
    "split-series": wave(15, method="chebyshev"),  # written by two ranks
}

COMMANDS = {
    "F": "funm exp A.npy -b B.npy --transform dct --no-kernel",
    "U": "evolve A.npy -b B.npy --source G.npy --mass M.npy --times 0.5,2",
    "X": "solve K.npy M.npy --kronecker I.npy --kronecker C.npy -b B.npy --shifts 0,1+2j",
    "named": "funm exp trips.csv --undirected --checkpoint-interval 5",
}
# These write no report.
ARRAY_COMMANDS = {"diagonal": "diagonal inv A.npy", "scores": "centrality katz trips.csv"}
NUMBER_COMMANDS = {
    "trace": "trace exp A.npy",
    "logdet": "logdet A.npy",
    "radius": "spectral-radius A.npy",
}
LABELS_COMMAND = "funm exp trips.csv --labels labels.json"

TRIPS = (
    "layer,source,target,weight\nbus,oslo,bergen,1\nrail,bergen,tromsø,2\nrail,tromsø,bergen,1\n"
)
NETWORK = np.zeros((3, 3, 2))
NETWORK[[0, 1, 2], [1, 2, 1], [0, 1, 1]] = 1, 2, 1


def multiplex(coupling):
    """Return the matrix of the network's two layers, joined at every node."""
    layers = la.block_diag(*NETWORK.transpose(2, 0, 1))
    return layers + coupling * np.kron(1 - np.eye(2), np.eye(3))


def write_more_inputs(folder):
    """Write the files that the commands read, beside those of the first release."""
    arrays = {"M": MASS, "K": A[:, :, 0], "I": np.eye(N3), "C": CHAIN, "T": TRANSFORM}
    for name, array in arrays.items():
        np.save(folder / name, array)
    (folder / "trips.csv").write_text(TRIPS, encoding="utf-8")
