"""The parser of one command, and the flags that several commands share."""

import re
from argparse import ArgumentParser, ArgumentTypeError, RawDescriptionHelpFormatter
from collections.abc import Callable, Iterator, Sequence
from difflib import get_close_matches
from typing import Any, NoReturn

from .._errors import InputError, unknown_name
from . import values
from .console import launcher_rank

_NEGATIVE = re.compile(r"-([\d.,]|[ij]\b|inf)")
_FOREIGN_FLAGS = {
    "-A -f --function": "The function and the files of A take no flag.",
    "-n -np": "The number of ranks goes to mpirun, as in `mpirun -n 4 tta-mpi ...`.",
    "-t --start --stop --num --dt": "Times go after --times, as in 0.5 or FIRST:LAST:COUNT.",
    "-m": "--steps M takes exactly M steps, and --max-steps limits them.",
    "--mass": "Only funm, evolve and solve take one. For a diagonal M, pass D A D as A, where D is "
    "the inverse of the square root of M.",
    "--directed": "Edges are directed unless you give --undirected.",
}


class Parser(ArgumentParser):
    """One command's parser. It refuses by raising, and prints from one rank."""

    def __init__(self, command: str, description: str, *examples: str) -> None:
        super().__init__(
            prog=f"tta-mpi {command}",
            description=description,
            epilog="examples:" + "".join(f"\n  tta-mpi {command} {e}".rstrip() for e in examples),
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,  # a new flag must never break an old script
        )
        self._example = f"{self.prog} {examples[0]}"

    def error(self, message: str) -> NoReturn:
        message = message.removeprefix("argument ").rstrip(".")
        may_be_misplaced = re.match("the following|[A-Z]+:", message)  # it is missing, or no flag's
        example = f"An example is `{self._example}`. " if may_be_misplaced else ""
        raise InputError(f"{message[0].upper()}{message[1:]}. {example}See `{self.prog} --help`.")

    def has_flag(self, name: str) -> bool:
        """Tell whether this command takes the flag."""
        return name in self._option_string_actions

    def print_help(self, file: Any = None) -> None:
        show(self.format_help())

    def checked(self, words: Sequence[str], takers: Callable[[str], list[str]]) -> Iterator[str]:
        """Refuse unknown flags, and join to its flag a negative value that would pass for one.

        `takers` names the commands that have a flag.
        """
        flags, rest = self._option_string_actions, list(words)
        while rest and rest[0] != "--":
            word = rest.pop(0)
            name = word.partition("=")[0]
            if name not in flags and re.match(r"--|-[A-Za-z]", word):
                nearest = get_close_matches("--" + name.lstrip("-").lower(), flags, 1, 0.75)
                if nearest or word[:2] not in flags:  # -oF.npy is -o F.npy, but -output is a slip
                    hint = _hint(name, nearest, takers(name))
                    raise InputError(f"Unknown flag {name}. {hint}See `{self.prog} --help`.")
            count = flags[word].nargs if word in flags else 0
            if count == 2:  # only one value can be joined, but no flag begins with a space
                rest[:2] = [f" {value}" if _NEGATIVE.match(value) else value for value in rest[:2]]
            elif count != 0 and rest and _NEGATIVE.match(rest[0]):
                word += "=" + rest.pop(0)
            yield word
        yield from rest


def _hint(flag: str, nearest: list[str], commands: list[str]) -> str:
    """Return what to write in the place of an unknown flag, with a space after it."""
    for flags, way_on in _FOREIGN_FLAGS.items():
        if flag in flags.split():
            return f"{way_on} "
    if commands:
        return f"It belongs to {', '.join(commands)}. "
    return f"Did you mean {nearest[0]}? " if nearest else ""


def add_tensor_flags(parser: Parser, how_many: str) -> None:
    """Add the files of A, and the flags that say how to read them."""
    parser.add_argument(
        "files",
        nargs=how_many,
        metavar="FILE",
        help="A: one file, a file for each frontal slice, or a folder; FILE:NAME picks a variable",
    )
    add = parser.add_argument_group("reading A").add_argument
    add("--pad", action="store_true", help="pad slices of different sizes with zeros")
    add("--undirected", action="store_true", help="mirror each edge of an edge list")
    add("--columns", metavar="ROLES", help="as in time,source,target,- or caller=source,...")
    add("--bins", type=values.count, metavar="N", help="divide the edges' times into N layers")
    add("--bin-width", metavar="WIDTH", help="divide them into layers of 15min, 1h, 1d, 1mo, ...")
    add(
        "--time-format",
        metavar="FORMAT",
        help="how times are written: a pattern such as %%d/%%m/%%Y, or s, ms, us or ns since 1970",
    )
    add("--skip-incomplete", action="store_true", help="drop the rows that have a missing value")
    add("--slices", type=_places, metavar="LIST", help="the files' slices, from 0, as in 0,1,7")
    add("--n3", type=values.count, metavar="N", help="the number of slices; those not read are 0")


def add_coupling_flags(parser: Parser) -> None:
    """Add the flags that couple the layers otherwise than in a ring."""
    add = parser.add_argument_group("coupling the layers").add_mutually_exclusive_group()
    add.add_argument(
        "--transform",
        metavar="NAME",
        help="fft (default), dct, or the file of an invertible n3 x n3 matrix",
    )
    add.add_argument(
        "--kronecker",
        action="append",
        metavar="FILE",
        help="an n3 x n3 matrix C for each matrix A that is read: solve with the sum of kron(C, A)",
    )


def _places(text: str) -> list[int]:
    if not re.fullmatch(r"\d{1,9}(,\d{1,9})*", text):
        raise ArgumentTypeError(f"{text!r} is not a list of whole numbers, such as 0,1,7")
    return [int(place) for place in text.split(",")]


def add_solving_flags(parser: Parser) -> None:
    """Add a flag for each of the solvers' options."""
    add = parser.add_argument_group("solving").add_argument
    add("--rtol", type=values.tolerance, default=1e-8, help="relative error (default: 1e-8)")
    add("--atol", type=values.tolerance, default=0.0, help="absolute error (default: 0)")
    methods = (
        "auto",
        "arnoldi",
        "restarted",
        "shift-invert",
        "chebyshev",
        "taylor",
        "direct",
        "paper",
    )
    add(
        "--method",
        type=one_of("method", *methods),
        default="auto",
        help=f"{', '.join(methods)} (default: auto)",
    )
    add(
        "--preconditioner",
        type=one_of("preconditioner", "lu", "jacobi", "amg"),
        help="how shifted systems are solved: lu, jacobi or amg (default: the fastest)",
    )
    add(
        "--bounds",
        nargs=2,
        type=values.real,
        metavar=("LOW", "HIGH"),
        help="every slice is Hermitian, with eigenvalues in this interval",
    )
    add("--steps", type=values.count, metavar="M", help="take exactly M steps, with no test")
    add("--max-steps", type=values.count, metavar="M", help="give up after M steps on a slice")
    add(
        "--max-memory",
        type=values.memory,
        metavar="SIZE",
        help="a rank's memory for bases and factors, such as 500MB (default: from its share)",
    )
    add_backend(add)
    add("--no-kernel", dest="kernel", action="store_false", help="do not use the compiled kernel")
    add("--checkpoint", metavar="DIR", help="save the run's progress here, and resume from it")
    add(
        "--checkpoint-interval",
        type=float,
        default=60.0,
        metavar="SECONDS",
        help="the time between two saves inside a slice (default: 60)",
    )


def add_answer_flags(add: Callable[..., object]) -> None:
    """Add the flags that save an array, and the names that go with it."""
    add("-o", "--output", metavar="FILE", help="save the answer, as .npy, .mat, .h5 or .csv")
    add("--labels", metavar="FILE", help="save the names of the nodes and the layers, as .json")


def add_backend(add: Callable[..., object]) -> None:
    """Add --backend."""
    add(
        "--backend",
        type=one_of("back end", "petsc", "scipy"),
        help="petsc: PETSc makes all sparse products; scipy: none (default: the fastest)",
    )


def one_of(kind: str, *names: str) -> Callable[[str], str]:
    """Return the reader of a value that is one of these names."""

    def choose(text: str) -> str:
        if text not in names:
            raise ArgumentTypeError(str(unknown_name(kind, text, names)))
        return text

    return choose


def show(text: str) -> None:
    """Print from the first rank."""
    if launcher_rank() == 0:
        print(text, end="", flush=True)
