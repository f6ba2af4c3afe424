"""The public calls for networks."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._arrays import Entries
from .._errors import InputError, warn_caller
from .._estimators import open_run_on_ones
from .._methods import Task
from .._parallel import Layout
from .._solver import Dealing, Result, Workspace, open_workspace, ranks_for
from .._tensor import Storage, storage_of
from .order import Unsaid, doubt_about
from .question import Question
from .radius import Radius, by_arnoldi, by_lanczos, radius_of
from .scores import Summary, score
from .sharing import own_edges, shared_nodes
from .supra import Supra

_PLACES = 10  # the leaders whose order is settled, unless the command asks for another number
_PRODUCTS = 30  # that a count takes. So an edge is as much work as that many scores without edges
_BYTES_PER_SCORE = 12  # at least: for itself, and for the number of the row that stands for it
MULTIPLEX = Unsaid("multiplex")


def spectral_radius(A: Any, **options: Any) -> float:
    """Return the largest modulus of an eigenvalue of the matrix that A stands for. Collective.

    Parameters
    ----------
    A : Tensor, or anything that `Tensor` takes
    **options
        `comm` and `max_memory`, as for `funm_multiply`.

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> round(tta.spectral_radius(np.ones((3, 3, 2))), 9)
    6.0
    """
    with open_workspace(A, options.get("comm")) as workspace:
        for name in set(options) - {"comm", "backend", "kernel", "max_memory", "mass"}:
            raise InputError(f"spectral_radius takes no option {name}: leave it out.")
        with open_run_on_ones(workspace, "exp", options) as run:
            is_first_largest = all(run.group.allgather(_is_nonnegative_ring(workspace.storage)))
            numbers = [0] if is_first_largest else run.independent
            radii = run.map_each(partial(_of_slice, run.problem.memory), numbers, Dealing.IN_ORDER)
    return Radius.largest(radii.values()).confirmed()


def _is_nonnegative_ring(storage: Storage) -> bool:
    """Tell whether slice 0, the sum of the layers, bounds the others in each entry."""
    is_ring = storage.shape[2] > 1 and storage.transform.signature is None
    if not (is_ring and storage.is_real and storage.kind == "sparse") or storage.is_given_by_slices:
        return False
    return bool((storage.entries_of_rows().values >= 0).all())


def _of_slice(memory: float, tasks: list[Task]) -> Radius:
    slices = tasks[0].slices
    owner = tasks[0].owner
    if (matrix := slices.entries_of_rows()) is not None:
        return radius_of(Supra(sp.csr_array(matrix), owner.team), owner, memory)
    operator = LinearOperator(
        (slices.n, slices.n), lambda x: slices.multiply(x.reshape(-1, 1, 1)), dtype=slices.dtype
    )
    if slices.enclosure.hermitian_axis == 1:
        return Radius(by_lanczos(operator, slices.rows, owner))
    return by_arnoldi(operator, slices.toarray)


def centrality(
    kind: str,
    A: Any,
    layers: str = MULTIPLEX,
    coupling: float = 1,
    beta: float | None = None,
    alpha: float | None = None,
    *,
    direction: str = "senders",
    seed: int = 0,
    normalize: bool = False,
    **options: Any,
) -> Result:
    """Return a score for each node in each layer, as an (n, n3) result. Collective.

    Frontal slice l of A is layer l, and its entry (i, j) is the weight of the edge from i to j.
    Where no weight is negative, `rtol` holds in each entry. The ranks share the nodes.

    Parameters
    ----------
    kind : "total", "katz" or "subgraph"
        exp(βS) 1, (I - αS)⁻¹ 1, or the diagonal of exp(βS).
    A : Tensor, or anything that `Tensor` takes
    layers : "multiplex", "temporal" or "ring"
        For a multiplex, S has the layers on its diagonal and `coupling` times I in every other
        block. For a ring it is bcirc(A). Temporal walks respect the order of the layers: column l
        is f(A_l) f(A_l+1) ... f(A_n3) 1.
    beta, alpha : float, optional
        By default 1 and 0.5 over the spectral radius of S, or the largest of the temporal layers'.
    direction : "senders" or "receivers"
        Whether the walks that leave a node count, or those that arrive.
    seed : int
        For the probes of "subgraph", which is estimated as by `diagonal`. The nodes that may have
        one of the ten highest mean scores are then computed exactly, unless they are too many.
    normalize : bool
        Gives each layer's scores the sum 1, also where they would otherwise overflow.
    **options
        As for `trace`, without `atol` and `method`. `rtol` is 1e-8 by default, and 1e-2 for
        "subgraph".

    Examples
    --------
    >>> import numpy as np, tta_mpi as tta
    >>> path = np.array([[0, 1, 0], [0, 0, 1], [0, 0, 0]])
    >>> tta.centrality("katz", path, alpha=0.5).gather()[:, 0]
    array([1.75, 1.5 , 1.  ])
    """
    question = Question(kind, layers, coupling, beta, alpha, direction, seed, normalize)
    return ranking(question, A, _PLACES, options)[0]


def ranking(
    question: Question, A: Any, places: int, options: dict[str, Any]
) -> tuple[Result, Summary]:
    """Compute a centrality, and tell its parameter and some leaders too. Collective."""
    with open_workspace(A, options.get("comm")) as workspace:
        question = question.checked()
        for name in {"atol", "method"} & set(options):
            raise InputError(f"centrality takes no {name}: it sums a series to rtol.")
        if options.get("mass") is not None:
            raise InputError(
                "centrality takes no mass. To count the walks of inv(M) A for a diagonal M, pass "
                "scipy.sparse.diags(1 / M.diagonal()) @ layer in place of each layer."
            )
        if len(set(workspace.group.allgather(question))) > 1:
            raise InputError("Every rank must ask for the same centrality.")
        with workspace.group.together():  # a filter may turn warnings into errors
            if workspace.group.rank == 0 and (
                doubt := doubt_about(question, workspace.A.layer_labels)
            ):
                warn_caller(doubt)
        with open_run_on_ones(workspace, "exp", {"rtol": question.default_rtol} | options) as run:
            edges, nodes = _shared(question, workspace)
            ranks = len(nodes.offsets) - 1
            summary = run.on_first_ranks(ranks, partial(score, question, places, edges, nodes, run))
            errors = run.outcomes[0].errors
            is_met = errors <= run.problem.options.rtol
            advice = f"Raise rtol or max_steps, or choose a smaller {question.parameter_name}."
            result = run.result(run.rows()[0][:, :, None], errors, is_met, advice)
    return result, summary


def _shared(question: Question, workspace: Workspace) -> tuple[Entries, Layout]:
    """Return the edges of this rank's nodes, and how the first ranks share those. Collective."""
    group = workspace.group
    n, _, n3 = workspace.A.shape
    needed = _BYTES_PER_SCORE * n * n3
    memory = min(group.allgather(workspace.share.memory)) * min(group.size, n)
    if needed > memory:
        raise InputError(
            f"The scores of {n:,} nodes in {n3:,} layers need about {needed / 1e9:,.1f} GB of "
            f"memory, and there are {memory / 1e9:,.1f} GB. Use more ranks or fewer layers. If an "
            "edge list's nodes are identifiers, give them the roles source:name and target:name."
        )
    entries = storage_of(workspace.A).entries_in(workspace.layout[group.rank])
    if question.direction == "receivers":
        entries = entries._replace(rows=entries.columns, columns=entries.rows)
    total = int(group.sum(np.array([len(entries.values)]))[0])
    weight = math.ceil(n3 / _PRODUCTS)
    ranks = min(ranks_for(max(total, n * weight)), group.size, n)
    nodes = shared_nodes(entries.rows, n, weight, ranks, group)
    return own_edges(entries, nodes, group), nodes
