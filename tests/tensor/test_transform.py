"""A transform against its matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tta_mpi as tta
from tta_mpi._tensor import as_transform

LENGTHS = [1, 2, 5, 6, 25, 32]


@pytest.mark.parametrize("n3", LENGTHS)
@pytest.mark.parametrize("unit", [0, 1j])
def test_forward_is_the_matrix_and_inverse_undoes_it(transform_of, n3, unit):
    given, M = transform_of(n3)
    transform = as_transform(given, n3)
    real, imaginary = np.random.default_rng(0).standard_normal((2, 7, 3, n3))
    tubes = real + unit * imaginary
    slices, numbers = transform.forward(tubes)
    assert_allclose(slices, (tubes @ M.T)[..., numbers].swapaxes(1, 2), atol=1e-12)

    given = {k: np.array([slices[:, j], 2 * slices[:, j]]) for j, k in enumerate(numbers)}
    if not unit:
        given = {k: v.real if transform.mirror(k) == k else v for k, v in given.items()}
    back = transform.inverse(given)
    assert_allclose(back, [tubes, 2 * tubes], atol=1e-12)
    assert np.isrealobj(back) == (not unit and transform.mirror(0) is not None)


@pytest.mark.parametrize("n3", [4, 30])
def test_tubes_that_fill_several_chunks(n3):
    tubes = np.random.default_rng(0).standard_normal((9001, 2, n3))
    transform = as_transform("fft", n3)
    slices, numbers = transform.forward(tubes)
    assert_allclose(slices, np.fft.rfft(tubes).swapaxes(1, 2), atol=1e-12)
    back = transform.inverse({k: slices[None, :, k] for k in numbers})
    assert_allclose(back[0], tubes, atol=1e-12)


@pytest.mark.parametrize("n3", LENGTHS)
def test_mirrors_are_the_conjugate_rows(transform_of, n3):
    given, M = transform_of(n3)
    transform = as_transform(given, n3)
    mirrors = [next((j for j in range(n3) if np.allclose(M[j], m.conj())), None) for m in M]
    assert [transform.mirror(k) for k in range(n3)] == mirrors
    assert transform.independent(False) == list(range(n3))
    assert transform.independent(True) == [k for k, j in enumerate(mirrors) if j is None or k <= j]


@pytest.mark.parametrize("n3", LENGTHS)
def test_weights_and_stretch_are_the_sharp_bounds_on_an_error(transform_of, n3):
    given, M = transform_of(n3)
    transform, inverse = as_transform(given, n3), np.linalg.inv(M)
    assert_allclose(transform.weights, np.linalg.norm(inverse, axis=0))
    values = np.linalg.svd(inverse / transform.weights, compute_uv=False)
    assert_allclose(transform.stretch, values[[-1, 0]])


def test_the_sizes_of_the_rows_do_not_make_a_matrix_singular():
    transform = as_transform([[1e-20, 1e-20], [1e20, -1e20]], 2)
    assert transform.stretch == (1, 1)
    assert_allclose(transform.weights, np.array([1e20, 1e-20]) / np.sqrt(2))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (np.ones((3, 3)), "singular"),
        (np.zeros((3, 3)), "singular"),
        (np.arange(9).reshape(3, 3) / 10, "singular"),
        (np.eye(2), r"shape \(3, 3\)"),
        (np.full((3, 3), np.nan), "transform contains NaN"),
        ("dtc", "dct"),
        (np.fft.fft, "must hold numbers"),
    ],
)
def test_a_bad_transform_is_named(given, cause):
    with pytest.raises(tta.InputError, match=cause):
        tta.Tensor(np.ones((2, 2, 3)), transform=given)
