"""The product and the recurrence, against their definitions on seeded random patterns."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

from tta_mpi._kernel import Matrices, NumpyMatrices

# The types of the shared part, the varying part and the vectors
TYPES = [(float, float, float), *itertools.product((float, complex), (float, complex), [complex])]
WIDTHS = [(1, 1), (2, 1), (3, 1), (4, 1), (9, 1), (31, 1), (1, 7), (2, 8), (5, 2), (7, 3), (3, 37)]


def draw(random, shape, dtype):
    values = random.uniform(-1, 1, (*shape, 2))
    return values.view(complex)[..., 0] if dtype is complex else values[..., 0].copy()


def pattern(random, rows, columns, per_row, band, index):
    """Return a canonical pattern in which about a fifth of the rows are empty."""
    i = np.repeat(np.flatnonzero(random.random(rows) < 0.8), per_row)
    j = np.clip(i + random.integers(-band, band + 1, len(i)), 0, columns - 1)
    matrix = sp.csr_array((np.ones(len(i)), (i, j)), shape=(rows, columns))
    matrix.indptr, matrix.indices = matrix.indptr.astype(index), matrix.indices.astype(index)
    return matrix


def problem(random, types, k, s, rows, steps, outputs, ghosts=0, band=None, per_row=(3, 2)):
    """Return the arguments of the constructor and of `recur`."""
    columns, dtype = rows + ghosts, types[2]
    index = random.choice([np.int32, np.int64])
    band = columns if band is None else band
    shared, varying = (pattern(random, rows, columns, count, band, index) for count in per_row)
    shared.data = draw(random, (shared.nnz,), types[0])
    diagonal = draw(random, (random.choice([1, rows]), k), types[1])
    values = draw(random, (varying.nnz, k), types[1])
    state = (
        *draw(random, (2, columns, k, s), dtype),
        draw(random, (k,), dtype),
        *draw(random, (2, k), float) / 2,
        draw(random, (steps, outputs, k), dtype),
        draw(random, (outputs, rows, k, s), dtype),
    )
    return (shared, diagonal, varying.indptr, varying.indices, values), state


def small_problems():
    random = np.random.default_rng(0)
    for types, (k, s), ghosts in itertools.product(TYPES, WIDTHS, (0, 5)):
        rows, outputs = random.choice([1, 2, 13, 70]), random.integers(4)
        steps = 1 if ghosts else random.choice([0, 1, 2, 5, 20])
        per_row = [(3, 2), (3, 0), (0, 9), (0, 0), (11, 1)][random.integers(5)]
        yield problem(random, types, k, s, rows, steps, outputs, ghosts, per_row=per_row)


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


def test_numpy_version_follows_the_definition():
    for parts, state in itertools.islice(small_problems(), 0, None, 3):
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


@pytest.mark.parametrize(
    ("k", "s", "rows", "band", "steps"),
    [(5, 1, 6000, 40, 19), (3, 1, 9000, 0, 18), (2, 3, 20000, None, 3), (21, 3, 300, 9, 35)],
)
def test_large_problems_have_the_same_bits_on_any_threads(instructions, k, s, rows, band, steps):
    parts, state = problem(np.random.default_rng(1), TYPES[2], k, s, rows, steps, 2, band=band)
    alone = recur(Matrices(*parts), state)
    assert_close(alone, recur(NumpyMatrices(*parts), state))
    for threads in (2, 5):
        for result, value in zip(recur(Matrices(*parts, threads), state), alone, strict=True):
            assert np.array_equal(result, value)
