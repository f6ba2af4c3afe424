"""Identify a problem, whatever the number of ranks and the way that it is stored.

The digests are part of the checkpoint format: changing them makes old checkpoints foreign.
"""

import hashlib
import json

import numpy as np

from ..._parallel import Group
from ..._tensor import chunks, digest
from ..problem import Problem


def fingerprint(problem: Problem, group: Group) -> dict[str, str]:
    """Return a digest of each thing that a slice's answer depends on. Collective."""
    A = problem.storage
    M = problem.mass
    options = problem.options
    rows = problem.layout[group.rank]
    sums = [A.digest(rows, group.size), _of_operands(problem.operands, rows)]
    sums += [M.digest(M.rows if M.layout else rows, group.size)] if M else []
    tensor, operands, *mass = (sum(own) % 2**64 for own in zip(*group.allgather(sums), strict=True))
    facts = {
        "A": (
            A.shape,
            not A.is_given_by_slices,
            tensor,
            *([M.shape, M.is_given_by_slices, *mass] if M else []),
        ),
        "B": (problem.columns, len(problem.operands), operands, bool(problem.is_real)),
        "f, times or shifts": problem.equation.signature(),
        "tolerance": (options.rtol, options.atol),
        "stopping rule": options.steps or options.method == "paper",
    }
    return {name: hashlib.sha256(json.dumps(v).encode()).hexdigest() for name, v in facts.items()}


def _of_operands(operands: list[np.ndarray], rows: slice) -> int:
    total = 0
    for number, operand in enumerate(operands):
        for block in chunks(len(operand), operand.size):
            values = operand[block].ravel()
            places = (rows.start + block.start) * operand[0].size + np.arange(len(values))
            total += digest([places, np.full(len(values), number)], values)
    return total
