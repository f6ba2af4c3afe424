"""A text file as people save it gives the same numbers as a clean one, in every reader."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tta_mpi as tta
from tta_mpi._io import load_right_side
from tta_mpi._readers.tables import text

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*has no header, so")

MATRIX = [[1.5, 0], [-10, 4]]
# Each file's top, and then its rows with spaces between the fields.
FILES = {
    "a.mtx": (
        "%%MatrixMarket matrix coordinate real general\n% café\n",
        "2 2 3\n1 1 1.5\n2 1 -10\n2 2 4\n",
    ),
    "array.mtx": ("%%MatrixMarket matrix array real general\n", "2 2\n1.5\n-10\n0\n4\n"),
    "a.tns": ("# café\n", "1 1 1 1.5\n2 1 1 -10\n2 2 1 4\n"),
    "a.edges": ("# café\n", "1 1 1 1.5\n1 2 1 -10\n1 2 2 4\n"),
    "a.csv": ("", "source target layer weight\nGenève Genève x 1.5\nÅs Genève x -10\nÅs Ås x 4\n"),
    "b.txt": ("# café\n", "1.5 0\n-10 4\n"),
    "b.csv": ("", "node slice1 slice2\n2 -10 4\n1 1.5 0\n"),
}
SAVINGS = {
    "clean": lambda top, rows: top + rows,
    "byte-order mark": lambda top, rows: (top + rows).encode("utf-8-sig"),
    "UTF-16": lambda top, rows: (top + rows).replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda top, rows: (top + rows).encode("utf-16-be"),
    "UTF-32": lambda top, rows: (top + rows).encode("utf-32"),
    "gzip": lambda top, rows: gzip.compress((top + rows).encode()),
    "CRLF": lambda top, rows: (top + rows).replace("\n", "\r\n"),
    "CR": lambda top, rows: (top + rows).replace("\n", "\r"),
    "upper case": lambda top, rows: (top + rows).upper(),
    "tabs": lambda top, rows: top + rows.replace(" ", "\t"),
    "aligned": lambda top, rows: top + rows.replace(" ", " \t  ").replace("\n", " \n  "),
    "blank rows": lambda top, rows: ("\n" + top + rows).replace("\n", "\n\n"),
    "no last line end": lambda top, rows: top + rows.rstrip(),
    "commas": lambda top, rows: top + rows.replace(" ", ","),
    "commas and spaces": lambda top, rows: top + rows.replace(" ", ", "),
    "spaces and commas": lambda top, rows: top + rows.replace(" ", " ,"),
    "empty cells": lambda top, rows: top + rows.replace(" ", ",").replace("\n", ",,\n,,,\n"),
    "quotes": lambda top, rows: top + '"' + rows.replace(" ", '","').replace("\n", '"\n"')[:-1],
    "semicolons": lambda top, rows: top + rows.replace(" ", ";").replace(".", ","),
    "Fortran": lambda top, rows: top + rows.replace("-10", "-1.0D+01"),
    "minus sign": lambda top, rows: top + rows.replace("-10", "\N{MINUS SIGN}10"),
}


def matrix_in(path):
    if path.stem == "b":
        return load_right_side(path, tta.Tensor(np.zeros((2, 2, 2))))
    return tta.load(path).toarray()[..., 0]


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", FILES)
def test_the_way_of_saving_does_not_matter(write, name, saving):
    assert_array_equal(matrix_in(write(name, SAVINGS[saving](*FILES[name]))), MATRIX)


@pytest.mark.parametrize("name", ["a.mtx", "a.tns", "a.csv", "b.csv"])
def test_a_title_above_the_header_is_skipped(write, name):
    path = write(name, "Trade from east to west, in 2024\n\n" + "".join(FILES[name]))
    assert_array_equal(matrix_in(path), MATRIX)


@pytest.mark.parametrize("name", ["a.mtx", "a.tns", "a.edges", "b.txt"])
def test_a_code_page_in_comments_does_not_matter(write, name):
    assert_array_equal(matrix_in(write(name, "".join(FILES[name]).encode("cp1252"))), MATRIX)


def test_names_in_a_code_page_are_read_as_windows_1252_with_a_warning(write):
    with pytest.warns(UserWarning, match="Windows-1252"):
        A = tta.load(write("a.csv", "".join(FILES["a.csv"]).encode("cp1252")))
    assert A.labels == ["Genève", "Ås"]
    assert_array_equal(A.toarray()[..., 0], MATRIX)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("chunk_bytes", [7, 64])
def test_chunks_change_neither_values_nor_line_numbers(
    write, monkeypatch, chunk_bytes, end, encoding
):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk_bytes)
    lines = ["# é", *(f"{k};{k};1;{k},5" for k in range(1, 31)), ""]
    A = tta.load(write("a.tns", end.join(lines).encode(encoding)))
    assert_array_equal(A.toarray()[..., 0], np.diag(np.arange(1, 31) + 0.5))
    lines[24] = "1;-1;1;1"
    with pytest.raises(tta.InputError, match="line 25: The index -1"):
        tta.load(write("a.tns", end.join(lines).encode(encoding)))


@pytest.mark.parametrize("chunk_bytes", [8, 2**20])
@pytest.mark.parametrize("rows", ["1;1;1;1.000\n2;2;1;2,5\n", "2;2;1;2,5\n1;1;1;1.000\n"])
def test_points_and_commas_in_one_file_are_ambiguous(write, monkeypatch, rows, chunk_bytes):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk_bytes)
    with pytest.raises(tta.InputError, match="'2,5' has a comma, but other numbers have a point"):
        tta.load(write("a.tns", rows))
