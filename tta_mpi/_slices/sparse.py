"""Sparse slices, whole on one rank or split by rows over a team."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np
import scipy.sparse as sp

from .._arrays import TINY, norms
from .._kernel import Matrices, NumpyMatrices
from .._parallel import Group, transposed_rows
from .._tensor import SparseStack, stack_of_matrix
from .base import GoesOn, Slices
from .engine import Engine
from .halo import on_columns
from .local import LocalRows
from .petsc import PetscMatrix
from .solves import (
    Fill,
    Origin,
    Sparsity,
    likely_fill,
    likely_split_fill,
    parallel_package,
    sparsity_of,
)
from .spectrum import (
    WORTH_BALANCING,
    Enclosure,
    RowSums,
    SpectralBounds,
    balancing,
    real_part_bound,
    spectral_bounds,
)
from .split import Products, SplitMatrices
from .supersolution import supersolution


class SparseSlices(Slices):
    """Slices whose entries are stored by rows.

    Unless the back end is named, the kernel or SciPy runs the series, and PETSc multiplies for the
    Krylov methods where the kernel is off.
    """

    def __init__(self, stack: SparseStack, team: Group, engine: Engine) -> None:
        super().__init__(team, engine)
        self._stack = stack
        self.n = stack.n
        self.rows = stack.rows
        self.count = stack.count
        self.dtype = stack.dtype
        self.entry_error = stack.noise
        on_diagonal = stack.shared.shape[0] if stack.diagonal.any() else 0
        self.entries = float(stack.shared.nnz + len(stack.values) + on_diagonal)
        if team.size > 1:
            self.entries = float(team.sum(np.array([self.entries]))[0])
            self.entry_error, is_complex = team.max(np.array([stack.noise, self.dtype.kind == "c"]))
            self.dtype = np.dtype(complex if is_complex else float)
        self.is_compiled = engine.kernel and engine.backend != "petsc"
        self._singles: dict[int, Slices] = {}
        self._balanced: list[Slices] = []  # empty until it is known, and then at most one
        self._rescaled: list[Slices] = []  # the latest
        self._is_scaling_known = False
        self._excess = 0.0
        self._has_tried_weights = False
        self._petsc: PetscMatrix | None = None

    @cached_property
    def _local(self) -> LocalRows:
        return LocalRows.of(self._stack, self.dtype, self.team, self.engine.kernel)

    # Products

    def multiply(self, x: np.ndarray) -> np.ndarray:
        x = np.ascontiguousarray(x, np.result_type(x, self.dtype))
        if self._multiplies_by_petsc:
            if self._petsc is None:
                self._petsc = PetscMatrix(self._matrix(), self.team)
            self.engine.used.add("petsc")
            return (self._petsc @ x[:, 0])[:, None]
        image = np.empty_like(x)
        self._own_products().multiply(x, image)
        return image

    def recur(
        self, current: np.ndarray, previous: np.ndarray, *recurrence: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if self.engine.backend == "petsc":
            return super().recur(current, previous, *recurrence)
        return self._own_products().recur(current, previous, *recurrence)

    @property
    def _multiplies_by_petsc(self) -> bool:
        if self.engine.backend == "auto":
            return not (self.is_compiled or self.count > 1)
        return self.engine.backend == "petsc"

    def _own_products(self) -> Products | SplitMatrices:
        self.engine.used.add("kernel" if self.is_compiled else "scipy")
        return self._matrices

    @cached_property
    def _matrices(self) -> Products | SplitMatrices:
        products_of = partial(_products, self.is_compiled, self.engine.threads)
        if self.team.size > 1:
            return SplitMatrices(self._local, products_of)
        return products_of(self._stack)

    # The spectrum

    @cached_property
    def _bounds(self) -> SpectralBounds:
        return spectral_bounds(self._local, self._excess, self._offered_weights())

    def _offered_weights(self) -> np.ndarray | None:
        """Return those with which another shift of the same matrix has been tightened."""
        local = self._local
        if not local.are_shifts:
            return None
        offered = [weights for cache, weights in self.engine.weights if cache is local.stack.cache]
        return None if self.team.max(np.array([int(not offered)]))[0] else offered[0]

    @property
    def enclosure(self) -> Enclosure:
        return self._bounds.enclosure

    def size_on(self, x: np.ndarray) -> float:
        def row_sums() -> np.ndarray:
            return RowSums(self._local).radii()[:, 0] + np.abs(self._local.diagonals()[:, 0])

        own = norms(np.array([self.remember("row sums", row_sums) * x, x]))
        image, length = self.team.max(own)
        return float(image / max(length, TINY))

    def real_part_bound(self, weights: Callable[[], np.ndarray], sign: float) -> float:
        w = weights()
        largest, minus_least = self.team.max(np.array([w.max(), -w.min()]))
        # Weights that differ more could hide a growth that the eigenvalues do not show.
        if not largest < -minus_least * self.n:
            return -math.inf
        return real_part_bound(self._local, w, sign) - self.entry_error

    def allow(self, excess: float) -> None:
        if "_bounds" not in vars(self):
            self._excess = excess
        elif excess < self._excess:
            self._excess = 0.0
            self.tightenings += 1
            del self._bounds

    @property
    def may_tighten(self) -> bool:
        return not (self._has_tried_weights or self._bounds.is_tightened)

    def tighten(self, sign: float, shift: float, goes_on: GoesOn) -> bool:
        self._has_tried_weights = True
        self.tightenings += 1
        weights = self._offered_weights()
        if weights is None:
            weights = self._weights(sign, shift, goes_on)
        if weights is None:
            return False
        if self._local.are_shifts:
            self.engine.weights[:] = [(self._local.stack.cache, weights)]
        self._bounds = spectral_bounds(self._local, self._excess, weights)
        return True

    def _weights(self, sign: float, shift: float, goes_on: GoesOn) -> np.ndarray | None:
        enclosure = self.enclosure
        index = int((enclosure.low if sign > 0 else -enclosure.high).real.argmin())
        unit = float((enclosure.high - enclosure.low)[index].real)
        with self.team.together():
            H = self._stack.matrix(index)
        if enclosure.hermitian_axis != 1:
            H = (H + transposed_rows(H, self.team).conj()) / 2
        with self.team.together():
            diagonal = sign * (H.diagonal(self.rows.start).real - shift) / unit
            sizes = sp.csr_array((np.abs(H.data) / -unit, H.indices, H.indptr), H.shape)
            rest = diagonal - sizes.diagonal(self.rows.start)
        stack = replace(stack_of_matrix(sizes), rows=self.rows, diagonal=rest[:, None])
        C = SparseSlices(stack, self.team, self.engine.for_iterations())
        try:
            return supersolution(C, goes_on)
        finally:
            C.release()

    def balanced(self) -> Slices:
        if not self._is_scaling_known and self._bounds.balancing_gain >= WORTH_BALANCING:
            d = balancing(self._local)
            if d is not None:
                self._balanced = [self._scaled(d)]
        self._is_scaling_known = True
        return self._balanced[0] if self._balanced else self

    def rescaled(self, units: Callable[[], np.ndarray | None]) -> tuple[Slices, np.ndarray] | None:
        if (w := units()) is None:
            return None
        earlier = 1.0 if self.scaling is None else self.scaling
        d = np.ldexp(1.0, np.frexp(w)[1])
        d /= 2.0 ** math.ceil(math.log2(self.team.max(np.array([(d * earlier).max()]))[0]))
        while self._rescaled:
            self._rescaled.pop().release()
        self._rescaled = [slices := self._scaled(d)]
        slices.scaling = d * earlier
        return slices, d

    def _scaled(self, d: np.ndarray) -> Slices:
        """Return inv(D) A D."""
        stack = self._stack

        def factors(indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
            return on_columns(d, indices, self.team)[indices] / np.repeat(d, np.diff(indptr))

        shared = stack.shared.copy()
        shared.data *= factors(shared.indptr, shared.indices)
        values = stack.values * factors(stack.indptr, stack.indices)[:, None]
        scaled = replace(stack, shared=shared, values=values, cache={})
        slices = SparseSlices(scaled, self.team, self.engine)
        slices.measured = self.measured
        slices.scaling = d
        slices.origin = Origin(left=1 / d, right=d)
        slices._is_scaling_known = True
        # The transform's error in an entry is scaled with that entry.
        shrinkage = float(slices.enclosure.radius.max() / self.enclosure.radius.max())
        slices.entry_error *= min(1, shrinkage)
        return slices

    # Other forms

    def single(self, index: int) -> Slices:
        if self.count == 1:
            return self
        if index not in self._singles:
            self._singles[index] = SparseSlices(self._stack.take([index]), self.team, self.engine)
        return self._singles[index]

    def _transposed(self) -> Slices:
        stack = self._stack
        if self.team.size > 1:
            return self._transposed_by_team()
        if "transposed" not in stack.cache:  # the slices share this part, and so its transpose
            shared = stack.shared.T.tocsr()
            stack.cache["transposed"] = (shared, {}) if (shared != stack.shared).nnz else None
        shared, cache = stack.cache["transposed"] or (stack.shared, {})
        own = sp.csr_array((stack.values[:, 0], stack.indices, stack.indptr), shared.shape)
        flipped = own.T.tocsr()
        if shared is stack.shared and not (flipped != own).nnz:
            return self
        other = replace(
            stack,
            shared=shared,
            indptr=flipped.indptr,
            indices=flipped.indices,
            values=flipped.data[:, None],
            cache=cache,
        )
        return SparseSlices(other, self.team, self.engine)

    def _transposed_by_team(self) -> Slices:
        matrix = self._matrix()
        flipped = transposed_rows(matrix, self.team)
        if not self.team.max(np.array([(flipped != matrix).nnz]))[0]:
            return self
        return sparse_slice(flipped, self.rows, self.entry_error, self.team, self.engine)

    def _matrix(self) -> sp.csr_array:
        """Return this rank's rows of a single slice."""
        with self.team.together():
            return self._stack.matrix(0).astype(self.dtype, copy=False)

    def toarray(self) -> np.ndarray:
        return self.whole(self._matrix().toarray())

    def entries_of_rows(self) -> sp.csr_array:
        return self._matrix()

    # Solves

    def shifted(self, pole: complex) -> Slices:
        stack = self._stack
        diagonal = stack.diagonal - (pole if pole.imag else pole.real)
        values = stack.values.astype(diagonal.dtype, copy=False)
        is_real = stack.shared.dtype.kind == "f" and not (diagonal.imag.any() or values.imag.any())
        if is_real:  # as where the pole has the imaginary part of the slice's own shift
            diagonal, values = (np.ascontiguousarray(part.real) for part in (diagonal, values))
        return SparseSlices(
            replace(stack, diagonal=diagonal, values=values),
            self.team,
            self.engine.for_iterations(),
        )

    def fill(self) -> Fill | None:
        stack = self._stack
        if self.team.size > 1:
            if not can_factorise_in_parallel():
                return None
            estimate = partial(likely_split_fill, rows=self.rows, team=self.team)
            return self.remember("fill", lambda: estimate(stack.matrix(0)))
        if "fill" not in stack.cache:  # the slices have one pattern
            stack.cache["fill"] = likely_fill(stack.matrix(0))
        return cast(Fill, stack.cache["fill"])

    def sparsity(self) -> Sparsity:
        if "sparsity" not in self._stack.cache or self.team.size > 1:  # the slices have one pattern
            return self.remember("sparsity", self._searched)
        return cast(Sparsity, self._stack.cache["sparsity"])

    def _searched(self) -> Sparsity:
        stack = self._local.stack
        square = stack.shared
        if len(stack.values):
            square = sp.csr_array((stack.values[:, 0], stack.indices, stack.indptr), square.shape)
            if stack.shared.nnz > stack.n:  # more than a diagonal, which joins nothing
                square = square + stack.shared
        self._stack.cache["sparsity"] = sparsity = sparsity_of(square, self.entries, self.team)
        return sparsity

    # What is kept

    @property
    def learnt(self) -> tuple[complex, ...]:
        learnt = super().learnt
        return (*learnt, self._balanced[0].tightenings) if self._balanced else (*learnt, 0)

    @property
    def nbytes(self) -> int:
        copies = 1 + (self.team.size > 1) + (self._petsc is not None)
        parts: list[Slices | Matrices] = [*self._singles.values(), *self._balanced, *self._rescaled]
        if isinstance(matrices := vars(self).get("_matrices"), Matrices):
            parts.append(matrices)
        return super().nbytes + copies * self._stack.nbytes + sum(part.nbytes for part in parts)

    def release(self) -> None:
        super().release()
        for part in (*self._singles.values(), *self._balanced, *self._rescaled):
            part.release()
        if self._petsc is not None:
            self._petsc.release()
            self._petsc = None


def can_factorise_in_parallel() -> bool:
    """Tell whether a split slice can have factors."""
    return parallel_package() is not None


def _products(is_compiled: bool, threads: int, stack: SparseStack) -> Products:
    kind = Matrices if is_compiled else NumpyMatrices
    parts = stack.shared, stack.diagonal, stack.indptr, stack.indices, stack.values
    return kind(*parts, threads, stack.cache)


def sparse_slice(
    matrix: sp.csr_array, rows: slice, entry_error: float, team: Group, engine: Engine
) -> Slices:
    """Return the slice of which this rank has some rows. Collective."""
    stack = replace(stack_of_matrix(matrix, entry_error), rows=rows)
    return SparseSlices(stack, team, engine)
