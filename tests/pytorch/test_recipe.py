"""The manual's recipe for PyTorch. scripts/test-torch runs this, and it fails without PyTorch."""

import pytest

from pages import run_recipes


@pytest.mark.parametrize("ranks", [None, 2])
def test_the_recipe_passes_gradcheck(ranks, tmp_path):
    done = run_recipes(ranks, tmp_path, with_torch=True)
    assert done.returncode == 0, done.stderr
