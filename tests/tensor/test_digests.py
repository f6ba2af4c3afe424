"""Digests are part of the checkpoint format. The expected ones are those of version 0.1.0."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import tta_mpi as tta
from oracle import sparse_slices
from tta_mpi._tensor import storage_of

ARRAY = (np.arange(48).reshape(4, 4, 3) * 7 % 5 - 1) / 3
REPEATS = sp.coo_array(([0.1, 1e16, 0.3, -1e16, 0.7], ([1, 1, 0, 1, 1], [2, 2, 0, 2, 2])), (4, 4))
TENSORS = {
    "dense": lambda: tta.Tensor(ARRAY),
    "sparse": lambda: tta.Tensor(sparse_slices(ARRAY)),
    "complex": lambda: tta.Tensor(sparse_slices(ARRAY + 1j * ARRAY[::-1])),
    "ring": lambda: tta.Tensor([sp.csr_array(ARRAY[..., 0]), sp.eye(4), -sp.eye(4)]),
    "repeats": lambda: tta.Tensor([REPEATS, REPEATS.T]),
    "Fourier": lambda: tta.Tensor.from_fourier(sparse_slices(ARRAY)),
    "operator": lambda: tta.Tensor.from_fourier([aslinearoperator(ARRAY[..., 0])]),
}
RELEASED = {
    "dense": 7037688184246138364,
    "sparse": 7037688184246138364,
    "complex": 7955113396368931772,
    "ring": 7528801333794438126,
    "repeats": 6680179241335547392,
    "Fourier": 7037688184246138364,
    "operator": 12823154019426551947,
}


def digest(A, cuts=(0, 4)):
    parts = [storage_of(A).digest(slice(*ends), len(cuts) - 1) for ends in pairwise(cuts)]
    return sum(parts) % 2**64


@pytest.mark.parametrize("name", TENSORS)
def test_digests_are_those_of_the_release(name):
    assert digest(TENSORS[name]()) == digest(TENSORS[name](), (0, 0, 1, 4)) == RELEASED[name]


def test_the_transform_is_part_of_the_digest():
    tensors = [tta.Tensor(ARRAY, given) for given in ("fft", "dct", np.eye(3), 2 * np.eye(3))]
    assert len({digest(A) for A in tensors}) == 4
    assert [digest(A, (0, 0, 1, 4)) for A in tensors] == [digest(A) for A in tensors]
