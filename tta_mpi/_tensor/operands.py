"""Check what stands beside a tensor in an expression."""

from __future__ import annotations

import cmath
import math
from numbers import Number
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._arrays import as_floats, is_finite
from .._errors import DomainError, InputError
from .._parallel import Group, Layout
from .digests import Checksum, checksum
from .shapes import has_tubes, operand_shapes, way_to_shape
from .storage import Storage

Nodes = list[str] | range | None


class OperandError(InputError, TypeError):
    """An operation is not defined for an object of this type."""


class SpreadArray:
    """An array that is spread over ranks by rows. It forms ``A @ self`` in its `__rmatmul__`."""


def as_number(given: Any) -> complex | None:
    """Return a finite float or complex, or None for what is no number."""
    if isinstance(given, np.ndarray | np.generic) and given.ndim == 0:
        given = given.item()
    is_number = isinstance(given, Number)
    if not is_number:
        return None
    number = complex(given)
    if not cmath.isfinite(number):
        raise InputError(f"A tensor can be scaled only by a finite number, not by {given}.")
    return number if np.iscomplexobj(given) else number.real


def as_array(X: Any, A: Storage) -> np.ndarray:
    """Return the X of A @ X as an array, unless it is meant as a tensor and might be huge."""
    first = X[0] if isinstance(X, list | tuple) and X else X
    is_matrix = sp.issparse(first) and (first is not X or X.shape[-1] == A.shape[1] > A.shape[2])
    if is_matrix or isinstance(first, LinearOperator):
        raise OperandError(
            "In A @ X, X holds square sparse matrices or operators. Write A @ Tensor(X) for a "
            "product of tensors, or make X a dense array."
        )
    return as_floats(X, "X")


def as_tubes(rows: np.ndarray, shape: tuple[int, ...], A: Storage) -> np.ndarray:
    """Return some rows of an X of this shape as (rows, s, n3). X has a shape that B may have."""
    _, n, n3 = A.shape
    if not has_tubes(shape, n3) or shape[0] != n:
        way_on = way_to_shape("X", shape, n, n3) if shape else " Write c * A to scale A."
        raise InputError(
            f"In A @ X, X has shape {shape}, but for A of shape {A.shape} it must be "
            f"{operand_shapes(n, n3)}.{way_on}"
        )
    return rows.reshape(len(rows), math.prod(shape[1:]) // n3, n3)


def agreed_array(X: np.ndarray, A: Storage, group: Group) -> tuple[np.ndarray, Layout | None]:
    """Return X in one dtype on all ranks, and its layout unless each has all rows. Collective."""
    shapes, kinds = zip(*group.allgather((X.shape, X.dtype.kind)), strict=True)
    if len({(len(shape), shape[1:]) for shape in shapes}) > 1:
        raise InputError(f"In A @ X, the ranks' arrays X do not fit together: {shapes}.")
    X = X.astype(complex if "c" in kinds else float, copy=False)
    if X.ndim and sum(shape[0] for shape in shapes) == A.shape[1]:
        return X, Layout.of_sizes(shape[0] for shape in shapes)
    if len(set(shapes)) > 1:
        raise InputError(
            f"In A @ X, each rank must pass all {A.shape[1]} rows of X, or each its own, but they "
            f"have the shapes {shapes}."
        )
    require_same({"X": checksum(X)}, group)
    return X, None


def require_same(checksums: dict[str, Checksum], group: Group) -> None:
    """Refuse what each rank holds whole, if it differs from the first rank's. Collective."""
    for name, first in group.broadcast(checksums).items():
        if name not in checksums or not first.matches(checksums[name]):
            raise InputError(
                f"Every rank must pass the same operands, but the entries of {name} differ "
                f"between ranks 0 and {group.rank}. Are they random, with no common seed?"
            )


def require_finite(values: np.ndarray) -> np.ndarray:
    """Return the entries of a new tensor, or raise DomainError."""
    if not is_finite(values):
        raise DomainError("The entries of the new tensor overflow. Scale the operands down.")
    return values


def common_nodes(first: Nodes, second: Nodes) -> Nodes:
    """Return the names of the nodes of two operands, which must not contradict each other."""
    if first is None or second is None or first is second or first == second:
        return second if first is None else first
    for place, (one, other) in enumerate(zip(first, second, strict=False)):
        if str(one) != str(other):
            raise InputError(
                f"The operands name their nodes differently: number {place} is {one!r} in the "
                f"first and {other!r} in the second. Build them on one list of nodes, or match "
                "them by position: Tensor(A.slices()) and result.gather() have no names."
            )
    return first


def common_layers(first: list[str] | None, second: list[str] | None) -> list[str] | None:
    """Return the names of the layers of two tensors, or None where they differ."""
    if first is None or second is None or first == second:
        return first or second
    transposed = [second[-k] for k in range(len(second))]  # so that A + A.T is allowed
    if sorted(first) == sorted(second) and first != transposed:
        raise InputError(
            f"The operands have the same layers in different orders, {first} and {second}. Build "
            "them in one order, or match them by position: Tensor(A.slices()) has no names."
        )
    return None
