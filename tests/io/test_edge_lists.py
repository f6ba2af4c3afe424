"""Edge lists: their columns, nodes, layers and times."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tta_mpi as tta

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*has no header, so")


def edges_of(A):
    """Return {(source, target, layer): weight}, counted from 0."""
    array = A.toarray()
    return {tuple(place): array[tuple(place)] for place in np.argwhere(array).tolist()}


@pytest.mark.parametrize(
    "text",
    [
        "1 1 2 5\n2 3 1 7\n",
        "0 1 2 5\n1 3 1 7\n",
        "1 1 2 2\n2 3 1 7\n1 1 2 3\n",
        "weight,target,layer,source\n5,2,1,1\n7,1,2,3\n",
        "From|To|Layer ID|Weight (kg)\n1|2|1|5\n3|1|2|7\n",
        "layer source target [weight]\n1 1 2 5\n2 3 1 7\n",
        "layerID nodeID nodeID weight\n1 1 2 5\n2 3 1 7\n",
        "# source target weight layer\n1 2 5 1\n3 1 7 2\n",
        "i j k value\n1 2 1 5\n3 1 2 7\n",
        ",source,target,layer,weight\n0,1,2,1,5\n1,3,1,2,7\n",
        '"from" "to" "layer" "weight"\n"1" 1 2 1 5\n"2" 3 1 2 7\n',
        "source,target,note,layer,weight\n1,2,a b,1,5\n3,1,,2,7\n",
        "sep=;\nlayer;source;target;weight\n1;1;2;5\n2;3;1;7\n",
        "layer,source,target,weight\n1,1,2,5\nlayer,source,target,weight\n2,3,1,7\n",
    ],
)
def test_an_edge_is_entry_source_target_of_its_layer(write, text):
    A = tta.load(write("a.csv", text))
    assert (A.shape, A.labels) == ((3, 3, 2), None)
    assert edges_of(A) == {(0, 1, 0): 5, (2, 0, 1): 7}


def test_a_weight_is_one_and_a_layer_the_only_one_unless_given(write):
    assert edges_of(tta.load(write("a.txt", "2 1 2\n1 2 2\n"))) == {(0, 1, 1): 1, (1, 1, 0): 1}
    assert edges_of(tta.load(write("a.edges", "1 2\n2 3\n"))) == {(0, 1, 0): 1, (1, 2, 0): 1}


def test_a_row_of_separators_is_no_edge_whatever_separates_the_fields(write):
    assert tta.load(write("a.txt", "from to\na b\n; ;\nb c\n")).labels == ["a", "b", "c"]


def test_nodes_count_from_zero_if_one_occurs(write):
    A = tta.load(write("a.txt", "# FromNodeId\tToNodeId\n1\t2\n2\t0\n"))
    assert A.labels == ["0", "1", "2"]
    assert edges_of(A) == {(1, 2, 0): 1, (2, 0, 0): 1}


def test_names_are_kept_in_order_of_first_appearance(write):
    text = 'source,target\nNA,"Paris, TX"\n#tag,Nan\nZu\u0308rich, NA \n# a note\nZ\u00fcrich,Nan\n'
    with pytest.warns(UserWarning, match="'#tag' is taken as a node|'NA' .* is taken as a name"):
        A = tta.load(write("a.csv", text))
    assert A.labels == ["NA", "Paris, TX", "#tag", "Nan", "Zürich"]
    assert set(edges_of(A)) == {(0, 1, 0), (2, 3, 0), (4, 0, 0), (4, 3, 0)}


@pytest.mark.parametrize(
    ("layers", "places"),
    [
        (["rail", "air", "bus"], [0, 1, 2]),
        (["L10", "L2", "L1"], [2, 1, 0]),
        (["2024-03-01", "2023-12-31", "2024-1-5"], [2, 0, 1]),
    ],
)
def test_the_order_of_named_layers(write, layers, places):
    text = "".join(f"{layer} 1 2 {k + 1}\n" for k, layer in enumerate(layers))
    A = tta.load(write("a.txt", text))
    assert edges_of(A) == {(0, 1, place): k + 1 for k, place in enumerate(places)}


@pytest.mark.parametrize(
    ("rows", "tube"), [("2022,1,2,1\n2019,1,2,2\n", [2, 1]), ("2020,1,2,1", [1])]
)
def test_years_are_names_of_layers(write, rows, tube):
    with pytest.warns(UserWarning, match="taken as names"):
        A = tta.load(write("a.csv", "layer,source,target,weight\n" + rows))
    assert_array_equal(A.toarray()[0, 1], tube)


def test_undirected_mirrors_edges_but_not_loops(write):
    A = tta.load(write("a.txt", "1 1 2 5\n2 2 2 7\n"), undirected=True)
    assert edges_of(A) == {(0, 1, 0): 5, (1, 0, 0): 5, (1, 1, 1): 7}


def test_undirected_warns_where_every_edge_is_listed_both_ways(write):
    with pytest.warns(UserWarning, match="doubles the weights"):
        tta.load(write("a.edges", "1 2\n2 1\n"), undirected=True)


def test_files_of_one_layer_each_share_their_names(write):
    A = tta.load([write("a.csv", "from,to\nx,y\n"), write("b.csv", "layer,to,from\n9,x,z\n")])
    assert A.labels == ["x", "y", "z"]
    assert edges_of(A) == {(0, 1, 0): 1, (2, 0, 1): 1}
    with pytest.raises(tta.InputError, match=r"b\.txt: It has several layers"):
        tta.load([write("a.txt", "1 2\n"), write("b.txt", "1 1 2\n2 1 2\n")])


@pytest.mark.parametrize("separator", [" ", ","])
@pytest.mark.parametrize(
    "times",
    [
        ["190", "100", "130", "129.5"],
        ["2024-03-02", "2024-02-28", "2024-02-29", "2024-02-28T23:59:59"],
        ["2024-01-01 12:00", "2024-01-01 9:00", "2024-01-01 10:00", "2024-01-01 9:59"],
        ["2024-01-01T03:00Z", "2024-01-01T05:00+05:00", "2024-01-01T01:00Z", "2024-01-01T00:30Z"],
    ],
)
def test_bins_are_equal_intervals_closed_on_the_left(write, times, separator):
    text = "".join(separator.join([str(k + 1), "1", time]) + "\n" for k, time in enumerate(times))
    A = tta.load(write("a.txt", text), bins=3)
    assert A.shape == (4, 4, 3)
    assert set(edges_of(A)) == {(0, 0, 2), (1, 0, 0), (2, 0, 1), (3, 0, 0)}


def test_compact_dates_are_binned_by_days(write):
    with pytest.warns(UserWarning, match="YYYYMMDD"):
        A = tta.load(write("a.txt", "1 1 20231230\n2 2 20240101\n3 3 20240110\n"), bins=2)
    assert set(edges_of(A)) == {(0, 0, 0), (1, 1, 0), (2, 2, 1)}


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("source,target,year\n1,2,2020\n", "ignored: 'year'"),
        ("source,target\nbern,Bern\n", "'bern' and 'Bern' are taken as two nodes"),
        ("0,1,0\n1,0,1\n0,1,0\n", "may be a square matrix"),
        ("2 1\n1 3\n", "may be a square matrix"),
        ("2 1 1\n1 2 1\n1 1 2\n", "may be a square matrix"),
        ("4 1 2 0.5\n1 4 1 2\n2 1 4 1\n1 2 1 4\n", "may be a square matrix"),
        ("Art;Von;Nach\n" + "x;a;b\ny;b;a\n" * 2, "first row .* may be a header"),
        ("Flights\n1 1 2\n1 2 1\n", "skipped as a title"),
    ],
)
def test_a_doubtful_reading_comes_with_a_warning(write, text, doubt):
    with pytest.warns(UserWarning, match=doubt):
        tta.load(write("a.txt", text))


@pytest.mark.parametrize(
    ("text", "bins", "fault"),
    [
        ("1 1 2\n1 2 3\n1 2", None, "line 3: .* truncated"),
        ("1 1 2 1\n1 2 3 NaN\n", None, "line 2: Field 4 is NaN"),
        ("layer,source,target,weight\n1,1,2,\n", None, "line 2: Field 4 is empty"),
        ('source,target,weight\n1,2,"1,234.5"\n', None, "line 2: .* thousands"),
        ("source,target\n1,2\n-1,2\n", None, "line 3: The node -1 is out of the range"),
        ("source,target\n1,2\n2,3\n3,l\n", None, "line 4: The node 'l' is not a number"),
        ("source,target\n1,2\n#N/A,3\n3,1\n", None, "line 3: The node '#N/A' is not a number"),
        ("source,target\na,b\n,c\n", None, "line 3: A node's name is empty"),
        ('source,target\n"a\nb,c\n', None, "line 2: A quote is not closed"),
        ("1 2 0.5\n", None, "likely source,target,weight"),
        ("a b 2\nb c 3\n", None, "likely source,target,weight"),
        ("a b x\nb c y\n", None, "'b' is also a node, .* likely source,target,layer"),
        ("rail a b\nRail b c\n", None, "'rail' and 'Rail' may be one"),
        ("Quelle;Ziel\n1;2\n", None, "line 1: The header .* no source and target"),
        ("Network of 2024\n1 1 2\n2 2 3\n", None, "line 1: .* If it is a title"),
        ("src,from,to\n1,2,3\n", None, "line 1: .* could each be the source"),
        ("1 1 2 1 1\n", None, "line 1: It has 5 columns"),
        ("source,target\n", None, "no edges"),
        ("1 2 1082040961\n", None, "likely source,target,time, with --bins"),
        ("source,target,time\n1,2,5\n", None, "--bins"),
        ("source,target\n1,2\n", 2, "no column named time"),
        ("1 2 2024-01-01\n2 3 01/02/2024\n", 2, "line 2: .* ambiguous"),
        ("1 2 2024-01-01T00:00Z\n2 3 2024-01-02T00:00\n", 2, "line 2: .* no time zone"),
        ("1 2 -1e308\n2 3 1e308\n", 2, "line 1: .* too large"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(write, text, bins, fault):
    with pytest.raises(tta.InputError, match=rf"a\.txt.*{fault}"):
        tta.load(write("a.txt", text), bins=bins)


@pytest.mark.parametrize("bins", [0, -1, 2.5, True, "3", 2**21])
def test_bins_must_be_a_count(write, bins):
    with pytest.raises(tta.InputError, match="bins must be a whole number"):
        tta.load(write("a.txt", "1 2 3\n"), bins=bins)


@pytest.mark.parametrize("option", [{"undirected": True}, {"bins": 2}])
def test_the_options_of_edge_lists_are_refused_for_other_files(write, option):
    with pytest.raises(tta.InputError, match="not an edge list"):
        tta.load(write("a.tns", "1 1 1 1\n"), **option)
