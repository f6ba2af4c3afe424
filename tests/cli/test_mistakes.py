"""What newcomers get wrong on the command line, and the way on that they are told."""

import re
from pathlib import Path

import numpy as np
import pytest

REFUSED = {
    "exp A.npy": "It comes first: `tta-mpi funm exp",
    "funm A.npy exp": "file exp .* comes before the files",
    "funm A.npy B.npy": "function 'A.npy'.* comes before the files",
    "funm A.npy": "required: FILE. An example is `tta-mpi funm sqrt",
    "centrality A.npy katz": "kind 'A.npy'.* An example is `tta-mpi centrality",
    "funm exp A.npy B.npy": "B goes after -b",
    "funm exp M.npy B.npy": "B goes after -b",
    "funm exp B.npy -b A.npy": "A must be square",
    "funm exp A.npy -b flat.npy": "B is 90, .* first axis counts the nodes",
    "funm exp A.npy --times 1": "--times. It belongs to evolve",
    "funm exp -A A.npy": "-A. The function and the files of A take no flag",
    "funm exp A.npy -n 4": "-n. The number of ranks goes to mpirun",
    "funm exp A.npy rtol=1e-3": "file rtol=1e-3 .* follows its flag",
    "evolve exp A.npy --times 1": "file exp .* Only funm",
    "evolve A.npy --times 1 2 3": "file 2 .* --times 1,2,3",
    "evolve A.npy --times [1,2]": "--times: .* such as 0,1,2",
    "evolve A.npy --start 0 --stop 1": "--start. .* FIRST:LAST:COUNT",
    "evolve A.npy --times 1 --x0 B.npy": "--x0. It belongs to solve",
    "evolve A.npy --times 1 --source flat.npy": "The source is 90",
    "centrality katz A.npy --directed": "directed unless you give --undirected",
}


def test_a_refusal_names_the_argument_and_the_way_on(command, problem):
    np.save("M.npy", np.eye(30))
    np.save("flat.npy", np.ones(90))
    for line, message in REFUSED.items():
        run = command(line)
        assert run.status == 2, line
        assert re.search(message, run.err), run.err


def test_the_index_that_pandas_writes_is_matched_where_it_holds_the_nodes(command):
    Path("A.csv").write_text("2,0\n0,1\n")
    Path("B.csv").write_text(",0\n0,10\n1,20\n2,30\n")
    run = command("funm power:0 A.csv --columns source:name,target:name -b B.csv -o F.npy")
    assert run.status == 0
    assert np.allclose(np.load("F.npy"), [30, 10, 20])
    Path("B.csv").write_text(",0\n0.0,10\n1.0,20\n2.0,30\n")  # which is not read by position
    assert command("funm power:0 A.csv --columns source:name,target:name -b B.csv").status == 2


@pytest.mark.mpi
def test_a_mass_whose_edge_list_names_the_nodes_in_another_order(command, comm):
    if comm.rank == 0:
        Path("A.csv").write_text("source,target,weight\na,b,1\nb,c,2\n")
        Path("M.csv").write_text("source,target,weight\nc,c,4\na,a,1\nb,b,2\nc,a,1\n")
    comm.Barrier()
    assert command("solve A.csv --mass M.csv --shifts 1 -o X.npy").status == 0
    assert np.allclose(np.array([[1, 1, 0], [0, 2, 2], [1, 0, 4]]) @ np.load("X.npy").ravel(), 1)
