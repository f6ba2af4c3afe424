"""The product and the recurrence, against their definitions on seeded random patterns."""

import itertools
import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

from tta_mpi import InputError
from tta_mpi._kernel import Matrices, NumpyMatrices, compiled

# The types of the shared part, the varying part and the vectors
TYPES = [(float, float, float), *itertools.product((float, complex), (float, complex), [complex])]
WIDTHS = [(1, 1), (2, 1), (3, 1), (4, 1), (9, 1), (31, 1), (1, 7), (2, 8), (5, 2), (7, 3), (3, 37)]
# Entries in a row of the shared and the varying part
PER_ROW = [(3, 2), (3, 0), (0, 9), (0, 0), (11, 1), (-5, 0), (0, -4), (-6, -3), (-9, -1)]


def draw(random, shape, dtype):
    values = random.uniform(-1, 1, (*shape, 2))
    return values.view(complex)[..., 0] if dtype is complex else values[..., 0].copy()


def pattern(random, rows, columns, per_row, band, index):
    """Return a canonical pattern in which about a fifth of the rows are empty.

    With a negative `per_row`, all rows take their entries from the same few diagonals.
    """
    i = np.repeat(np.flatnonzero(random.random(rows) < 0.8), abs(per_row))
    offsets = random.integers(-band, band + 1, len(i) if per_row >= 0 else -per_row)
    j = i + np.resize(offsets, len(i))
    i, j = i[(j >= 0) & (j < columns)], j[(j >= 0) & (j < columns)]
    matrix = sp.csr_array((np.ones(len(i)), (i, j)), shape=(rows, columns))
    matrix.indptr, matrix.indices = matrix.indptr.astype(index), matrix.indices.astype(index)
    return matrix


def problem(random, types, k, s, rows, steps, outputs, band=None, per_row=(3, 2)):
    """Return the arguments of the constructor and of `recur`."""
    columns, dtype = rows, types[2]
    index = random.choice([np.int32, np.int64])
    band = columns if band is None else band
    shared, varying = (pattern(random, rows, columns, count, band, index) for count in per_row)
    shared.data = draw(random, (shared.nnz,), types[0])
    diagonal = draw(random, (random.choice([1, rows]), k), types[1])
    values = draw(random, (varying.nnz, k), types[1])
    if random.random() < 0.5:  # as in a stencil, where many diagonals have the same values
        shared.data[:], values[:] = shared.data[:1], values[:1]
    state = (
        *draw(random, (2, columns, k, s), dtype),
        draw(random, (k,), dtype),
        draw(random, (k,), dtype) / 2,
        draw(random, (k,), float) / 2,
        draw(random, (steps, outputs, k), dtype),
        draw(random, (outputs, rows, k, s), dtype),
    )
    return (shared, diagonal, varying.indptr, varying.indices, values), state


def small_problems():
    random = np.random.default_rng(0)
    for types, (k, s), _ in itertools.product(TYPES, WIDTHS, range(2)):
        rows, outputs = random.choice([1, 2, 13, 64, 70, 300]), random.integers(4)
        steps = random.choice([0, 1, 2, 5, 20])
        per_row = PER_ROW[random.integers(len(PER_ROW))]
        yield problem(random, types, k, s, rows, steps, outputs, per_row=per_row)


def dense_product(parts, x):
    shared, diagonal, indptr, indices, values = parts
    slices = [
        (shared + sp.csr_array((column, indices, indptr), shape=shared.shape)).toarray()
        + np.eye(*shared.shape) * entries[:, None]
        for column, entries in zip(values.T, diagonal.T, strict=True)
    ]
    return np.einsum("kij,jks->iks", slices, x)


def recur(matrices, state):
    """Return current, previous and the answers after the steps, and leave `state` as it is."""
    state = [array.copy() for array in state]
    current, previous = matrices.recur(*state)
    swaps = len(state[5]) % 2
    assert current is state[swaps]
    assert previous is state[1 - swaps]
    return current, previous, state[-1]


def assert_close(results, expected):
    for result, value in zip(results, expected, strict=True):
        assert abs(result - value).max(initial=0) <= 1e-12 * abs(value).max(initial=0)


def assert_identical(results, expected):
    for result, value in zip(results, expected, strict=True):
        assert np.array_equal(result, value)


def stepwise(matrices, state):
    """Do as `recur`, and halve each new term as soon as it is there."""
    state = [array.copy() for array in state]
    current, previous, *_, answers = state
    for terms in matrices.stepwise(*state):
        current, previous = previous, current
        current /= 2
        answers[: len(terms)] -= terms[:, None, :, None] * current
    return current, previous, answers


def test_a_term_may_be_changed_between_two_steps(instructions):
    for parts, state in itertools.islice(small_problems(), 0, None, 3):
        halved = *state[:3], state[3] / 2, state[4] / 2, *state[5:]
        expected = recur(NumpyMatrices(*parts), halved)
        assert_close(stepwise(Matrices(*parts), state), expected)
        assert_close(stepwise(NumpyMatrices(*parts), state), expected)


def test_numpy_version_follows_the_definition():
    for parts, state in itertools.islice(small_problems(), 0, None, 5):
        current, previous, centre, scale, ratio, coefficients, answers = state
        rows = answers.shape[1]
        for terms in coefficients:
            shifted = dense_product(parts, current) - centre[:, None] * current[:rows]
            new = scale[:, None] * shifted - ratio[:, None] * previous[:rows]
            current, previous = np.concatenate([new, previous[rows:]]), current
            answers = answers + terms[:, None, :, None] * new
        assert_close(recur(NumpyMatrices(*parts), state), (current, previous, answers))


def test_product_ignores_what_its_output_held(instructions):
    for parts, (x, *_) in small_problems():
        out, expected = np.full((2, parts[0].shape[0], *x.shape[1:]), np.nan, x.dtype)
        x.flags.writeable = False
        Matrices(*parts).multiply(x, out)
        NumpyMatrices(*parts).multiply(x, expected)
        assert_close([out], [expected])


def test_recurrence_agrees_with_numpy(instructions):
    for parts, state in small_problems():
        assert_close(recur(Matrices(*parts), state), recur(NumpyMatrices(*parts), state))


@pytest.mark.parametrize("types", [TYPES[0], TYPES[-1]])
def test_a_panel_as_wide_as_the_slices_is_not_taken_for_one_column(instructions, types):
    random = np.random.default_rng(6)
    for k, s in itertools.product([1, 2, 4, 8, 16], range(1, 6)):
        (shared, diagonal, *places, values), state = problem(
            random, types, k, s, 200, compiled._SET_UP_STEPS, 1, per_row=(0, 9)
        )
        # Only 32-bit indices, and values too many for a table, are read lane by lane.
        places = (array.astype(np.int32) for array in places)
        parts = sp.csr_array(shared.shape), diagonal, *places, draw(random, values.shape, types[1])
        assert_close(recur(Matrices(*parts), state), recur(NumpyMatrices(*parts), state))


@pytest.mark.parametrize("types", TYPES)
def test_layouts_give_the_same_bits_as_csr(instructions, types):
    random = np.random.default_rng(2)
    widths = [(1, 1), (2, 1), (3, 1), (7, 1), (1, 3), (2, 2), (3, 2)]
    for (k, s), per_row in itertools.product(widths, [(-5, -3), (-4, 0), (0, -4), (3, 2)]):
        rows = random.choice([280, 301, 512])
        parts, state = problem(random, types, k, s, rows, 1, 2, 40, per_row)
        matrices = Matrices(*parts)
        first, *_, last = (recur(matrices, state) for _ in range(compiled._SET_UP_STEPS))
        [layout] = matrices._layouts.values()
        assert (layout.is_grouped is not None) == (min(per_row) < 0)
        assert_identical(first, last)
        assert_close(last, recur(NumpyMatrices(*parts), state))


@pytest.mark.parametrize("types", TYPES[:3])
@pytest.mark.parametrize("tubes", [1, 1024, 1025])
def test_repeated_tubes_are_listed_once(instructions, types, tubes):
    random = np.random.default_rng(5)
    for k, s in [(1, 1), (3, 1), (11, 2)]:
        (*parts, values), state = problem(random, types, k, s, 800, 9, 1, per_row=(1, 6))
        parts.append(draw(random, (tubes, k), types[1])[np.arange(len(values)) % tubes])
        matrices = Matrices(*parts)
        assert_close(recur(matrices, state), recur(NumpyMatrices(*parts), state))
        assert (matrices.nbytes > 0) == (tubes <= 1024)


@pytest.mark.parametrize(
    ("k", "s", "rows", "band", "steps", "per_row"),
    [
        (5, 1, 3000, 40, 19, (3, 2)),
        (1, 1, 5003, 61, 37, (-5, -2)),
        (3, 1, 4000, 0, 18, (3, 2)),
        (2, 3, 5000, None, 3, (3, 2)),
        (21, 3, 300, 9, 35, (3, 2)),
        (1, 1, 3, 1, 9, (3, 2)),
    ],
)
def test_threads_and_calls_do_not_change_the_bits(
    instructions, monkeypatch, k, s, rows, band, steps, per_row
):
    random = np.random.default_rng(1)
    parts, state = problem(random, TYPES[2], k, s, rows, steps, 2, band=band, per_row=per_row)
    alone = recur(Matrices(*parts), state)
    assert_close(alone, recur(NumpyMatrices(*parts), state))
    monkeypatch.setattr(compiled, "_THREAD_WORK", 1)
    for threads in (2, 5):
        assert_identical(recur(Matrices(*parts, threads), state), alone)
    monkeypatch.setattr(compiled, "_CALL_WORK", 1)
    assert_identical(recur(Matrices(*parts), state), alone)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_callers_may_be_threads_or_forks(instructions, monkeypatch):
    monkeypatch.setattr(compiled, "_THREAD_WORK", 1)
    parts, state = problem(np.random.default_rng(3), TYPES[2], 1, 1, 4000, 20, 1, 30, (-5, -2))
    expected, matrices = recur(Matrices(*parts), state), Matrices(*parts, threads=2)

    def check(_=None):
        assert_identical(recur(matrices, state), expected)

    # The fork comes first: a Python thread that is still ending may hold a lock of the sanitiser.
    recur(Matrices(*parts, threads=2), state)
    child = multiprocessing.get_context("fork").Process(target=check, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(check, range(6)))


def test_subnormal_numbers_are_flushed_only_inside_a_call(instructions):
    empty = sp.csr_array((1, 1))
    halve = Matrices(empty, np.full((1, 1), 0.5), empty.indptr, empty.indices, np.empty((0, 1)))
    x, out = np.full((2, 1, 1, 1), np.finfo(float).smallest_normal)
    halve.multiply(x, out)
    assert out.view(np.int64).item() == 0
    assert (x / 2).view(np.int64).item() == 2**51


def spoilt(array):
    """Yield arrays that C would misread in place of this one."""
    yield array[..., :-1]
    yield array[None]
    yield array.astype(np.complex64 if array.dtype.kind == "c" else np.float32)[:-1]


def test_bad_arguments_are_refused(instructions):
    parts, state = problem(np.random.default_rng(4), TYPES[2], 3, 2, 20, 2, 2)
    matrices, (x, y, *factors, answers) = Matrices(*parts), state
    for place in range(1, len(parts)):
        for array in spoilt(parts[place]):
            with pytest.raises(InputError):
                Matrices(*parts[:place], array, *parts[place + 1 :])
    for place, value in itertools.product((2, 3), (-1, 1000)):
        array = parts[place].copy()
        array[5] = value
        with pytest.raises(InputError, match="not the CSR indices"):
            Matrices(*parts[:place], array, *parts[place + 1 :])
    for place in range(len(state)):
        for array in spoilt(state[place]):
            with pytest.raises(InputError):
                matrices.recur(*state[:place], array, *state[place + 1 :])
    for other in (x, y[::-1], np.broadcast_to(y, y.shape), y.real.copy()):
        with pytest.raises(InputError):
            matrices.recur(x, other, *factors, answers)
        with pytest.raises(InputError):
            matrices.multiply(x, other)


@pytest.mark.parametrize("varying", [float, complex])
def test_real_steps_on_complex_vectors(instructions, varying):
    """The centre takes up the imaginary part of a shift, as in the series of such slices."""
    random = np.random.default_rng(7)
    for (k, s), shared in itertools.product([(1, 1), (3, 1), (4, 1), (5, 4)], [-5, 3, 0]):
        per_row = shared, 2 * (varying is float)
        parts, state = problem(random, (float, varying, complex), k, s, 99, 9, 1, 9, per_row)
        parts = parts[0], parts[1][:1], *parts[2:]
        state[2].imag, state[3].imag = parts[1][0].imag, 0
        assert_close(recur(Matrices(*parts), state), recur(NumpyMatrices(*parts), state))
