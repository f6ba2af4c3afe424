"""The command info: what a tensor's files hold, or what is installed."""

from argparse import Namespace

import numpy as np

from .._arrays import norms
from .._errors import InputError, printable
from .._parallel import Group, rank_share
from .._solver import advice
from .._tensor import Tensor, storage_of
from .arguments import READING_OPTIONS
from .console import dimensions
from .installation import threads_per_rank, versions
from .solves import independent_slices, load_tensor
from .values import memory_in_words

_ASYMMETRY = 1e-12  # the share of a tensor's norm that is put down to rounding
_NAMES_SHOWN, _LONGEST_NAME = 4, 60


def run(arguments: Namespace, group: Group) -> None:
    """Print one fact to a line. Collective."""
    if arguments.files:
        facts = _about_tensor(load_tensor(arguments, group), group)
    elif flags := [name for name in READING_OPTIONS if getattr(arguments, name)]:
        raise InputError(f"--{flags[0].replace('_', '-')} says how to read a file: name one.")
    else:
        facts = _about_installation(group)
    with group.together():
        if group.rank == 0:
            print("\n".join(f"{name:16}{fact}" for name, fact in facts.items()), flush=True)


def _about_installation(group: Group) -> dict[str, object]:
    with group.together():
        found = versions()
    return {
        "tta-mpi": found["tta-mpi"],
        "Python": f"{found['python']}, with NumPy {found['numpy']} and SciPy {found['scipy']}",
        "MPI": f"{found['mpi']}, with mpi4py {found['mpi4py']}"
        if found["mpi"]
        else "no library loads, so the program runs in one process",
        "PETSc": found["petsc"] or "not installed, so SciPy does the products",
        "kernel": found["kernel"] or "not built, so NumPy runs the series",
        "ranks": group.size,
        "threads": f"{threads_per_rank(group)} per rank",
        "memory": f"{memory_in_words(rank_share(group).memory)} per rank",
    }


def _about_tensor(A: Tensor, group: Group) -> dict[str, object]:
    facts: dict[str, object] = {
        "shape": dimensions(A.shape),
        "entries": f"{A.nnz:,} that are not zero, {'complex' if A.dtype.kind == 'c' else 'real'}",
    }
    for kind, names in (("node names", A.labels), ("layer names", A.layer_labels)):
        if names:
            shown = [printable(name, _LONGEST_NAME) for name in names[:_NAMES_SHOWN]]
            facts[kind] = ", ".join(shown) + ", ..." * (len(names) > _NAMES_SHOWN)
    if A.shape[0] != A.shape[1] or A.shape[0] == 0:
        return facts | {"symmetry": "none: the slices are not square, so this cannot be A"}
    n, _, n3 = A.shape
    on_each_rank, ranks = advice(A)
    memory = f"{memory_in_words(advice(A, 1)[0])} on one rank"
    if ranks > 1:
        memory += f", or {memory_in_words(on_each_rank)} on each of {ranks:,}"
    each_answer = memory_in_words(n * n3 * A.dtype.itemsize)
    return facts | {
        "symmetry": _symmetry(A, group),
        "Fourier slices": f"{independent_slices(A):,} to solve, of {n3:,}",
        "ranks": f"up to {ranks:,} can be kept busy",
        "memory": f"at least {memory}, besides Python itself",
        "answer": f"{each_answer} for each time, shift or lateral slice",
    }


def _symmetry(A: Tensor, group: Group) -> str:
    """Compare a random trilinear form of A with those of its mirror images: no entry travels."""
    with group.together():
        i, j, k, entries = storage_of(A).entries_of_rows()
        random = np.random.default_rng(0)
        x, y, z = (random.uniform(1, 2, size) * random.choice([-1, 1], size) for size in A.shape)
        largest = abs(entries).max(initial=0)
    entries = entries / (max(group.allgather(largest)) or 1)
    with group.together():
        direct, mirrored = entries * x[i] * y[j] * z[k], entries * x[j] * y[i]
        images = {
            "symmetric": mirrored * z[k],
            "skew-symmetric": -mirrored * z[k],
            "Hermitian": mirrored.conj() * z[k],
            "adjoint": mirrored.conj() * z[-k],
        }
        sums = np.array(
            [norms(direct) ** 2, *((direct - image).sum() for image in images.values())]
        )
    scale, *defects = abs(group.sum(sums))
    holds = [name for name, d in zip(images, defects, strict=True) if d <= _ASYMMETRY * scale**0.5]
    frontal = next((name for name in holds if name != "adjoint"), "not all symmetric")
    fourier = "Hermitian" if "adjoint" in holds else "not all Hermitian"
    return f"frontal slices {frontal}; Fourier slices {fourier}"
