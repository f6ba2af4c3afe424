"""How text becomes rows: marks, quotes, headers and matrices. No row is lost in silence."""

import csv
import gzip
import io
import re
import warnings
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tta_mpi as tta
from tta_mpi._readers.tables import parser, text

PACKINGS = {
    "plain": str.encode,
    "CRLF": lambda rows: rows.replace("\n", "\r\n").encode("utf-8-sig"),
    "gzip": lambda rows: gzip.compress(rows.encode()),
    "UTF-16": lambda rows: rows.encode("utf-16"),
}
NOTES = ["plain", "two\nlines", "\n\n", "a\n# b", 'say "x"\n"y"', "a\n% 1,\n", '"', "end\n#tag", ""]


def loaded(path, **options):
    """Return the edges by their nodes' names, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        A = tta.load(path, **options)
    matrix = A.toarray().sum(axis=2)
    names = A.labels or [str(k + 1) for k in range(len(matrix))]
    edges = {(names[i], names[j]): matrix[i, j] for i, j in np.argwhere(matrix)}
    return edges, "\n".join(str(warning.message) for warning in caught)


def ones(pairs):
    return dict.fromkeys((tuple(pair.split()) for pair in pairs.split(",")), 1)


def as_csv(rows, delimiter=","):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return stream.getvalue()


@pytest.fixture
def share(comm, shared_tmp_path):
    """A function that has rank 0 save bytes for all ranks."""

    def save(contents):
        comm.Barrier()
        if comm.rank == 0:
            (shared_tmp_path / "a.csv").write_bytes(contents)
        comm.Barrier()
        return shared_tmp_path / "a.csv"

    return save


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
@pytest.mark.parametrize(
    ("rows", "edges"),
    [
        ("bug,from,to\n7,1,2\n#8,2,3\n%9,3,1\n", "1 2,2 3,3 1"),
        ("from,to\n#a,#b\n#b,%c\n", "#a #b,#b %c"),
        ("#from,to\n#a,#b\n#b,#c\n", "#a #b,#b #c"),
        ("#a,#b\n#b,#c\n#c,#a\n", "#a #b,#b #c,#c #a"),
        ('from,to\n"# a",b\n', None),
        ("layer,from,to\n#news,1,2\n#help,2,3\n", "1 2,2 3"),
        ('from,to\n";","|"\na,b\n', "; |,a b"),
    ],
)
def test_a_row_may_start_with_a_mark(write, rows, edges, delimiter):
    found, _ = loaded(write("a.txt", rows.replace(",", delimiter)))
    assert found == (ones(edges) if edges else {("# a", "b"): 1})


@pytest.mark.parametrize(
    ("name", "rows", "warning"),
    [
        ("a.txt", "#1 2\n1 2\n# 2 3\n2 3\n% 3 1 # no\n3 1\n", "comments.*3 lines, from line 1"),
        ("a.csv", "from,to\n" + "1,2\n" * 200 + "%3,4\n#new,5\n", "2 lines, from line 202"),
        ("a.csv", "from,to,w\na,b,1\n#c,d\n# e,f,2\n", "comments.*2 lines, from line 3"),
        ("a.csv", "id,from,to\n1,a,b\n#2,b,c\n", "read as rows: 1 line, which is line 3"),
        ("a.csv", "we,go\ngo,on\nfrom,to\nto,us\n", "above the header.*2 lines, from line 1"),
        ("a.csv", "from,to\nto,us\nfrom,to\n", "repeat the header.*1 line, which is line 3"),
        ("a.csv", 'from,to,x\na,b,"\nb,c,d\nc,a,7"\n', "quoted field.*2 lines, from line 3"),
        ("a.csv", 'from,to,"x\na,b,7"\nb,c,d\n', "quoted field.*1 line, which is line 2"),
        ("a.tns", "1 1 1 1\n#2 2 1 5\n", "comments.*1 line, which is line 2"),
        ("a.tns", "NA NA 1 5\n1 1 1 1\n", "title.*1 line, which is line 1"),
        ("a.mpx", "#EDGES\na,b,x\n--b,c,x\n", "comments: 1 line, which is line 3"),
        ("a.mpx", "#EDGE ATTRIBUTES\nweight,NUMERIC\n#EDGES\na,b,x,1\nb,a,x,2\n", "again.*line 5"),
        ("a.txt", "# Graph: a.txt\n# Nodes: 3\n#Not directed\n1 2\n2 3\n# the end\n3 1\n", None),
        ("a.txt", "# my friends\na b\nb c\nc a\n", None),
        ("a.txt", '# a "quote\n1 2\n2 3\n# that ends"\n3 1\n', None),
        ("out.a", "% asym positive\n% 2 3 3\n1 2 1\n2 3 1\n", None),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 1\n% 1 1 1\n2 2 1\n", None),
    ],
)
def test_lines_in_doubt_are_counted_and_plain_comments_are_not(write, name, rows, warning):
    _, said = loaded(write(name, rows))
    assert re.search(warning, said) if warning else not said


@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_a_column_may_be_named_by_a_mark(write, delimiter):
    path = write("a.txt", "#,from,to\n#7,a,b\n#8,b,c\n".replace(",", delimiter))
    assert loaded(path)[0] == ones("a b,b c")


def test_a_header_of_numbers_does_not_hide_an_edge(write):
    found, _ = loaded(write("a.csv", "0,1\n0,1\n1,2\n"), columns="0=source,1=target")
    assert found == ones("0 1,1 2")


def test_a_tag_is_no_section_of_multinet(write):
    assert loaded(write("a.mpx", "#EDGES\n#nodes,b,x\n"))[0] == ones("#nodes b,b #nodes")


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("packing", "chunk_bytes", "delimiter"),
    [("plain", 40, ","), ("CRLF", 9, ";"), ("gzip", 60, "\t"), ("UTF-16", 2**20, ",")],
)
def test_quoted_line_breaks(comm, share, monkeypatch, packing, chunk_bytes, delimiter):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk_bytes)
    rows = [[NOTES[k % 9], f"n\n{k % 4}", f"m{k % 5}", NOTES[k * k % 7]] for k in range(18)]
    table = as_csv([["a\nnote", "start\nzone", "to", "more"], *rows], delimiter)
    pack, columns = PACKINGS[packing], "start zone=source"
    found, said = loaded(share(pack(table)), columns=columns)
    assert (found, said) == (Counter((row[1], row[2]) for row in rows), "")
    line = table.count("\n") + 1
    for last, fault in [("x,,y,z", "empty"), ("x,y", "column 3 .'to'"), ('x,y,z,"a', "quote")]:
        ending = f"{last}\nx\nx,y,z,a\n" if fault != "empty" else last
        with pytest.raises(tta.InputError, match=f"line {line}: .*{fault}"):
            tta.load(share(pack(table + ending.replace(",", delimiter))), columns=columns)


@pytest.mark.mpi
@pytest.mark.parametrize("packing", ["plain", "gzip"])
def test_all_ranks_count_their_comments(comm, share, monkeypatch, packing):
    monkeypatch.setattr(text, "CHUNK_BYTES", 30)
    _, said = loaded(share(PACKINGS[packing]("1 2\n" * 12 + "#2 1\n2 3\n" * 9)))
    assert comm.rank or "9 lines, from line 13" in said


@pytest.mark.parametrize("later", ["c,d,e\n", 'c,d,"e"\n', ""])
def test_a_quote_that_is_not_closed_is_refused(write, later):
    with pytest.raises(tta.InputError, match=r"line 2: A quote is not closed in column 3 \('x'\)"):
        tta.load(write("a.csv", f'from,to,x\na,b,"disk\n{later}'))


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ('from,to,x\n#a,b,5" disk\nb,c,said "no\n#c,a,3"\n', {}),
        ("x,from,y,to,z\n,#a,,b,,,\n,,,,,,\n,b,,c,,,\n,#c,,a,,,\n", {}),
        ('from,to,x\n#a,b,"1\n2"\nb,c\n#c,a,"[""1"", ""2""]"\n', {"skip_incomplete": True}),
    ],
)
def test_arrow_reads_tags_quotes_and_empty_fields(write, monkeypatch, rows, options):
    monkeypatch.delattr(parser.Parser, "_by_line")
    assert loaded(write("a.csv", rows), **options)[0] == ones("#a b,b c,#c a")


@pytest.mark.parametrize("delimiter", [",", "\t"])
@pytest.mark.parametrize(
    "rows",
    [
        "trip,up,down,tip,kind\n1,1,2,,\n2,2,3,,\n",
        "Day,up,down,Score,Round\nMay 1,1,2,0:0,First\nMay 2,2,3,1:0,\n",
        "up,down,Day\n1,2,2024-05-01\n2,3,2024-05-02\n",
        '"up","down"\n"1",1,2\n"2",2,3\n"3",2,3\n',
        ",up,down\n0,1,2\n1,2,3\n2,2,3\n",
    ],
)
def test_an_unknown_header_is_refused_with_the_way_on(write, rows, delimiter):
    path = write("a.csv", rows.replace(",", delimiter))
    with pytest.raises(tta.InputError, match=r"no source and target.*'up', 'down'.*NAME=source"):
        tta.load(path)
    assert set(loaded(path, columns="up=source,down=target")[0]) == set(ones("1 2,2 3"))


def test_a_header_in_words_above_words(write):
    with pytest.raises(tta.InputError, match="header names no source and target"):
        tta.load(write("a.csv", "Day,Host,Guest,Score,Round\nMay 1,Ayr,Ely,0:0,First\n"))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("rows", "labels"),
    [
        (",a,b,c\na,0,1.5,0\nb,2,0,0\nc,0,0,0\n", "a b c"),
        ('"a" "b" "c"\n"a" 0 1.5 0\n"b" 2 0 0\n"c" 0 0 0\n', "a b c"),
        (";c;a;b\na;;;1,5\nb;;2;\nc;;;\n", "a b c"),
        ("A title\n\nid\t30\t20\t10\n30\t0\t1.5\t0\n20\t2\t0\t0\n10\t0\t0\t0\n", "30 20 10"),
        (",i,j,#k,,\ni,0,1.5,0,,\nj,2,0,0,,\n#k,0,0,0,,\n", "i j #k"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*taken as a node")
def test_a_matrix_with_names(comm, share, rows, labels):
    A = tta.load(share(rows.encode()))
    assert (A.labels, A.nnz) == (labels.split(), 2)
    assert_array_equal(A.toarray()[..., 0], [[0, 1.5, 0], [2, 0, 0], [0, 0, 0]])


def test_matrices_are_slices_that_are_matched_by_name(write):
    paths = [write("x.csv", ",a,b\na,0,1\nb,2,0\n"), write("y.csv", ",c,a\nc,0,3\na,0,4\n")]
    A = tta.load(paths)
    assert (A.labels, A.layer_labels) == (["a", "b", "c"], ["x", "y"])
    assert_array_equal(A.toarray()[..., 1], [[4, 0, 0], [0, 0, 0], [3, 0, 0]])


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        (",a,b\na,0,1\nc,1,0\n", "line 3: No column has the name of the row 'c'"),
        (",a,b\nx,0,1\ny,1,0\n", "line 2: No column has the name of the row 'x'"),
        ("id,a,b,c\na,0,1,1\nb,1,0,1\n", "No row has the name of the column 'c'"),
        (",a,b\na,0,1\na,1,0\n", "line 2: Several rows have the name 'a'"),
        (",a,a\na,0,1\na,1,0\n", "The column 'a' has no name of its own"),
        (",a,b\na,0,1\nb,x,0\n", "line 3, column 'a': The cell 'x' is not a number"),
    ],
)
def test_a_faulty_matrix(write, rows, fault):
    with pytest.raises(tta.InputError, match=fault):
        tta.load(write("a.csv", rows))
