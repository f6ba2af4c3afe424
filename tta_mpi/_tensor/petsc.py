"""Read this rank's rows of petsc4py matrices."""

from typing import Any

import scipy.sparse as sp

from .._errors import InputError
from .._parallel import mpi, open_group
from .realness import real_if_exact


def own_rows(mats: Any) -> tuple[list[Any], Any]:
    """Return this rank's rows of each Mat, and a communicator that outlives them. Collective."""
    mats = list(mats) if isinstance(mats, list | tuple) else [mats]
    if not mats or not hasattr(mats[0], "getValuesCSR") or not mats[0]:
        raise InputError("Tensor.from_petsc takes a list of assembled petsc4py Mats, at least one.")
    comm = mats[0].getComm().tompi4py()
    with open_group(comm):
        blocks = [_rows(mat, k, mats[0]) for k, mat in enumerate(mats)]
    # PETSc frees its own communicator with the last object on it.
    MPI: Any = mpi()
    lasting = [known for known in (MPI.COMM_WORLD, MPI.COMM_SELF) if _same_ranks(comm, known)]
    return blocks, lasting[0] if lasting else comm.Dup()


def _rows(mat: Any, k: int, first: Any) -> Any:
    name = f"Frontal slice {k} of A"
    if not hasattr(mat, "getValuesCSR") or not mat or not mat.isAssembled():
        raise InputError(f"{name} must be an assembled petsc4py Mat.")
    if not _same_ranks(mat.getComm().tompi4py(), first.getComm().tompi4py()):
        raise InputError(f"{name} is on other ranks than slice 0.")
    start, stop = mat.getOwnershipRange()
    if (start, stop) != first.getOwnershipRange():
        raise InputError(f"{name} has another row ownership than slice 0.")
    try:
        indptr, indices, values = mat.getValuesCSR()
    except RuntimeError as error:  # PETSc.Error
        raise InputError(
            f'{name} has the type {mat.getType()}, which gives no rows: convert it to "aij".'
        ) from error
    # A complex build of PETSc holds real matrices as complex ones.
    return sp.csr_array((real_if_exact(values), indices, indptr), (stop - start, mat.getSize()[1]))


def _same_ranks(comm: Any, other: Any) -> bool:
    MPI: Any = mpi()
    return MPI.Comm.Compare(comm, other) in (MPI.IDENT, MPI.CONGRUENT)
