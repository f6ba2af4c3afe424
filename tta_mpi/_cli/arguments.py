"""The commands and their flags."""

from argparse import Namespace
from collections.abc import Callable, Sequence

from .. import __version__
from .._errors import InputError, unknown_name
from . import values
from .flags import (
    Parser,
    add_answer_flags,
    add_backend,
    add_coupling_flags,
    add_solving_flags,
    add_tensor_flags,
    one_of,
    show,
)
from .network_arguments import NETWORK_COMMANDS

READING_OPTIONS = (
    "pad", "undirected", "columns", "bins", "bin_width", "time_format", "skip_incomplete",
    "slices", "n3",
)  # fmt: skip
SOLVER_OPTIONS = (
    "rtol", "atol", "method", "steps", "max_steps", "max_memory", "backend", "kernel",
    "preconditioner", "bounds", "checkpoint", "checkpoint_interval",
)  # fmt: skip

_OVERVIEW = """\
usage: tta-mpi COMMAND [ARGUMENTS]

Tensor functions under the t-product, by the tubal Arnoldi method.
Start it under mpirun or srun to use several ranks.

commands:
  funm              f(A) * B
  evolve            U(t) = exp(-tA) * B, at many times
  solve             (A + s I) * X = B, for many shifts s
  trace             estimate the trace of f(A)
  logdet            the logarithm of the determinant of A
  diagonal          estimate the diagonal of f(A)
  spectral-radius   the largest modulus of an eigenvalue of A
  centrality        rank the nodes of a layered network
  example           run one of the paper's five examples
  info              describe a tensor's files, or this installation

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


def parse(words: Sequence[str]) -> Namespace:
    """Return the arguments, or raise `InputError`. Help and the version end in `SystemExit`."""
    if not words:
        raise InputError(f"Name a command: {', '.join(_COMMANDS)}. See `tta-mpi --help`.")
    command, *rest = words
    if command in ("-h", "--help", "--version"):
        show(f"tta-mpi {__version__}\n" if command == "--version" else _OVERVIEW)
        raise SystemExit(0)
    if command not in _COMMANDS:
        known = [*_COMMANDS, "--help", "--version"]
        raise unknown_name("command", command, known, "It comes first: `tta-mpi funm exp A.npy`.")
    parser = _COMMANDS[command]()
    given = Namespace(command=command, words=list(words))
    return parser.parse_intermixed_args(list(parser.checked(rest, _takers)), given)


def _takers(flag: str) -> list[str]:
    return [command for command, parser in _COMMANDS.items() if parser().has_flag(flag)]


def _funm() -> Parser:
    parser = Parser(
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


def _evolve() -> Parser:
    parser = Parser(
        "evolve",
        "Solve U' = -A * U + G with U(0) = B. Without a source, U(t) = exp(-tA) * B.",
        "A.mat -b B.npy --times 0.01:1:100 -o U.npy --report run.json --plot run.png",
        "A.mat -b B.npy --source G.npy --times 1,10,100 -o U.h5",
        "K.mtx M.mtx --kronecker D.mtx --kronecker R.mtx --mass M.mtx -b B.npy --times 1 -o U.npy",
        "messages.txt --bins 28 --times -0.01 -o reach.csv",
    )
    parser.add_argument(
        "--times", required=True, type=values.number_list, metavar="LIST", help=_LIST
    )
    parser.add_argument("--source", metavar="FILE", help="the constant source G, of B's shape")
    return _with_solver_flags(parser)


def _solve() -> Parser:
    parser = Parser(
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


def _example() -> Parser:
    parser = Parser(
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
    add("number", metavar="NUMBER", type=one_of("example", *"12345"), help="1 to 5")
    add("--size", type=values.count, metavar="N", help="1, 2, 3: the rows of A (2, 3: a square)")
    add(
        "--reading",
        type=one_of("reading", "table", "printed"),
        help="3: table, the set-up that gives the paper's table (default), or printed, its text",
    )
    add("--data", metavar="DIR", help="4, 5: the folder with the SuiteSparse collection's graphs")
    add("--plot", metavar="FILE", help="2, 4: draw the figure, as .png, .pdf or .svg")
    add("--json", action="store_true", help="print the rows as a JSON list")
    add_backend(add)
    return parser


def _info() -> Parser:
    parser = Parser(
        "info",
        "Show how files are understood as a tensor. Without files, describe this installation.",
        "",
        "A1.mtx A2.mtx A3.mtx --pad",
    )
    add_tensor_flags(parser, "*")
    return parser


_COMMANDS: dict[str, Callable[[], Parser]] = {
    "funm": _funm,
    "evolve": _evolve,
    "solve": _solve,
    **NETWORK_COMMANDS,
    "example": _example,
    "info": _info,
}


def _with_solver_flags(parser: Parser) -> Parser:
    parser.add_argument(
        "-b", "--rhs", metavar="FILE", help="B (default: ones in the first frontal slice)"
    )
    parser.add_argument(
        "--mass", metavar="FILE", help="M, for f(inv(M) A), M U' = -A U + G or (A + s M) X = B"
    )
    add_tensor_flags(parser, "+")
    add_coupling_flags(parser)

    add = parser.add_argument_group("writing").add_argument
    add_answer_flags(add)
    add("--report", metavar="FILE", help="save options, versions, steps and timings, as .json")
    add("--plot", metavar="FILE", help="draw the convergence, as .png, .pdf or .svg")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")

    add_solving_flags(parser)
    return parser
