"""Matrices with chosen spectra, and the task that a solve would hand to a method."""

import numpy as np
import scipy.sparse as sp

from tta_mpi._functions import as_function
from tta_mpi._kernel import instruction_set
from tta_mpi._methods import Limits, Task
from tta_mpi._parallel import Alarm, Group, Owner
from tta_mpi._slices import Engine, slices_of
from tta_mpi._tensor.stack import stack_of_matrix

ALONE = Owner(Group(), Alarm(Group()))


def noise(*shape, seed=0, dtype=float):
    parts = np.random.default_rng(seed).standard_normal((2, *shape))
    return parts[0] + 1j * parts[1] if dtype is complex else parts[0]


def with_spectrum(values, dtype=float):
    """Return a normal matrix with these eigenvalues, and its eigenvectors."""
    Q = np.linalg.qr(noise(len(values), len(values), seed=1, dtype=dtype))[0]
    return Q * values @ Q.conj().T, Q


def chain(n, diagonal=2.0, drift=0.0):
    return sp.diags([-1 - drift, diagonal, -1 + drift], [-1, 0, 1], (n, n), "csr")


def slices(A):
    engine = Engine("scipy", instruction_set() is not None, threads=1)
    return slices_of(stack_of_matrix(sp.csr_array(A)), Group(), engine)


def task(f, A, b, rtol=1e-8, memory=1e8, max_steps=np.inf, **fields):
    vectors = b.reshape(len(b), 1, -1)
    allowance = lambda _, sizes: rtol * sizes  # noqa: E731
    limits = Limits(memory, max_steps)
    return Task(as_function(f), slices(A), vectors, [0], ALONE, allowance, rtol, limits, **fields)
