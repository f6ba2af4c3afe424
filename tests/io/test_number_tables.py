"""Tables for B as pandas and spreadsheets write them, and answers whose nodes have odd names."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tta_mpi as tta
from tta_mpi._io import load_right_side
from tta_mpi._io.spreadsheet import csv_writer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

B = np.array([[5, 2], [3, 4], [0, 6]])
ODD_NAMES = [
    ["#tag", "%x", "```"],
    ["# a", "#", "% b"],
    ["a;b", "c;d", "e|f"],
    ["a\tb", "\tc", "d\t"],
    ["1 2", "3 4", "5 # 6"],
    ["node", "id", "slice1"],
    ["3", "1.0", "01"],
    ["a", " a", "a "],
    ["", ";", '"'],
    ["NA", "#N/A", "NULL"],
    ["=a", "'=a", "-1"],
    ["\u00e9", "e\u0301", '5" b, "c"'],
    ["a\nb", "c\r\n\n# d", "e\rf\n"],
]


def tensor(n3, labels=None):
    A = tta.Tensor(np.ones((3, 3, n3)))
    A.labels = labels
    return A


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("names", [("", "0", "1"), ("", "a", "b"), ("Unnamed: 0", "a", "b")])
def test_an_index_with_no_name_may_stand_in_any_column(write, delimiter, place, names):
    rows = [names, *([k, *row] for k, row in enumerate(B))]
    moved = [[*values[:place], index, *values[place:]] for index, *values in rows]
    lines = [delimiter.join(map(str, row)) for row in moved]
    assert_array_equal(load_right_side(write("b.csv", "\n".join(lines)), tensor(2)), B)


@pytest.mark.parametrize("text", ["Load,\n5,1\n3,2\n0,3\n", "\t5\t1\n\t3\t2\n\t0\t3\n"])
def test_values_that_count_up_are_no_index_where_each_slice_needs_its_column(write, text):
    assert_array_equal(load_right_side(write("b.csv", text), tensor(2)), [[5, 1], [3, 2], [0, 3]])


def test_a_later_index_that_could_be_a_lateral_slice_gives_a_warning(write):
    with pytest.warns(UserWarning, match="Column 2 has no name and counts up"):
        found = load_right_side(write("b.csv", "b,\n5,0\n3,1\n0,2\n"), tensor(1))
    assert_array_equal(found, B[:, 0])


@pytest.mark.parametrize("header", [",0", ",b", "node,b", "node,slice1"])
@pytest.mark.parametrize("delimiter", ",\t")
def test_an_index_does_not_stand_in_for_empty_values(write, header, delimiter):
    text = f"{header}\n1,\n2,\n3,\n".replace(",", delimiter)
    with pytest.raises(tta.InputError, match=r"no column of numbers|line 2: Field 2 is empty"):
        load_right_side(write("b.csv", text), tensor(1))


def test_an_empty_last_column_leaves_the_header_in_force(write):
    with pytest.warns(UserWarning, match="The column 'note' is empty"):
        found = load_right_side(write("b.csv", "node,b,note\n3,0,\n1,5,\n2,3,\n"), tensor(1))
    assert_array_equal(found, B[:, 0])


@pytest.mark.parametrize(
    "text", ["1,\n3,4\n0,6\n", "node,b\n1,\n2,4\n3,6\n", "0,,1\n3,4,5\n0,6,7\n"]
)
def test_a_first_row_with_a_gap_is_no_header(write, text):
    with pytest.raises(tta.InputError, match=r"line [12]: .* is empty"):
        load_right_side(write("b.csv", text), tensor(2))


@pytest.mark.parametrize("header", ["", "tag,a,b\n", "node,slice1,slice2\n"])
def test_nodes_may_be_named_like_comments(write, header):
    path = write("b.csv", f"{header}#z,0,6\n# a remark\n#x,5,2\n{header}%y,3,4\n")
    assert_array_equal(load_right_side(path, tensor(2, ["#x", "%y", "#z"])), B)


@pytest.mark.parametrize("labels", ODD_NAMES)
def test_an_answer_reads_back_whatever_its_nodes_are_called(tmp_path, labels):
    for values in (np.array([0.0, 1, 1]), B / 3 + 1e-300j):
        with csv_writer(tmp_path / "F.csv", values.shape, values.dtype, labels, None) as append:
            append(0, slice(0, 3), values)
        A = tensor(values.size // 3, labels)
        assert_array_equal(load_right_side(tmp_path / "F.csv", A), values)
