"""A sparse matrix in PETSc, whatever its scalar type and index width."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._errors import InputError
from .._parallel import Group, loaded_petsc, petsc_lock, started_petsc

PREFIX = "tta_"  # of the options that our objects read


def has_package(name: str) -> bool:
    """Tell whether there is a PETSc that was built with a package. A serial run starts nothing."""
    PETSc = loaded_petsc()
    return PETSc is not None and bool(PETSc.Sys.hasExternalPackage(name))


def petsc_build() -> str | None:
    """Return PETSc's version and types, or None where there is no double-precision PETSc."""
    PETSc = loaded_petsc()
    return None if PETSc is None else _description(PETSc)


@cache
def _description(PETSc: Any) -> str:
    version = ".".join(map(str, PETSc.Sys.getVersion()))
    kind = "complex" if np.dtype(PETSc.ScalarType).kind == "c" else "real"
    indices = np.iinfo(PETSc.IntType)
    return f"PETSc {version}, {kind} scalars, {indices.bits}-bit indices"


Action = Callable[[Any, Any], object]  # one of PETSc's, from a Vec or a dense Mat into another
_BLOCK_COLUMNS = 32  # more gain little, and MUMPS gathers them all on one rank


class PetscMatrix:
    """A square matrix of which each rank of a team has some rows. Collective.

    On a real build, a complex entry is the block [re -im; im re], which acts on x.view(float).
    On a complex build, real vectors go in pairs, as the two parts of a complex one.

    Attributes
    ----------
    PETSc, mat
        The started module, and the matrix as its Mat.
    is_complex : bool
        Whether the Mat's own entries are, so that its transpose is not its adjoint.
    nbytes : int
        The memory of this rank's entries and vectors.
    """

    def __init__(self, rows: sp.csr_array, team: Group) -> None:
        with team.together():
            self.PETSc = PETSc = started_petsc()
        self._team = team
        self._scalar = np.dtype(PETSc.ScalarType)
        self._is_real = rows.dtype.kind == "f"
        self._is_widened = self._is_real and self._scalar.kind == "c"
        self.is_complex = not self._is_real and self._scalar.kind == "c"
        self._owned: list[Any] = []
        self._comm = comm = PETSc.COMM_SELF if team.size == 1 else team.comm
        block = 1 if self._is_real or self.is_complex else 2
        size = block * rows.shape[0], block * rows.shape[1]
        with team.together():
            csr = self._arrays(rows, block)
            self._buffers = np.empty((2, size[0]), self._scalar)
        self.nbytes = sum(array.nbytes for array in (*csr, self._buffers))
        with team.in_lockstep(), petsc_lock:
            self.mat = self.own(PETSc.Mat())
            if block == 2:
                self.mat.createBAIJ((size, size), 2, csr=csr, comm=comm)
            elif team.size > 1:
                self.mat.createAIJ((size, size), csr=csr, comm=comm)
            else:
                self._csr = csr  # which the Mat does not copy
                self.mat.createAIJWithArrays(size, csr, comm=comm)
            self._x, self._y = (
                self.own(PETSc.Vec().createWithArray(buffer, size, block, comm))
                for buffer in self._buffers
            )

    def _arrays(self, rows: sp.csr_array, block: int) -> tuple[np.ndarray, ...]:
        """Return the CSR arrays in PETSc's types, with blocks of some order as the entries."""
        index = self.PETSc.IntType
        if max(block * rows.shape[1], block * block * rows.nnz) > np.iinfo(index).max:
            raise InputError(
                "A Fourier slice is too large for this PETSc's 32-bit indices. "
                "Use more ranks, a PETSc with 64-bit indices, or backend='scipy'."
            )
        data = rows.data
        if block == 2:
            data = np.stack([data.real, -data.imag, data.imag, data.real], axis=1).ravel()
        return (
            rows.indptr.astype(index, copy=False),
            rows.indices.astype(index, copy=False),
            data.astype(self._scalar, copy=False),
        )

    def own(self, handle: Any) -> Any:
        """Return one of PETSc's objects, which is to be freed with the matrix."""
        self._owned.append(handle)
        return handle

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        return self.apply(self.mat.mult, x)

    def apply(self, action: Action, x: np.ndarray) -> np.ndarray:
        """Return a product or a solve on (rows, s) columns. It is real if they and the Mat are."""
        if self._is_real and x.dtype.kind == "c" and not self._is_widened:
            parts = np.ascontiguousarray(x, complex).view(float)
            return self.apply(action, parts).view(complex)
        is_real = self._is_real and x.dtype.kind != "c"
        vectors = np.require(x.T, float if is_real else complex, ["C", "W"])
        images = np.empty_like(vectors, order="C")
        if is_real and self._is_widened:
            self._act_in_pairs(action, vectors, images)
        else:
            for vector, image in zip(vectors, images, strict=True):
                self._act(action, vector.view(self._scalar), image.view(self._scalar))
        return np.ascontiguousarray(images.T)

    def apply_to_blocks(self, action: Action, x: np.ndarray) -> np.ndarray:
        """Do as `apply`, with an action on dense Mats, which takes many columns in one call."""
        count = x.shape[1]
        if self._is_real and x.dtype.kind == "c" and not self._is_widened:
            parts = np.ascontiguousarray(x, complex).view(float)
            return self.apply_to_blocks(action, parts).view(complex)
        if self._is_widened and x.dtype.kind != "c":
            pairs = np.zeros((len(x), (count + 1) // 2), complex)
            pairs.view(float)[:, :count] = x
            return np.ascontiguousarray(self.apply_to_blocks(action, pairs).view(float)[:, :count])
        is_real = self._is_real and not self._is_widened
        vectors = np.require(x.T, float if is_real else complex, ["C", "W"])
        images = np.empty_like(vectors, order="C")
        for first in range(0, count, _BLOCK_COLUMNS):
            block = slice(first, first + _BLOCK_COLUMNS)
            self._act_on_block(action, vectors[block], images[block])
        return np.ascontiguousarray(images.T)

    def _act_on_block(self, action: Action, vectors: np.ndarray, images: np.ndarray) -> None:
        with self._team.in_lockstep(), petsc_lock, ExitStack() as made:
            size = self._x.getSizes(), (self.PETSc.DECIDE, len(vectors))
            blocks = self.PETSc.Mat(), self.PETSc.Mat()
            for block, array in zip(blocks, (vectors, images), strict=True):
                made.callback(block.destroy)
                block.createDense(size, array=array.view(self._scalar).T, comm=self._comm)
                block.assemble()
            action(*blocks)

    def _act_in_pairs(self, action: Action, vectors: np.ndarray, images: np.ndarray) -> None:
        pair, image = self._buffers
        for first in range(0, len(vectors), 2):
            is_pair = first + 1 < len(vectors)
            pair.real = vectors[first]
            pair.imag = vectors[first + 1] if is_pair else 0
            self._act(action, pair, image)
            images[first] = image.real
            if is_pair:
                images[first + 1] = image.imag

    def _act(self, action: Action, x: np.ndarray, out: np.ndarray) -> None:
        with self._team.in_lockstep(), petsc_lock:
            self._x.placeArray(x)
            self._y.placeArray(out)
            try:
                action(self._x, self._y)
            finally:
                self._x.resetArray()
                self._y.resetArray()

    def release(self) -> None:
        """Free PETSc's objects, in the same order on every rank."""
        with petsc_lock:
            while self._owned and not self.PETSc.Sys.isFinalized():
                self._owned.pop().destroy()
