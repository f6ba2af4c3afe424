import runpy

import pytest

from release.problems import write_inputs

pytest.register_assert_rewrite("release.checks")


@pytest.fixture
def inputs(monkeypatch, tmp_path):
    """Works in a folder with the files that the commands read."""
    write_inputs(tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(inputs, monkeypatch):
    """Runs `python -m tta_mpi` in this process, and gives its exit status."""

    def run(line, *more):
        monkeypatch.setattr("sys.argv", ["tta-mpi", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as ended:
            runpy.run_module("tta_mpi", run_name="__main__")
        return ended.value.code

    return run
