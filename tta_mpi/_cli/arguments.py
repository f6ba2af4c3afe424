"""The commands and their flags."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable, Iterator, Sequence
from difflib import get_close_matches
from typing import Any, NoReturn

from .. import __version__
from .._errors import InputError, unknown_name
from . import values
from .console import launcher_rank

READING_OPTIONS = ("pad", "undirected", "columns", "bins", "bin_width", "slices", "n3")
SOLVER_OPTIONS = (
    "rtol", "atol", "method", "steps", "max_steps", "max_memory", "backend", "kernel",
    "checkpoint", "checkpoint_interval",
)  # fmt: skip

_OVERVIEW = """\
usage: tta-mpi COMMAND [ARGUMENTS]

Tensor functions under the t-product, by the tubal Arnoldi method.
Start it under mpirun or srun to use several ranks.

commands:
  funm      f(A) * B
  evolve    U(t) = exp(-tA) * B, at many times
  solve     (A + s I) * X = B, for many shifts s
  example   run one of the paper's five examples
  info      describe a tensor's files, or this installation

options:
  -h, --help   show this text; after a command, show that command's flags
  --version    show the version

examples:
  tta-mpi example 3
  tta-mpi info A.mat
  tta-mpi funm sqrt A1.mtx A2.mtx A3.mtx -b B.npy -o F.npy
  mpirun -n 4 tta-mpi evolve A.mat --times 0.01:1:100 -o U.npy
  tta-mpi solve A.tns -b B.npy --shifts 0,1,10 -o X.npy

exit status: 0 done, 2 bad input, 3 not converged or f undefined, 1 anything else
"""
_LIST = "numbers, real or complex, and ranges FIRST:LAST:COUNT, joined by commas"


class _Parser(ArgumentParser):
    """One command's parser. It refuses by raising, and prints from one rank."""

    def __init__(self, command: str, description: str, *examples: str) -> None:
        super().__init__(
            prog=f"tta-mpi {command}",
            description=description,
            epilog="examples:" + "".join(f"\n  tta-mpi {command} {e}".rstrip() for e in examples),
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,  # a new flag must never break an old script
        )

    def error(self, message: str) -> NoReturn:
        message = message.removeprefix("argument ").rstrip(".")
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")

    def print_help(self, file: Any = None) -> None:
        _show(self.format_help())

    def checked(self, words: Sequence[str]) -> Iterator[str]:
        """Refuse unknown flags, and join to its flag a negative value that would pass for one."""
        flags, rest = self._option_string_actions, list(words)
        while rest and rest[0] != "--":
            word = rest.pop(0)
            name = word.partition("=")[0]
            if name not in flags and re.match(r"--|-[A-Za-z]", word):
                nearest = get_close_matches("--" + name.lstrip("-").lower(), flags, 1, 0.75)
                if nearest or word[:2] not in flags:  # -oF.npy is -o F.npy, but -output is a slip
                    hint = f"Did you mean {nearest[0]}? " if nearest else ""
                    raise InputError(f"Unknown flag {name}. {hint}See `{self.prog} --help`.")
            takes_value = word in flags and flags[word].nargs != 0
            if takes_value and rest and re.match(r"-([\d.,]|[ij]\b|inf)", rest[0]):
                word += "=" + rest.pop(0)
            yield word
        yield from rest


def parse(words: Sequence[str]) -> Namespace:
    """Return the arguments, or raise `InputError`. Help and the version end in `SystemExit`."""
    if not words:
        raise InputError(f"Name a command: {', '.join(_COMMANDS)}. See `tta-mpi --help`.")
    command, *rest = words
    if command in ("-h", "--help", "--version"):
        _show(f"tta-mpi {__version__}\n" if command == "--version" else _OVERVIEW)
        raise SystemExit(0)
    if command not in _COMMANDS:
        known = [*_COMMANDS, "--help", "--version"]
        raise unknown_name("command", command, known)
    parser = _COMMANDS[command]()
    given = Namespace(command=command, words=list(words))
    return parser.parse_intermixed_args(list(parser.checked(rest)), given)


def _funm() -> _Parser:
    parser = _Parser(
        "funm",
        "Compute f(A) * B.",
        "sqrt A1.mtx A2.mtx A3.mtx -b B.npy -o F.npy --rtol 1e-10",
        "power:-1/4 A.mat:K -b A.mat:B -o F.mat",
        "exp flights.edges --undirected -o centrality.csv",
    )
    parser.add_argument(
        "function", metavar="F", help="exp, log, sqrt, invsqrt, inv, sign, cos, sin, power:P, phi:K"
    )
    return _with_solver_flags(parser)


def _evolve() -> _Parser:
    parser = _Parser(
        "evolve",
        "Solve U' = -A * U + G with U(0) = B. Without a source, U(t) = exp(-tA) * B.",
        "A.mat -b B.npy --times 0.01:1:100 -o U.npy --report run.json --plot run.png",
        "A.mat -b B.npy --source G.npy --times 1,10,100 -o U.h5",
        "messages.txt --bins 28 --times -0.01 -o reach.csv",
    )
    parser.add_argument(
        "--times", required=True, type=values.number_list, metavar="LIST", help=_LIST
    )
    parser.add_argument("--source", metavar="FILE", help="the constant source G, of B's shape")
    return _with_solver_flags(parser)


def _solve() -> _Parser:
    parser = _Parser(
        "solve",
        "Solve (A + s I) * X = B for every shift s.",
        "A.tns -b B.npy --shifts 0,1,10 -o X.npy",
        "A.mat --shifts -1+2j,-1-2j -o X.mat",
    )
    parser.add_argument(
        "--shifts", required=True, type=values.number_list, metavar="LIST", help=_LIST
    )
    parser.add_argument("--x0", metavar="FILE", help="a starting guess, of B's shape")
    return _with_solver_flags(parser)


def _example() -> _Parser:
    parser = _Parser(
        "example",
        "Run an example of the paper, and print our figures beside the published ones.\n\n"
        "  1  five functions of a dense tensor (Table 1)\n"
        "  2  the error estimate on convection and diffusion (Figure 1)\n"
        "  3  the heat equation with complex convection (Table 2)\n"
        "  4  the error estimate on graphs (Figure 2)\n"
        "  5  the exponential of graphs (Table 3)",
        "3",
        "2 --plot estimates.png",
        "5 --data graphs --json",
    )
    add = parser.add_argument
    add("number", metavar="NUMBER", type=_one_of("example", *"12345"), help="1 to 5")
    add("--size", type=values.count, metavar="N", help="1, 2, 3: the rows of A (2, 3: a square)")
    add(
        "--reading",
        type=_one_of("reading", "table", "printed"),
        help="3: table, the set-up that gives the paper's table (default), or printed, its text",
    )
    add("--data", metavar="DIR", help="4, 5: the folder with the SuiteSparse collection's graphs")
    add("--plot", metavar="FILE", help="2, 4: draw the figure, as .png, .pdf or .svg")
    add("--json", action="store_true", help="print the rows as a JSON list")
    _add_backend(add)
    return parser


def _info() -> _Parser:
    parser = _Parser(
        "info",
        "Show how files are understood as a tensor. Without files, describe this installation.",
        "",
        "A1.mtx A2.mtx A3.mtx --pad",
    )
    _add_tensor_flags(parser, "*")
    return parser


_COMMANDS = {"funm": _funm, "evolve": _evolve, "solve": _solve, "example": _example, "info": _info}


def _add_tensor_flags(parser: _Parser, how_many: str) -> None:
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
    add("--slices", type=_places, metavar="LIST", help="the files' slices, from 0, as in 0,1,7")
    add("--n3", type=values.count, metavar="N", help="the number of slices; those not read are 0")


def _places(text: str) -> list[int]:
    if not re.fullmatch(r"\d{1,9}(,\d{1,9})*", text):
        raise ArgumentTypeError(f"{text!r} is not a list of whole numbers, such as 0,1,7")
    return [int(place) for place in text.split(",")]


def _with_solver_flags(parser: _Parser) -> _Parser:
    parser.add_argument(
        "-b", "--rhs", metavar="FILE", help="B (default: ones in the first frontal slice)"
    )
    _add_tensor_flags(parser, "+")

    add = parser.add_argument_group("writing").add_argument
    add("-o", "--output", metavar="FILE", help="save the answer, as .npy, .mat, .h5 or .csv")
    add("--labels", metavar="FILE", help="save the names of the nodes and the layers, as .json")
    add("--report", metavar="FILE", help="save options, versions, steps and timings, as .json")
    add("--plot", metavar="FILE", help="draw the convergence, as .png, .pdf or .svg")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")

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
        type=_one_of("method", *methods),
        default="auto",
        help=f"{', '.join(methods)} (default: auto)",
    )
    add("--steps", type=values.count, metavar="M", help="take exactly M steps, with no test")
    add("--max-steps", type=values.count, metavar="M", help="give up after M steps on a slice")
    add(
        "--max-memory",
        type=values.memory,
        metavar="SIZE",
        help="a rank's memory for bases and factors, such as 500MB (default: from its share)",
    )
    _add_backend(add)
    add("--no-kernel", dest="kernel", action="store_false", help="do not use the compiled kernel")
    add("--checkpoint", metavar="DIR", help="save the run's progress here, and resume from it")
    add(
        "--checkpoint-interval",
        type=float,
        default=60.0,
        metavar="SECONDS",
        help="the time between two saves inside a slice (default: 60)",
    )
    return parser


def _add_backend(add: Callable[..., object]) -> None:
    add(
        "--backend",
        type=_one_of("back end", "petsc", "scipy"),
        help="petsc or scipy (default: petsc, where it is installed)",
    )


def _one_of(kind: str, *names: str) -> Callable[[str], str]:
    def choose(text: str) -> str:
        if text not in names:
            raise ArgumentTypeError(str(unknown_name(kind, text, names)))
        return text

    return choose


def _show(text: str) -> None:
    if launcher_rank() == 0:
        print(text, end="", flush=True)
