"""A file that would take too long or too much memory is refused at a stated limit."""

import gzip
import resource

import pytest

import tta_mpi as tta
from tta_mpi._readers.tables import text

BANNER = b"%%MatrixMarket matrix coordinate real general\n"


def expanding(top, line):
    """Return a gzip file of at most 2 MB that expands to 1 GB."""
    return gzip.compress(top) + gzip.compress(line * (2**20 // len(line))) * 2**10


@pytest.mark.parametrize(
    ("name", "top", "line", "cause"),
    [
        ("a.txt", b"", b"1 2\n", "expands over"),
        ("a.txt", b"1 2\n", b"\n", "expands over"),
        ("a.txt", b"1 2\n" * 200, b"#a\n", "expands over"),
        ("a.csv", b"1,2\n", b"1,2,,\n", "expands over"),
        ("a.mtx", BANNER, b"% a\n", "expands over"),
        ("a.mtx", BANNER + b"2 2 1\n", b"1 1 1\n", "1 entries are declared, and too many follow"),
    ],
)
def test_a_file_that_expands_without_end(write, monkeypatch, name, top, line, cause):
    monkeypatch.setattr(text, "CHUNK_BYTES", 2**14)
    monkeypatch.setattr(text, "MOST_EXPANSION", 25)
    monkeypatch.setattr(text, "_FREE_BLOCKS", 4)
    with pytest.raises(tta.InputError, match=cause):
        tta.load(write(f"{name}.gz", expanding(top, line)))


def test_a_long_comment_is_read_up_to_the_limit(write, monkeypatch):
    path = write("a.txt", b"# " + b"x " * 2**20 + b"\nsource target\n1 2\n")
    assert tta.load(path).shape == (2, 2, 1)
    monkeypatch.setattr(text, "_LONGEST_LINE", 2**19)
    with pytest.raises(tta.InputError, match="has a line of over"):
        tta.load(path)


@pytest.mark.parametrize(("name", "field"), [("a.txt", "1 "), ("a.csv", "a,"), ("a.tns", "1\t")])
def test_a_row_of_too_many_fields(write, name, field):
    with pytest.raises(tta.InputError, match="line 1: It has over 100,000 fields"):
        tta.load(write(name, field * 2**20 + "\n1 2\n"))


def test_a_long_quoted_name(write):
    name = "x" * 200_000
    assert tta.load(write("a.csv", f'source,target\n"{name}",b\nb,c\n')).labels == [name, "b", "c"]


@pytest.mark.parametrize(
    "contents", [b"1 2\n2 90000000\n", BANNER + b"200000000 200000000 1\n1 1 1\n"]
)
def test_the_limit_on_address_space_counts(write, monkeypatch, contents):
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (10**9, 10**9))
    with pytest.raises(tta.InputError, match=r"GB of memory, and there are 1\.0 GB"):
        tta.load(write("a.txt", contents))
