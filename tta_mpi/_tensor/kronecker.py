"""Sums of Kronecker products kron(C, A), in which the small matrices C couple the layers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from .._arrays import Entries, as_floats
from .._errors import InputError
from .._parallel import blas_threads
from .building import from_slices
from .digests import Checksum, checksum, digest
from .eigenvectors import Diagonalisation, diagonalise
from .matrices import canonical
from .realness import real_if_exact
from .sparse import SparseStorage
from .splitting import split_slices
from .storage import Scale, Storage, flat
from .transform import MatrixTransform, Transform

Term = tuple[np.ndarray, Any]


@dataclass(eq=False, kw_only=True)
class KroneckerStorage(SparseStorage):
    """Slice k is the sum of ``coefficients[j, k] * A[j]``.

    The tubes run over the matrices A[j], not over frontal slices. A[0] has the coefficients 1.
    """

    transform: MatrixTransform
    coefficients: np.ndarray
    couplings: list[Any]  # the sparse C[j], whose eigenvalues the coefficients are
    error: float

    @classmethod
    def of(
        cls, matrices: list[Any], coefficients: np.ndarray, transform: MatrixTransform, **facts: Any
    ) -> KroneckerStorage:
        """Store the sum, given `is_real`, the `couplings` and the `error` of the coefficients."""
        n = int(matrices[0].shape[0])
        filled = {j: matrix for j, matrix in enumerate(matrices) if matrix.nnz}
        (pattern, diagonal, others), _ = split_slices(filled, slice(0, n), n, len(matrices), True)
        return cls(
            shape=(n, n, transform.length),
            transform=transform,
            rows=pattern.rows,
            pattern=pattern,
            diagonal=diagonal,
            off_diagonal=others,
            coefficients=coefficients,
            **facts,
        )

    def noise(self, k: int) -> float:
        return self.error and self.error * self.tube_size

    def checksums(self) -> dict[str, Checksum]:
        return super().checksums() | {"the couplings of A": checksum(self.coefficients)}

    def digest(self, rows: slice, ranks: int) -> int:
        *places, values = super()._entries(rows)
        total = digest(places, values) + self._transform_digest(rows)
        if rows.start == 0 < rows.stop:
            total += digest([np.arange(self.coefficients.size)], self.coefficients.ravel())
        return total % 2**64

    def count_nonzero(self) -> int:
        return int(np.count_nonzero(self._entries(self.rows).values))

    def transposed(self, conjugate: bool) -> Storage:
        """Return that of the assembled matrix: (M⁻¹ D M)ᵀ = Mᵀ Dᵀ M⁻ᵀ has the transform M⁻ᵀ."""
        couplings, matrices = (
            [sp.csr_array(M.T.conj() if conjugate else M.T) for M in factors]
            for factors in (self.couplings, self.matrices())
        )
        coefficients = self.coefficients.conj() if conjugate else self.coefficients
        facts = {"is_real": self.is_real, "couplings": couplings, "error": self.error}
        return self.of(matrices, coefficients, self.transform.dual(conjugate), **facts)

    def matrices(self) -> list[Any]:
        """Return the A[j]."""
        rows, columns, terms, values = super()._entries(self.rows)
        return [
            sp.csr_array((values[own], (rows[own], columns[own])), self.shape[:2])
            for own in (terms == j for j in range(len(self.coefficients)))
        ]

    def _columns(self, numbers: Sequence[int]) -> np.ndarray:
        return real_if_exact(self.coefficients[:, list(numbers)])

    def _entries(self, block: slice) -> Entries:
        """Return those of the frontal slices, whose transform gives the slices."""
        rows, columns, terms, values = super()._entries(block)
        numbers = self.transform.independent(self.is_real)
        slices = {k: self._columns([k])[None] for k in numbers}
        tubes = self.transform.inverse(slices)[0, :, 0]
        keys, places = np.unique(flat(rows, columns, self.shape[1]), return_inverse=True)
        mixed = sp.coo_array(
            sp.csr_array((values, (places, terms)), (len(keys), len(tubes))) @ tubes
        )
        rows, columns = np.divmod(keys[mixed.row], self.shape[1])
        return Entries(rows, columns, mixed.col, mixed.data)


@dataclass(eq=False, kw_only=True)
class AssembledStorage(Storage):
    """A sum that no transform separates, as one matrix. Its row i n3 + l is row i of layer l."""

    matrix: Storage

    assembled = True

    @property
    def kind(self) -> str:
        return "sparse"

    @property
    def form(self) -> str:
        return "an assembled sum of Kronecker products"

    def as_one_slice(self) -> Storage:
        return self.matrix

    def digest(self, rows: slice, ranks: int) -> int:
        n3 = self.shape[2]
        return self.matrix.digest(slice(rows.start * n3, rows.stop * n3), ranks)

    def count_nonzero(self) -> int:
        return self.matrix.count_nonzero()

    def transposed(self, conjugate: bool) -> Storage:
        matrix = _matrix(self).T
        return _assembled(matrix.conj() if conjugate else matrix, self.shape)

    def scaled(self, scale: Scale) -> Storage:
        matrix = self.matrix.scaled(scale)
        return replace(self, matrix=matrix, is_real=matrix.is_real, parts={})

    def _entries(self, block: slice) -> Entries:
        raise InputError(
            "A has no frontal slices: its couplings have no common eigenvectors, so it is one "
            "assembled matrix."
        )

    def array_of_rows(self) -> np.ndarray:
        return self._entries(self.rows).values

    def _own_entries(self) -> int:
        return self.matrix.entries

    def _own_largest(self) -> float:
        return self.matrix.largest

    def _checksum(self) -> Checksum:
        return self.matrix.checksums()["A"]


def from_terms(given: Any) -> Storage:
    """Store the sum of kron(C, A) over pairs (C, A)."""
    terms = _checked(given)
    n, n3 = int(terms[0][1].shape[0]), len(terms[0][0])
    is_real = all(C.dtype.kind == A.dtype.kind == "f" for C, A in terms)
    shared, coupled = sp.csr_array((n, n)), []
    for C, A in terms:
        if np.array_equal(C, C[0, 0] * np.eye(n3)):
            shared = shared + C[0, 0] * A
        elif A.count_nonzero():
            coupled.append((C, A))
    found: Diagonalisation | None = Diagonalisation(np.eye(n3), np.empty((0, n3)), 0.0)
    with blas_threads(1):  # all ranks must find the same bits, whatever their share of cores
        if coupled:
            found = diagonalise(real_if_exact(np.array([C for C, _ in coupled])))
    if found is None:
        return _assembled(_sum(terms), (n, n, n3))
    # Each A takes the size of its C, as a power of two, so that `error` is relative to the tubes.
    sizes = np.array([2.0 ** np.ceil(np.log2(abs(C).max())) for C, _ in coupled])
    matrices = [shared, *(size * A for size, (_, A) in zip(sizes, coupled, strict=True))]
    coefficients = np.vstack([np.ones(n3), found.values / sizes[:, None]])
    scaled = [C / size for size, (C, _) in zip(sizes, coupled, strict=True)]
    couplings = [sp.csr_array(C) for C in (np.eye(n3), *scaled)]
    facts = {"is_real": is_real, "couplings": couplings, "error": found.error}
    return KroneckerStorage.of(matrices, coefficients, MatrixTransform(found.transform), **facts)


def in_one_form(A: Storage, mass: Storage) -> tuple[Storage, Storage]:
    """Return two Kronecker sums in forms that go together, and any other pair as it is."""
    if not (is_sum(A) and is_sum(mass) and A.shape == mass.shape):
        return A, mass
    if isinstance(mass, KroneckerStorage) and len(mass.couplings) == 1:  # it is kron(I, M)
        return A, from_slices(mass.matrices(), "fft")
    if (A.transform.signature, A.assembled) == (mass.transform.signature, mass.assembled):
        return A, mass
    return _as_assembled(A), _as_assembled(mass)


def is_sum(A: Storage) -> bool:
    """Tell whether A was given as a sum of Kronecker products, and so found its own transform."""
    return isinstance(A, KroneckerStorage | AssembledStorage)


def in_one_transform(A: Storage, B: Storage) -> tuple[Storage, Storage]:
    """Return two Kronecker sums, or two tensors with one transform, or raise InputError.

    kron(I, M) is the same matrix under every transform, so it takes the form of the other.
    """
    if is_sum(A) and is_sum(B):
        return A, B
    if A.transform.signature == B.transform.signature and A.assembled == B.assembled:
        return A, B
    if is_sum(B):
        return in_one_transform(B, A)[::-1]
    if not is_sum(A):
        raise InputError(
            "The tensors have different transforms. Give both the same one, as in "
            "Tensor(A.slices(), transform=...)."
        )
    if isinstance(A, KroneckerStorage) and len(A.couplings) == 1:
        return _on_each_layer(A.matrices()[0], B.transform), B
    if B.transform.signature is None and B.layout is None and B.kind != "operator":
        rows, columns, layers, values = B.entries_of_rows()
        if not layers.any():
            M = sp.csr_array((values, (rows, columns)), B.shape[:2])
            return A, from_terms([(np.eye(B.shape[2]), M)])
    raise InputError(
        "The tensors have different transforms, as a Kronecker sum finds its own. Build the other "
        "with Tensor.from_kronecker too: the identity is the one term (np.eye(n3), sp.eye(n))."
    )


def _on_each_layer(M: Any, transform: Transform) -> Storage:
    """Return the tensor with M as each of its transformed slices."""
    tube = np.eye(transform.length)[0]
    if not transform.shares_first:
        tube = transform.inverse({k: np.ones((1, 1, 1)) for k in transform.independent(True)})
    return from_slices([weight * M for weight in tube.ravel()], transform)


def combined(operation: Any, A: Storage, B: Storage) -> Storage:
    """Return the sum or the product of two Kronecker sums, for `add` or `matmul`."""
    if not (isinstance(A, KroneckerStorage) and isinstance(B, KroneckerStorage)):
        return _assembled(operation(_matrix(A), _matrix(B)), A.shape)
    first, second = _terms(A), _terms(B)
    terms = first + second
    if operation is not add:
        terms = [(C @ D, M @ N) for C, M in first for D, N in second]
    merged: dict[bytes, Term] = {}  # or their number would double with each product
    for C, M in terms:
        key = (C.astype(complex) + 0).tobytes()
        merged[key] = (C, merged[key][1] + M if key in merged else M)
    return from_terms(merged.values())


def _terms(A: KroneckerStorage) -> list[Term]:
    return [(C.toarray(), M) for C, M in zip(A.couplings, A.matrices(), strict=True)]


def _as_assembled(A: Storage) -> Storage:
    return A if A.assembled else _assembled(_matrix(A), A.shape)


def _matrix(A: Storage) -> Any:
    """Return the assembled matrix of a Kronecker sum."""
    if isinstance(A, KroneckerStorage):
        return _sum(_terms(A))
    one_slice = A.as_one_slice()
    rows, columns, _, values = one_slice.entries_in(one_slice.rows)
    return sp.csr_array((values, (rows, columns)), one_slice.shape[:2])


def _sum(terms: list[Term]) -> Any:
    """Return the assembled matrix, in which the layers of a row follow each other."""
    return reduce(add, (sp.kron(A, sp.csr_array(C), format="csr") for C, A in terms))


def _assembled(matrix: Any, shape: tuple[int, int, int]) -> Storage:
    one_slice = from_slices([matrix], "fft")
    return AssembledStorage(
        shape=shape,
        transform=MatrixTransform(np.eye(shape[2])),
        is_real=one_slice.is_real,
        rows=slice(0, shape[0]),
        matrix=one_slice,
    )


def unzipped(given: Any) -> tuple[list[Any], list[Any]]:
    """Return the C and the A of a user's pairs."""
    pairs = list(given) if np.iterable(given) and not sp.issparse(given) else []
    if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InputError("Tensor.from_kronecker takes a list of pairs (C, A), at least one.")
    return [C for C, _ in pairs], [A for _, A in pairs]


def _checked(given: Any) -> list[Term]:
    terms: list[Term] = []
    for j, (C, A) in enumerate(zip(*unzipped(given), strict=True)):
        if isinstance(A, LinearOperator):
            raise InputError(f"A of term {j} is a LinearOperator, but its entries are needed.")
        C = as_floats(C, f"C of term {j}")
        A = A if sp.issparse(A) else as_floats(A, f"A of term {j}")
        for place, (name, shape) in enumerate((("C", C.shape), ("A", A.shape))):
            if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
                raise InputError(f"{name} of term {j} must be a square matrix, not {shape}.")
            if terms and shape != terms[0][place].shape:
                raise InputError(
                    f"{name} of term {j} has shape {shape}, but that of term 0 has "
                    f"{terms[0][place].shape}."
                )
        terms.append((C, canonical(A if sp.issparse(A) else sp.csr_array(A), f"A of term {j}")))
    return terms
