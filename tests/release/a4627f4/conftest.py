import pytest

from release.a4627f4.problems import write_more_inputs


@pytest.fixture
def inputs(inputs, tmp_path):
    """Adds this release's files to those that the commands read."""
    write_more_inputs(tmp_path)
