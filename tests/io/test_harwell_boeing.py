"""Harwell-Boeing files, from SciPy's writer and written out here."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from scipy.io import hb_write

import tta_mpi as tta


def file_of(kind, values="(3F4.1)", line=" 1.0-2.0 3.0", rows=" 1 2 2"):
    """Return the entries (1, 1), (2, 1) and (2, 2) of a matrix of this type."""
    return f"Title\n3 1 1 1\n{kind} 2 2 3 0\n(3I2) (3I2) {values}\n 1 3 4\n{rows}\n{line}\n"


def test_what_scipy_writes(tmp_path, sample):
    hb_write(tmp_path / "a.txt", sp.csc_matrix(sample[..., 0]))
    assert_array_equal(tta.load(tmp_path / "a.txt").toarray(), sample[..., :1])


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        (file_of("RUA"), [[1, 0], [-2, 3]]),
        (file_of("rsa"), [[1, -2], [-2, 3]]),
        (file_of("PSA", "", ""), [[1, 1], [1, 1]]),
        (file_of("CHA", "(6F2.0)", " 1 0 2 5 3 0"), [[1, 2 - 5j], [2 + 5j, 3]]),
        (file_of("RUA", "(1P3E6.1)", "  10.0-2.0D0 3.0E1"), [[1, 0], [-2, 30]]),
    ],
)
def test_fields_and_symmetries(write, text, matrix):
    assert_array_equal(tta.load(write("a.rb", text)).toarray()[..., 0], matrix)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (file_of("RUE"), "finite elements"),
        (file_of("RUA", line=""), "truncated"),
        (file_of("RUA", rows=" 1 2 3"), "out of the range"),
        (file_of("RSA", rows=" 1 2 1"), "one triangle"),
    ],
)
def test_a_fault_is_named(write, text, fault):
    with pytest.raises(tta.InputError, match=fault):
        tta.load(write("a.rb", text))


def test_scipy_writes_narrower_fields_than_it_declares(tmp_path):
    matrix = np.array([[1, -2e-120], [0, 3]])
    hb_write(tmp_path / "a.rua", sp.csc_matrix(matrix))
    assert_array_equal(tta.load(tmp_path / "a.rua").toarray()[..., 0], matrix)
