"""Damage small files at random, and read them. Anything but an answer or an InputError is a fault.

Usage: python scripts/fuzz_readers.py [PARSER ...] [--seconds 600] [--seed 0]
"""

import argparse
import random
import resource
import struct
import tempfile
import time
import traceback
import warnings
from collections.abc import Iterator
from functools import partial
from io import BytesIO
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import tta_mpi as tta
from tta_mpi._io import load_right_side

MEMORY = 3 * 2**30  # a damaged size may ask for any amount
PIECES = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"#%',-./0129:;DE|\x80\xff"),
    *b"nan inf 1e999 -1 0.5 1,5 1e18 99999999999999999999 20240101 202401 source layer".split(),
    *b"2024-02-30 0001-01-01 9999-12-31T23:59-12:00 T25:00 Z time weight node slice3".split(),
    *(text.encode() for text in ("\ufeff", "\u2212", "\u00b2", "\u0663", "\xa0", "\x1c", "\u2028")),
]


class Sample(NamedTuple):
    """A sound file, and the options of `load` that it needs. B's tables are called b."""

    name: str
    contents: str | bytes
    options: dict[str, Any] | None = None


def _saved(save: Any, *arrays: Any, **named: Any) -> bytes:
    save(stream := BytesIO(), *arrays, **named)
    return stream.getvalue()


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


def outcomes(parser: str, seed: int, folder: Path) -> Iterator[str]:
    """Read the sound samples, then damaged ones without end. Yield "read", "refused" or a fault."""
    (folder / "A.csv").write_text("layer,from,to\nrail,Bern,Oslo\nair,Oslo,Bern\n")
    A, chance, samples = tta.load(folder / "A.csv"), random.Random(seed), SAMPLES[parser]
    for turn in count():
        name, contents, options = samples[turn % len(samples)]
        contents = contents.encode() if isinstance(contents, str) else contents
        contents = contents if turn < len(samples) else damaged(contents, chance)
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
            except Exception:
                outcome = f"{name} {contents!r} {options}\n{traceback.format_exc(-2)}"
        yield outcome


def main() -> int:
    """Fuzz each parser in turn, and print each kind of fault once. Return 1 if there is any."""
    command = argparse.ArgumentParser(description=__doc__)
    command.add_argument("parsers", nargs="*", default=list(SAMPLES), help=", ".join(SAMPLES))
    command.add_argument("--seconds", type=float, default=600, help="for each parser")
    command.add_argument("--seed", type=int, default=0)
    given, faults = command.parse_args(), set()
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    for parser in given.parsers:
        end, used = time.monotonic() + given.seconds, time.process_time()
        tally = dict.fromkeys(["read", "refused", "faults"], 0)
        with tempfile.TemporaryDirectory() as folder:
            for outcome in outcomes(parser, given.seed, Path(folder)):
                tally[outcome if outcome in tally else "faults"] += 1
                if outcome not in tally and (kind := tuple(outcome.split("\n")[2:4])) not in faults:
                    faults.add(kind)
                    print(outcome, flush=True)
                if time.monotonic() > end:
                    break
        print(f"{parser}: {tally} in {time.process_time() - used:.0f} s of CPU time", flush=True)
    return int(bool(faults))


if __name__ == "__main__":
    raise SystemExit(main())
