"""What the cells of an edge list mean: missing values, dates, timelines and identifiers."""

import warnings
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import tta_mpi as tta
from tta_mpi._cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def with_times(write, *times, name="a.csv"):
    """Return a file whose edge number k leaves node k."""
    rows = "".join(f'{k + 1},1,"{time}"\n' for k, time in enumerate(times))
    return write(name, "source,target,time\n" + rows)


def layers_of(A):
    """Return the layer of each edge of `with_times`."""
    return A.toarray()[:, 0].argmax(axis=1).tolist()


def start_of(A):
    return np.datetime64(A.layer_labels[0][1:].partition(",")[0])


def test_the_first_incomplete_line_of_any_column_is_named(write):
    path = write("a.csv", "source,target,date\na,b,2024-01-01\nb,c,NA\nb,,2024-01-02\n,a,\n")
    with pytest.raises(tta.InputError, match=r"line 3: .*column 3.* 3 rows .*--skip-incomplete"):
        tta.load(path, bins=2)


@pytest.mark.parametrize("mark", ["", "NA", "NULL", r"\N", "N/A", "NaN", "None", "#N/A", "?"])
def test_incomplete_rows_are_dropped_and_counted(write, mark):
    rows = ["1,2,1,5", "@,9,1,1", "9,@,1,1", "9,9,@,1", "9,9,1,@", "2,3,2,7"]
    path = write("a.csv", "\n".join(["source,target,layer,weight", *rows]).replace("@", mark))
    with pytest.warns(UserWarning, match="^4 rows are dropped .* line 3") as caught:
        A = tta.load(path, skip_incomplete=True)
    assert (len(caught), A.shape, A.labels, A.toarray().sum()) == (1, (3, 3, 2), None, 12)
    refusal = "line 6: .* 1 row .* 3 more" if mark == r"\N" else "line 3: .* 4 rows"
    with pytest.raises(tta.InputError, match=refusal):  # \N may be a name among numbers too
        tta.load(path)


def test_namibia_stays_a_node_with_a_warning(write):
    with pytest.warns(UserWarning, match="line 3: 'NA' .*--skip-incomplete"):
        assert tta.load(write("a.csv", "from,to\nZA,Li\nZA,NA\n")).labels == ["ZA", "Li", "NA"]


def test_integers_that_pandas_wrote_as_floats_name_the_same_nodes(write):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"source": [10**11, 5, 7], "target": [7, None, 10**11]})
    options = {"columns": "source:name,target:name", "skip_incomplete": True}
    path = write("a.csv", frame.to_csv(index=False))
    for read, source in ((tta.load, path), (tta.Tensor.from_edges, frame)):
        with pytest.warns(UserWarning, match="1 row is dropped"):
            assert read(source, **options).labels == [str(10**11), "7"]


def test_lines_keep_their_numbers_after_a_drop(write):
    path = write("a.csv", "source,target,weight\n,b,1\na,,1\na,b,1\nb,c,x\n")
    with pytest.raises(tta.InputError, match="line 5: Field 3, 'x'"):
        tta.load(path, skip_incomplete=True)
    with pytest.raises(tta.InputError, match="every row is incomplete"):
        tta.load(write("b.csv", "source,target\na,NA\n"), skip_incomplete=True)


def test_nulls_in_parquet_are_missing(tmp_path):
    times = [datetime(2024, 1, 1), None, datetime(2024, 1, 2)]
    table = pa.table({"from": [1.0, 1.0, np.nan], "to": [2, 2, 2], "date": times})
    pq.write_table(table, path := tmp_path / "a.parquet")
    with pytest.raises(tta.InputError, match=r"row 2: The time is missing, in column 3 \('date'\)"):
        tta.load(path, bins=1)
    with pytest.warns(UserWarning, match="2 rows are dropped"):
        assert tta.load(path, bins=1, skip_incomplete=True).nnz == 1


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("Nov 25, 1992", "1992-11-25"),
        ("Wednesday, November 25th, 1992 at 12:05 a.m.", "1992-11-25T00:05"),
        ("Sept. 5, 1992, 12:05:07\u202fPM", "1992-09-05T12:05:07"),
        ("25 Nov 1992", "1992-11-25"),
        ("25-NOV-92", "1992-11-25"),
        ("29-Feb-04", "2004-02-29"),
        ("25NOV1992:09:30:00", "1992-11-25T09:30"),
        ("25/Nov/1992:13:55:36 -0730", "1992-11-25T21:25:36"),
        ("Wed, 25 Nov 1992 23:30:00 -0800 (PST)", "1992-11-26T07:30"),
        ("Wed, 25 Nov 1992 09:30:00 EST", "1992-11-25T14:30"),
        ("Thu Nov  5 09:30:01 1992", "1992-11-05T09:30:01"),
        ("Wed Nov 25 09:30:01 +0100 1992", "1992-11-25T08:30:01"),
        ("Wed Nov 25 1992 09:30:01 GMT+0100 (Central European Time)", "1992-11-25T08:30:01"),
        ("November 1992", "1992-11-01"),
        ("1992-11-25 09:30:01.999999999 UTC", "1992-11-25T09:30:01"),
        ("1992/11/25 9:30 PM", "1992-11-25T21:30"),
        ("25.11.1992 09:30", "1992-11-25T09:30"),
        ("11/25/92 9:30:00 PM", "1992-11-25T21:30"),
        ("1/1/1992", "1992-01-01"),
    ],
)
def test_the_usual_spellings_of_a_date(write, text, meant):
    assert start_of(tta.load(with_times(write, text), bin_width="1s")) == np.datetime64(meant)


@pytest.mark.parametrize(
    ("times", "time_format", "fault"),
    [
        (["1/1/2019", "1/6/2019 9:35"], None, "line 3: .*'%d/%m/%Y %H:%M' or .*'%m/%d/%Y %H:%M'"),
        (["13.06.19"], None, "line 2: .*'%d.%m.%y' or .*'%y.%m.%d'"),
        (["1/2/2019", "13/6/2019", "6/25/2019"], None, "line 4: .* another order"),
        (["1 Feb 2019", "29 Feb 2019"], None, "line 3: .* column 3.*--time-format"),
        (["1 Feb 2019 13:00 PM"], None, "line 2: .* not understood"),
        (["1 Feb 2019 13:00 IST"], None, "line 2: .* not understood"),
        (["1 Feb 2019", "5"], None, "line 3: .* is a number"),
        (["01/02/2019", "31/02/2019"], "%d/%m/%Y", "line 3: .* no date of the form"),
        (["1022019"], "%d%m%Y", "line 2: .* no date of the form"),
        (["1700000000000"], None, "line 2: .* column 3.*--time-format ms"),
        (["1700000000000000000"], "ms", "line 2: .*--time-format ns"),
        (["20240131093000"], None, "line 2: .*--time-format %Y%m%d%H%M%S"),
        (["5", "2024-01-01"], "s", "line 3: .* not a number"),
    ],
)
def test_a_time_that_is_refused(write, times, time_format, fault):
    with pytest.raises(tta.InputError, match=fault):
        tta.load(with_times(write, *times), bin_width="1d", time_format=time_format)


@pytest.mark.parametrize(
    "pattern",
    ["%d/%m/%y %H.%M.%S,%f", "%Y%m%d%H%M%S", "%A %B %d %Y %I:%M:%S %p (%z)", "%Y-%j %H%M%S"],
)
def test_a_pattern_reads_what_strftime_writes(write, pattern):
    hours = [0, 12, 36, 1439, 1440, 9000]
    times = [datetime(2000, 1, 1, tzinfo=UTC) + timedelta(hours=h, seconds=3599.5) for h in hours]
    path = with_times(write, *(time.strftime(pattern) for time in times))
    with pytest.warns(UserWarning, match="only 6 of its 9,001 layers"):
        A = tta.load(path, bin_width="1h", time_format=pattern)
    assert (layers_of(A), start_of(A)) == (hours, np.datetime64("2000-01-01"))


@pytest.mark.parametrize("given", ["", "sec", "%Q", "%d %d", "%j %j", "%d/%M/%Y", "%H %p", "%", 5])
def test_a_format_that_is_none(write, given):
    with pytest.raises(tta.InputError, match=r"time-format .* cannot be"):
        tta.load(with_times(write, 1), bins=1, time_format=given)


@pytest.mark.parametrize(("unit", "size"), [("s", 1), ("ms", 10**3), ("us", 10**6), ("ns", 10**9)])
def test_the_last_tick_of_a_day_is_in_that_day(write, unit, size):
    midnight = 19_700 * 86400 * size
    path = with_times(write, midnight - 1, midnight, midnight + 2)
    assert layers_of(tta.load(path, bin_width="1d", time_format=unit)) == [0, 1, 1]
    assert layers_of(tta.load(path, bins=3, time_format=unit)) == [0, 1, 2]


@pytest.mark.parametrize(
    ("time", "time_format", "doubt"),
    [("1-Nov-55", None, "read as 1969 to 2068"), (1700000000, "ms", "--time-format s")],
)
def test_a_doubtful_time(write, time, time_format, doubt):
    with pytest.warns(UserWarning, match=doubt):
        tta.load(with_times(write, time), bins=1, time_format=time_format)


def test_a_format_sorts_layers_that_are_dates(write):
    path = write("a.csv", "source,target,layer\n1,1,01/03/24\n2,1,02/01/24\n3,1,01/02/24\n")
    A = tta.load(path, time_format="%d/%m/%y")
    assert (A.layer_labels, layers_of(A)) == (["02/01/24", "01/02/24", "01/03/24"], [2, 0, 1])
    with pytest.warns(UserWarning, match="not sorted.*--time-format"):
        tta.load(path)


def test_several_edge_lists_are_one_timeline(write, tmp_path):
    write("log/a.csv", "source,target,date\nash,elm,02/01/2024\n")
    write("log/b.csv", "date;to;from\n13/01/2024;oak;elm\n")
    write("log/c.csv", "source,target,date\n")
    table = pa.table({"to": ["ash"], "from": ["oak"], "time": [datetime(2024, 1, 22)]})
    pq.write_table(table, tmp_path / "log/d.parquet")
    A = tta.load(tmp_path / "log", bin_width="1w")
    assert (A.labels, A.layer_labels[3:]) == (["ash", "elm", "oak"], ["[2024-01-22, 2024-01-29)"])
    assert np.argwhere(A.toarray()).tolist() == [[0, 1, 0], [1, 2, 1], [2, 0, 3]]
    with pytest.raises(tta.InputError, match=r"e\.tns: It is not an edge list"):
        tta.load([tmp_path / "log", write("e.tns", "1 1 1\n")], bins=2)


@pytest.mark.parametrize("text", ["1 2 20\n2 3 4000\n", "a c 2024-01-01\nb c 2024-01-02\n"])
def test_a_third_column_that_looks_like_a_time(write, text):
    with pytest.warns(UserWarning, match="no header|column 3") as caught:
        tta.load(write("a.txt", text))
    assert any("--columns source,target,time with --bins" in str(w.message) for w in caught)


def test_identifiers_are_pointed_out_before_the_tensor_is_built(write, monkeypatch):
    monkeypatch.setattr("tta_mpi._io.loading.from_scattered", lambda *_: pytest.fail("built"))
    with pytest.raises(UserWarning, match=r"Only 2 of its 70,000,002 nodes .*source:name"):
        tta.load(write("a.csv", "source,target\n70000001,70000002\n"))


def test_the_flags(write, capsys):
    path = with_times(write, "01/02/2024", "NA", "03/02/2024")
    flags = ["--bin-width", "1d", "--time-format", "%d/%m/%Y", "--skip-incomplete"]
    warnings.simplefilter("default")
    assert main(["info", str(path), *flags]) == 0
    printed = capsys.readouterr()
    assert "3 x 3 x 3" in printed.out
    assert "1 row is dropped" in printed.err
