"""The diagonal similarity that brings a matrix nearest to normal, for computing its eigenvalues.

No similarity changes the sum of |λ|², so the one with the least Frobenius norm has the least
departure from normality (Henrici, Numer. Math. 1962). LAPACK's balancing looks at one row at a
time, and leaves a convection's matrix as it is, with eigenvalues that rounding moves by percents.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from .._arrays import EPS, norms

_NEWTON_STEPS = 100  # each changes an entry by a factor of up to √e, so all by more than 1 / EPS
_CG_STEPS = 5000  # any step is a similarity, so one that is cut short only helps less
_BALANCED = 100 * EPS  # the rounding of a long row's sum


def least_norm(matrix: Any, poll: Callable[[], None] = lambda: None) -> sp.csr_array:
    """Return inv(D) A D, with the positive diagonal D that makes its Frobenius norm least.

    The squared norm is convex in log D, so damped Newton steps find it (Cohen, Madry, Tsipras and
    Vladu, FOCS 2017). They start from a fit of the entries' logarithms (Ward, SISSC 1981), which
    is exact for a cycle and for a matrix that can be made symmetric. D itself may overflow, and is
    never formed.
    """
    A = sp.coo_array(sp.triu(matrix, 1) + sp.tril(matrix, -1))
    A.eliminate_zeros()
    if A.nnz == 0:
        return sp.csr_array(matrix)
    changes = _fitted(A, np.ones(A.nnz), -np.log(np.abs(A.data)))
    with np.errstate(over="ignore", invalid="ignore"):
        if norms(start := A.data * np.exp(changes)) < norms(A.data):
            A.data = start
    for _ in range(_NEWTON_STEPS):
        squares = (np.abs(A.data) / np.abs(A.data).max()) ** 2
        rows, columns = (np.bincount(index, squares, A.shape[0]) for index in A.coords)
        if np.abs(rows - columns).max() <= _BALANCED * rows.max():
            break
        changes = _fitted(A, squares, -1)  # of the squares' logarithms
        A.data *= np.exp(changes / max(1, np.abs(changes).max()) / 2)
        poll()
    return sp.csr_array(A + sp.diags_array(matrix.diagonal()))


def _fitted(A: sp.coo_array, weights: np.ndarray, targets: Any) -> np.ndarray:
    """Return x_j - x_i for each entry (i, j), as near to the targets as least squares allow."""
    n, links = A.shape[0], sp.csr_array((weights, A.coords), A.shape)
    degrees = links.sum(axis=0) + links.sum(axis=1) + EPS
    degrees[degrees.argmax()] *= 2  # fixes the constant that x is otherwise free to have
    laplacian = sp.diags_array(degrees) - links - links.T
    leaving, arriving = (np.bincount(index, weights * targets, n) for index in A.coords)
    x = cg(laplacian, arriving - leaving, maxiter=_CG_STEPS, M=sp.diags_array(1 / degrees))[0]
    return np.asarray(x[A.col] - x[A.row])
