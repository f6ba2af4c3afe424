"""Tensors of every structure, and transforms as plain matrices."""

import numpy as np
import pytest
import scipy.sparse as sp

N = 11


def _structures():
    """Yield names and (N, N, n3) arrays, which between them take every route into storage."""
    rng = np.random.default_rng(0)

    def draw(n3, density):
        return rng.standard_normal((N, N, n3)) * (rng.random((N, N, n3)) < density)

    identity = np.eye(N)[..., None]
    yield "zero", np.zeros((N, N, 3))
    yield "one matrix", draw(1, 0.3)
    yield "ring", draw(1, 0.3) * np.eye(1, 4) + identity * [0, 2, 0, -1]
    yield "varying ring", draw(1, 0.3) * np.eye(1, 5) + identity * draw(5, 1)
    yield "no first slice", draw(3, 0.3) * [0, 1, 1]
    yield "one pattern", (draw(1, 0.4) != 0) * draw(4, 1)
    yield "crowded layers", draw(3, 0.6)
    yield "thin layers", draw(10, 0.1)
    yield "64 layers", draw(64, 0.08)
    yield "65 layers", draw(65, 0.08)
    yield "almost empty layers", draw(26, 0.015)
    yield "empty rows", draw(4, 0.4) * (np.arange(N) > 5)[:, None, None]
    yield "complex", draw(4, 0.2) + 1j * draw(4, 0.2)
    yield "complex in one row", draw(3, 0.3) + 1j * draw(3, 1) * (np.arange(N) == 9)[:, None, None]


STRUCTURES = dict(_structures())


@pytest.fixture(params=STRUCTURES)
def array(request):
    return STRUCTURES[request.param].copy()


@pytest.fixture(params=["sparse", "dense"])
def slices_of(request):
    """Cuts an array into frontal slices, which are real where they can be."""

    def cut(array):
        array = array if array.imag.any() else array.real
        form = sp.csr_array if request.param == "sparse" else np.array
        return [form(array[:, :, k]) for k in range(array.shape[2])]

    return cut


@pytest.fixture(params=["fft", "dct", "real", "complex", "paired"])
def transform_of(request):
    """Gives, for a length, the argument `transform` and its matrix from the definition."""

    def build(n3):
        rng, k = np.random.default_rng(n3), np.arange(n3)
        fourier = np.exp(-2j * np.pi * (np.outer(k, k) % n3) / n3)
        if request.param == "fft":
            return "fft", fourier
        if request.param == "dct":
            cosines = np.cos(np.pi * np.outer(k, k + 0.5) / n3)
            return "dct", cosines / np.linalg.norm(cosines, axis=1, keepdims=True)
        real, imaginary = rng.standard_normal((2, n3, n3)) / np.sqrt(n3)
        M = 3 * np.eye(n3) + real + (1j * imaginary if request.param == "complex" else 0)
        if request.param == "paired" and n3 > 1:
            M = np.vstack([M[0] + 1j * M[-1], M[1:-1], M[0] - 1j * M[-1]])
        return M, M

    return build
