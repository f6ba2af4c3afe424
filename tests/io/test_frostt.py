"""FROSTT's .tns files."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tta_mpi as tta

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def entries(array, first=1):
    return "".join(
        f"{i + first} {j + first} {k + first} {array[i, j, k]}\n" for i, j, k in np.argwhere(array)
    )


@pytest.mark.parametrize("top", ["", "# a comment\n", "i j k value\n", "2024 run\n\n"])
def test_a_line_is_row_column_slice_value(write, sample, top):
    assert_array_equal(tta.load(write("a.tns", top + entries(sample))).toarray(), sample)


@pytest.mark.parametrize("top", ["3\n6 6 4\n", "3 {}\n6 6 4\n", "sptensor\n3\n6 6 4\n{}\n"])
def test_a_header_declares_the_size(write, sample, top):
    path = write("a.tns", top.format(np.count_nonzero(sample)) + entries(sample))
    assert_array_equal(tta.load(path).toarray(), np.pad(sample, (0, 1)))


def test_an_index_zero_makes_all_count_from_zero(write, sample):
    with pytest.warns(UserWarning, match="counted from 0"):
        A = tta.load(write("a.tns", entries(sample, first=0)))
    assert_array_equal(A.toarray(), sample)


def test_an_empty_last_row_needs_padding(write):
    path = write("a.tns", "1 2 1 5\n")
    with pytest.warns(UserWarning, match="1 x 2 x 1 by its largest indices: --pad"):
        tta.load(path)
    assert_array_equal(tta.load(path, pad=True).toarray()[..., 0], [[0, 5], [0, 0]])


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("1 1 1 1\n2 2 2", "line 2: .* truncated"),
        ("3 2\n2 2 2\n1 1 1 1\n", "2 entries are declared, and 1 follow"),
        ("3\n2 2 2\n1 3 1 1\n", "line 3: The index 3 is out of the range 1 to 2"),
        ("1 1 1 1\n-1 2 2 2\n", "line 2: The index -1"),
        ("1 1 1 1\n2 2 2 nan\n", "line 2: Field 4 is NaN"),
        ("NaN 1 1 1\n2 2 2 2\n", "line 1: Field 1 is NaN"),
        ("#REF! 1 1 1\n2 2 2 2\n", "line 1: Field 1, '#REF!'"),
        ("1 1 1 1 1\n", "line 1: This is a tensor of order 4"),
        ("1 1 2000000 1\n", "past the limits"),
        ("# nothing\n", "no entries"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(write, text, fault):
    with pytest.raises(tta.InputError, match=rf"a\.tns.*{fault}"):
        tta.load(write("a.tns", text))
