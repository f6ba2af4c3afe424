"""Matrix Market files, plain and packed."""

import bz2
import gzip
import lzma
import tarfile

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from scipy.io import mmwrite

import tta_mpi as tta

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

GENERAL = "%%MatrixMarket matrix coordinate real general\n"
SYMMETRIC = "%%MatrixMarket matrix coordinate real symmetric\n"
ARRAY = "%%MatrixMarket matrix array real general\n"
CLEAN = GENERAL + "2 2 3\n1 1 1.5\n2 1 -10\n2 2 4\n"
MATRIX = [[1.5, 0], [-10, 4]]


def matrix_in(source):
    return tta.load(source).toarray()[:, :, 0]


@pytest.mark.parametrize("storage", [np.asarray, sp.coo_array])
@pytest.mark.parametrize(
    ("field", "symmetry"),
    [
        (field, symmetry)
        for field in ("real", "integer", "complex")
        for symmetry in ("general", "symmetric", "skew-symmetric")
    ]
    + [("complex", "hermitian")],
)
def test_every_field_and_symmetry(tmp_path, sample, storage, field, symmetry):
    M = sample[..., 0]
    M = {"real": M, "integer": (4 * M).astype(int), "complex": M + 1j * sample[..., 1]}[field]
    images = {"general": 0, "symmetric": M.T, "skew-symmetric": -M.T, "hermitian": M.conj().T}
    M = M + images[symmetry]
    mmwrite(tmp_path / "a.mtx", storage(M), field=field, symmetry=symmetry)
    assert_array_equal(matrix_in(tmp_path / "a.mtx"), M)


def test_a_pattern_holds_ones(write):
    text = "%%MatrixMarket matrix coordinate pattern symmetric\n2 2 2\n1 1\n2 1\n"
    assert_array_equal(matrix_in(write("a.mtx", text)), [[1, 1], [1, 0]])


def test_repeated_entries_add_up(write):
    assert_array_equal(matrix_in(write("a.mtx", GENERAL + "1 1 2\n1 1 3\n1 1 4\n")), [[7]])


def test_a_symmetric_file_may_store_entries_on_either_side(write):
    path = write("a.mtx", SYMMETRIC + "3 3 2\n1 2 5\n3 1 7\n")
    assert_array_equal(matrix_in(path), [[0, 5, 7], [5, 0, 0], [7, 0, 0]])


@pytest.mark.parametrize(
    "text",
    [
        GENERAL + "2 2 3\n1 1 0.15D+01\n2 1 -1.0d1\n2 2 0.4+001\n",
        GENERAL + "2;2;3\n1;1;1,5\n2;1;-10\n2;2;4\n",
        GENERAL.replace("\n", ",,\n") + "2,2,3\n1,1,1.5\n2,1,-10\n2,2,4\n",
        GENERAL + "2 2 3\n1, 1, 1.5\n2, 1, -10\n2, 2, 4\n",
        GENERAL + "2.0e+00 2.0e+00 3.0e+00\n1.0 1.0 1.5\n2.0 1.0 -10\n2.0 2.0 4\n",
        GENERAL + "% sizes\n2 2 3 % here\n1 1 1.5 % first\n% more\n2 1 -10\n2 2 4\n",
        ARRAY + "2 2\n1,5\n-10,0\n0,0\n4,0\n",
        ARRAY + "2;2\n1,5;\n-10;\n0;\n4;\n",
    ],
)
def test_numbers_as_other_programs_write_them(write, text):
    assert_array_equal(matrix_in(write("a.mtx", text)), MATRIX)


@pytest.mark.parametrize("name", ["A.MTX", "a.txt", "a"])
def test_the_contents_tell_the_format(write, name):
    assert_array_equal(matrix_in(write(name, CLEAN)), MATRIX)


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compressed_files_are_read_unless_truncated(write, packer):
    packed = packer.compress(CLEAN.encode())
    assert_array_equal(matrix_in(write("a.mtx.gz", packed)), MATRIX)
    with pytest.raises(tta.InputError, match=r"a\.mtx\.gz: It is truncated"):
        tta.load(write("a.mtx.gz", packed[:-5]))


def test_a_suitesparse_archive_gives_its_matrix_and_is_not_unpacked(write, tmp_path):
    path = tmp_path / "web.tar.gz"
    with tarfile.open(path, "w:gz") as archive:
        archive.add(write("b", ARRAY + "1 1\n7\n"), "web/web_b.mtx")
        archive.add(write("a", CLEAN), "web/web.mtx")
    before = set(tmp_path.iterdir())
    assert_array_equal(matrix_in(path), MATRIX)
    assert_array_equal(matrix_in(f"{path}:web_b"), [[7]])
    assert set(tmp_path.iterdir()) == before
    with pytest.raises(tta.InputError, match=r"holds web/web_b\.mtx, web/web\.mtx"):
        tta.load(f"{path}:other")


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (GENERAL + "2 2 2\n1 1 1\n", "line 2: 2 entries are declared, .* truncated"),
        (GENERAL + "2 2 2\n1 1 1\n2 2", "line 4: .* truncated"),
        (GENERAL + "% no more\n", "line 1: The file is truncated"),
        (ARRAY + "2 2\n1\n2\n3\n", "line 2: .* truncated"),
        (GENERAL + "2 2 1\n1 1 1\n2 2 1\n", "line 2: .* too many"),
        (GENERAL + "2 2 2\n1 1 1\n\n% c\n1 3 1\n", "line 6: The column 3 is out of the range"),
        (GENERAL + "2 2 1\n0 1 1\n", "line 3: The row 0 is out of the range"),
        (GENERAL + "2 2 1\n1.5 1 1\n", "line 3: The row 1.5 is not a whole"),
        (GENERAL + "2 2 2\n1 1 1\n2 2 NaN\n", "line 4: Field 3 is NaN"),
        (GENERAL + "2 2 1\n1 1 1e999\n", "line 3: .* Inf"),
        (GENERAL + "2 2 1\n1 1 ******\n", "line 3: .* not a number"),
        (GENERAL + "2 2 1\n1 1 1 2\n", "line 3: .* is 4, not 3"),
        (GENERAL + "2 2 1\n1 1 1,500\n", "line 3: .* decimals or thousands"),
        (GENERAL + "2 2\n1 1 1\n", "line 2: Expected the numbers of rows"),
        (GENERAL + "2 -2 1\n1 1 1\n", "line 2: .* negative"),
        (GENERAL + "3000000000 3000000000 1\n1 1 1\n", "line 2: .* past the limits"),
        (GENERAL + "9 9 100000000000000\n1 1 1\n", "line 2: .* GB of memory"),
        (ARRAY + "100000000 100000000\n1\n", "line 2: .* GB of memory"),
        (SYMMETRIC + "2 3 1\n1 1 1\n", "line 2: A symmetric matrix cannot be 2 x 3"),
        (SYMMETRIC + "2 2 2\n1 2 1\n2 1 1\n", r"both \(2, 1\) and \(1, 2\)"),
        (SYMMETRIC.replace("sym", "skew-sym") + "2 2 1\n1 1 1\n", "line 3: .* diagonal"),
        (GENERAL.replace("general", "genral") + "1 1 0\n", "line 1: .* mean 'general'"),
        ("2 2 1\n1 1 1\n", "line 1: It lacks a banner"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(write, text, fault):
    with pytest.raises(tta.InputError, match=rf"a\.mtx.*{fault}"):
        tta.load(write("a.mtx", text))
