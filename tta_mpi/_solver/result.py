"""What the solvers return."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Integral
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np

from .._errors import InputError
from .._extras import require
from .._kernel import instruction_set
from .._methods import History
from .._parallel import Layout, Ranks, gather_rows, open_group
from .._slices import Multiplier
from .._tensor import (
    OperandError,
    SpreadArray,
    Tensor,
    common_layers,
    common_nodes,
    holders,
    layers_of_operands,
    nodes_of,
    product_layout,
    storage_of,
    times_array,
)

_NAMES: dict[Multiplier, str] = {
    "kernel": "the kernel",
    "petsc": "PETSc",
    "scipy": "SciPy",
    "blas": "BLAS",
    "operator": "the operator",
}


class Spread(NamedTuple):
    """How an answer lies on the ranks, and the names of its rows and layers."""

    layout: Layout
    ranks: Ranks
    has_axis: bool  # a leading one, for times or shifts
    is_assembled: bool = False
    labels: list[str] | range | None = None
    layer_labels: list[str] | None = None
    idle_ranks: int = 0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(SpreadArray):
    """An answer that is spread over the ranks by rows, and how it was reached.

    All but `local` and `rows` is the same on every rank. A result may be passed as B to the next
    solve, and is then not gathered. In one process, ``np.asarray(result)`` is a copy of the answer.

    ``A @ result`` is collective, and is a result with the product at each time or shift. A may
    magnify the error by any factor, so its `error_estimate` is inf and its `evidence` "estimate".
    Its `converged` is None, or False where it was so before. Its `method` is "product".

    Attributes
    ----------
    local : array
        This rank's rows of the answer.
    rows : slice
        Which rows those are.
    shape : tuple of int
        That of the whole answer: B's, behind a leading axis for times or shifts.
    converged : bool or None
        None under ``steps=m``.
    error_estimate : float
        Relative to the answer's Frobenius norm, and the worst over times or shifts.
    evidence : str
        What that rests on: "direct", "bound" or "estimate", whichever is the weakest of any slice.
    steps : int
        The most that any Fourier slice took.
    matvecs : int
        The products and solves that this call made, over all slices.
    history : dict
        For the number of each slice that was solved, its ``.method``, and its ``.estimates`` at
        the ``.steps`` where it was tested.
    method : str
        What ran, or "mixed" if the slices differ.
    backend : str
        "petsc" if PETSc multiplied or was asked for, and else "scipy".
    kernel : str or None
        The instruction set of the compiled kernel, or None if that did not run.
    timings : dict
        Seconds on the slowest rank. "total" is "setup", "solve" and "rebuild". Of "solve",
        "krylov" is spent in the methods, and "waiting" for other ranks.
    """

    local: np.ndarray
    rows: slice
    shape: tuple[int, ...]
    converged: bool | None
    error_estimate: float
    evidence: str
    steps: int
    matvecs: int
    history: dict[int, History]
    method: str
    backend: str
    kernel: str | None
    timings: dict[str, float]
    _multipliers: frozenset[Multiplier]
    _spread: Spread
    _by_output: list[tuple[bool | None, float]]  # `converged` and `error_estimate`
    _loose_rtol: float | None = None  # the default, if an operator's precision has raised it

    def at(self, i: int) -> Result:
        """Return the answer at one time or shift. Not collective, and nothing is copied."""
        count = len(self._by_output)
        if not self._spread.has_axis:
            raise InputError("This result has no times or shifts to pick from.")
        if isinstance(i, bool) or not isinstance(i, Integral) or not -count <= i < count:
            raise InputError(f"at(i) needs the index of one of {count} times or shifts, not {i!r}.")
        return state_of(self, i, self.local[i])

    def gather(self, root: int | None = None) -> Any:
        """Return the whole answer, which is a real array where it is real. Collective.

        With `root`, only that rank gets it, and the others get None.
        """
        blocks = self.local if self._spread.has_axis else self.local[None]
        whole = gather_rows(blocks, self._spread.layout, self._spread.ranks, root)
        return None if whole is None else whole.reshape(self.shape)

    def to_frame(self) -> Any:
        """Return the whole answer as a pandas DataFrame, on every rank. Collective.

        It has a row for each node and a column for each layer, under their names where A has any.
        The nodes of an edge list keep their numbers. Times or shifts are numbered in an outer
        level of the rows, and lateral slices in one of the columns.
        """
        answer = self.gather()
        spread = self._spread
        pandas = require("pandas", "pandas", "Making a DataFrame")
        n, *tail = self.shape[spread.has_axis :]
        names = spread.layer_labels
        layers = tail[-1] if tail else 1
        rows = pandas.Index(range(n) if spread.labels is None else spread.labels, name="node")
        is_named = names is not None and len(names) == layers
        columns = pandas.Index(names if is_named else range(layers), name="layer")
        product = pandas.MultiIndex.from_product
        if spread.has_axis:
            rows = product([range(self.shape[0]), rows], names=["at", "node"])
        if len(tail) == 2:
            columns = product([range(tail[0]), columns], names=["lateral", "layer"])
        return pandas.DataFrame(answer.reshape(len(rows), -1), rows, columns, copy=True)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        """Return a copy of the answer. Only ``copy=False`` gives the result's own memory."""
        if (ranks := len(self._spread.layout.offsets) - 1) > 1:
            raise OperandError(
                f"This result is spread over {ranks} ranks, so it is no array. Call "
                "result.gather() on all of them, or take this rank's rows from result.local."
            )
        if copy is False and dtype is not None and np.dtype(dtype) != self.local.dtype:
            raise InputError(
                f"The answer is {self.local.dtype}, so {np.dtype(dtype)} needs a copy."
            )
        return self.local.view() if copy is False else np.array(self.local, dtype, order="C")

    def __rmatmul__(self, A: Any) -> Any:
        return _product(A, self) if isinstance(A, Tensor) else NotImplemented

    def __getitem__(self, _index: Any = None) -> NoReturn:
        pick = " result.at(i) picks one time or shift." if self._spread.has_axis else ""
        raise OperandError(f"A Result is no array, but result.gather() is.{pick}")

    __len__ = __neg__ = __abs__ = __getitem__

    def __bool__(self) -> bool:
        return True

    def _refuse_unless_array(self, other: Any) -> Any:
        """Leave arithmetic to an array's own operator, which calls `__array__`."""
        return NotImplemented if isinstance(other, np.ndarray) else self[other]

    __add__ = __sub__ = __mul__ = __truediv__ = __pow__ = _refuse_unless_array
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = _refuse_unless_array

    if not TYPE_CHECKING:  # a type checker would accept any name

        def __getattr__(self, name):
            is_of_arrays = hasattr(np.ndarray, name) and not name.startswith("_")
            hint = f" For that of the answer, write result.gather().{name}." if is_of_arrays else ""
            raise AttributeError(f"A Result has no attribute {name!r}.{hint}")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle. An earlier result tells what multiplied only by its kernel and back end."""
        multiplier = "kernel" if state["kernel"] else state["backend"]
        vars(self).update({"_multipliers": frozenset([multiplier])} | state)

    def __str__(self) -> str:
        if self.method == "product":
            source = "an answer that had not converged" if self.converged is False else "an answer"
            return f"The product of a tensor with {source}. Its error is not estimated."
        start = {True: "Converged in", False: "Not converged after", None: "Took"}[self.converged]
        spread = self._spread
        ranks = len(spread.layout.offsets) - 1
        idle = f", {spread.idle_ranks} of them idle" if spread.idle_ranks else ""
        assembled = " on one assembled slice" if spread.is_assembled else ""
        names = [_NAMES[multiplier] for multiplier in multipliers_of(self)]
        products = f"products by {' and '.join(names)}" if names else "no products"
        rtol = self._loose_rtol
        tolerance = f" The operator's precision has set rtol to {rtol:.0e}." if rtol else ""
        return (
            f"{start} {self.steps} step{'s' * (self.steps != 1)} to an estimated relative error "
            f"of {self.error_estimate:.1e}, in {self.timings['total']:.3g} s (method "
            f"{self.method}{assembled}, evidence {self.evidence}, {products}, "
            f"{ranks} rank{'s' * (ranks > 1)}{idle}).{tolerance}"
        )

    def __repr__(self) -> str:
        return f"<Result of shape {self.shape}: {self}>"


def _product(A: Tensor, X: Result) -> Result:
    """Return A * X at each time or shift. Collective."""
    started = perf_counter()
    storage, spread = storage_of(A), X._spread
    ranks = len(spread.layout.offsets) - 1
    is_wider = ranks > (len(storage.layout.offsets) - 1 if storage.layout else 1)
    with open_group(spread.ranks) if is_wider else holders(storage) as group:
        is_apart = ranks != group.size or spread.layout[group.rank] != X.rows
        if ranks > 1 and (is_apart or (storage.layout and not storage.lies_on(group))):
            raise InputError("In A @ X, X is spread over other ranks than A: pass X.gather().")
        labels = common_nodes(nodes_of(A), spread.labels)
        of_A = layers_of_operands(A.layer_labels)
        layers = common_layers(of_A, spread.layer_labels) or spread.layer_labels
        blocks = X.local if spread.has_axis else X.local[None]
        local = np.array([times_array(storage, x, group, in_any_layout=True) for x in blocks])
        seconds = float(group.max(np.array([perf_counter() - started]))[0])
    layout = product_layout(storage, spread.layout) if ranks > 1 else Layout((0, A.shape[0]))
    columns = len(local) * math.prod(local.shape[2:]) // A.shape[2]
    verdicts = [False if converged is False else None for converged, _ in X._by_output]
    return Result(
        local=local if spread.has_axis else local[0],
        rows=layout[group.rank if ranks > 1 else 0],
        shape=(*X.shape[: spread.has_axis], A.shape[0], *local.shape[2:]),
        converged=False if X.converged is False else None,
        error_estimate=math.inf,
        evidence="estimate",
        steps=0,
        matvecs=columns * len(storage.transform.independent(storage.is_real)),
        history={},
        method="product",
        backend="scipy",
        kernel=instruction_set() if storage.kind == "sparse" else None,
        timings=dict.fromkeys(X.timings, 0.0) | {"solve": seconds, "total": seconds},
        _multipliers=frozenset(),
        _spread=spread._replace(layout=layout, labels=labels, layer_labels=layers),
        _by_output=[(verdict, math.inf) for verdict in verdicts],
    )


def state_of(result: Result, i: int, local: np.ndarray) -> Result:
    """Return the result at one time or shift, with these rows. `replace` would take far longer."""
    converged, estimate = verdict = result._by_output[i]
    state = object.__new__(Result)
    vars(state).update(
        vars(result),
        local=local,
        shape=result.shape[1:],
        converged=converged,
        error_estimate=estimate,
        _spread=result._spread._replace(has_axis=False),
        _by_output=[verdict],
    )
    return state


def spread_of(result: Result) -> Spread:
    """Return how a result lies on the ranks."""
    return result._spread


def multipliers_of(result: Result) -> list[Multiplier]:
    """Return what multiplied by A's slices."""
    return sorted(result._multipliers)


def with_rows(
    result: Result,
    local: np.ndarray,
    spread: Spread,
    rows: slice,
    is_met: bool,
    estimate: float,
    loose_rtol: float | None,
) -> Result:
    """Return the account of a run with other rows as its answer, and another verdict on them."""
    return replace(
        result,
        local=local,
        rows=rows,
        shape=(spread.layout.offsets[-1], *local.shape[1:]),
        converged=is_met,
        error_estimate=estimate,
        _spread=spread,
        _by_output=[(is_met, estimate)],
        _loose_rtol=loose_rtol,
    )
