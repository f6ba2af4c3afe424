"""The problems whose files release 0.1.0 wrote. Never change one: its files would not match.

All entries are multiples of 1/64, so that a problem has the same bits on every machine.
"""

from collections.abc import Callable
from functools import partial
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import tta_mpi as tta
from oracle import by_definition, sparse_slices

WRITTEN = Path(__file__).parent / "0.1.0"
N, N3 = 6, 4
TIMES, SHIFTS = [0.5, 2.0], [0.0, 1 + 2j]
NODES = ["oslo", "bergen", "tromsø"]


def entries(shape, start):
    """Return numbers between -1/8 and 1/8, without a random generator."""
    squares = np.arange(start, start + prod(shape)) ** 2
    return (squares % 101 % 17 - 8).reshape(shape) / 64


A = entries((N, N, N3), 1) * (entries((N, N, 1), 200) > -1 / 16)
A[:, :, 0] += 2 * np.eye(N)
COMPLEX_A = A + 1j * entries(A.shape, 300)
B, G, WIDE_B = entries((N, N3), 500), entries((N, N3), 600), entries((N, 2, N3), 700)
FOURIER = np.fft.fft(A).transpose(2, 0, 1)  # exact, as the fourth roots of unity are ±1 and ±i
MINUS_I = -np.eye(N)[:, :, None] * np.eye(N3)[0]
TUBES = entries((3, N3), 800)


def evolved(times, source=0 * B):
    def at(t):
        steady = by_definition("inv", A, source)
        return steady + by_definition(lambda M: la.expm(-t * M), A, B - steady)

    return np.array([at(t) for t in times])


def shifted(shifts):
    identity = np.eye(N * N3)
    return np.array([by_definition(lambda M, s=s: la.inv(M + s * identity), A, B) for s in shifts])


def polynomial():
    product = partial(by_definition, lambda M: M, A)
    powers = [B, product(B), product(product(B))]
    return sum(power @ la.circulant(tube).T for power, tube in zip(powers, TUBES, strict=True))


class Problem(NamedTuple):
    solve: Callable  # takes the solvers' options
    exact: Callable


def funm(f, tensor, start=B, *, array=A, of_matrix=None, **options):
    return Problem(
        lambda **more: tta.funm_multiply(f, tensor(), start, **options, **more),
        lambda: by_definition(of_matrix or f, array, start),
    )


def sparse():
    return sparse_slices(A)


def given(kind, **options):
    return lambda: tta.Tensor.from_fourier([kind(matrix) for matrix in FOURIER], **options)


CHECKPOINTS = {
    "sparse": funm("exp", sparse),
    "dense": funm("sqrt", lambda: A, WIDE_B, rtol=1e-10, atol=1e-12),
    "complex": funm("log", lambda: sparse_slices(COMPLEX_A), array=COMPLEX_A),
    "complex-b": funm("inv", sparse, B + 1j * G),
    "branch-cut": Problem(partial(tta.funm_multiply, "sqrt", MINUS_I, B), lambda: 1j * B),
    "fourier-dense": funm("cos", given(np.array)),
    "fourier-sparse": funm("invsqrt", given(sp.csr_array, real=True)),
    "fourier-operators": funm("sin", given(aslinearoperator, real=True)),
    "power": funm(tta.power(-0.5), sparse, of_matrix="invsqrt"),
    "phi": funm(tta.phi(1), sparse, of_matrix=lambda M: la.solve(M, la.expm(M) - np.eye(len(M)))),
    "polynomial": Problem(partial(tta.funm_multiply, tta.polynomial(TUBES), A, B), polynomial),
    "steps": funm("exp", sparse, steps=N),
    "paper": funm("exp", sparse, method="paper"),
    "evolve": Problem(partial(tta.evolve, A, B, TIMES), partial(evolved, TIMES)),
    "source": Problem(partial(tta.evolve, A, B, TIMES, G), partial(evolved, TIMES, G)),
    "shifts": Problem(partial(tta.solve_shifted, A, B, SHIFTS), partial(shifted, SHIFTS)),
    "x0": Problem(partial(tta.solve_shifted, A, B, SHIFTS, G), partial(shifted, SHIFTS)),
    "split": funm("exp", sparse),  # written by five ranks, which split two of the three slices
    "half-finished": funm("exp", sparse),  # without slice 1
}

COMMANDS = {
    "F": "funm sqrt A.npy -b B.npy",
    "U": "evolve A.npy -b B.npy --source G.npy --times 0.5,2",
    "X": "solve A.npy -b B.npy --x0 G.npy --shifts 0,1+2j",
    "named": "funm exp towns.edges --undirected",
}


def write_inputs(folder):
    """Write the files that the commands read."""
    for name, array in {"A": A, "B": B, "G": G}.items():
        np.save(folder / name, array)
    (folder / "towns.edges").write_text("1 oslo bergen 1\n2 bergen tromsø 1\n", encoding="utf-8")
