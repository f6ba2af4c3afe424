"""The spectral radius of one matrix.

A network that is not Hermitian is taken apart into its strongly connected components. What lies
between them changes no eigenvalue, but can make them arbitrarily sensitive. A component with
no negative entry has Perron's theory. Any other is scaled to be as near to normal as it can be,
and unless it then is normal, a second computation must confirm its radius.

A team takes Lanczos's steps together, and brackets a Perron root. Only where neither gives the
radius does its first rank need the whole matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from .._arrays import EPS, TINY, norms, random_rows, row_numbers
from .._errors import ConvergenceError, InputError
from .._estimators import least_norm
from .._parallel import Group, Owner
from .._slices import FactorSolver, Request, SingularError
from .brackets import perron_bracket
from .components import between_equals
from .small import Components
from .supra import Supra, as_slices

ACCURACY = 1e-10  # relative
SMALL = 200  # up to this order, all eigenvalues take less time than ARPACK's one
_LARGEST_DENSE = 4000
_RESTARTS = 300
_RIVALS = 6  # eigenvalues to compute, where others may have nearly the largest modulus
_NODA_STEPS = 500
_THIN = 20  # entries of the factors in a row: as many as ARPACK has vectors
_POWER_STEPS = 20  # on all components at once. They take less than ARPACK would on them
_SQUARINGS = 42  # the root of order 2^41 brings a factor of up to 1e90 within ACCURACY of 1
_FLOOR = 1e-150  # added to each entry of a power, so that no product underflows
_ROUNDING = 1000 * EPS  # of a product or an eigensolver, relative to the norm, with room to spare
_DEFECTIVE = 1e-6  # such rounding moves a double eigenvalue by its square root
# For a whole matrix: its copies, in parts and transposed, and ARPACK's 40 complex vectors.
_ENTRY_BYTES = 160
_ROW_BYTES = 800


class Radius(NamedTuple):
    """A computed radius, and how large it may be if it is sensitive to rounding.

    If one rank would have `needed` more bytes than it has, `reach` is only an upper bound.
    """

    value: float
    reach: float = 0.0
    needed: float = 0.0

    @classmethod
    def largest(cls, radii: Iterable[Radius]) -> Radius:
        """Return that of a block triangular matrix, from those of its diagonal blocks."""
        return cls(*map(max, zip(*radii, strict=True)))

    @property
    def is_only_bounded(self) -> bool:
        """Whether it is unknown for lack of memory."""
        return self.needed > 0 and self.reach > self.value * (1 + ACCURACY)

    def confirmed(self, way_on: str = "") -> float:
        """Return the value, unless it is in doubt. `way_on` says how to do without it."""
        if self.is_only_bounded:
            raise InputError(
                f"The spectral radius is at most {self.reach:.6g}. To find it, one rank must hold "
                f"the whole matrix, which takes about {self.needed / 1e9:.2g} GB and does not fit. "
                f"Raise max_memory, or run fewer ranks on each machine. {way_on}".strip()
            )
        if self.reach > self.value * (1 + _DEFECTIVE):
            raise _not_found(
                f"it is near {self.value:.3g}, but rounding moves it by "
                f"{self.reach - self.value:.0e}, as the matrix is far from normal"
            )
        return self.value


def radius_of(S: Supra, owner: Owner, memory: float) -> Radius:
    """Return the largest modulus of an eigenvalue, with some bytes for each rank. Collective."""
    if S.largest == 0:
        return Radius(0.0)
    unit = float(2.0 ** np.frexp(S.largest)[1])
    if S.is_hermitian:
        radius = Radius(by_lanczos(S / unit, S.rows, owner))
    elif owner.team.size == 1:
        radius = _by_components(S / unit, owner)
    else:
        radius = _by_team(S / unit, owner, memory)
    radius = radius._replace(value=unit * radius.value, reach=unit * radius.reach)
    if S.coupling and owner.any(S.multiplicities > 1):
        # A vector that sums to 0 over a node's idle layers has the eigenvalue -strength.
        return Radius.largest([radius, Radius(abs(S.strength))])
    return radius


def by_lanczos(S: Any, rows: slice, owner: Owner) -> float:
    """Return the radius of a Hermitian operator, from Lanczos's recurrence with no basis.

    The extreme Ritz values only grow, and loss of orthogonality only repeats them (Paige, 1976).
    The run ends when half as many steps again have added nothing. Collective.
    """
    current = random_rows(0, rows, np.random.Generator.random)
    current /= owner.norms(current)
    previous, alphas, betas = 0 * current, [], [0.0]
    radius, next_test = 0.0, 16
    while True:
        image = S @ current - betas[-1] * previous
        alphas.append(owner.sum(np.array([np.vdot(current, image).real]))[0])
        image -= alphas[-1] * current
        beta = float(owner.norms(image))
        is_invariant = beta <= EPS * max(abs(alphas[-1]), betas[-1])
        if is_invariant or len(alphas) == next_test:
            before = radius
            radius = owner.once(_tridiagonal_radius, alphas, betas[1:])
            next_test = next_test * 3 // 2
            if is_invariant or radius - before <= ACCURACY * radius:
                return radius
        previous, current = current, image / beta
        betas.append(beta)


def _tridiagonal_radius(diagonal: list[float], beside: list[float]) -> float:
    if not beside:
        return float(abs(diagonal[0]))
    ends = (la.eigvalsh_tridiagonal(diagonal, beside, "i", (k, k))[0] for k in (0, len(beside)))
    return float(max(map(abs, ends)))


def _by_team(S: Supra, owner: Owner, memory: float) -> Radius:
    """Return the radius of a split matrix that is not Hermitian. Gathering is the last resort."""
    team = owner.team
    S = S.on_cycles(owner)
    if S.is_hermitian:  # as when no edge is left
        return Radius(by_lanczos(S, S.rows, owner))
    entries = team.sum(np.array([S.within.nnz + (S.coupling.entries if S.coupling else 0)]))[0]
    needed = float(_ENTRY_BYTES * entries + _ROW_BYTES * S.shape[0])
    fits = needed <= team.broadcast(memory)
    if S.is_nonnegative or not fits:
        bracket = perron_bracket(abs(S), ACCURACY, owner)  # no radius exceeds that of |S|
        if S.is_nonnegative and bracket.is_closed:
            return Radius(bracket.upper)
        if not fits:
            return Radius(0.0, bracket.upper, needed)
    return owner.once(_by_components, S.on_first_rank(), owner.alone())


def _by_components(S: Supra, owner: Owner) -> Radius:
    """Take the components in the order of their largest row sums, which bound their radii."""
    count, labels = connected_components(S.links(), connection="strong")
    sizes = abs(replace(S, within=between_equals(S.within, labels, S.team)))
    x = S.ones
    bounds = _largest_ratios(sizes, x, labels, count)
    components = Components(labels)

    def of_component(label: int) -> Radius:
        owner.poll()
        return _of_component(S.on_rows(components.rows(np.array([label]))[0]), owner)

    first = int(bounds.argmax())
    if not bounds[first]:
        return Radius(0.0)
    radius = of_component(first)
    bounds[first] = 0
    if 0 < radius.value * (1 + ACCURACY) < bounds.max():
        with np.errstate(all="ignore"):  # a component that overflows keeps its bound
            for _ in range(_POWER_STEPS):
                x = sizes @ x / radius.value + x / 2  # the shift damps any period
            bounds = np.fmin(bounds, _largest_ratios(sizes, x, labels, count))
    rivals = np.flatnonzero(bounds > radius.value * (1 + ACCURACY))
    for batch, matrices in components.small_ones(S, rivals):
        bounds[batch] = np.fmin(bounds[batch], _bounds_of_stack(matrices, S.is_nonnegative))
        owner.poll()
    for label in np.argsort(-bounds):
        if bounds[label] <= radius.value * (1 + ACCURACY):
            break
        radius = Radius.largest([radius, of_component(label)])
    return radius


def _largest_ratios(S: Supra, x: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """Bound the radius of each diagonal block, from any positive x (Collatz and Wielandt)."""
    bounds = np.zeros(count)
    np.maximum.at(bounds, labels, (S @ x) / x)
    return bounds


def _bounds_of_stack(matrices: np.ndarray, is_nonnegative: bool) -> np.ndarray:
    """Return how large the radius of each of many small matrices may be."""
    if not is_nonnegative:
        value, again = _dense_radii(matrices)
        return np.asarray(value + np.abs(again - value))
    # Gelfand's formula: ρ ≤ |M^k|^(1/k), which tends to ρ. No product cancels.
    bounds = np.ones(len(matrices))
    for squarings in range(_SQUARINGS):
        sizes = np.einsum("kij->k", matrices)
        bounds *= sizes ** (0.5**squarings)
        matrices = matrices / sizes[:, None, None] + _FLOOR
        matrices = matrices @ matrices
    return bounds


def _dense_radii(matrices: np.ndarray) -> np.ndarray:
    """Return the radius of a matrix or of each in a stack, and the same after some rounding."""
    sizes = norms(matrices.reshape(*matrices.shape[:-2], -1))
    noise = np.random.default_rng(0).standard_normal(matrices.shape[-2:])
    noise = np.multiply.outer(_ROUNDING * sizes / norms(noise.ravel()), noise)
    return np.array([np.abs(np.linalg.eigvals(M)).max(-1) for M in (matrices, matrices + noise)])


def _of_component(S: Supra, owner: Owner) -> Radius:
    if S.is_hermitian:
        return Radius(by_lanczos(S, S.rows, owner))
    if S.is_nonnegative:
        return Radius(_perron_root(S, owner.poll))
    A = least_norm(S.assembled(), owner.poll)
    adjoint, probe = A.T.conj(), np.random.default_rng(0).standard_normal(A.shape[0])
    gram = LinearOperator(A.shape, lambda x: adjoint @ (A @ x), dtype=A.dtype)
    image = gram @ probe
    if np.abs(image - A @ (adjoint @ probe)).max() <= _ROUNDING * np.abs(image).max():
        return Radius(
            by_lanczos(gram, S.rows, owner) ** 0.5
        )  # a normal matrix's radius is its norm
    return by_arnoldi(A, A.toarray)


def _perron_root(S: Supra, poll: Callable[[], None]) -> float:
    if S.shape[0] > SMALL and not _is_thin(S):
        with suppress(ArpackError):
            # The Perron root is the rightmost eigenvalue, and 1 / |y^H x| is its condition number.
            ((root,), x), (_, y) = (_arpack(M, 1, "LR") for M in (S, S.T))
            x, y = x[:, 0], y[:, 0]
            if norms(S @ x - root * x) + EPS * abs(root) <= ACCURACY * abs(root * (y @ x)):
                return float(abs(root))
    return _by_noda(_evened(S.assembled()), poll)


def _is_thin(S: Supra) -> bool:
    """Tell whether its factors are sparse, as on a chain, where ARPACK would take longest."""
    if S.coupling:
        return False
    fill = as_slices(S.within, S.team, S.engine).fill()
    return fill is not None and fill.entries <= _THIN * S.shape[0]


def by_arnoldi(S: Any, toarray: Callable[[], np.ndarray]) -> Radius:
    """Return the radius of any operator, by ARPACK from two starts, or from the dense matrix."""
    is_large = S.shape[0] > _LARGEST_DENSE
    # The rivals of an outlier may lie in a cloud that ARPACK cannot resolve, as in a random graph.
    counts = (_RIVALS, 1) if is_large else (_RIVALS,)
    for count in counts if S.shape[0] > SMALL else ():
        with suppress(ArpackError):
            value, again = (np.abs(_arpack(S, count, "LM", seed)[0]).max() for seed in (0, 1))
            if is_large or abs(again - value) <= ACCURACY * value:
                return Radius(float(value), float(value + abs(again - value)))
    if is_large:
        raise _not_found("ARPACK did not converge")
    matrix = toarray()
    size = norms(matrix.ravel())
    value, again = _dense_radii(matrix).tolist()
    if again <= _DEFECTIVE * size and 2 * value <= again:  # it is nilpotent, but for rounding
        return Radius(0.0)
    return Radius(value, value + abs(again - value))


def _arpack(S: Any, count: int, which: str, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    operator = LinearOperator(S.shape, S.__matmul__, dtype=S.dtype)
    start = np.random.default_rng(seed).uniform(0.5, 1, S.shape[0]).astype(S.dtype)
    vectors = 20 if count == 1 else 40
    return eigs(operator, count, which=which, v0=start, ncv=vectors, maxiter=_RESTARTS)  # type: ignore[no-any-return]


def _evened(matrix: sp.csr_array) -> sp.csr_array:
    """Return inv(D) A D with the least sum of squared logarithms, if that has a smaller norm.

    It makes a biased chain symmetric, though D would overflow (Ward, SISSC 1981).
    """
    n = matrix.shape[0]
    A = sp.coo_array(matrix, copy=True)
    A.eliminate_zeros()
    logarithms = np.log(A.data)
    links = sp.csr_array((np.ones(A.nnz), A.coords), A.shape)
    links = links + links.T
    laplacian = sp.diags_array(links.sum(axis=1) + np.eye(1, n)[0]) - links  # with D[0, 0] = 1
    excess = np.bincount(A.row, logarithms, n) - np.bincount(A.col, logarithms, n)
    x = FactorSolver(laplacian, Group()).solve(excess[:, None], Request()).x[:, 0]
    with np.errstate(over="ignore"):
        A.data *= np.exp(x[A.col] - x[A.row])
    return sp.csr_array(A) if A.data.all() and norms(A.data) < norms(matrix.data) else matrix


def _by_noda(matrix: sp.csr_array, poll: Callable[[], None]) -> float:
    """Return the Perron root of an irreducible matrix, however sensitive it is in norm.

    The root lies between the least and the largest row sum of inv(X) A X, for any positive diagonal
    X (Collatz and Wielandt). Inverse iteration with the largest as its shift closes that bracket
    (Noda, Numer. Math. 1971). Scaling the matrix at each step keeps small entries of X accurate.
    """
    matrix = matrix.copy()
    ones = np.ones(matrix.shape[0])
    rows = row_numbers(matrix.indptr)
    upper = np.inf
    for _ in range(_NODA_STEPS):
        sums = matrix @ ones
        before, upper = upper, float(sums.max())
        if upper - sums.min() <= ACCURACY * upper or before - upper <= EPS * upper:
            return upper
        try:
            shifted = sp.diags_array(upper * (1 + ACCURACY / 4) * ones) - matrix
            x = FactorSolver(shifted, Group()).solve(ones[:, None], Request()).x[:, 0]
        except SingularError:
            return upper
        x = np.maximum(x, TINY)
        matrix.data *= x[matrix.indices] / x[rows]
        poll()
    raise _not_found("Noda's iteration did not converge")


def _not_found(cause: str) -> ConvergenceError:
    error = ConvergenceError(f"The spectral radius was not found: {cause}.")
    error.result = None
    return error
