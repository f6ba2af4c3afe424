"""The manual's pages, and the Python blocks on them as programs."""

import re
from pathlib import Path
from textwrap import dedent

from launching import launch_python

ROOT = Path(__file__).parents[1]
RECIPES = ROOT / "docs" / "recipes.md"

FENCED = re.compile(r"^ *```(?P<language>\w*).*\n(?P<code>(?:.*\n)*?) *```$", re.M)

_RUNNER = """
import sys

_, page, are_separate, *blocks = sys.argv
del sys.argv[1:]
names = {"__name__": "__main__"}
for block in blocks:
    exec(compile(block, page, "exec"), dict(names) if are_separate else names)
"""


def python_blocks(page):
    """Return a page's Python blocks, each on its own lines, so that a traceback points into it."""
    text = page.read_text("utf-8")
    return [
        "\n" * text.count("\n", 0, block.start("code")) + dedent(block["code"])
        for block in FENCED.finditer(text)
        if block["language"] == "python"
    ]


def run_examples(page, folder):
    """Run a page's blocks in order, as one program."""
    return _run(None, page, python_blocks(page), folder, are_separate=False)


def run_recipes(ranks, folder, with_torch):
    """Run the recipes that import PyTorch, or the others. None sees the names of another."""
    blocks = [block for block in python_blocks(RECIPES) if ("import torch" in block) == with_torch]
    assert blocks
    return _run(ranks, RECIPES, blocks, folder, are_separate=True)


def _run(ranks, page, blocks, folder, are_separate):
    arguments = page, "yes" if are_separate else "", *blocks
    return launch_python(ranks, _RUNNER, *arguments, cwd=folder, env={"MPLBACKEND": "agg"})
