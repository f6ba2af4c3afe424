"""The command's flags for transforms, Kronecker terms and masses, against the assembled matrix."""

import numpy as np
import pytest
import scipy.linalg as la
from scipy.io import mmwrite

from oracle import random_tensor, relative_error
from pde.problems import COUPLINGS, N3, TRANSFORMS, elements, fold, under_transform, unfold
from tta_mpi._cli import main

N = 9
K, M = (matrix.toarray() for matrix in elements(N))
A, B = random_tensor(N, N3, shift=3), np.random.default_rng(0).standard_normal((N, N3))
LAYERED_MASS = np.multiply.outer(M, [4, 1, 0.5, 0.25])


@pytest.fixture(autouse=True)
def files(comm, monkeypatch, shared_tmp_path):
    monkeypatch.chdir(shared_tmp_path)
    if comm.rank == 0:
        arrays = {"A": A, "B": B, "T": TRANSFORMS["skewed"][1], "MM": LAYERED_MASS, "I": np.eye(N3)}
        for name, array in (arrays | {kind: C[0] for kind, C in COUPLINGS.items()}).items():
            np.save(name, array)
        for name, matrix in zip(("K.mtx", "M.mtx"), elements(N), strict=True):
            mmwrite(name, matrix)
    comm.Barrier()


def assert_solves(words, matrix, mass):
    assert main(f"solve {words} -b B.npy --shifts 2 -o X.npy -q".split()) == 0
    expected = fold(la.solve(matrix + 2 * mass, unfold(B)), B.shape)
    assert relative_error(np.load("X.npy")[0], expected) < 1e-8


@pytest.mark.mpi
@pytest.mark.parametrize(("word", "kind"), [("dct", "dct"), ("T.npy", "skewed")])
def test_a_transform_serves_the_mass_too(word, kind):
    matrix, mass = (under_transform(array, TRANSFORMS[kind][1]) for array in (A, LAYERED_MASS))
    assert_solves(f"A.npy --transform {word} --mass MM.npy", matrix, mass)


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["reactions", "defective"])
def test_kronecker_terms_come_from_files(kind):
    matrix = np.kron(np.eye(N3), K) + np.kron(COUPLINGS[kind][0], M)
    words = f"K.mtx M.mtx --kronecker I.npy --kronecker {kind}.npy --mass M.mtx"
    assert_solves(words, matrix, np.kron(np.eye(N3), M))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("A.npy --transform dtc", "dct"),
        ("A.npy --transform K.mtx", "shape (4, 4)"),
        ("K.mtx M.mtx --kronecker I.npy", "has 1 for 2"),
        ("K.mtx --kronecker I.npy --transform dct", "not allowed with"),
        ("A.npy --mass I.npy", "mass has shape"),
        ("A.npy --mass MM.npy -o MM.npy", "MM.npy"),
        ("A.npy --transform T.npy -o T.npy", "T.npy"),
    ],
)
def test_wrong_files_are_refused(words, cause, capsys):
    assert main(f"funm exp {words}".split()) == 2
    assert cause in capsys.readouterr().err
