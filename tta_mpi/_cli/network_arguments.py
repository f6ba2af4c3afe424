"""The flags of the commands that estimate traces and rank nodes."""

from collections.abc import Callable
from typing import Any

from . import values
from .flags import Parser, add_answer_flags, add_coupling_flags, add_tensor_flags, one_of

_FUNCTIONS = "exp, log, sqrt, invsqrt, inv, sign, cos, sin, power:P, phi:K"


def _trace() -> Parser:
    parser = Parser(
        "trace",
        "Compute the trace of f(A), or estimate it with 99% confidence.",
        "inv A.mtx --rtol 1e-4",
        "exp flights.edges --undirected -o trace.json",
        "exp laplacian.mtx --times -0.01,-1,-100 --rtol 1e-2",
    )
    parser.add_argument("function", metavar="F", help=_FUNCTIONS)
    parser.add_argument(
        "--times",
        type=values.number_list,
        metavar="LIST",
        help="the trace of f(tA) for each t in a list of numbers and ranges FIRST:LAST:COUNT",
    )
    _add_files(parser, saves_array=False)
    add_coupling_flags(parser)
    return _with_sampling_flags(parser, "1e-3")


def _logdet() -> Parser:
    parser = Parser(
        "logdet",
        "Compute the trace of the principal logarithm of A, or estimate it with 99% confidence.",
        "A1.mtx A2.mtx A3.mtx",
    )
    _add_files(parser, saves_array=False)
    add_coupling_flags(parser)
    return _with_sampling_flags(parser, "1e-3")


def _diagonal() -> Parser:
    parser = Parser(
        "diagonal",
        "Compute the diagonal of f(A), or estimate it with 99% confidence.",
        "inv A.mat -o variances.npy",
    )
    parser.add_argument("function", metavar="F", help=_FUNCTIONS)
    _add_files(parser, saves_array=True)
    add_coupling_flags(parser)
    return _with_sampling_flags(parser, "1e-2")


def _spectral_radius() -> Parser:
    parser = Parser(
        "spectral-radius", "Compute the largest modulus of an eigenvalue of A.", "graph.mtx"
    )
    _add_files(parser, saves_array=False)
    add_coupling_flags(parser)
    return parser


def _centrality() -> Parser:
    parser = Parser(
        "centrality",
        "Score each node in each layer by the walks of the network S, and print the leaders.\n\n"
        "  total     exp(beta S) 1\n"
        "  subgraph  the diagonal of exp(beta S)\n"
        "  katz      inv(I - alpha S) 1",
        "katz contacts.csv --bin-width 1d --layers temporal",
        "subgraph flights.edges --undirected -o scores.csv --plot leaders.png",
    )
    kinds = one_of("kind", "total", "subgraph", "katz")
    parser.add_argument("kind", metavar="KIND", type=kinds, help="total, subgraph or katz")
    add: Callable[..., object] = parser.add_argument_group("the walks").add_argument
    add(
        "--layers",
        type=one_of("kind of layers", "multiplex", "temporal", "ring"),
        help="multiplex (default), temporal or ring",
    )
    add(
        "--direction",
        type=one_of("direction", "senders", "receivers"),
        default="senders",
        help="senders (default) counts the walks that leave a node, receivers those that arrive",
    )
    number: dict[str, Any] = {"type": values.exponent, "metavar": "X"}
    add("--coupling", default=1, help="the weight of a change of layer (default: 1)", **number)
    add("--beta", help="for total and subgraph (default: 1 over the spectral radius)", **number)
    add("--alpha", help="for katz (default: 0.5 over the spectral radius)", **number)
    add(
        "--normalize",
        action="store_true",
        help="give each layer's scores the sum 1, also where they would overflow",
    )
    add = _add_files(parser, saves_array=True)
    add("--top", type=values.count, default=10, metavar="N", help="show N leaders (default: 10)")
    add("--plot", metavar="FILE", help="draw the leaders across the layers, as .png, .pdf or .svg")
    return _with_sampling_flags(parser, "1e-8, and 1e-2 for subgraph", has_atol=False)


NETWORK_COMMANDS: dict[str, Callable[[], Parser]] = {
    "trace": _trace,
    "logdet": _logdet,
    "diagonal": _diagonal,
    "spectral-radius": _spectral_radius,
    "centrality": _centrality,
}


def _add_files(parser: Parser, *, saves_array: bool) -> Callable[..., object]:
    """Add the flags for reading and writing, and return the way to add more of the latter."""
    add_tensor_flags(parser, "+")
    add = parser.add_argument_group("writing").add_argument
    if saves_array:
        add_answer_flags(add)
    else:
        add("-o", "--output", metavar="FILE", help="save the number, as .json")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")
    return add


def _with_sampling_flags(parser: Parser, rtol: str, has_atol: bool = True) -> Parser:
    add = parser.add_argument_group("solving").add_argument
    add("--rtol", type=values.tolerance, help=f"relative error (default: {rtol})")
    if has_atol:
        add("--atol", type=values.tolerance, help="absolute error (default: 0)")
    add("--seed", type=int, metavar="N", help="draw other random probes (default: 0)")
    add("--max-steps", type=values.count, metavar="M", help="give up after M probes or terms")
    add(
        "--max-memory",
        type=values.memory,
        metavar="SIZE",
        help="a rank's memory for probes and factors, such as 500MB (default: from its share)",
    )
    add("--no-kernel", dest="kernel", action="store_false", help="do not use the compiled kernel")
    return parser
