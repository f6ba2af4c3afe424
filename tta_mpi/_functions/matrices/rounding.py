"""Exact scalings, and seeded stand-ins for rounding errors."""

from functools import lru_cache

import numpy as np
import scipy.linalg as la

from ..._arrays import EPS, norms

SNAP = 8 * EPS  # an eigenvalue is not known more closely than this, relative to the matrix
_LARGEST_CACHED = 128**2  # beyond, drawing is cheap beside the work that follows


def frobenius(values: np.ndarray) -> np.ndarray:
    """Return the norms of a stack of matrices, or of one."""
    return norms(values.reshape(*values.shape[:-2], -1))


def power_of_two(sizes: np.ndarray) -> np.ndarray:
    """Return the powers of two just below `sizes`, by which a division is exact."""
    return np.ldexp(0.5, np.frexp(sizes)[1])


def unit_of(M: np.ndarray) -> float:
    """Return a power of two to divide M by. Some LAPACKs' own scaling of a tiny matrix is wrong."""
    return float(power_of_two(np.abs(M).max()))


def balanced(M: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return inv(D) M D and the diagonal of D, as a column (Parlett and Reinsch, 1969).

    D is the identity unless it halves the norm: balancing can do harm (Watkins, ETNA 2006).
    """
    scaled, _, _, d, _ = la.get_lapack_funcs("gebal", (M,))(M, scale=1, permute=0)
    if frobenius(scaled) < frobenius(M) / 2:
        return scaled, d[:, None]
    return M, np.ones((len(M), 1))


def jitter(shape: tuple[int, ...], seed: int = 0) -> np.ndarray:
    """Return numbers of random sign and of modulus 1/2 to 3/2, the same in every call."""
    return (_cached_draw if shape[0] * shape[-1] <= _LARGEST_CACHED else _draw)(shape, seed)


def _draw(shape: tuple[int, ...], seed: int) -> np.ndarray:
    values = np.random.default_rng(seed).uniform(-1, 1, shape)
    values += np.copysign(0.5, values)
    values.flags.writeable = False
    return values


_cached_draw = lru_cache(32)(_draw)


def entry_noise(M: np.ndarray, noise: float, seed: int = 0) -> np.ndarray:
    """Return a sample of an absolute uncertainty in the diagonal and the non-zero entries."""
    return noise * jitter(M.shape, seed) * ((M != 0) | np.eye(len(M), dtype=bool))


def nullity(M: np.ndarray, noise: float) -> int:
    """Count the singular values that rounding or `noise` can explain, whatever the units."""
    values = np.linalg.svd(_equilibrated(M, noise)[0], compute_uv=False)
    return int((values <= SNAP * max(values[0], 1)).sum())


def null_vectors(M: np.ndarray, noise: float, count: int) -> np.ndarray:
    """Return the vectors that belong to the `count` least of those singular values."""
    scaled, columns = _equilibrated(M, noise)
    return (np.linalg.svd(scaled)[2][-count:] / columns).conj().T


def _equilibrated(M: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    rows = power_of_two(np.abs(M).max(1, keepdims=True) + noise / EPS)
    columns = power_of_two((np.abs(M / rows) + noise / EPS / rows).max(0))
    return M / rows / columns, columns
