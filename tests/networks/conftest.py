"""The command, run in this process beside some files."""

from pathlib import Path

import numpy as np
import pytest

from oracle import random_tensor
from tta_mpi._cli import main

A = random_tensor(6, 3, shift=3)
CONTACTS = "source,target,date\nAda,Bo,2024-03-04\nBo,Cy,2024-03-05\n"


@pytest.fixture
def command(comm, capsys, monkeypatch, shared_tmp_path):
    """Runs a command beside A.npy and contacts.csv, and gives what the first rank printed."""
    monkeypatch.chdir(shared_tmp_path)
    if comm.rank == 0:
        np.save("A.npy", A)
        Path("contacts.csv").write_text(CONTACTS)
    comm.Barrier()

    def run(line, status=0):
        assert main(line.split()) == status
        printed = comm.allgather("".join(capsys.readouterr()))
        assert not any(printed[1:])
        return printed[0]

    return run
