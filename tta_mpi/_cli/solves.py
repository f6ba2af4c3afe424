"""The commands funm, evolve and solve: read, solve, write."""

import sys
from argparse import ArgumentTypeError, Namespace
from contextlib import closing
from math import prod
from typing import Any

import numpy as np

from .._errors import ConvergenceError, InputError, printable, unknown_name
from .._functions import NAMES, phi, power
from .._io import (
    check_answer_size,
    check_output,
    input_files,
    load,
    load_right_side,
    rows_by_rank,
    save_answer,
)
from .._parallel import Group, rank_share, stoppable
from .._solver import Result, evolve, funm_multiply, solve_shifted
from .._tensor import Tensor, as_tensor, nodes_of, storage_of, tensor_of
from . import plots, values
from .arguments import READING_OPTIONS, SOLVER_OPTIONS
from .console import dimensions, errors_reach_a_terminal
from .progress import ProgressDisplay
from .report import write_labels, write_report

_ANSWER_NAMES = {"funm": "F", "evolve": "U", "solve": "X"}
_FAMILIES = {"power": "power:0.25", "phi": "phi:1"}
_KRONECKER_ENTRY_BYTES = 56  # the measured peak while the sum is built


def run(arguments: Namespace, group: Group) -> None:
    """Do one solve. Whatever can be refused is refused before A is read. Collective."""
    f = function_named(arguments.function) if arguments.command == "funm" else None
    _check_outputs(arguments, group)
    A = load_tensor(arguments, group)
    try:
        result = _solve(arguments, f, A, group)
    except ConvergenceError as error:
        _write_records(arguments, A, error.result, group)  # they show where it stalled
        raise
    if arguments.output:
        name = _ANSWER_NAMES[arguments.command]
        labels = {"labels": A.labels, "layer_labels": A.layer_labels}
        save_answer(arguments.output, result, name=name, axis=_axis(arguments), **labels)
    if arguments.labels:
        write_labels(arguments.labels, A, group)
    _write_records(arguments, A, result, group)
    if not arguments.quiet:
        _summarise(result, arguments.output, group)


def load_tensor(arguments: Namespace, group: Group) -> Tensor:
    """Read the files that the arguments name. Collective."""
    options = {name: getattr(arguments, name) for name in READING_OPTIONS}
    A = load(arguments.files, transform=_transform(arguments), **options)
    couplings = vars(arguments).get("kronecker")
    return _kronecker_sum(load(couplings), A, group) if couplings else A


def independent_slices(A: Tensor) -> int:
    """Return how many slices remain when a real tensor's conjugate ones are left out."""
    storage = storage_of(A)
    return 1 if storage.assembled else len(storage.transform.independent(storage.is_real))


def _transform(arguments: Namespace) -> Any:
    text = vars(arguments).get("transform")
    if text is None or text.isalpha():
        return text or "fft"
    matrix = load(text).toarray()
    return matrix[:, :, 0] if matrix.shape[2] == 1 else matrix


def _kronecker_sum(couplings: Tensor, matrices: Tensor, group: Group) -> Tensor:
    if couplings.shape[2] != matrices.shape[2]:
        raise InputError(
            f"--kronecker needs a matrix C for each matrix A, but has {couplings.shape[2]} "
            f"for {matrices.shape[2]}."
        )
    if group.size > 1:
        _check_room_on_every_rank(matrices, group)
    terms = list(zip(couplings.slices(), matrices.slices(), strict=True))
    with group.together():
        A = Tensor.from_kronecker(terms)
    return tensor_of(storage_of(A), nodes_of(matrices))


def _check_room_on_every_rank(matrices: Tensor, group: Group) -> None:
    needed = _KRONECKER_ENTRY_BYTES * matrices.nnz
    available = rank_share(group).memory
    if needed > available:
        raise InputError(
            f"--kronecker keeps all of the matrices A on every rank, which takes "
            f"{values.memory_in_words(needed)}, but a rank has "
            f"{values.memory_in_words(available)}. Start fewer ranks on each node, or give the "
            "tensor's frontal slices or its assembled matrix, which are spread by rows."
        )


def _mass(arguments: Namespace) -> Tensor | None:
    M = None if arguments.mass is None else load(arguments.mass)
    if M is not None and M.shape[2] > 1 and arguments.transform:  # one matrix needs none
        return load(arguments.mass, transform=_transform(arguments))
    return M


def function_named(text: str) -> Any:
    name, _, parameter = text.partition(":")
    if text in NAMES:
        return text
    if name not in _FAMILIES:
        advice = "It comes before the files of A." if "." in name else ""
        raise unknown_name("function", text, [*NAMES, "power:P", "phi:K"], advice)
    try:
        return power(values.exponent(parameter)) if name == "power" else phi(int(parameter))
    except InputError:
        raise
    except (ArgumentTypeError, ValueError):
        raise InputError(
            f"Write {name} with its parameter, as {_FAMILIES[name]}, not {text}."
        ) from None


def _check_outputs(arguments: Namespace, group: Group) -> None:
    sources = [*arguments.files, *map(vars(arguments).get, ("rhs", "source", "x0", "mass"))]
    sources += arguments.kronecker or []
    sources += [] if (arguments.transform or "fft").isalpha() else [arguments.transform]
    with group.together():
        inputs = input_files([source for source in sources if source is not None])
    if arguments.output is not None:
        check_output(arguments.output, inputs)
    for path in (arguments.report, arguments.labels):
        if path is not None:
            check_output(path, inputs, suffixes=[".json"])
    if arguments.plot is not None:
        plots.check_can_draw(arguments.plot, inputs, group)


def _solve(arguments: Namespace, f: Any, A: Tensor, group: Group) -> Result:
    def operand(name: str, source: str | None) -> np.ndarray | None:
        return None if source is None else load_right_side(source, A, name)

    A = as_tensor(A)  # one that is not square is no measure for B
    B = _ones_in_first_slice(A, group) if arguments.rhs is None else operand("B", arguments.rhs)
    if arguments.output:
        _check_answer_size(arguments, A, B, group)
    mass = _mass(arguments)
    stream = sys.stderr if group.rank == 0 and not arguments.quiet else None
    own_slices = -(-independent_slices(A) // group.size)
    on_terminal = errors_reach_a_terminal()
    display = ProgressDisplay(stream, own_slices, arguments.rtol, on_terminal=on_terminal)
    with closing(display):
        options = {n: v for n in SOLVER_OPTIONS if (v := getattr(arguments, n)) is not None}
        options |= {"callback": display, "mass": mass}
        if arguments.command == "funm":
            return funm_multiply(f, A, B, **options)
        if arguments.command == "evolve":
            return evolve(A, B, arguments.times, operand("The source", arguments.source), **options)
        return solve_shifted(A, B, arguments.shifts, operand("x0", arguments.x0), **options)


def _check_answer_size(arguments: Namespace, A: Tensor, B: Any, group: Group) -> None:
    _, points = _axis(arguments) or ("", np.zeros(1))
    is_complex = any(each.dtype.kind == "c" for each in (A, B, points))
    entries = len(points) * A.shape[0] * prod(B.shape[1:])
    check_answer_size(arguments.output, entries, is_complex, group)


def _ones_in_first_slice(A: Tensor, group: Group) -> np.ndarray:
    rows = rows_by_rank(A, group.size)[group.rank]
    with group.together():
        B = np.zeros((rows.stop - rows.start, A.shape[2]))
        B[:, 0] = 1
    return B


def _axis(arguments: Namespace) -> tuple[str, np.ndarray] | None:
    if arguments.command == "evolve":
        return "time", np.array(arguments.times)
    return ("shift", np.array(arguments.shifts)) if arguments.command == "solve" else None


def _write_records(arguments: Namespace, A: Tensor, result: Result, group: Group) -> None:
    if arguments.report:
        write_report(arguments, A, result, group)
    with stoppable(group):
        if arguments.plot and group.rank == 0:
            rtol = None if arguments.steps else arguments.rtol
            plots.draw_convergence(arguments.plot, result, rtol)


def _summarise(result: Result, output: str | None, group: Group) -> None:
    answer = f"{'complex' if np.iscomplexobj(result.local) else 'real'}, {dimensions(result.shape)}"
    if output:
        fate = f"Saved the answer ({answer}) in {printable(output)}."
    else:
        size = group.norm(result.local)
        fate = f"The answer ({answer}) has norm {size:.6g}. Save it with -o FILE."
    with group.together():
        if group.rank == 0:
            print(result, fate, sep="\n", flush=True)
