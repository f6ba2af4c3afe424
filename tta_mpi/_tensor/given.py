"""A tensor that is given by its Fourier slices, which may be operators."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._arrays import Entries, as_floats, norms, precision_of
from .._errors import InputError
from .digests import Checksum, checksum, chunks, digest, probe
from .matrices import checked_slices, coordinates
from .operators import LazyProduct, require_adjoint
from .sparse import Pattern
from .stack import DenseStack, OperatorStack, Stack
from .storage import Scale, Storage, flat, largest_part
from .transform import as_transform

_CONJUGATE_TOLERANCE = 1e-12


@dataclass(eq=False, kw_only=True)
class GivenSlices(Storage):
    """All Fourier slices, on every rank: CSR arrays, dense arrays or LinearOperators."""

    slices: list[Any]

    is_given_by_slices = True

    @classmethod
    def of(cls, given: Sequence[Any], real: bool) -> GivenSlices:
        """Check and copy the slices, which `real` declares to be those of a real tensor."""
        slices = [_private(matrix, k) for k, matrix in enumerate(checked_slices(given, "Fourier"))]
        if real:
            _check_conjugate_symmetry(slices)
        (height, columns), n3 = slices[0].shape, len(slices)
        return cls(
            shape=(int(height), int(columns), n3),
            transform=as_transform("fft", n3),
            is_real=real or (n3 == 1 and np.dtype(slices[0].dtype).kind != "c"),
            rows=slice(0, int(height)),
            slices=slices,
        )

    @classmethod
    def computed(cls, slices: Sequence[Any], is_real: bool) -> GivenSlices:
        """Do the same for slices of which it is known whether their tensor is real."""
        result = cls.of(slices, real=False)
        result.is_real = is_real
        return result

    @property
    def kind(self) -> str:
        if any(isinstance(matrix, LinearOperator) for matrix in self.slices):
            return "operator"
        return "sparse" if all(map(sp.issparse, self.slices)) else "dense"

    @property
    def precision(self) -> float:
        return max(precision_of(matrix.dtype) for matrix in self.slices)

    def noise(self, k: int) -> float:
        return 0.0

    @property
    def form(self) -> str:
        return f"{'real ' if self.is_real else ''}Fourier slices ({self.kind})"

    def stacks(self, rows: slice, numbers: Sequence[int]) -> list[Stack]:
        return [self._stack(rows, k) for k in numbers]

    def _stack(self, rows: slice, k: int) -> Stack:
        matrix, is_real = self.slices[k], self.is_real_slice(k)
        dtype = np.dtype(float if is_real else complex)
        if isinstance(matrix, LinearOperator):
            return OperatorStack(matrix, dtype)
        if not sp.issparse(matrix):
            return DenseStack(np.ascontiguousarray(matrix.real if is_real else matrix))
        key = k, rows.start, rows.stop
        if key not in self.parts:
            values = np.ascontiguousarray(matrix.data.real if is_real else matrix.data)
            shared = sp.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)
            self.parts[key] = Pattern.of(self.rows, shared).part(rows)
        zeros = np.zeros((1, 1), dtype)
        return self.parts[key].stack(zeros, zeros[:0], (0.0,), [is_real])

    def checksums(self) -> dict[str, Checksum]:
        across = probe(self.shape[1])
        return {
            f"Fourier slice {k} of A": Checksum(0, np.zeros(1))  # an operator has no entries
            if isinstance(matrix, LinearOperator)
            else checksum(matrix @ across, matrix.size)
            for k, matrix in enumerate(self.slices)
        }

    def digest(self, rows: slice, ranks: int) -> int:
        total = 0
        for k, matrix in enumerate(self.slices):
            if isinstance(matrix, LinearOperator):
                matrix = _image(matrix)
            for block in chunks(rows.stop - rows.start, matrix.size // ranks):
                first = rows.start + block.start
                part = sp.coo_array(matrix[first : rows.start + block.stop])
                places = [part.row.astype(np.int64) + first, part.col, np.full(part.nnz, k)]
                total += digest(places, part.data)
        return total % 2**64

    def array_of_rows(self) -> np.ndarray:
        identity = np.eye(self.shape[1])
        array = np.fft.ifft(np.stack([matrix @ identity for matrix in self.slices], axis=-1))
        return array.real.copy() if self.is_real else array

    def scaled(self, scale: Scale) -> Storage:
        multiple = sp.diags_array(scale(np.ones(self.shape[0])), format="csr")
        slices = [
            LazyProduct(multiple, m) if isinstance(m, LinearOperator) else multiple @ m
            for m in self.slices
        ]
        return self.computed(slices, self.is_real and multiple.dtype.kind == "f")

    def transposed(self, conjugate: bool) -> Storage:
        for matrix in self.slices:
            require_adjoint(matrix)
        if conjugate:
            slices = [m.H if isinstance(m, LinearOperator) else m.conj().T for m in self.slices]
        else:
            slices = [self.slices[-k].T for k in range(len(self.slices))]
        return self.computed(slices, self.is_real)

    def _entries(self, block: slice) -> Entries:
        if self.kind != "sparse":
            array = self.array_of_rows()[block]
            rows, columns, layers = places = np.nonzero(array)
            return Entries(rows + block.start, columns, layers, array[places])
        parts = [matrix[block].tocoo() for matrix in self.slices]
        keys = [flat(part.row, part.col, self.shape[1]) for part in parts]
        union = np.unique(np.concatenate(keys))
        tubes = np.zeros((len(union), len(parts)), complex)
        for k, part in enumerate(parts):
            tubes[np.searchsorted(union, keys[k]), k] = part.data
        tubes = np.fft.ifft(tubes).real if self.is_real else np.fft.ifft(tubes)
        chosen, layers = np.nonzero(tubes)
        rows, columns = np.divmod(union[chosen], self.shape[1])
        return Entries(rows + block.start, columns, layers, tubes[chosen, layers])

    def _own_entries(self) -> int:
        return max(0 if isinstance(m, LinearOperator) else int(m.size) for m in self.slices)

    def _own_largest(self) -> float:
        """Return that of the Fourier slices, leaving out operators."""
        stored = [m for m in self.slices if not isinstance(m, LinearOperator)]
        return max((largest_part(m.data if sp.issparse(m) else m) for m in stored), default=0.0)


def _private(matrix: Any, k: int) -> Any:
    """Return a checked copy of a matrix; an operator stays as it is."""
    name = f"Fourier slice {k} of A"
    if isinstance(matrix, LinearOperator):
        return matrix
    if not sp.issparse(matrix):
        return np.array(as_floats(matrix, name), order="C")
    rows, columns, values = coordinates(matrix, name)
    return sp.csr_array((values, (rows, columns)), shape=matrix.shape)


def _check_conjugate_symmetry(slices: list[Any]) -> None:
    """Refuse Fourier slices that are not those of a real tensor, as one product each shows."""
    vector = np.random.default_rng(0).standard_normal(slices[0].shape[1])
    images = np.array([matrix @ vector for matrix in slices])
    defects = norms(images - images[-np.arange(len(slices))].conj())
    worst = int(defects.argmax())
    if defects[worst] > _CONJUGATE_TOLERANCE * norms(images).max():
        mirror = -worst % len(slices)
        fault = "real" if mirror == worst else f"the conjugate of slice {mirror}"
        raise InputError(f"real=True, but Fourier slice {worst} of A is not {fault}.")


def _image(operator: LinearOperator) -> np.ndarray:
    """Return one product to about seven digits, which is all that is known of an operator."""
    image = operator.matvec(np.arange(1, operator.shape[1] + 1) * 40503 % 65521 / 65521 - 0.5)
    mantissas, exponents = np.frexp(np.c_[image.real, image.imag])
    return np.ldexp(mantissas.astype(np.float32).astype(float), exponents)
