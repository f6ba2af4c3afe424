"""Tables as other programs write them: each is read right, or says why it may not be.

Entries are (row, column, slice), counted from 1.
"""

import re
from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tta_mpi as tta
from tta_mpi._io import load_right_side

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NETWORKX = "1 2 3\n1 3 1\n2 3 4\n3 4 2\n"
CONTACTS = "20 1 2\n40 2 3\n60 1 3\n80 3 4\n"
CLASSES = "20\t1\t2\tA\tA\n40\t2\t3\tA\tB\n60\t1\t3\tA\tB\n"
RATINGS = "1,2,5,1400000000\n2,3,1,1400086400\n3,1,4,1400172800\n"
TRIPLETS = "1 1 2.0\n1 2 -1.0\n2 1 -1.0\n2 2 2.5\n3 3 2.0\n"
COMPLEX = "1 1 4 0.5\n1 2 1 0\n3 3 2 1\n"
IJK = "1 1 1 2.5\n2 1 1 -1\n2 2 1 2.5\n3 3 1 2.5\n1 1 2 -0.5\n"
PEOPLE = "Ada,Bob,work\nAda,Cy,home\nDee,Cy,work\nDee,Bob,home\n"
TIMED_KONECT = "% bip positive\n% 3 3 2\n1 1 1 1400000000\n2 1 2 1400000200\n3 2 1 1400000300\n"
EVENTS = ",u,i,ts,label,idx\n0,1,2,10.0,0,1\n1,2,3,20.0,0,2\n2,3,1,30.0,0,3\n"
POSTAL = "source,target,layer\n01001,01003,1\n01003,06037,2\n"
DAYS = "1,2,2024-03-04 17:00\n2,3,2024-03-05 08:00\n3,4,2024-03-05 16:00\n4,1,2024-03-06 23:00\n"


def entries_of(A):
    array = A.toarray()
    return {tuple(k + 1 for k in at): array[tuple(at)] for at in np.argwhere(array).tolist()}


def ones(*places):
    return dict.fromkeys(places, 1)


def mirrored(entries):
    return entries | {(j, i, k): value for (i, j, k), value in entries.items()}


RIGHT = {
    "NetworkX": (
        NETWORKX,
        {"columns": "source,target,weight"},
        {(1, 2, 1): 3, (1, 3, 1): 1, (2, 3, 1): 4, (3, 4, 1): 2},
    ),
    "SocioPatterns": (
        CONTACTS,
        {"columns": ["time", "source", "target"], "bins": 2},
        ones((1, 2, 1), (2, 3, 1), (1, 3, 2), (3, 4, 2)),
    ),
    "SocioPatterns with classes": (
        CLASSES,
        {"columns": "time,source,target,-,-", "bin_width": "1min"},
        ones((1, 2, 1), (2, 3, 1), (1, 3, 2)),
    ),
    "ratings": (
        RATINGS,
        {"columns": "source,target,weight,time", "bin_width": timedelta(days=1)},
        {(1, 2, 1): 5, (2, 3, 2): 1, (3, 1, 3): 4},
    ),
    "triplets": (
        TRIPLETS,
        {"columns": "source,target,weight"},
        {(1, 1, 1): 2, (1, 2, 1): -1, (2, 1, 1): -1, (2, 2, 1): 2.5, (3, 3, 1): 2},
    ),
    "complex triplets": (
        COMPLEX,
        {"columns": "source,target,weight,imag"},
        {(1, 1, 1): 4 + 0.5j, (1, 2, 1): 1, (3, 3, 1): 2 + 1j},
    ),
    "i j k value": (
        IJK,
        {"columns": "source,target,layer,weight"},
        {(1, 1, 1): 2.5, (2, 1, 1): -1, (2, 2, 1): 2.5, (3, 3, 1): 2.5, (1, 1, 2): -0.5},
    ),
    "multinet's plain list": (
        PEOPLE,
        {"columns": "source,target,layer"},
        ones((1, 2, 1), (1, 3, 2), (4, 3, 1), (4, 2, 2)),
    ),
    "KONECT, two node sets": (
        "% bip unweighted\n% 4 3 2\n1 1\n1 2\n2 1\n3 2\n",
        {},
        ones((1, 4, 1), (1, 5, 1), (2, 4, 1), (3, 5, 1)),
    ),
    "KONECT, weighted": (
        "% bip posweighted\n1 1 2\n1 2 3\n3 2 2\n",
        {},
        {(1, 4, 1): 2, (1, 5, 1): 3, (3, 5, 1): 2},
    ),
    "KONECT, timed": (TIMED_KONECT, {"bins": 2}, {(1, 4, 1): 1, (2, 4, 2): 2, (3, 5, 2): 1}),
    "KONECT, symmetric": ("% sym positive\n1 2 3\n", {}, mirrored({(1, 2, 1): 3})),
    "KONECT, with weights both ways": (
        "% sym positive\n1 2 1\n2 1 5\n",
        {},
        mirrored({(1, 2, 1): 6}),
    ),
    "KONECT, reversed": (
        "% bip unweighted\n% 1 3 2\n3 2\n",
        {"columns": "target,source"},
        ones((2, 5, 1)),
    ),
    "remarks": ("1 2 # first\n2 3 % the second\n3 1\n", {}, ones((1, 2, 1), (2, 3, 1), (3, 1, 1))),
    "Gephi": (
        "Source,Target,Type,Layer,Weight\nAda,Bob,Undirected,work,2\nBob,Cy,Directed,home,3\n",
        {},
        mirrored({(1, 2, 1): 2}) | {(2, 3, 2): 3},
    ),
    "multinet": (
        "#LAYERS\nwork,UNDIRECTED\nhome,DIRECTED\n\n#EDGES\nAda,Bob,work\nAda,Cy,home\n",
        {},
        mirrored(ones((1, 2, 1))) | ones((1, 3, 2)),
    ),
    "events with an index": (
        EVENTS,
        {"bins": 3, "columns": "label=-"},
        ones((1, 2, 1), (2, 3, 2), (3, 1, 3)),
    ),
    "ego and alter": ("ego,alter\nAda,Bob\nBob,Cy\n", {}, ones((1, 2, 1), (2, 3, 1))),
    "a header's own words": (
        "type,ego,alter\nwork,Ada,Bob\nhome,Bob,Cy\n",
        {"columns": {"type": "layer"}},
        ones((1, 2, 1), (2, 3, 2)),
    ),
    "pandas' default header": (
        "0,1,2\n1,1,2\n2,3,1\n",
        {"columns": "0=layer,1=source,2=target"},
        ones((1, 2, 1), (3, 1, 2)),
    ),
    "postal codes": (
        POSTAL,
        {"columns": "source:name,target:name,layer"},
        ones((1, 2, 1), (2, 3, 2)),
    ),
    "days": (
        DAYS,
        {"columns": "source,target,time", "bin_width": "1d"},
        ones((1, 2, 1), (2, 3, 2), (3, 4, 2), (4, 1, 3)),
    ),
    "the Tensor Toolbox's export": (
        "sptensor\n3\n3 3 2\n2\n1 1 1 2.5\n3 2 2 4\n",
        {},
        {(1, 1, 1): 2.5, (3, 2, 2): 4},
    ),
}


@pytest.mark.parametrize("layout", RIGHT)
def test_a_layout_that_is_named_or_declared_is_read_without_a_word(write, layout):
    text, options, entries = RIGHT[layout]
    A = tta.load(write("a.txt", text), **options)
    n, n3 = max(max(at[:2]) for at in entries), max(at[2] for at in entries)
    assert (A.shape, entries_of(A)) == ((n, n, n3), entries)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        *((text, "taken as layer,source,target. .*--columns") for text in (NETWORKX, PEOPLE)),
        *((text, "taken as layer,source,target,weight. .*--columns") for text in (IJK, COMPLEX)),
        (CONTACTS, "taken as layer,source,target"),
        ("0,1\n1,2\n2,3\n3,1\n", "may be a header"),
        ("type,ego,alter\nwork,Ada,Bob\n", "ignored: 'type'"),
        (POSTAL, "lose their leading 0"),
        ("layer,source,target\n1400000000,1,2\n1400000060,2,1\n", "--bins"),
    ],
)
def test_a_guess_is_stated(write, text, doubt):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030 (there may be several)
        tta.load(write("a.txt", text))
    assert any(re.search(doubt, str(warning.message)) for warning in caught)


def test_the_header_that_r_makes_up_is_no_edge(write):
    with pytest.warns(UserWarning, match="skipped as a title or header"):
        A = tta.load(write("a.csv", '"V1","V2"\n"Ada","Bob"\n"Bob","Cy"\n'))
    assert (A.labels, entries_of(A)) == (["Ada", "Bob", "Cy"], ones((1, 2, 1), (2, 3, 1)))


@pytest.mark.parametrize(
    ("name", "text", "bins", "cause"),
    [
        ("a.dat", CONTACTS, 2, "likely time,source,target"),
        ("a.dat", CLASSES, None, "time,source,target,-,- for SocioPatterns"),
        ("a.csv", RATINGS, None, "likely source,target,weight,time"),
        ("a.txt", TRIPLETS, None, "likely source,target,weight"),
        ("out.a", TIMED_KONECT, None, "--bins"),
        ("a.csv", EVENTS, None, "--bins"),
        ("a.csv", "source,source_layer,target,target_layer\n1,1,1,2\n", None, "interlayer"),
        ("a.mpx", "#TYPE\nmultilayer\n#EDGES\na,x,b,y\n", None, "interlayer"),
        ("a.mtx", "1,1, 1,1,  2.0e+06\n2,1, 1,1, -1.0e+06\n", None, "Abaqus"),
        ("a.mtx", "1 1  2.0e+06\n1 2 -1.0e+06\n", None, "Abaqus"),
    ],
)
def test_a_refusal_names_the_likely_layout(write, name, text, bins, cause):
    with pytest.raises(tta.InputError, match=cause):
        tta.load(write(name, text), bins=bins)


def test_konect_counts_nodes_without_edges(write):
    assert tta.load(write("out.a", "% asym unweighted\n% 1 5 5\n1 2\n")).shape == (5, 5, 1)


def test_two_sets_of_nodes_cannot_share_a_name(write):
    with pytest.raises(tta.InputError, match=r"line 3: .*'a' is in both sets"):
        tta.load(write("out.a", "% bip unweighted\na x\nb a\n"))


def test_months_are_binned_as_months(write):
    text = "source,target,time\n1,2,202311\n2,3,202312\n3,4,202401\n4,1,202402\n"
    with pytest.warns(UserWarning, match="YYYYMM"):
        A = tta.load(write("a.csv", text), bins=4)
    assert entries_of(A) == ones((1, 2, 1), (2, 3, 2), (3, 4, 3), (4, 1, 4))


@pytest.mark.parametrize(
    ("width", "labels"),
    [
        ("12h", ["[2024-03-31T12:00, 2024-04-01)", "[2024-04-01, 2024-04-01T12:00)"]),
        ("1w", ["[2024-03-25, 2024-04-01)", "[2024-04-01, 2024-04-08)"]),
        ("3mo", ["[2024-01-01, 2024-04-01)", "[2024-04-01, 2024-07-01)"]),
    ],
)
def test_bins_start_on_boundaries_of_the_calendar(write, width, labels):
    text = "source,target,time\n1,2,2024-03-31T23:59\n2,1,2024-04-01T00:00\n"  # Sunday, Monday
    A = tta.load(write("a.csv", text), bin_width=width)
    assert (A.layer_labels, entries_of(A)) == (labels, ones((1, 2, 1), (2, 1, 2)))


def test_a_spreadsheets_serial_days_are_not_taken_for_seconds_in_silence(write):
    path = write("a.csv", "source,target,time\n1,2,45355.7\n2,1,45357.3\n")
    with pytest.warns(UserWarning, match="without a unit"):
        tta.load(path, bin_width="1d")
    assert entries_of(tta.load(path, bin_width=1)) == ones((1, 2, 1), (2, 1, 3))


def test_rows_of_b_go_by_an_unknown_column_of_nodes(write):
    path = write("b.csv", "person,slice1,slice2\n3,30,0\n1,10,0\n2,20,0\n")
    found = load_right_side(path, tta.Tensor(np.ones((3, 3, 2))))
    assert_array_equal(found, [[10, 0], [20, 0], [30, 0]])


def test_columns_of_b_go_by_name_and_what_it_leaves_out_is_zero(write):
    A = tta.load(write("a.csv", "source,target,layer\nAda,Bob,work\nBob,Cy,home\n"))
    with pytest.warns(UserWarning, match="such as 'Bob', are zero"):
        found = load_right_side(write("b.csv", "node,home,work\nCy,4,3\nAda,0,1\n"), A)
    assert_array_equal(found, [[1, 0], [0, 0], [3, 4]])


@pytest.mark.parametrize("route", ["Parquet", "DataFrame"])
def test_a_table_with_types(tmp_path, route):
    pandas = pytest.importorskip("pandas")
    times = pandas.to_datetime(["2024-01-31", "2024-02-01"])
    frame = pandas.DataFrame({"caller": ["x", "y"], "to": ["y", "z"], "date": times, "w": [2, 3]})
    frame.to_parquet(path := tmp_path / "a.parquet")
    read, source = (tta.load, path) if route == "Parquet" else (tta.Tensor.from_edges, frame)
    A = read(source, columns={"caller": "source"}, bin_width="1mo")
    assert (A.labels, entries_of(A)) == (["x", "y", "z"], {(1, 2, 1): 2, (2, 3, 2): 3})
