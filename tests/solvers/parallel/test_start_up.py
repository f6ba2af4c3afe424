"""How a program meets its launcher, MPI and PETSc."""

import numpy as np
import pytest
from mpi4py import MPI

import tta_mpi as tta
from launching import launch_python


@pytest.mark.parametrize(
    "variable", ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"]
)
def test_a_launcher_that_does_not_match_is_refused_before_any_file(monkeypatch, tmp_path, variable):
    monkeypatch.setenv(variable, "4")
    with pytest.raises(tta.InputError, match=f"4 processes \\({variable}\\).*rank 0 of 1"):
        tta.funm_multiply("exp", np.eye(2), np.ones(2), checkpoint=tmp_path / "checkpoint")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_NTASKS": "4"},
        {"SLURM_STEP_NUM_TASKS": "4", "OMPI_COMM_WORLD_SIZE": "1"},
        {"SLURM_STEP_NUM_TASKS": "4", "SLURM_STEP_ID": "4294967290"},
        {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "40000", "SLURM_PROCID": "0"},
    ],
    ids=["a batch script", "mpirun -n 1 inside a step", "salloc", "srun --pty"],
)
def test_one_process_may_run_in_a_larger_job(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert tta.funm_multiply("sqrt", [[4]], [1]).gather() == pytest.approx([2])


def test_each_task_of_a_farm_may_solve_on_its_own_communicator(monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    result = tta.funm_multiply("sqrt", [[4]], [1], comm=MPI.COMM_SELF)
    assert result.gather() == pytest.approx([2])


WITHOUT_MPI = """
import os, sys
sys.modules["mpi4py"] = None
import scipy.sparse as sp, tta_mpi as tta
result = tta.funm_multiply("sqrt", tta.Tensor.from_rows(sp.diags([4.0, 9.0])), [1, 1])
print(result.backend, result.gather().round(8))
os.environ["PMI_SIZE"] = "2"
tta.funm_multiply("sqrt", [[4]], [1])
"""


def test_without_mpi_one_process_runs_and_several_are_refused():
    done = launch_python(None, WITHOUT_MPI)
    assert done.stdout == "scipy [2. 3.]\n"
    assert "InputError: The launcher started 2 processes (PMI_SIZE), but no MPI" in done.stderr


ON_THE_LAST_RANK = """
import tta_mpi as tta
from mpi4py import MPI
from solvers.parallel.problems import small
if MPI.COMM_WORLD.rank == 1:
    print(tta.funm_multiply("exp", *small(), comm=MPI.COMM_SELF, backend="petsc").backend)
    from petsc4py import PETSc
    print([name for name in ("from_flag", "from_variable") if name in PETSc.Options()])
MPI.COMM_WORLD.Barrier()
"""


def test_petsc_starts_on_one_rank_alone_with_its_variable_and_none_of_the_flags(petsc):
    flags, variables = ["-from_flag", "-help", "-version"], {"PETSC_OPTIONS": "-from_variable"}
    done = launch_python(2, ON_THE_LAST_RANK, *flags, env=variables, timeout=40)
    assert (done.returncode, done.stdout) == (0, "petsc\n['from_variable']\n"), done.stderr
