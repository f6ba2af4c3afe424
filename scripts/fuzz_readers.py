"""Damage small files at random, and read them. Anything but an answer or an InputError is a fault.

Usage: python scripts/fuzz_readers.py [PARSER ...] [--seconds 600] [--seed 0]

The seconds are CPU time. A file that takes over ten of them counts as a hang.
"""

import argparse
import gzip
import random
import re
import resource
import signal
import struct
import tarfile
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from io import BytesIO
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np

import tta_mpi as tta
from tta_mpi._io import load_right_side

MEMORY = 3 * 2**30  # a damaged size may ask for any amount
HANG_SECONDS = 10
PIECES = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"#%',-./0129:;DE|\x80\xff"),
    *b"nan inf 1e999 -1 0.5 1,5 1e18 99999999999999999999 20240101 202401 source layer".split(),
    *b"2024-02-30 0001-01-01 9999-12-31T23:59-12:00 T25:00 Z time weight node slice3".split(),
    *(text.encode() for text in ("\ufeff", "\u2212", "\u00b2", "\u0663", "\xa0", "\x1c", "\u2028")),
    *b'NA NULL \\N #7 "" 13/01/24 Jan 1704067200000 [ ] < > /> & &#0; * *Arcs *Matrix :2'.split(),
    *(b'"a\nb"', b"\r\n", b" XFD1048576", b"<!DOCTYPE a [<!ENTITY b 'c'>]>", b"<f>1</f>"),
]
# Words, numbers and tags. Damage to whole ones more often gets past a check of the syntax.
_TOKEN = re.compile(rb"<[^<>]*/>|<(\w+)[^<>]*>[^<>]*</\1>|[\w.:-]+")
_ATTRIBUTE = re.compile(rb' [\w.:]+="[^"]*"')


class Sample(NamedTuple):
    """A sound file, and the options of `load` that it needs. B's tables are called b.

    An archive's contents are its members, by their names.
    """

    name: str
    contents: str | bytes | dict[str, str | bytes]
    options: dict[str, Any] | None = None


def _saved(save: Any, *arrays: Any, **named: Any) -> bytes:
    save(stream := BytesIO(), *arrays, **named)
    return stream.getvalue()


def _workbook(*sheets: str) -> dict[str, str | bytes]:
    """Return the members of an .xlsx file. Style 1 is a date's."""
    schemas = "http://schemas.openxmlformats.org"
    main = f'xmlns="{schemas}/spreadsheetml/2006/main"'
    package = f"{schemas}/package/2006"
    relations = f"{schemas}/officeDocument/2006/relationships"
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml"
    numbers = range(1, len(sheets) + 1)
    words = ["source", "target", "weight", "date", "node", "air", "rail", "Bern", "Oslo"]
    return {
        "[Content_Types].xml": f'<Types xmlns="{package}/content-types">'
        f'<Override PartName="/xl/workbook.xml" ContentType="{kind}.sheet.main+xml"/>'
        f'<Override PartName="/xl/words.xml" ContentType="{kind}.sharedStrings+xml"/></Types>',
        "xl/workbook.xml": f'<workbook {main} xmlns:r="{relations}"><sheets>'
        + "".join(f'<sheet name="S{k}" sheetId="{k}" r:id="r{k}"/>' for k in numbers)
        + "</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": f'<Relationships xmlns="{package}/relationships">'
        + "".join(
            f'<Relationship Id="r{k}" Type="{relations}/worksheet" Target="{k}.xml"/>'
            for k in numbers
        )
        + "</Relationships>",
        "xl/styles.xml": f'<styleSheet {main}><cellXfs><xf/><xf numFmtId="14"/></cellXfs>'
        "</styleSheet>",
        "xl/words.xml": f"<sst {main}>{''.join(f'<si><t>{w}</t></si>' for w in words)}</sst>",
    } | {
        f"xl/{k}.xml": f'<worksheet {main}><dimension ref="A1:D3"/>'
        f"<sheetData>{rows}</sheetData></worksheet>"
        for k, rows in enumerate(sheets, 1)
    }


def _words(*places: int) -> str:
    return "".join(f'<c t="s"><v>{place}</v></c>' for place in places)


_SHEET = (
    f'<row r="2">{_words(0, 1, 2, 3)}</row>'
    f'<row r="3">{_words(7, 8)}<c r="C3"><f>1+1</f><v>2</v></c><c r="D3" s="1"><v>45300</v></c>'
    f'</row><row>{_words(8)}<c t="inlineStr"><is><t>a, b</t></is></c><c><v>1.5</v></c>'
    '<c s="1"><v>45310.5</v></c></row>'
)
_GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="n" for="node" attr.name="name" attr.type="string"/>
<key id="t" for="edge" attr.name="time"/>
<key id="w" for="edge" attr.name="weight" attr.type="double"><default>2</default></key>
<graph id="G" edgedefault="undirected"><node id="a"><data key="n">Oslo</data></node>
<node id="b"><graph edgedefault="directed"><node id="c"/></graph></node>
<edge id="e" source="a" target="b"><data key="w">0.5</data><data key="t">1</data></edge>
<edge source="c" target="a" directed="true"><data key="t">4</data></edge></graph></graphml>"""
_GEXF = """<gexf xmlns="http://gexf.net/1.3" version="1.3"><graph defaultedgetype="directed">
<attributes class="edge" mode="dynamic"><attribute id="0" title="layer" type="string">
<default>air</default></attribute></attributes><nodes><node id="0" label="a"/><node id="1"/></nodes>
<edges><edge source="0" target="1" weight="2" type="mutual" timestamps="&lt;[1, 2]&gt;">
<attvalues><attvalue for="0" value="rail"/></attvalues></edge>
<edge source="1" target="0"><spells><spell timestamp="3"/><spell timestamp="5"/></spells>
<attvalues><attvalue for="weight" value="4" timestamp="3"/></attvalues></edge>
</edges></graph></gexf>"""
_GML = """Creator "x" # a note
graph [ directed 0 node [ id 0 label "a &amp; b" graphics [ x 1.0 ] ] node [ id 1 ]
edge [ source 0 target 1 value 1e-05 layer "x" ] edge [ source 0 target 1 directed 1 layer 2 ] ]"""
_PAJEK = '% a note\n*Network N\n*Vertices 3\n1 "a b" 0.1 0.2\n2 c\n*Arcs :1 "x"\n1 2 0.5 c Blue\n'
_NOTES = 'source,target,note\r\na,b,"one\r\ntwo, ""2"""\r\nb,c,\r\n"c",a,"# x\n\ny"\r\n'
_BANNER = "%%MatrixMarket matrix"
_DATED = "from;to;date\na;b;2024-01-31 9:30\nb;c;2024-03-01\nc;a;2024-02-11T10:00\n"
SAMPLES = {
    "edges": [
        Sample("a.txt", "1 1 2 0.5\n2 3 1 7\n2 0 1 1e3\n", {"undirected": True}),
        Sample("a.csv", 'Source,Target,Type,Layer\n"a, b",c,Undirected,L2\nc,#d,Directed,L10\n'),
        Sample("a.csv", _DATED, {"bins": 3}),
        Sample("a.csv", _DATED.encode("utf-16"), {"bin_width": "1mo"}),
        Sample("a.txt", "2 1 2 A\n40 2 3 B\n", {"columns": "time,source,target,-", "bin_width": 9}),
        Sample("a.txt", "1 2 20240101\n2 3 20240301\n", {"bin_width": "1w"}),
        Sample("out.a", "% bip positive\n% 2 3 2\n1 1 1 140\n3 2 2 150\n", {"bins": 2}),
        Sample("a.tsv", "Title\n# node\tlayer\tnode\tlayer\n1\t2020\t2\t2020\n2\t2021\t1\t2021\n"),
    ],
    "exports": [
        Sample("a.csv", _NOTES),
        Sample("a.csv", "# a note\nsource,target,weight\n7,#102,1\n#102,#103,2\n#103,7,1\n"),
        Sample("a.txt", "#cats #dogs\n#dogs #owls\n#owls #cats\n"),
        Sample("a.csv", ",a,b,c\na,0,1,2\nb,1,0,0.5\nc,0,3,0\n"),
        Sample("a.csv", '"a";"b"\n"a";0;1,5\n"b";2;0\n'),
    ],
    "dates": [
        Sample("a.csv", "from,to,date\na,b,13/01/2024\nb,c,25/01/2024 9:30\n", {"bin_width": "1d"}),
        Sample("a.csv", 'from,to,date\na,b,"Jan 5, 2024"\nb,c,"Feb 1, 2024"\n', {"bins": 2}),
        Sample(
            "a.csv",
            "from,to,date\na,b,01/02/24\nb,c,03/02/24\n",
            {"bins": 2, "time_format": "%d/%m/%y"},
        ),
        Sample(
            "a.txt",
            "1 2 1704067200000\n2 3 1704167200000\n",
            {"bin_width": "1d", "time_format": "ms"},
        ),
        Sample("a.csv", _DATED + ";b;2024-02-01\nNA;c;\\N\n", {"bins": 2, "skip_incomplete": True}),
    ],
    "graphml": [
        Sample("a.graphml", _GRAPHML, {"bins": 2}),
        Sample("a.xml", _GRAPHML.encode("utf-16"), {"columns": "time=layer", "undirected": True}),
    ],
    "gexf": [
        Sample("a.gexf", _GEXF, {"bins": 2}),
        Sample("a.gexf", _GEXF.replace("timestamp=", "start="), {"columns": "time=-"}),
    ],
    "gml": [
        Sample("a.gml", _GML),
        Sample("a.txt", _GML, {"columns": "layer=-", "undirected": True}),
    ],
    "pajek": [
        Sample("a.paj", _PAJEK + '*Edgeslist :2 "y"\n3 1 2\n*Partition P\n*Vertices 3\n1\n1\n2\n'),
        Sample("a.net", "*Vertices 3 1\r\n*Matrix\r\n1 2.5\r\n*Edges\r\n2: 1 3 1 [1-4]\r\n"),
    ],
    "xlsx": [
        Sample("a.xlsx", _workbook(_SHEET, ""), {"bin_width": "1w"}),
        Sample(
            "b.xlsx",
            _workbook(
                f"<row>{_words(4, 5, 6)}</row><row>{_words(7)}<c><v>1</v></c><c><v>2</v></c></row>"
            ),
        ),
    ],
    "archives": [
        Sample("a.zip", {"README": "x", "d/a.csv": _DATED, "__MACOSX/d/._a.csv": "x"}, {"bins": 2}),
        Sample("a.zip", {"a.gml.gz": gzip.compress(_GML.encode(), mtime=0), "a.txt": "a note"}),
        Sample("a.tar", {"a/out.a": "% sym unweighted\n1 2\n", "a/meta.a": "name: a"}),
    ],
    "matrix-market": [
        Sample("a.mtx", f"{_BANNER} coordinate real symmetric\n%\n3 3 2\n1 1 1.5\n3 2 -1D+01\n"),
        Sample("a.mtx", f"{_BANNER} coordinate pattern general\n2,2,2\n1,2\n2,1\n"),
        Sample("a.mtx", f"{_BANNER} array complex hermitian\n2 2\n1 0\n2 3\n4 0\n"),
        Sample("a.mtx", f"{_BANNER} array real general\n2 2\n1,5\n2\n3\n4\n"),
    ],
    "frostt": [
        Sample("a.tns", "# a note\n1 1 1 2.5\n2 3 1 -1 # another\n3 2 2 4\n"),
        Sample("a.txt", "sptensor\n3\n3 3 2\n2\n1 1 1 2.5\n3 2 2 4\n"),
        Sample("a.tns", "2 2\n2 2\n1;1;1,5\n2;1;3\n".replace(" ", ";")),
    ],
    "harwell-boeing": [
        Sample("a.rsa", "T\n3\nRSA 2 2 3 0\n(3I2) (3I1) (1P3E4.1)\n 1 3 4\n122\n 1.0-2.0 3E0\n"),
        Sample("a.rb", "T\n3 1 1 1\ncha 2 2 1 0\n(3I2) (1I2) (2F4.1)\n 1 2 2\n 2\n 1.0 2.0\n"),
    ],
    "multinet": [
        Sample("a.mpx", "#LAYERS\nx,DIRECTED\n#EDGE ATTRIBUTES\nweight,NUMERIC\n#EDGES\na,b,x,2\n"),
        Sample("a.mpx", "#TYPE\nmultilayer\n#ACTORS\nc\n-- a note\n#EDGES\na,x,b,x\n"),
    ],
    "right-side": [
        Sample("b.csv", "node,air,rail\nOslo,1,2\nBern,3,4.5\n"),
        Sample("b.csv", "who;slice1_real;slice1_imag;slice2_real;slice2_imag\nOslo;1;2;3,5;4\n"),
        Sample("b.csv", ",0,1\n0,1,2\n1,3,4\n"),
        Sample("b.txt", "1 2\n3 4\n"),
    ],
    "binary": [
        Sample("a.dat", struct.pack(">7id2i2d", 1211216, 2, 2, 1, 1, 0, 1, 5, 1211214, 2, 7, 8)),
        Sample("a.npy", _saved(np.save, np.ones((2, 2, 2), order="F"))),
        Sample("a.npz", _saved(np.savez, shape=[2, 2, 2], coords=[[0], [1], [1]], data=[3.0])),
    ],
}


def damaged(contents: bytes, chance: random.Random) -> bytes:
    """Return the contents with a few stretches cut, replaced or repeated."""
    for _ in range(chance.choice([1, 1, 2, 3, 6])):
        start, other = (chance.randint(0, len(contents)) for _ in range(2))
        choices = [
            b"",
            chance.randbytes(1),
            contents[other : other + 12],
            *chance.sample(PIECES, 4),
        ]
        stop = start + chance.choice([0, 0, 1, 1, 1, 2, 4, 8, 30])
        contents = contents[:start] + chance.choice(choices) + contents[stop:]
    return contents


def reworded(contents: bytes, chance: random.Random) -> bytes:
    """Return the contents with a few words, tags or attributes cut, replaced or repeated."""
    for _ in range(chance.choice([1, 1, 2, 3])):
        if found := list(chance.choice([_TOKEN, _TOKEN, _ATTRIBUTE]).finditer(contents)):
            old, other = chance.choice(found), chance.choice(found)
            new = chance.choice([b"", old[0] * 2, other[0], other[0], chance.choice(PIECES)])
            contents = contents[: old.start()] + new + contents[old.end() :]
    return contents


def _encoded(contents: str | bytes) -> bytes:
    return contents.encode() if isinstance(contents, str) else contents


def _packed(name: str, members: dict[str, bytes]) -> bytes:
    stream = BytesIO()
    if name.endswith(".tar"):
        with tarfile.open(fileobj=stream, mode="w") as tar:
            for path, contents in members.items():
                member = tarfile.TarInfo(path)
                member.size = len(contents)
                tar.addfile(member, BytesIO(contents))
    else:
        with ZipFile(stream, "w") as archive:
            for path, contents in members.items():
                archive.writestr(ZipInfo(path), contents, ZIP_DEFLATED)
    return stream.getvalue()


def _made(sample: Sample, damage: Callable[[bytes], bytes], chance: random.Random) -> bytes:
    """Return the file. An archive is mostly damaged inside, where no checksum shows it."""
    if not isinstance(sample.contents, dict):
        return damage(_encoded(sample.contents))
    members = {path: _encoded(contents) for path, contents in sample.contents.items()}
    if chance.random() < 0.25:
        return damage(_packed(sample.name, members))
    (path,) = chance.choices(list(members), [len(each) ** 2 for each in members.values()])
    return _packed(sample.name, members | {path: damage(members[path])})


class Hang(BaseException):
    """Raised into a reader that takes too long. No `except Exception` can swallow it."""


def _interrupt(*_: object) -> None:
    raise Hang


def outcomes(parser: str, seed: int, folder: Path) -> Iterator[str]:
    """Read the sound samples, then damaged ones without end. Yield "read", "refused" or a fault."""
    (folder / "A.csv").write_text("layer,from,to\nrail,Bern,Oslo\nair,Oslo,Bern\n")
    A, chance, samples = tta.load(folder / "A.csv"), random.Random(seed), SAMPLES[parser]
    for turn in count():
        name, _, options = sample = samples[turn % len(samples)]
        damage = partial(chance.choice([damaged, reworded]), chance=chance)
        contents = _made(sample, bytes if turn < len(samples) else damage, chance)
        (folder / name).write_bytes(contents)
        read = partial(load_right_side, A=A) if name.startswith("b.") else tta.load
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", UserWarning)
            try:
                read(folder / name, **options or {})
                outcome = "read"
            except tta.InputError:
                outcome = "refused"
            except (Exception, Hang):
                outcome = f"{name} {contents!r} {options}\n{traceback.format_exc(-2)}"
        yield outcome


def main() -> int:
    """Fuzz each parser in turn, and print each kind of fault once. Return 1 if there is any."""
    command = argparse.ArgumentParser(description=__doc__)
    command.add_argument("parsers", nargs="*", default=list(SAMPLES), help=", ".join(SAMPLES))
    command.add_argument("--seconds", type=float, default=600, help="of CPU time, for each parser")
    command.add_argument("--seed", type=int, default=0)
    given, faults = command.parse_args(), set()
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    signal.signal(signal.SIGPROF, _interrupt)
    for parser in given.parsers:
        used = time.process_time()
        tally = dict.fromkeys(["read", "refused", "faults"], 0)
        with tempfile.TemporaryDirectory() as folder:
            for outcome in outcomes(parser, given.seed, Path(folder)):
                signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
                tally[outcome if outcome in tally else "faults"] += 1
                if outcome not in tally and (kind := tuple(outcome.split("\n")[2:4])) not in faults:
                    faults.add(kind)
                    print(outcome, flush=True)
                if time.process_time() > used + given.seconds:
                    break
        print(f"{parser}: {tally} in {time.process_time() - used:.0f} s of CPU time", flush=True)
    signal.setitimer(signal.ITIMER_PROF, 0)
    return int(bool(faults))


if __name__ == "__main__":
    raise SystemExit(main())
