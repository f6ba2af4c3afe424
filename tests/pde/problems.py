"""Small coupled problems, each with its assembled matrix from the definition."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy import fft

import tta_mpi as tta
from oracle import bcirc, random_tensor, sparse_slices

N3 = 4


def unfold(B):
    return np.moveaxis(B.reshape(len(B), -1, B.shape[-1]), 2, 0).reshape(len(B) * B.shape[-1], -1)


def fold(X, shape):
    return np.moveaxis(X.reshape(shape[-1], shape[0], -1), 0, 2).reshape(shape)


def elements(n, grading=1.0):
    """Return the stiffness and the mass of linear elements, whose lengths span `grading`."""
    h = np.geomspace(1, grading, n + 1)
    h /= h.sum()
    K = sp.diags([-1 / h[1:-1], 1 / h[:-1] + 1 / h[1:], -1 / h[1:-1]], [-1, 0, 1])
    M = sp.diags([h[1:-1] / 6, (h[:-1] + h[1:]) / 3, h[1:-1] / 6], [-1, 0, 1])
    return sp.csr_array(K), sp.csr_array(M)


def under_transform(array, M):
    """Return the matrix that a tensor stands for under the transform M."""
    identity = np.eye(len(array))
    blocks = la.block_diag(*np.einsum("kl,ijl->kij", M, array))
    return np.kron(la.inv(M), identity) @ blocks @ np.kron(M, identity)


def _chain(first, last):
    return np.diag([first, *[2.0] * (N3 - 2), last]) - np.eye(N3, k=1) - np.eye(N3, k=-1)


_RING = np.roll(np.eye(N3), 1, axis=0)
_SWAP = np.array([[0.0, 1], [1, 0]])
_RATES = np.array([[0, 1, 0, 2], [3, 0, 0, 0], [0, 2, 0, 1], [0, 0, 4, 0.0]])
COUPLINGS = {
    "walls": [_chain(2, 2)],
    "insulated ends": [_chain(1, 1)],
    "reactions": [np.diag(_RATES.sum(axis=0)) - _RATES],
    "all to all": [N3 * np.eye(N3) - 1],
    "torus": [np.kron(_SWAP, np.eye(2)), np.kron(np.eye(2), _SWAP)],
    "one-way ring": [_RING, _RING @ _RING],
    "defective": [np.eye(N3) - np.eye(N3, k=-1)],
    "not commuting": [np.diag(np.arange(N3) / 2), _chain(2, 2)],
}
_SKEWED = np.eye(N3) + np.triu(np.ones((N3, N3)), 1) * 3
TRANSFORMS = {
    "dct": ("dct", fft.dct(np.eye(N3), norm="ortho", axis=0)),
    "skewed": (_SKEWED, _SKEWED),
    "complex": (_SKEWED.T + 1j * _RING, _SKEWED.T + 1j * _RING),
}
KINDS = ["fft", *TRANSFORMS, *COUPLINGS]


def coupled(kind, n):
    """Return a tensor of a kind, and its assembled matrix."""
    if kind in COUPLINGS:
        K, M = elements(n)
        weights = [sp.diags(np.linspace(1, 2, n)), n * M]
        terms = [(np.eye(N3), K / n), *zip(COUPLINGS[kind], weights, strict=False)]
        return tta.Tensor.from_kronecker(terms), sum(np.kron(C, A.toarray()) for C, A in terms)
    array = random_tensor(n, N3, shift=2, density=0.3)
    if kind == "fft":
        return tta.Tensor(sparse_slices(array)), bcirc(array)
    given, M = TRANSFORMS[kind]
    array /= abs(M).max()
    return tta.Tensor(sparse_slices(array), transform=given), under_transform(array, M)


def phi_sum(matrix, Bs, t):
    """Return the sum of t^k phi_k(t matrix) B_k, with a dense exponential for each term."""
    total, n = fold(la.expm(t * matrix) @ unfold(Bs[0]), Bs[0].shape), len(matrix)
    for k, B in enumerate(Bs[1:], 1):
        b, size = unfold(B), abs(B).max() or 1
        s = b.shape[1]
        augmented = la.block_diag(t * matrix + 0 * b[0, 0], np.eye(k * s, k=s))
        augmented[:n, n : n + s] = b / size
        total = total + t**k * size * fold(la.expm(augmented)[:n, -s:], B.shape)
    return total


def forced(matrix, B, G, frequency, t):
    """Solve U' = -matrix U + cos(frequency t) G in closed form."""
    wave = la.solve(matrix + 1j * frequency * np.eye(len(matrix)), unfold(G))
    other = la.solve(matrix - 1j * frequency * np.eye(len(matrix)), unfold(G))
    start = unfold(B) - (wave + other) / 2
    steady = (np.exp(1j * frequency * t) * wave + np.exp(-1j * frequency * t) * other) / 2
    return fold(la.expm(-t * matrix) @ start + steady, B.shape)
