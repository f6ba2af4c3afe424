"""Cells that look like what they are not: codes, quarters, dates in digits, and stray marks."""

import io
import re
import warnings
from datetime import datetime

import openpyxl
import pytest
from mpi4py import MPI

import tta_mpi as tta
from tta_mpi._io import load_right_side

pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), pytest.mark.mpi]


def with_column(name, *fields):
    """Return a table whose edge number k leaves node k."""
    return f"source,target,{name}\n" + "".join(f"{k},1,{x}\n" for k, x in enumerate(fields, 1))


def warned(path, **options):
    """Return the tensor and its warnings, which only the first rank gives."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        A = tta.load(path, **options)
    return A, MPI.COMM_WORLD.bcast("\n".join(str(each.message) for each in caught))


def sheet(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize("codes", [["1E1", "1D1"], ["5e1234", "3e2"], ["12E-3", "2024Q1"]])
def test_codes_are_names(share, codes):
    A = tta.load(share("a.csv", "source,target,layer\n{0},{1},{0}\n{1},{0},{1}\n".format(*codes)))
    assert A.labels == A.layer_labels == codes


def test_the_exponents_of_programs_are_numbers(share):
    rows = "1e+01,1.000000000000000000e+00,2D1\n1.0D+01,0.2E1,1e1\n"
    A = tta.load(share("a.csv", "source,target,weight\n" + rows))
    assert (A.shape, A.labels) == ((10, 10, 1), None)


def test_a_code_among_numbers_is_refused(share):
    with pytest.raises(tta.InputError, match=r"line 4: The node '1E1' is not a number"):
        tta.load(share("a.csv", "source,target\n1,2\n2,10\n1E1,1\n"))
    with pytest.raises(tta.InputError, match=r"line 3: The time '3D2'"):
        tta.load(share("b.csv", with_column("time", "1e9", "3D2")), bins=2)


@pytest.mark.parametrize("form", ["{0}Q{1}", "{0}-q{1}", "Q{1} {0}", "{1}Q{2}"])
def test_quarters_are_dates(share, form):
    last, first, middle = (form.format(2000 + y, k, y) for y, k in [(24, 2), (23, 3), (23, 4)])
    path = share("a.csv", with_column("date", last, first, middle))
    assert tta.load(path, columns="date=layer").layer_labels == [first, middle, last]
    A = tta.load(path, bin_width="3mo")
    assert (A.shape[2], A.layer_labels[0]) == (4, "[2023-07-01, 2023-10-01)")


def test_quarters_head_the_columns_of_a_right_side(share):
    A = tta.load(share("a.csv", "source,target,layer\na,b,2023Q4\nb,a,2024Q1\n"))
    B = load_right_side(share("b.csv", "node,2024Q1,2023Q4\na,1,2\nb,3,4\n"), A)
    assert MPI.COMM_WORLD.size > 1 or B.tolist() == [[2, 1], [4, 3]]


@pytest.mark.parametrize(
    ("times", "width", "warning"),
    [
        ([2023123123, 2024010100], "1d", "--time-format %Y%m%d%H reads"),
        ([1999, 2003], "1y", "--time-format %Y "),
        ([20230101, 20230230, 20230102], "1y", "line 3: The time 20230230 .* no date"),
        ([202301010930, 0, 202301020930], "1e12", "line 3: The time 0 .* no date"),
        (["2024-03-01", "1970-01-01", "2024-03-02"], "1mo", "2 of its 651 .*line 3.*line 4"),
    ],
)
def test_doubtful_times_give_a_warning(share, times, width, warning):
    _, said = warned(share("a.csv", with_column("time", *times)), bin_width=width)
    assert re.search(warning, said)
    assert "spreadsheet" not in said


def test_too_many_intervals_are_refused_with_their_ends(share):
    path = share("a.csv", with_column("time", "9999-12-31", "2020-05-05", "2020-01-01"))
    with pytest.raises(tta.InputError, match=r"'2020-01-01' .*line 4.* '9999-12-31' .*line 2"):
        tta.load(path, bin_width="1d")


@pytest.mark.parametrize("twin", ["100000.0", "1e+05"])
def test_two_spellings_of_an_integer_give_a_warning(share, twin):
    path = share("a.csv", f"source,target\n100000,7\n7,{twin}\n")
    A, said = warned(path, columns="source:name,target:name")
    assert A.labels == ["100000", "7", twin]
    assert re.search("'100000' and .* two nodes", said)


def test_only_a_lone_cell_is_a_comment(share):
    book = sheet(["# a note"], ["from", "to"], ["# of x", "a"], ["% y", "a"], ["# the end"])
    A, said = warned(share("a.xlsx", book))
    assert A.labels == ["# of x", "a", "% y"]
    assert said.endswith("'# of x' is taken as a node.")


def test_mixed_marks_among_numbers_are_counted(share):
    path = share("a.csv", "source,target\n1,2\n2,NA\n\\N,3\n3,1\n")
    with pytest.raises(tta.InputError, match=r"line 3: .* 2 rows are incomplete. --skip-inc"):
        tta.load(path)
    _, said = warned(share("b.csv", "source,target\n1,2\n2,\\N\n3,\\N\n"))
    assert re.search(r"Since '\\N' .* 2 rows are incomplete. --skip-inc", said)
    assert "\\\\" not in said


def test_a_column_with_gaps_can_be_ignored(share):
    with pytest.raises(tta.InputError, match=r"--columns count=- "):
        tta.load(share("a.csv", with_column("count", 1, "")))
    with pytest.raises(tta.InputError, match=r"drops them\.$"):  # which would not be enough here
        tta.load(share("b.csv", with_column("count", 1, "") + "1,,1\n"))


def test_nadi_is_an_airport(share):
    A = tta.load(share("a.csv", "from,to\nNAN,SYD\nNull,NAN\n"), skip_incomplete=True)
    assert A.labels == ["NAN", "SYD", "Null"]
    with pytest.raises(tta.InputError, match="1 row is incomplete"):
        tta.load(share("b.csv", "from,to\n1,2\n2,NAN\n"))


def test_typed_dates_in_a_sheet_need_no_pattern(share):
    rows = [[1, 1, datetime(2023, 3, 4)], [2, 1, "05/03/2023"], [3, 1, datetime(2023, 3, 6, 9, 30)]]
    path = share("a.xlsx", sheet(["from", "to", "date"], *rows))
    A = tta.load(path, time_format="%d/%m/%Y", bin_width="1d")
    assert (A.shape[2], A.layer_labels[0]) == (3, "[2023-03-04, 2023-03-05)")
    with pytest.raises(tta.InputError, match="ambiguous"):
        tta.load(path, time_format="%Y-%d-%m", bin_width="1d")
