"""The problems from applications, on ranks whose shares and whose memory are far from ideal."""

from dataclasses import replace
from functools import partial

import pytest
import scipy.sparse as sp

import tta_mpi as tta
from applications import evolutions, spectral, systems
from applications.case import built
from solvers.parallel.problems import blocks

pytestmark = [pytest.mark.mpi, pytest.mark.usefixtures("splitting")]

OPERATORS = (evolutions.operator_in_single_precision, evolutions.real_operator_through_an_fft)
# At their large size, these take too long on ranks that share a core.
LONG = (
    *(evolutions.pulse_on_a_string, evolutions.queue_that_fills, evolutions.pulse_that_has_left),
    *(evolutions.many_columns, spectral.root_of_a_directed_laplacian, spectral.ideal_band_pass),
)
KINDS = [k for k in (*evolutions.KINDS, *systems.KINDS, *spectral.KINDS) if k not in OPERATORS]
SHARES = ["uneven", "gaps", "first has all"]


def posed(case, change):
    """Return the case with its A and B replaced by `change(A, B)`."""
    arguments = list(case.call.args)
    at = 1 if case.call.func is tta.funm_multiply else 0
    arguments[at : at + 2] = change(sp.csr_array(arguments[at]), arguments[at + 1])
    return replace(case, call=partial(case.call.func, *arguments))


def by_rows(A, B, comm, shares):
    rows = blocks(len(B), comm.size, shares)[comm.rank]
    return tta.Tensor.from_rows([A[rows]], comm), B[rows]


def lopsided(A, B):
    """Give the first quarter of the rows a dozen more entries each, too small to matter."""
    n, offsets = len(B), [k for k in range(-7, 8) if abs(k) > 1]
    crowded = sp.diags([1e-40] * len(offsets), offsets, (n // 4, n // 4))
    return sp.csr_array(A + sp.block_diag([crowded, sp.csr_array((n - n // 4,) * 2)])), B


def assert_right_or_refused_alike(case, comm, causes=None, **options):
    """Only an error that matches one of `causes` may stand for the answer."""
    case = replace(case, exact=comm.bcast(case.exact))  # so that only the answers can differ
    try:
        outcome = case.error(**options)
    except tta.TTAError as error:
        outcome = type(error), str(error)
    assert comm.allgather(outcome) == [outcome] * comm.size
    if isinstance(outcome, tuple):
        assert outcome[0] in (tta.ConvergenceError, tta.InputError), outcome
        assert any(cause in outcome[1] for cause in causes or ()), outcome
    else:
        assert outcome <= case.rtol


def preconditioner_for(comm):
    """Where factors do not fit, the default iterates, which takes minutes on shared cores."""
    return "lu" if comm.size > 1 else None


def open_causes(case, comm):
    """On three ranks MUMPS's solves do not repeat bit for bit, so a whole basis has to fit."""
    return ["max_memory"] if case.max_memory and comm.size > 2 else None


@pytest.mark.parametrize("kind", KINDS)
def test_rows_in_uneven_and_empty_shares(kind, comm):
    shares = SHARES[(KINDS.index(kind) + comm.size) % 3]
    case = posed(built(kind, kind not in LONG), partial(by_rows, comm=comm, shares=shares))
    assert_right_or_refused_alike(case, comm, open_causes(case, comm))


@pytest.mark.parametrize("kind", KINDS)
def test_ranks_with_very_different_numbers_of_entries(kind, comm):
    case = posed(built(kind, kind not in LONG), lopsided)
    assert_right_or_refused_alike(case, comm, open_causes(case, comm))


def vectors(case, count, comm):
    """Return the bytes of a rank's share of so many vectors."""
    return count * case.exact.nbytes // comm.size


# A short series solves each of these, or factors with a narrow band do.
FRUGAL = (
    *(evolutions.rough_string, evolutions.rough_string_briefly, evolutions.circuits_in_si_units),
    *(evolutions.loops_in_mixed_units, evolutions.decay_chain, evolutions.walks_far_from_a_hub),
    *(evolutions.columns_of_a_plain_matrix, evolutions.boolean_edges_listed_twice),
    *(systems.one_shift_on_a_chain, spectral.slow_block_that_b_barely_touches),
    spectral.narrow_gaussian_far_from_zero,
)
SLOW_IN_LITTLE_MEMORY = (evolutions.poisson_counter, evolutions.packet_with_absorbing_ends)


@pytest.mark.parametrize("kind", FRUGAL)
def test_a_hundred_vectors_on_each_rank_are_enough(kind, comm):
    case = posed(built(kind, True), lopsided)
    assert_right_or_refused_alike(replace(case, max_memory=100 * case.exact.nbytes), comm)


@pytest.mark.parametrize("kind", [k for k in KINDS if k not in LONG + SLOW_IN_LITTLE_MEMORY])
def test_a_refusal_in_little_memory_names_the_limit(kind, comm):
    case = posed(built(kind, True), lopsided)
    case = replace(case, max_memory=vectors(case, 100, comm))
    options = {"max_steps": 1500, "preconditioner": preconditioner_for(comm)}
    assert_right_or_refused_alike(case, comm, ["max_memory", "max_steps"], **options)


@pytest.mark.parametrize("method", ["arnoldi", "restarted", "shift-invert"])
@pytest.mark.parametrize(
    "kind",
    [
        evolutions.rough_string_briefly,
        systems.one_shift_on_a_chain,
        spectral.slow_block_that_b_barely_touches,
    ],
)
def test_a_basis_that_fills_the_memory_of_some_ranks_first(kind, method, comm):
    case = posed(built(kind, True), lopsided)
    case = posed(case, partial(by_rows, comm=comm, shares="uneven"))
    case = replace(case, max_memory=vectors(case, 80, comm))
    causes = ["max_memory", "max_steps", "MUMPS"]
    options = {"method": method, "max_steps": 150, "preconditioner": preconditioner_for(comm)}
    assert_right_or_refused_alike(case, comm, causes, **options)
