"""The right-hand side B, from a file."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

import tta_mpi as tta
from tta_mpi._io import load_right_side

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*has no header, so")

B = [[5, 2], [3, 4], [0, 6]]


def tensor(n3):
    return tta.Tensor(np.ones((3, 3, n3)))


@pytest.mark.parametrize(
    ("saved", "n3", "shape"),
    [
        ((3, 2), 2, (3, 2)),
        ((3, 4, 2), 2, (3, 4, 2)),
        ((3,), 1, (3,)),
        ((3, 1), 1, (3,)),
        ((1, 3), 1, (3,)),
        ((3, 4), 1, (3, 4, 1)),
    ],
)
def test_shapes(tmp_path, saved, n3, shape):
    values = np.arange(np.prod(saved))
    np.save(tmp_path / "b.npy", values.reshape(saved))
    assert_array_equal(load_right_side(tmp_path / "b.npy", tensor(n3)), values.reshape(shape))


def test_one_file_may_hold_both_a_and_b(tmp_path):
    savemat(tmp_path / "both.mat", {"A": np.ones((3, 3, 2)), "B": B})
    assert_array_equal(load_right_side(tmp_path / "both.mat", tta.load(tmp_path / "both.mat")), B)


def test_one_file_for_each_frontal_slice(write):
    paths = [write("b1.txt", "5\n3\n0\n"), write("b2.txt", "2\n4\n6\n")]
    assert_array_equal(load_right_side(paths, tensor(2)), np.reshape(B, (3, 1, 2)))


def test_coordinates_need_not_reach_the_last_row_or_slice(write):
    found = load_right_side(write("b.tns", "2 1 1 7\n"), tensor(2))
    assert_array_equal(found, [[[0, 0]], [[7, 0]], [[0, 0]]])


@pytest.mark.parametrize(
    "text",
    [
        "5 2\n3 4\n0 6\n",
        "first,second\n5,2\n3,4\n0,6\n",
        ",0,1\n0,5,2\n1,3,4\n2,0,6\n",
        '"","V1","V2"\n"1",5,2\n"2",3,4\n"3",0,6\n',
        ",a,b\n3,0,6\n1,5,2\n2,3,4\n",
        "node,1,2\n3,0,6\n1,5,2\n2,3,4\n",
        "slice2,note,node,slice1\n6,x,3,0\n2,y,1,5\n4,z,2,3\n",
    ],
)
def test_tables(write, text):
    assert_array_equal(load_right_side(write("b.csv", text), tensor(2)), B)


@pytest.mark.parametrize("header", ["", "city,rail,air\n", ",0,1\n"])
def test_named_rows_go_to_their_nodes(write, header):
    A = tta.load(write("a.txt", "rail Bern Oslo\nair Oslo Rome\n"))
    path = write("b.csv", header + "Rome,0,6\nBern,5,2\nOslo,3,4\n")
    assert_array_equal(load_right_side(path, A), B)


@pytest.mark.parametrize(
    "text",
    [
        "air,rail,city\n6,0,Rome\n2,5,Bern\n4,3,Oslo\n",
        "node,Air,RAIL\nRome,6,0\nBern,2,5\nOslo,4,3\n",
    ],
)
def test_names_are_found_in_any_column_and_layers_in_any_letter_case(write, text):
    A = tta.load(write("a.txt", "rail Bern Oslo\nair Oslo Rome\n"))
    assert_array_equal(load_right_side(write("b.csv", text), A), B)


@pytest.mark.parametrize("top", ["# air rail\n", "node air rail\n- kg kg\n", "air rail\n"])
def test_layers_that_are_named_outside_a_header_give_a_warning(write, top):
    A = tta.load(write("a.txt", "rail Bern Oslo\nair Oslo Rome\n"))
    with pytest.warns(UserWarning, match="line 1: It names A's layers, but"):
        load_right_side(write("b.txt", top + "Bern 5 2\nOslo 3 4\nRome 0 6\n"), A)


def test_beside_all_of_the_layers_a_column_of_notes_is_ignored(write):
    A = tta.load(write("a.txt", "rail Bern Oslo\nair Oslo Rome\n"))
    path = write("b.csv", "node,air,note,rail\nRome,6,x,0\nBern,2,y,5\nOslo,4,z,3\n")
    assert_array_equal(load_right_side(path, A), B)


@pytest.mark.parametrize(
    ("text", "n3", "fault"),
    [
        ("5 3 0\n2 4 6\n", 2, "B is 2 x 3, .* must be 3 x 2 .* Transpose it"),
        ("NaN,2\n3,4\n0,6\n", 2, "line 1: Field 1 is NaN"),
        ("5,2\n#DIV/0!,4\n0,6\n", 2, "line 2: Field 1, '#DIV/0!'"),
        ("node,b\n1,5\n4,3\n3,0\n", 1, "line 3: A has no node '4'"),
        ("node,b\n1,5\n2,3\n1,0\n", 1, "line 4: This node is listed twice"),
        ("slice1,slice3\n5,2\n3,4\n0,6\n", 2, "none left out"),
        ("slice1,slice2\nx,2\ny,4\nz,6\n", 2, "line 2: Field 1, 'x'"),
        ("2\n;\ntime\n", 1, "line 3: Field 1, 'time'"),
        ("re,im\n5,2\n3,4\n0,6\n", 2, "slice1_real"),
        ("5,25\n3,5\n0,75\n", 1, "'5,25' may be one number with a decimal comma"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(write, text, n3, fault):
    with pytest.raises(tta.InputError, match=rf"b\.csv.*{fault}"):
        load_right_side(write("b.csv", text), tensor(n3))


def test_a_column_of_values_that_holds_a_nodes_name_is_refused(write):
    A = tta.load(write("a.csv", "source,target\nOslo,Bern\n"))
    with pytest.raises(tta.InputError, match="line 2: Field 1, 'Oslo'"):
        load_right_side(write("b.csv", "slice1,note\nOslo,2\nBern,4\n"), A)
