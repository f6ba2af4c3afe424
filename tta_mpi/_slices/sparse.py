"""Sparse slices, whole on one rank or split by rows over a team."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import TINY, norms
from .._kernel import Matrices, NumpyMatrices, pair_sums
from .._parallel import Group
from .._tensor import SparseStack
from .base import Engine, Slices, Solves
from .enclosure import Enclosure, enclose
from .factors import Fill, factorise, likely_fill
from .halo import Halo, localised
from .petsc import PetscMatrix
from .scaling import LOOSE, WORTH_BALANCING, balancing, perron_weights, possible_gain
from .split_factors import SplitFactors, split_fill

_HUB = 2  # a row sum this many times the typical one gives an outlying eigenvalue


class SparseSlices(Slices):
    """Unless the back end is named, the kernel or SciPy runs the series, and PETSc multiplies for
    the Krylov methods where the kernel is off or the slice is split."""

    def __init__(self, stack: SparseStack, team: Group, engine: Engine) -> None:
        super().__init__(team, engine)
        self._stack, self._height = stack, stack.rows.stop - stack.rows.start
        self.n, self.rows, self.count = stack.n, stack.rows, stack.count
        own = stack.shared.nnz + len(stack.values) + (self._height if stack.diagonal.any() else 0)
        self.entries, self.dtype, self.noise = float(own), stack.dtype, stack.noise
        if team.size > 1:
            self.entries = float(team.sum(np.array([own]))[0])
            self.noise, is_complex = team.max(np.array([self.noise, self.dtype.kind == "c"]))
            self.dtype = np.dtype(complex if is_complex else float)
        self.is_compiled = engine.kernel and engine.backend != "petsc"
        self._singles: dict[int, Slices] = {}
        self._balanced: list[Slices] = []  # empty until it is known, and then at most one
        self._is_scaling_known = False
        self._petsc: PetscMatrix | None = None

    @cached_property
    def _local(self) -> tuple[SparseStack, sp.csr_array, Halo]:
        """The stack in this rank's numbering, its shared part with the ghost rows, and the halo."""
        stack = self._stack
        if self.team.size == 1:
            return stack, stack.shared, Halo(self.team)
        varying = sp.csr_array(
            (stack.values[:, 0], stack.indices, stack.indptr), stack.shared.shape
        )
        square, halo = localised(stack.shared + varying if varying.nnz else stack.shared, self.team)
        indptr = square.indptr[: self._height + 1]
        upper = square.data[: indptr[-1]], square.indices[: indptr[-1]], indptr
        local = replace(
            stack,
            shared=sp.csr_array(upper, (self._height, square.shape[1])),
            diagonal=stack.diagonal.astype(self.dtype),
            indptr=np.zeros(self._height + 1, square.indptr.dtype),
            indices=square.indices[:0],
            values=np.empty((0, 1), self.dtype),
            cache={},
        )
        return local, square, halo

    @cached_property
    def _matrices(self) -> Matrices | NumpyMatrices:
        stack, kind = self._local[0], Matrices if self.is_compiled else NumpyMatrices
        parts = stack.shared, stack.diagonal, stack.indptr, stack.indices, stack.values
        return kind(*parts, self.engine.threads)

    @property
    def _multiplies_by_petsc(self) -> bool:
        if self.engine.backend == "auto":
            return self.team.size > 1 or not (self.is_compiled or self.count > 1)
        return self.engine.backend == "petsc"

    def multiply(self, x: np.ndarray) -> np.ndarray:
        x = np.ascontiguousarray(x, np.result_type(x, self.dtype))
        if self._multiplies_by_petsc:
            if self._petsc is None:
                self._petsc = PetscMatrix(self._matrix(), self.team)
            self.engine.used.add("petsc")
            return self._petsc.times(x[:, 0])[:, None]
        image = np.empty_like(x)
        self._own_products().multiply(self._local[2].extended(x), image)
        return image

    def _own_products(self) -> Matrices | NumpyMatrices:
        self.engine.used.add("kernel" if self.is_compiled else "scipy")
        return self._matrices

    def with_ghosts(self, x: np.ndarray) -> np.ndarray:
        return x if self.engine.backend == "petsc" else self._local[2].with_room(x)

    def recur(
        self, current: np.ndarray, previous: np.ndarray, *recurrence: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if self.engine.backend == "petsc":
            return super().recur(current, previous, *recurrence)
        matrices = self._own_products()
        if self.team.size == 1:
            return matrices.recur(current, previous, *recurrence)
        centre, scale, ratio, coefficients, answers = recurrence
        with self.team.in_lockstep():
            for row in coefficients[:, None]:
                self._local[2].update(current)
                current, previous = matrices.recur(
                    current, previous, centre, scale, ratio, row, answers
                )
        return current, previous

    def _sums(self, weights: np.ndarray | None = None) -> np.ndarray:
        """Return the kernel's `pair_sums` of this rank's rows. Collective."""
        (stack, square, _), compiled = self._local, self.engine.kernel
        shared = stack.cache.get(("sums", compiled)) if weights is None else None
        if shared is None:
            parts = square.indptr, square.indices, square.data[:, None]
            shared = pair_sums(*parts, weights, compiled)[:, : self._height]
            if weights is None:
                stack.cache["sums", compiled] = shared
        if len(stack.values) == 0:
            return shared
        sums = pair_sums(stack.indptr, stack.indices, stack.values, weights, compiled)
        return np.add(sums, shared, out=sums)

    def _diagonals(self) -> np.ndarray:
        stack = self._local[0]
        return np.add(stack.shared.diagonal()[:, None], stack.diagonal, order="F")

    def _magnitudes(self) -> sp.csr_array:
        """Return the largest size over the slices of each entry off the diagonal."""
        stack, square, _ = self._local
        sizes = abs(square) - sp.diags_array(np.abs(square.diagonal()), format="csr")
        if len(stack.values) == 0:
            return sizes
        largest = np.maximum.reduce([np.abs(column) for column in stack.values.T])
        return sizes + sp.csr_array((largest, stack.indices, stack.indptr), square.shape)

    @cached_property
    def _survey(self) -> tuple[Enclosure, float]:
        """The enclosure, and the most that balancing could gain."""
        stack = self._stack
        if self.team.size > 1 or len(stack.values) or len(stack.diagonal) > 1:
            return self._surveyed(self._diagonals())
        key = "survey", self.engine.kernel  # the slices are shifts of one matrix
        if key not in stack.cache:
            stack.cache[key] = self._surveyed(stack.shared.diagonal()[:, None])
        enclosure, gain = stack.cache[key]
        return enclosure.shifted(stack.diagonal[0]), gain

    def _surveyed(self, diagonals: np.ndarray) -> tuple[Enclosure, float]:
        team, halo, sums = self.team, self._local[2], self._sums()
        own, row_sums = np.abs(diagonals), sums[0, :, 0]
        extremes = row_sums.max(initial=TINY), own.max(initial=0), -own.min(initial=np.inf)
        largest, centre, less_least = team.max(np.array(extremes))
        squares = team.sum(np.array([((row_sums / largest) ** 2).sum()]))[0]
        typical = largest * np.sqrt(squares / self.n)
        weighted = None
        # Weights even out the row sums, which helps unless the diagonal varies with them.
        if largest > LOOSE * typical + (centre + less_least):
            cache = self._local[0].cache  # any weights give a bound, so slices can share them
            if "weights" not in cache:
                cache["weights"] = perron_weights(self._magnitudes(), row_sums, halo)
            weighted = self._sums(cache["weights"])
        has_hubs = bool(largest > _HUB * max(typical, centre))
        sizes = row_sums + own[:, 0]
        least = -team.max(np.array([-sizes.min(initial=np.inf, where=sizes > 0)]))[0]
        grading = max(float(largest + centre) / float(least), 1)
        enclosure = enclose(sums, weighted, diagonals, team)
        gain = 1.0 if enclosure.line else possible_gain(sums[6] + own, sums[7] + own, halo)
        return replace(enclosure, has_outliers=has_hubs, grading=grading), gain

    @property
    def enclosure(self) -> Enclosure:
        return self._survey[0]

    def size_on(self, x: np.ndarray) -> float:
        def row_sums() -> np.ndarray:
            return self._sums()[6, :, 0] + np.abs(self._diagonals()[:, 0])

        own = norms(np.array([self.remember("row sums", row_sums) * x, x]))
        image, length = self.team.max(own)
        return float(image / max(length, TINY))

    def balanced(self) -> Slices:
        if not self._is_scaling_known and self._survey[1] >= WORTH_BALANCING:
            diagonal = np.abs(self._diagonals()).max(axis=1)
            if (d := balancing(self._magnitudes(), diagonal, self._local[2])) is not None:
                self._balanced = [self._scaled(d)]
        self._is_scaling_known = True
        return self._balanced[0] if self._balanced else self

    def _scaled(self, d: np.ndarray) -> Slices:
        stack, whole = self._stack, self.whole(d)

        def similar(indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
            return whole[indices] / np.repeat(d, np.diff(indptr))

        shared = stack.shared.copy()
        shared.data *= similar(shared.indptr, shared.indices)
        values = stack.values * similar(stack.indptr, stack.indices)[:, None]
        scaled = replace(stack, shared=shared, values=values, cache={})
        slices = SparseSlices(scaled, self.team, self.engine)
        slices.scaling, slices._is_scaling_known = d, True
        # The transform's error in an entry is scaled with that entry.
        slices.noise *= min(1, float(slices.enclosure.radius.max() / self.enclosure.radius.max()))
        return slices

    def single(self, index: int) -> Slices:
        if self.count == 1:
            return self
        if index not in self._singles:
            self._singles[index] = SparseSlices(self._stack.take([index]), self.team, self.engine)
        return self._singles[index]

    def _transposed(self) -> Slices:
        stack = self._stack
        if "transposed" not in stack.cache:
            shared = stack.shared.T.tocsr()
            stack.cache["transposed"] = (shared, {}) if (shared != stack.shared).nnz else None
        shared, cache = stack.cache["transposed"] or (stack.shared, {})
        own = sp.csr_array((stack.values[:, 0], stack.indices, stack.indptr), shared.shape)
        flipped = own.T.tocsr()
        if shared is stack.shared and not (flipped != own).nnz:
            return self
        parts = flipped.indptr, flipped.indices, flipped.data[:, None]
        other = SparseStack(
            stack.rows, shared, stack.diagonal, *parts, stack.noises, cache, stack.real
        )
        return SparseSlices(other, self.team, self.engine)

    def _matrix(self, pole: complex = 0) -> sp.csr_array:
        """Return this rank's rows of a single slice, less the pole."""
        with self.team.together():
            stack = replace(self._stack, diagonal=self._stack.diagonal - pole)
            return stack.matrix(0).astype(np.result_type(self.dtype, pole), copy=False)

    def toarray(self) -> np.ndarray:
        return self.whole(self._matrix().toarray())

    def entries_of_rows(self) -> sp.csr_array:
        return self._matrix()

    def fill(self) -> Fill | None:
        cache: dict[Any, Any] = self._stack.cache
        key = "fill", self.team.size
        if key not in cache or self.team.size > 1:
            pattern = self._stack.matrix(0)
            alone = self.team.size == 1
            cache[key] = (
                likely_fill(pattern) if alone else split_fill(pattern, self.rows, self.team)
            )
        return cache[key]

    def _factorise(self, pole: complex) -> Solves:
        if self.team.size == 1:
            return factorise(self._matrix(pole))
        fill = self.fill()
        assert fill is not None
        return SplitFactors(self._matrix(pole), self.team, fill)

    @property
    def nbytes(self) -> int:
        copies = 1 + (self.team.size > 1) + (self._petsc is not None)
        parts = [*self._singles.values(), *self._balanced]
        return super().nbytes + copies * self._stack.nbytes + sum(part.nbytes for part in parts)

    def release(self) -> None:
        super().release()
        for part in (*self._singles.values(), *self._balanced):
            part.release()
        if self._petsc is not None:
            self._petsc.destroy()
            self._petsc = None
