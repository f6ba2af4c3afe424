"""Gradients of Re <W, f(A) * B> in A and in B."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from .._arrays import as_floats
from .._errors import InputError
from .._functions import Exponential, Function
from .._methods import relative
from .._solver import (
    Equation,
    Keywords,
    Result,
    matched,
    open_run,
    open_workspace,
    parameters,
    spread_of,
)
from .._tensor import Tensor, Transform, at_each, is_pandas, nodes_of, storage_of, tensor_of
from .calls import advice_on_a_miss, require_supported, with_function
from .pattern import Pattern
from .summation import accurate_sum


def gradient(
    f: Any, A: Any, B: Any, W: Any, *, pattern: Any = None, **options: Unpack[Keywords]
) -> tuple[Tensor, Result]:
    """Return the gradients of Re <W, f(A) * B> in A and in B. Collective.

    If W is the gradient of a loss in f(A) * B, these are the gradients of that loss.

    Parameters
    ----------
    f, A, B, **options
        As for `funm_multiply`, but for `steps`, `checkpoint` and ``method="paper"``.
    W : array of B's shape, or Result
    pattern : Tensor, or anything that `Tensor` takes, optional
        dA is taken on the stored entries of its slices, zeros too, whatever A is there. A dense
        array stores all its entries, but a boolean one stands for those that are True.

    Returns
    -------
    dA : Tensor
        Re <dA, E> is the derivative along E. With no `pattern`, the dA of a sparse A has
        entries only where A is not zero.
    dB : Result
        The adjoint of f(A), applied to W. Its `error_estimate` covers dA too.

    Raises
    ------
    DomainError
        f has no derivative on the spectrum.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> dA, dB = tta.gradient("inv", np.diag([1.0, 2.0]), [1, 1], [1, 0])
    >>> dA.slices()[0].round(8) + 0, dB.gather().round(8) + 0
    (array([[-1. , -0.5],
           [ 0. ,  0. ]]), array([1., 0.]))
    """
    return with_function(
        f, lambda make: _gradients(lambda: (make(), {"W": W}), A, B, pattern, options)
    )


def evolve_gradient(
    A: Any, B: Any, times: Any, W: Any, *, pattern: Any = None, **options: Unpack[Keywords]
) -> tuple[Tensor, Result]:
    """Return the gradients of Re <W, evolve(A, B, times)> in A and in B. Collective.

    W has the shape of `evolve`'s answer, or is a list with an item of B's shape for each time. For
    one time it may be that item. All else, such as `pattern`, is as for `gradient`.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> dA, dB = tta.evolve_gradient(np.zeros((1, 1)), [1], [2, 3], [[1], [1]])
    >>> dA.toarray().round(8), dB.gather().round(8)
    (array([[[-5.]]]), array([2.]))
    """

    def pairing() -> tuple[Function, dict[str, Any]]:
        rates = -parameters(times, "times")
        return Exponential(rates), _at_each_time(W, len(rates))

    return _gradients(pairing, A, B, pattern, options)


def _at_each_time(W: Any, count: int) -> dict[str, Any]:
    """Return W's parts by their names. For one time, W may lack the axis of times."""
    if isinstance(W, Result):
        parts = [W.at(j) for j in range(W.shape[0])] if spread_of(W).has_axis else [W]
    elif isinstance(W, list | tuple):  # which may hold Results, or tables with labels
        parts = list(W)
    elif (frames := at_each(W)) is not None:
        parts = frames
    elif is_pandas(W):  # with a row for each time, or for one time a row for each node
        parts = [W.iloc[j] for j in range(count)] if len(W) == count else [W]
    else:
        parts = list(np.atleast_1d(as_floats(W, "W")))
    if len(parts) == count:
        return {f"W[{j}]": part for j, part in enumerate(parts)}
    if count == 1:
        return {"W": W}
    raise InputError(
        f"In evolve_gradient(A, B, times, W), W needs a first axis for the {count} times, not of "
        f"length {len(parts)}. Put zeros at the times that the loss does not depend on."
    )


class _Pairing(Equation):
    """The sum of Re <W_j, f_j(A) * B>. Its operands are B and each W_j."""

    def __init__(self, f: Function, weights: dict[str, Any], transform: Transform) -> None:
        super().__init__(f)
        self._weights = weights
        self._transform = transform

    def operands(self, B: Any) -> list[tuple[str, Any]]:
        return [("B", B)] + [(name, self._mixed(W, name)) for name, W in self._weights.items()]

    def _mixed(self, W: Any, name: str) -> Any:
        """Return tubes whose slices, times the transform's squared weights, are those of M⁻ᴴ W."""
        transform = self._transform
        if transform.stretch == (1, 1):  # M's rows are orthogonal
            return W
        tubes = W.local if isinstance(W, Result) else as_floats(W, name)
        if tubes.shape[-1:] != (transform.length,):  # which the caller will refuse
            return W
        inverse = np.linalg.inv(transform.columns(range(transform.length)) * transform.weights)
        mixed = tubes @ inverse.conj().T @ inverse
        mixed = mixed.real if np.isrealobj(tubes) and transform.mirror(0) is not None else mixed
        return replace(W, local=mixed) if isinstance(W, Result) else mixed


def _gradients(
    pairing: Callable[[], tuple[Function, dict[str, Any]]],
    A: Any,
    B: Any,
    P: Any,
    keywords: Keywords,
) -> tuple[Tensor, Result]:
    with open_workspace(A, keywords.get("comm")) as workspace:
        require_supported(keywords, "pattern")
        A = workspace.A
        storage = storage_of(A)
        f, weights = pairing()
        weights = {name: matched(workspace, name, W) for name, W in weights.items()}
        with open_run(workspace, _Pairing(f, weights, storage.transform), B, keywords) as run:
            pattern = Pattern(A, P, run.group, run.problem.is_mirrored)
            found = accurate_sum(run, pattern)
            dA = tensor_of(storage_of(pattern.tensor()), nodes_of(A), A.layer_labels)
            estimate = relative(found.errors, found.sizes).max(keepdims=True)
            is_met = np.array([found.excess <= 1])
            advice = advice_on_a_miss(run.steps, estimate[0], run.problem.options)
            return dA, run.result(found.dB[None], estimate, is_met, advice)
