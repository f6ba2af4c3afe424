"""What is a header, which column or file is meant, and the advice where that is in doubt."""

import io
import re
import shlex
import warnings
import zipfile

import numpy as np
import pytest

import tta_mpi as tta
from tta_mpi._readers.tables import text

SKIP = {"skip_incomplete": True}
BY_PLACE = {"columns": "-,source,target"}
GRAPHML = """<graphml><key id="d" for="edge" attr.name="{}"/><graph edgedefault="directed">
<node id="a"/><node id="b"/><edge source="a" target="b"><data key="{}">2</data></edge>
</graph></graphml>"""


def loaded(path, **options):
    """Return the edges, as in "a>b b>c=2", and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        A = tta.load(path, **options)
    matrix = A.toarray().sum(axis=2)
    names = A.labels or range(1, len(matrix) + 1)
    edges = [f"{names[i]}>{names[j]}={matrix[i, j]:g}" for i, j in np.argwhere(matrix)]
    return " ".join(sorted(e.removesuffix("=1") for e in edges)), [str(w.message) for w in caught]


def advised(message):
    return shlex.split(re.search(r"--columns ('.*?'|\S*\w)", message)[1])[0]


READINGS = [
    ("id1,id2\nid2,id5\n", {}, "id1>id2 id2>id5", "first row is read as an edge"),
    ("node1 node2\nnode2 node1\n", {"columns": "source,target"}, "node1>node2 node2>node1", "edge"),
    ("node1 node2\nhub node1\n", {}, "hub>node1", "1 line is read as the header"),
    ("node1,node2,weight\nnode2,node1,3\n", {}, "node2>node1=3", None),
    ("node1,node2\na,b\n", {}, "a>b", None),
    ("#Record no\tGene A\tGene B\n7\ta\tb\n9\tb\tc\n", BY_PLACE, "a>b b>c", None),
    ("#Made by hand\n#Do not edit\n1 a b\n2 b c\n", BY_PLACE, "a>b b>c", None),
    ("#key,one,two\nx,a,b\ny,b,c\n", BY_PLACE, "a>b b>c", "skipped.*1 line"),
    ("#7,a,b\n8,b,c\n", BY_PLACE, "a>b b>c", "read as rows: 1 line"),
    ("#p q score\na b 1\nb c 2\n", {"columns": "source,target,weight"}, "a>b b>c=2", "1 line"),
    ("| from | to |\n|:--|--:|\n| a | b |\n", {}, "a>b", None),
    ("from,to\n----,--\n1,2\n", {}, "1>2", None),
    (",a,b\na,FALSE,TRUE\nb,True,False\n", {}, "a>b b>a", None),
    (",a,b\na,NA,1\nb,2,NA\n", SKIP, "a>b b>a=2", "line 2, column 'a'.*cells is 2"),
    (",a,b\na,x,1\nb,-,x\n", SKIP, "a>b", "taken for zero.*cells is 3"),
    (",a,Total\na,2,2\nTotal,2,2\n", {}, "Total>Total=2 Total>a=2 a>Total=2 a>a=2", "sums"),
    ("Source,Target,Type,Id,Label,timeset\na,b,Directed,0,,\n", {}, "a>b", None),
    ("source,target,type\na,b,friend\n", {}, "a>b", "ignored: 'type'"),
    ("# a path\n1 2\n2 3\n", {}, "1>2 2>3", None),
    ("source,target,layer,w,time,date\na,b,1,1,2,3\n", {}, "a>b", None),
]
GRAPHS = [
    (GRAPHML.format("description", "d"), "a>b", None),
    (GRAPHML.format("from", "d"), "a>b", None),
    (GRAPHML.format("name", "weight"), "a>b=2", None),
    ('*Vertices 2\n*Arcs :1 "x"\n*Arcs :2 "y"\n1 2\n', "1>2", "no edges, such as 'x'.* is 1"),
]


def check(found, edges, warning):
    assert found[0] == edges
    assert len(found[1]) == (warning is not None), found[1]
    assert warning is None or re.search(warning, found[1][0])


@pytest.mark.mpi
@pytest.mark.parametrize(("rows", "options", "edges", "warning"), READINGS)
def test_a_table_has_these_edges_and_this_warning(share, comm, rows, options, edges, warning):
    path = share("a.txt", rows)
    check(loaded(path, **options), edges, None if comm.rank else warning)


@pytest.mark.parametrize(("contents", "edges", "warning"), GRAPHS)
def test_a_graph_has_these_edges_and_this_warning(write, contents, edges, warning):
    pytest.importorskip("networkx")
    check(loaded(write("a", contents)), edges, warning)


@pytest.mark.parametrize(
    ("rows", "options", "edges"),
    [
        ("from,to,source\na,b,web\n", {}, "a>b"),
        ("source,target,weight,Val (kg)\na,b,1,2\n", {}, "a>b=2"),
        ("date,from,to,time\n2024-01-01,a,b,35\n", {"bins": 1}, "a>b"),
        ("#Drug name\tGene\na\tb\nc\td\n", {}, "a>b c>d"),
        ("from,to\nto,be\n", {}, "to>be"),
    ],
)
def test_the_flag_in_a_warning_settles_the_doubt(write, rows, options, edges):
    path = write("a.txt", rows)
    columns = advised(loaded(path, **options)[1][0])
    assert loaded(path, columns=columns, **options) == (edges, [])


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("Date,Time,from,to\n2024-01-01,20:00,a,b\n", {"bins": 1}, "--columns Date=time"),
        (",a,b\na,NA,1\nb,2,NA\n", {}, "line 2, column 'a'.*--skip-incomplete"),
        (",a,b,c\na,0,x,1\nb,1,0,1\nc,1,1,0\n", SKIP, "column 'b'.*Write 1 for an edge"),
        (",a,b\na,0\nb,3,0\n", {}, "line 2.*shorter than the header"),
        ("a,b,c\n0,1,2\n3,0,0\n0,5,0\n", {}, "index=True"),
    ],
)
def test_a_refusal_says_what_helps(write, rows, options, message):
    with pytest.raises(tta.InputError, match=message):
        tta.load(write("a.csv", rows), **options)


@pytest.mark.parametrize("other", ["calls.log", "license_fees.csv", "readme.tsv", "LICENSE.txt"])
def test_no_table_is_passed_over_in_silence(write, other):
    rows, packed = "from,to,time\na,b,1\n", io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name in ("a.csv", other, "README.md"):
            archive.writestr(name, rows)
            folder = write(f"d/{name}", rows).parent
    for path in (folder, write("a.zip", packed.getvalue())):
        check(loaded(path, bins=1), "a>b", None if other == "LICENSE.txt" else other)


@pytest.mark.parametrize("size", [8, 2**21])
@pytest.mark.parametrize("odd", ['c\xa0"d e"', 'c\t"d e"', '"c" d\xa0e'])
def test_unusual_spaces_do_not_depend_on_the_chunks(write, monkeypatch, odd, size):
    monkeypatch.setattr(text, "CHUNK_BYTES", size)
    path = write("a.txt", "from to\n" + "a b\n" * 3 + f"{odd}\n" + "a  b\n" * 3)
    assert loaded(path)[0].replace("\xa0", " ") == "a>b=6 c>d e"
