"""What is not read is refused by name, whatever the file is called."""

import os
import pickle

import numpy as np
import pytest

import tta_mpi as tta


class MakesFolder:
    """Leaves a trace if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


@pytest.mark.parametrize("name", ["a.mtx", "a.csv", "a.mat"])
@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("\n<!DOCTYPE html>\n<html><body>Sign in</body></html>\n", "line 1: It is an HTML page"),
        ("404: Not Found", "web server's error"),
        ("version https://git-lfs.github.com/spec/v1\nsize 5\n", "Git LFS"),
        ("1 2 {}\n2 3 {'weight': 4}\n", "NetworkX"),
        ("# Created by Octave 8.4.0\n", "Octave"),
        ('{"nodes": []}', "JSON"),
        ("", "empty"),
    ],
)
def test_by_contents(write, name, text, kind):
    with pytest.raises(tta.InputError, match=f"{name}.*{kind}"):
        tta.load(write(name, text))


def test_metis_by_its_suffix(write):
    with pytest.raises(tta.InputError, match="METIS"):
        tta.load(write("a.graph", "3 3\n2 3\n1 3\n1 2\n"))


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_a_pickle_is_never_loaded(write, tmp_path, protocol):
    trace = tmp_path / "trace"
    with pytest.raises(tta.InputError, match=r"a\.npy.*pickle"):
        tta.load(write("a.npy", pickle.dumps([MakesFolder(trace)], protocol)))
    assert not trace.exists()


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_nor_are_objects_in_numpys_files(tmp_path, name, save):
    trace = tmp_path / "trace"
    save(tmp_path / name, np.array([MakesFolder(trace)]))
    with pytest.raises(tta.InputError, match="pickle"):
        tta.load(tmp_path / name)
    assert not trace.exists()
