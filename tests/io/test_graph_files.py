"""GraphML, GEXF, GML and Pajek, as several programs write them."""

import gzip
import sys

import networkx as nx
import numpy as np
import pytest

import tta_mpi as tta
from tta_mpi._io import load_right_side

WRITERS = [nx.write_graphml, nx.write_gexf, nx.write_gml, nx.write_pajek]
NODES = '<node id="a"/><node id="b"/><node id="c"/>'
GML_NODES = "node [ id 7 ] node [ id 8 ] node [ id 9 ]"


def graphml(body, keys="", direction="directed"):
    return f'<graphml>{keys}<graph edgedefault="{direction}">{body}</graph></graphml>'


def gexf(edges, attributes="", namespace="http://gexf.net/1.3"):
    return (
        f'<?xml version="1.0"?><gexf xmlns="{namespace}"><graph defaultedgetype="directed">'
        f"{attributes}<nodes>{NODES}</nodes><edges>{edges}</edges></graph></gexf>"
    )


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("save", WRITERS)
def test_what_networkx_writes(tmp_path, save, kind):
    G = kind()
    G.add_nodes_from(["Zürich", "alone", "New York", "b"])
    edges = [("b", "Zürich", 1e-7), ("b", "Zürich", 2.0), ("New York", "b", -3.0), ("b", "b", 4.0)]
    G.add_weighted_edges_from(edges)
    save(G, tmp_path / "graph")
    A = tta.load(tmp_path / "graph")
    assert A.labels == list(G)
    assert np.array_equal(A.toarray()[:, :, 0], nx.to_numpy_array(G))


# Each has an arc from the first node to the second, and an edge of weight 2 to the third.
SPELLINGS = {
    "graphml, mixed, with a default and one id twice": graphml(
        f'{NODES}<edge id="e" source="a" target="b"><data key="w">0.5</data></edge>'
        '<edge id="e" source="a" target="b"><data key="w">0.5</data></edge>'
        '<edge source="c" target="a" directed="false"/>',
        '<key id="w" for="all" attr.name="Weight" attr.type="int"><default>2</default></key>',
    ),
    "graphml, nested": graphml(
        '<node id="a"/><node id="b"><graph edgedefault="undirected"><node id="c"/>'
        '<edge source="a" target="c"/><edge source="c" target="a"/><edge source="a" target="b" '
        'directed="true"/><edge source="a" target="c"><data key="value">0</data></edge>'
        "</graph></node>",
        '<key id="value" for="edge"><default>1</default></key>',
    ),
    "gexf 1.3": gexf(
        '<edge source="a" target="b"><spells><spell start="1"/><spell start="3"/></spells></edge>'
        '<edge source="c" target="a" type="undirected" weight="2.0"/>'
    ),
    "gexf 1.1": gexf(
        '<edge source="a" target="b"/><edge source="a" target="c" type="mutual">'
        '<attvalues><attvalue for="weight" value="2"/></attvalues></edge>',
        namespace="http://www.gexf.net/1.1draft",
    ),
    "gml, repeated edges": f'Creator "M on Sat"\ngraph\n[\n{GML_NODES}\n'
    "edge [ source 7 target 8 directed 1 ]\n" + "edge [ source 9 target 7 ]\n" * 2 + "]",
    "gml, as igraph writes it": '# a "note\nVersion 1\ngraph [ directed 1 comment "a\n\n[#" x NaN\n'
    f"_y -Inf {GML_NODES} edge [ source 7 target 8 value 10e-1 key 0 ]\n"
    "edge [ source 7 target 9 value 2e+00 directed 0 ] ]",
    "pajek, arcs and edges": '*Vertices 3\n*Arcs\n1 2 c Blue\n% a\n\n*Edges\n3 1 2 l "it\'s"\n',
    "pajek, lists": "% x\n" * 2000 + "*vertices 3\n2 b\n*Edgeslist\n1 3 3\n*Arcslist\n1 2\n2\n",
    "pajek, a matrix": "*Vertices 3\n*Matrix\n0 1 2.0\n0.0 0 0\n2 0 0\n",
    "pajek, from 0": "A title\n*Vertices 3\n0 a\n1 b\n2 c\n*Arcs\n0 1\n*Edges\n0 2 2\n",
    "pajek, a project": "*Partition p\n*Vertices 3\n1\n1\n2\n*Network n\n*Vertices 3\n*Arcs\n1 2\n"
    "*Edges\n1 3 2\n*Vector v\n*Vertices 3\n1\n2\n3\n",
}
PACKINGS = {
    "plain": str.encode,
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.replace("\n", "\r").encode("utf-8-sig")),
}


@pytest.mark.filterwarnings("ignore:.*columns are ignored")
@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_one_graph(write, spelling, packing):
    A = tta.load(write("a.net", PACKINGS[packing](SPELLINGS[spelling])))
    assert A.toarray()[:, :, 0].tolist() == [[0, 1, 2], [0, 0, 0], [2, 0, 0]]


def test_a_declared_encoding(write):
    text = '<?xml version="1.0" encoding="koi8-r"?>' + graphml('<edge source="я" target="b"/>')
    assert tta.load(write("a", text.encode("koi8-r"))).labels == ["я", "b"]


def test_repeated_labels_merge_no_nodes(write):
    with pytest.warns(UserWarning, match="one label"):
        A = tta.load(write("a", '*Vertices 4\n1 "x"\n2 "x"\n3 y\n*Arcs\n1 2\n'))
    assert A.labels == ["x (1)", "x (2)", "y", "4"]


def test_a_missing_weight_is_1_with_a_warning(write):
    text = f"graph [ {GML_NODES} edge [ source 7 target 8 ] edge [ source 7 target 9 value 3 ] ]"
    with pytest.warns(UserWarning, match="weigh 1. Their number is 1"):
        assert tta.load(write("a", text)).toarray()[0, :, 0].tolist() == [0, 1, 3]


def test_undirected_edges_both_ways_add_up_with_a_warning(write):
    with pytest.warns(UserWarning, match="both ways"):
        assert tta.load(write("a", "*Vertices 2\n*Edges\n1 2\n2 1\n")).toarray()[0, 1, 0] == 2


def test_pajeks_relations_are_layers(write):
    A = tta.load(write("a", '*Vertices 2\n*Arcs :2 "b"\n2 1\n*Arcs :1 "z"\n1 2\n*Arcs\n2: 2 2 5\n'))
    assert A.layer_labels == ["z", "b"]
    assert A.toarray().transpose(2, 0, 1).tolist() == [[[0, 1], [0, 0]], [[0, 0], [1, 5]]]


def test_a_matrix_of_two_modes(write):
    A = tta.load(write("a", "*Vertices 3 1\n*Matrix\n4 5\n"))
    assert A.toarray()[:, :, 0].tolist() == [[0, 4, 5], [0, 0, 0], [0, 0, 0]]


def test_one_of_several_graphs(write):
    path = write(
        "a", "".join(f"*Network {x}\n*Vertices {n}\n*Arcs\n1 2\n" for x, n in ["x2", "y3"])
    )
    assert tta.load(f"{path}:y").shape == tta.load(f"{path}:2").shape == (3, 3, 1)
    with pytest.raises(tta.InputError, match=r"1 \(x\), 2 \(y\)"):
        tta.load(path)


def test_attributes_take_roles(write):
    edges = "".join(
        f'edge [ source 7 target {target} day "{day}" km {km} ]'
        for target, day, km in [(8, "01/02/24", 5), (9, "03/02/24", 6)]
    )
    path = write("a", f"graph [ directed 1 {GML_NODES} {edges} ]")
    A = tta.load(path, columns="day=layer,km=weight", undirected=True)
    assert A.layer_labels == ["01/02/24", "03/02/24"]
    assert A.toarray()[:, 0].tolist() == [[0, 0], [5, 0], [0, 6]]
    with pytest.raises(tta.InputError, match="no time, but the attributes day, km"):
        tta.load(path, bins=2)


def test_a_dynamic_graph(write):
    weights = "".join(f'<attvalue for="weight" value="{t + 4}" timestamp="{t}"/>' for t in (1, 3))
    edges = (
        f'<edge source="a" target="b"><attvalues>{weights}</attvalues></edge>'
        '<edge source="a" target="c"><spells><spell timestamp="2"/><spell timestamp="3"/></spells>'
        '</edge><edge source="a" target="a" timestamps="&lt;[1.0, 2.0]&gt;"/>'
    )
    path = write("a", gexf(edges))
    assert tta.load(path, bin_width=1).toarray()[0].tolist() == [[1, 1, 0], [5, 0, 7], [0, 1, 1]]
    with pytest.raises(tta.InputError, match="edge 1: Its 'weight' has several values"):
        tta.load(path, columns="time=-")


LAUGHS = "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(9))
REFUSALS = {
    "declares entities": f'<!DOCTYPE graphml [<!ENTITY e0 "ha">{LAUGHS}]>' + graphml("&e9;"),
    "never expanded or fetched": '<!DOCTYPE gexf [<!ENTITY e SYSTEM "absent">]><gexf>&e;</gexf>',
    "hyperedges": graphml(NODES + '<hyperedge><endpoint node="a"/></hyperedge>'),
    "Pick one": "<graphml><graph/><graph/></graphml>",
    "Several nodes have the id 'a'": graphml(NODES * 2),
    "Edge 1 has no target": graphml('<edge source="a"/>'),
    "truncated": graphml(NODES)[:-5],
    "no edges": graphml(NODES),
    "edge 1: .*'heavy'": gexf('<edge source="a" target="b" weight="heavy"/>'),
    "nests too deeply": "graph [ " + "a [ " * 5000 + "] " * 5001,
    "undefined target": f"graph [ {GML_NODES} edge [ source 7 target 1 ] ]",
    "line 2: It is not read as GML": "graph [\n] ]",
    "line 1: It declares 1,000,000,000 vertices": "*Vertices 1000000000\n*Arcs\n1 2\n",
    "line 3: The vertex '3'": "*Vertices 2\n*Arcslist\n1 2 3\n",
    "line 4: .*'heavy'": "*Vertices 2\n*Arcs\n1 2\n2 1 heavy\n",
    "line 3: An edge needs two": "*Vertices 2\n*Arcs\n1\n",
    "3 entries, not 2 x 2": "*Vertices 2\n*Matrix\n0 1\n1\n",
    r"\*events is not read": "*Vertices 2\n*Events\nTI 1\n",
    "expands over 250 times": gzip.compress(b"<graphml>" + b" " * 2**21),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals(write, cause):
    with pytest.raises(tta.InputError, match=cause):
        tta.load(write("a", REFUSALS[cause]))


def test_a_graph_is_no_right_side(write):
    path = write("a", "*Vertices 2\n*Arcs\n1 2\n")
    with pytest.raises(tta.InputError, match="only as A"):
        load_right_side(path, tta.load(path))


def test_the_missing_extra_is_named(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(tta.InputError, match=r"tta-mpi\[graphs\]"):
        tta.load(write("a", graphml(NODES)))


@pytest.mark.mpi
def test_several_files_share_their_nodes(share):
    air = share("air.graphml", graphml(f'{NODES}<edge source="a" target="b"/>'))
    rail = share("rail.net", "*Vertices 2\n1 d\n2 a\n*Edges\n1 2 3\n")
    A = tta.load([air, rail])
    assert (A.labels, A.layer_labels) == (["a", "b", "c", "d"], ["air", "rail"])
    assert A.toarray()[0].tolist() == [[0, 0], [1, 0], [0, 0], [0, 3]]
    with pytest.raises(tta.InputError, match="line 3"):
        tta.load(share("bad.net", "*Vertices 2\n*Arcs\n1 2 x\n"))
    with pytest.raises(tta.InputError, match="cannot share"):
        tta.load([air, share("bus.csv", "a,b\n")])
