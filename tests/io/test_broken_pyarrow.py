"""A pyarrow that does not load, as from version 26 on under NumPy 1, is a clear error."""

import sys

import pytest

import tta_mpi as tta


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "content"), [("edges.csv", "source,target\na,b\n"), ("A.tns", "1 1 1 2.0\n")]
)
def test_the_error_says_what_to_install(comm, shared_tmp_path, monkeypatch, name, content):
    path = shared_tmp_path / name
    if comm.rank == 0:
        path.write_text(content)
    comm.Barrier()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(tta.InputError, match="pip install 'pyarrow<26'"):
        tta.load(path)
