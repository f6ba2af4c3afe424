"""Compare what there is today with what any release had. Additions pass."""

import inspect
import json
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import tta_mpi as tta
from oracle import relative_error


def assert_takes_the_arguments(name, model):
    assert name.partition(".")[0] in tta.__all__
    today = inspect.signature(attrgetter(name)(tta))
    released = inspect.signature(model).parameters
    today.bind(**released)  # nothing new is required
    for place, old in enumerate(released.values()):
        new = today.parameters[old.name]
        assert old.default is old.empty or new.default == old.default
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert (list(today.parameters)[place], new.kind) == (old.name, old.kind)


def variables(path):
    if path.suffix == ".mat":
        found = loadmat(path, simplify_cells=False)
        return {name: value for name, value in found.items() if not name.startswith("__")}
    with pytest.importorskip("h5py").File(path) as file:
        return {name: np.asarray(value) for name, value in {**file, **file.attrs}.items()}


def assert_has_the_variables(path, released):
    today = variables(path)
    for key, value in released.items():
        assert (today[key].shape, today[key].dtype) == (value.shape, value.dtype), key
        if value.dtype == object:
            assert today[key].tolist() == value.tolist()
        else:
            assert relative_error(today[key], value) < 1e-7, key


def assert_has_the_form_of(today, released, place):
    if isinstance(released, dict):
        for key, value in released.items():
            assert_has_the_form_of(today[key], value, f"{place}.{key}")
    elif isinstance(released, list) and today and released:
        assert_has_the_form_of(today[0], released[0], f"{place}[0]")
    elif None not in (today, released):
        assert type(today) is type(released), place


def assert_a_report_repeats(path, command):
    """Run a stored report's arguments, which write a report of the same name."""
    released = json.loads(path.read_text())
    assert command("", *released["arguments"]) == 0
    today = json.loads(Path(path.name).read_text())
    assert_has_the_form_of(today, released, "report")
    for key in ("report_version", "command", "tensor_shape", "answer_shape", "output", "converged"):
        assert today[key] == released[key]
    for key in ("problem", "options"):
        assert released[key].items() <= today[key].items()
