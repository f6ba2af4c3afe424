"""Excel's .xlsx, and tables in zip archives."""

import gzip
import io
import sys
from datetime import date, datetime
from zipfile import ZIP_BZIP2, ZIP_DEFLATED, ZipFile

import numpy as np
import openpyxl
import pytest

import tta_mpi as tta
from tta_mpi._io import load_right_side
from tta_mpi._readers.base import files

HEADER = ["source", "target", "weight"]
CSV = "source,target,weight\na,b,2\n"
SHEET = "xl/worksheets/sheet1.xml"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def zipped(members, method=ZIP_DEFLATED):
    with ZipFile(stream := io.BytesIO(), "w", method) as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)
    return stream.getvalue()


def edited(book, old, new):
    members = {
        name: ZipFile(io.BytesIO(book)).read(name) for name in ZipFile(io.BytesIO(book)).namelist()
    }
    assert old in members[SHEET]
    return zipped(members | {SHEET: members[SHEET].replace(old, new)})


@pytest.mark.mpi
def test_a_sheet_with_a_title_and_dates(share):
    rows = [
        ["Trips, by day"],
        [],
        [*HEADER, "date"],
        ["Bern; CH", 'the "old"\ntown', 0.1, date(2024, 1, 1)],
        [7.0, "Bern; CH", 1e-20, datetime(2024, 1, 2, 9, 30)],
    ]
    book = workbook(empty=[], trips=[[None, *row] for row in rows])
    A = tta.load(share("a.xlsx", book), bin_width="1d", columns="source=source:name")
    assert A.labels == ["Bern; CH", 'the "old" town', "7"]
    assert (A.toarray()[0, 1, 0], A.toarray()[2, 0, 1]) == (0.1, 1e-20)


def test_sheets_are_picked_by_name(write):
    book = workbook(air=[HEADER, [1, 2, 3]], rail=[HEADER, [2, 3, 4]])
    path = write("a.xlsx", book)
    with pytest.raises(tta.InputError, match=r"'air', 'rail'.*a\.xlsx:SHEET"):
        tta.load(path)
    assert tta.load([f"{path}:rail", f"{path}:air"]).layer_labels == ["rail", "air"]
    assert tta.load(f"{write('a.zip', zipped({'a.xlsx': book}))}:a.xlsx:rail").shape == (3, 3, 1)


def test_a_sheet_as_the_right_side(write):
    A = tta.load(write("a.csv", CSV))
    path = write("b.xlsx", workbook(B=[["node", "slice1"], ["b", 1.5], ["a", 2]]))
    assert load_right_side(path, A).ravel().tolist() == [2, 1.5]


@pytest.mark.parametrize("declared", [b"A1:A1", b"A1:XFD1048576"])
def test_the_declared_size_does_not_count(write, declared):
    book = edited(workbook(S=[HEADER, [1, 2, 3]]), b"A1:C2", declared)
    assert tta.load(write("a.xlsx", book)).toarray()[0, 1, 0] == 3


def test_a_formula_needs_its_value(write):
    book = workbook(S=[HEADER, [1, 2, "=1+2"]])
    for stored in (b"<v />", b"<v>0</v>"):  # as openpyxl and XlsxWriter leave it
        with pytest.raises(tta.InputError, match="C2 has a formula"):
            tta.load(write("a.xlsx", edited(book, b"</f>", b"</f>" + stored)))
    assert tta.load(write("a.xlsx", edited(book, b"</f>", b"</f><v>3</v>"))).toarray().sum() == 3


def test_an_error_cell_is_never_passed_over(write):
    with pytest.raises(tta.InputError, match=r"a\.xlsx:S, line 4.*#DIV/0!"):
        tta.load(write("a.xlsx", workbook(S=[HEADER, [1, 2, 3], [], [2, 1, "#DIV/0!"]])))
    with pytest.warns(UserWarning, match="#REF!") as caught:
        A = tta.load(write("a.xlsx", workbook(S=[HEADER, ["a", "b", 1], ["#REF!", "a", 1]])))
    assert "cell A3" in str(caught[0].message)
    assert A.toarray().sum() == 2


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "entities"),
        (b"<sheetData>", b"<sheetData>" + b" " * 2**22, "expands over 250 times"),
        (b"</sheetData>", b'<row><c r="XFD3"><v>1</v></c></row>' * 2000 + b"</sheetData>", "XFD3"),
        (b"</sheetData>", b'<row r="99999999999"/></sheetData>', "over 1,048,576 rows"),
    ],
    ids=["entities", "spaces", "far columns", "a far row"],
)
@pytest.mark.slow
def test_a_workbook_past_the_limits(write, old, new, cause):
    with pytest.raises(tta.InputError, match=cause):
        tta.load(write("a.xlsx", edited(workbook(S=[HEADER, [1, 2, 3]]), old, new)))


def test_the_missing_extra_is_named(write, monkeypatch):
    path = write("a.xlsx", workbook(S=[HEADER]))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(tta.InputError, match=r"tta-mpi\[excel\]"):
        tta.load(path)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "contents",
    [CSV, CSV.encode("utf-16"), gzip.compress(CSV.encode(), mtime=0)],
    ids=["plain", "utf-16", "gzip"],
)
def test_the_one_table_of_a_zip(share, contents):
    others = dict.fromkeys(["d/", "d/README.txt", "LICENSE", "__MACOSX/d/._a.csv", ".DS_Store"], "")
    A = tta.load(share("a.zip", zipped(others | {"d/a.csv": contents})))
    assert A.toarray()[:, :, 0].tolist() == [[0, 2], [0, 0]]


def test_members_are_picked_by_name(write):
    np.save(array := io.BytesIO(), np.eye(3))
    path = write("a.zip", zipped({"d/a.csv": CSV, "d/b.npy": array.getvalue()}))
    with pytest.raises(tta.InputError, match=r"d/a\.csv, d/b\.npy\. Pick one"):
        tta.load(path)
    assert [tta.load(f"{path}:{name}").shape[0] for name in ("a", "d/b.npy")] == [2, 3]


def test_a_network_among_its_notes(write):
    path = write("a.zip", zipped({"a.txt": "About it", "a.net": "*Vertices 2\n*Arcs\n1 2\n"}))
    with pytest.warns(UserWarning, match=r"only a\.net is read"):
        assert tta.load(path).shape == (2, 2, 1)


def encrypted(archive):
    flags = archive.index(b"PK\1\2") + 8
    return archive[:flags] + b"\1" + archive[flags + 1 :]


REFUSALS = {
    "encrypted": encrypted(zipped({"a.csv": CSV})),
    "another method": zipped({"a.csv": CSV}, ZIP_BZIP2),
    "inside an archive": zipped({"a.zip": zipped({"a.csv": CSV})}),
    "truncated or damaged": zipped({"a.csv": CSV})[:-30],
    "OpenDocument": zipped({"mimetype": "", "content.xml": ""}),
    "Word": zipped({"[Content_Types].xml": "", "word/document.xml": ""}),
    "old or encrypted Excel": b"\xd0\xcf\x11\xe0" + bytes(600),
    "expands over 250 times": zipped({"a.csv": "1,2\n" * 2**18}),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals(write, cause, monkeypatch):
    monkeypatch.setattr(files, "_FREE_STREAMED_BYTES", 2**10)
    with pytest.raises(tta.InputError, match=cause):
        tta.load(write("a.zip", REFUSALS[cause]))
