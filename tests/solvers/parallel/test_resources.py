"""A rank keeps to its share of the cores and the memory, and gives back what it takes."""

import gc
import os

import pytest
from mpi4py import MPI
from threadpoolctl import threadpool_info, threadpool_limits

import tta_mpi as tta
from solvers.parallel.problems import by_rows, ring, small
from tta_mpi._parallel import Group, blas_threads, machine_memory, open_group, rank_share, resources
from tta_mpi._slices.petsc import PetscMatrix
from tta_mpi._solver import opening

MB = 2**20


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Return a function that describes a machine with six cores: its cgroups and its variables."""

    def forget():
        machine_memory.cache_clear()
        resources._core_quotas.cache_clear()

    def describe(membership="0::/", files=None, **variables):
        for name, text in {"cgroup": membership, **(files or {})}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))
        forget()

    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_usable_cores", lambda: set(range(6)))
    for name in list(os.environ):
        if name.startswith("SLURM_") or name.endswith(
            ("_NUM_THREADS", "LOCAL_SIZE", "LOCALNRANKS")
        ):
            monkeypatch.delenv(name)
    describe()
    yield describe
    forget()


@pytest.mark.parametrize(
    ("description", "megabytes"),
    [
        ({"membership": "0::/job/step", "files": {"job/step/memory.max": 300 * MB}}, 300),
        (
            {
                "membership": "0::/job/step",
                "files": {"job/step/memory.max": "max", "job/memory.max": 200 * MB},
            },
            200,
        ),
        ({"membership": "0::/not/mounted", "files": {"memory.max": 100 * MB}}, 100),
        (
            {
                "membership": "5:cpu,cpuacct:/other\n4:memory:/job",
                "files": {
                    "memory/job/memory.limit_in_bytes": 400 * MB,
                    "memory/other/memory.limit_in_bytes": MB,
                    "memory/memory.limit_in_bytes": 2**63 - 4096,
                },
            },
            400,
        ),
        ({"SLURM_MEM_PER_NODE": 500}, 500),
        ({"SLURM_MEM_PER_CPU": 60, "SLURM_CPUS_ON_NODE": 4}, 240),
        ({"SLURM_MEM_PER_NODE": 0, "files": {"memory.max": 100 * MB}}, 100),  # --mem=0 is all
        ({"SLURM_MEM_PER_NODE": 600, "SLURM_STEP_TASKS_PER_NODE": "3(x16),2"}, 200),
        ({"SLURM_MEM_PER_NODE": 500, "SLURM_STEP_TASKS_PER_NODE": "40,1", "SLURM_NODEID": 1}, 500),
        ({"SLURM_MEM_PER_NODE": 60, "SLURM_STEP_TASKS_PER_NODE": "3(x2),2", "SLURM_NODEID": 1}, 20),
        ({"SLURM_MEM_PER_NODE": 600, "SLURM_STEP_TASKS_PER_NODE": 4, "SLURM_PTY_PORT": 1}, 600),
        ({"SLURM_MEM_PER_NODE": 600, "OMPI_COMM_WORLD_LOCAL_SIZE": 4}, 150),
        ({"SLURM_MEM_PER_NODE": 600, "MPI_LOCALNRANKS": 2, "SLURM_STEP_TASKS_PER_NODE": 6}, 300),
    ],
)
def test_the_memory_of_a_rank_that_solves_alone(machine, description, megabytes):
    machine(**description)
    assert rank_share(Group()).memory == megabytes * MB


@pytest.mark.parametrize(
    ("description", "cores"),
    [
        ({"files": {"cpu.max": "max 100000"}}, 6),
        ({"files": {"cpu.max": "250000 100000"}}, 2),
        ({"files": {"cpu.max": "50000 100000"}}, 1),
        (
            {
                "membership": "3:cpu:/",
                "files": {"cpu/cpu.cfs_quota_us": 30000, "cpu/cpu.cfs_period_us": 10000},
            },
            3,
        ),
        ({"SLURM_STEP_TASKS_PER_NODE": "2(x4)"}, 3),
    ],
)
def test_the_cores_of_a_rank_that_solves_alone(machine, description, cores):
    machine(**description)
    assert rank_share(Group()).cores == cores


@pytest.mark.parametrize(
    ("variables", "count"),
    [
        ({}, 6),
        ({"OMP_NUM_THREADS": "4,2"}, 4),
        ({"OMP_NUM_THREADS": 64}, 6),
        ({"SLURM_CPUS_PER_TASK": 2}, 2),
    ],
)
def test_the_threads_of_a_rank(machine, variables, count):
    machine(**variables)
    assert rank_share(Group()).threads == count


@pytest.mark.mpi
def test_ranks_share_their_own_node_and_all_plan_with_the_least_memory(comm, machine, monkeypatch):
    """Rank 0 has a large node to itself."""
    machine(SLURM_MEM_PER_NODE=1200 if comm.rank else 2400)
    monkeypatch.setattr(resources.socket, "gethostname", lambda: "b" if comm.rank else "a")
    with open_group() as group:
        share = rank_share(group)
    assert share.cores == (6 // (comm.size - 1) if comm.rank else 6)
    assert share.memory == MB * (1200 // (comm.size - 1) if comm.size > 1 else 2400)


@pytest.mark.mpi
def test_max_memory_defaults_to_what_the_job_allows(comm, machine):
    machine(SLURM_MEM_PER_NODE=comm.size)
    with pytest.raises(tta.InputError, match="max_memory"):
        tta.funm_multiply("exp", *ring(50, 1), steps=60)  # a basis of 1.2 MB


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.mpi
@pytest.mark.parametrize("is_set_by_user", [False, True])
def test_blas_threads_are_capped_during_a_solve(comm, machine, monkeypatch, is_set_by_user):
    machine(**{"OMP_NUM_THREADS": 8} if is_set_by_user else {})
    monkeypatch.setattr(opening, "_THREADED_ROWS", 1)
    during = set()
    tta.funm_multiply("exp", [[1]], [1])  # loads PETSc, and with it one more BLAS
    with threadpool_limits(8, "blas"):
        tta.funm_multiply("exp", *small(4, 9), steps=1, callback=lambda _: during.update(threads()))
        assert threads() == {8}
    assert during == {8 if is_set_by_user else 6 // comm.size}


def test_calls_that_overlap_give_the_blas_threads_back(machine):
    first, second = blas_threads(2), blas_threads(3)
    with threadpool_limits(8, "blas"):
        first.__enter__()
        second.__enter__()
        assert threads() == {2}
        first.__exit__(None, None, None)
        assert threads() == {3}
        second.__exit__(None, None, None)
        assert threads() == {8}


def next_handles():
    """Return the handles of new communicators. MPI uses those of freed ones again."""
    fresh = [MPI.COMM_SELF.Dup() for _ in range(30)]
    handles = {comm.py2f() for comm in fresh}
    for comm in fresh:
        comm.Free()
    return handles


@pytest.mark.mpi
def test_solves_leak_no_communicator_and_no_petsc_object(comm, splitting, monkeypatch):
    made, own = [], PetscMatrix.own
    monkeypatch.setattr(PetscMatrix, "own", lambda self, new: made.append(new) or own(self, new))
    A, B = small(6, 3)

    def solves():
        spread, _ = by_rows(A, comm)
        backend = tta.funm_multiply("exp", spread, B, method="shift-invert").backend
        tta.arnoldi(A, B, 2).apply("exp").gather()
        for method in ("auto", "paper"):
            with pytest.raises(ZeroDivisionError):
                tta.funm_multiply("exp", A, B, method=method, callback=lambda _: 1 / 0)
        return backend

    gc.disable()
    try:
        solves()
        before = next_handles()
        backend = solves()
        assert next_handles() == before
    finally:
        gc.enable()
    assert made or backend == "scipy"
    assert not any(new.handle for new in made)
