from pathlib import Path

import numpy as np
import pytest

from tta_mpi._cli import installation

RANDOM = np.random.default_rng(0)
S, T = (M + M.T for M in RANDOM.standard_normal((2, 4, 4)))
G = RANDOM.standard_normal((4, 4))


def facts(done):
    assert done.status == 0
    return {line[:16].strip(): line[16:] for line in done.out.splitlines()}


@pytest.mark.mpi
def test_the_installation(command, comm):
    shown = comm.bcast(facts(command("info")))
    assert shown["ranks"] == str(comm.size)
    assert shown.keys() >= {"MPI", "PETSc", "threads"}


@pytest.mark.parametrize(("built", "shown"), [("neon", "neon"), (None, "not built")])
def test_the_kernel_is_named(command, monkeypatch, built, shown):
    monkeypatch.setattr(installation, "instruction_set", lambda: built)
    assert facts(command("info"))["kernel"].startswith(shown)


def test_names_are_escaped_and_shortened(command):
    Path("a.csv").write_text(f'source,target,layer\n"\x1b[31mRED",{"b" * 9000},\x07rail\n')
    shown = facts(command("info a.csv"))
    assert shown["node names"].startswith(r"\x1b[31mRED, bbb")
    assert len(shown["node names"]) < 100
    assert shown["layer names"] == r"\x07rail"


def test_the_edges_of_bins_are_shown(command):
    Path("a.txt").write_text("1 2 2024-03-04T17:00\n2 1 2024-03-05T08:00\n")
    shown = facts(command("info a.txt --columns source,target,time --bin-width 1d"))
    assert shown["layer names"] == "[2024-03-04, 2024-03-05), [2024-03-05, 2024-03-06)"


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("slices", "frontal", "fourier"),
    [
        ([S, T, T], "symmetric", "Hermitian"),
        ([S, T, S], "symmetric", "not all Hermitian"),
        ([S, G, G.T], "not all symmetric", "Hermitian"),
        ([1e-200 * (S + 1e-8 * G)], "not all symmetric", "not all Hermitian"),
        ([G - G.T], "skew-symmetric", "not all Hermitian"),
        ([S + 1j * (G - G.T)], "Hermitian", "Hermitian"),
    ],
)
def test_symmetry(command, comm, slices, frontal, fourier):
    if comm.rank == 0:
        np.save("A", np.dstack(slices))
    comm.Barrier()
    shown = comm.bcast(facts(command("info A.npy")))
    assert shown["symmetry"] == f"frontal slices {frontal}; Fourier slices {fourier}"


def test_a_tensor_that_is_not_square_is_described_too(command):
    np.save("B", np.ones((5, 2, 3)))
    shown = facts(command("info B.npy"))
    assert shown["shape"] == "5 x 2 x 3"
    assert "not square" in shown["symmetry"]


def test_the_air_network(command, data_dir):
    file = data_dir / "multilayer" / "EUAirTransportation_multiplex.edges"
    shown = facts(command("info --undirected", file))
    assert shown["shape"] == "450 x 450 x 37"
    assert shown["entries"].startswith("7,176")
    assert shown["Fourier slices"] == "19 to solve, of 37"
    assert shown["ranks"].startswith("up to 2 ")  # 19 slices, of about 6,400 entries each
    assert "on each of 2," in shown["memory"]
    assert shown["answer"].startswith("133 kB")  # 450 x 37 numbers of 8 bytes
