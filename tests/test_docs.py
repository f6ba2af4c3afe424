"""The manual's Python examples run, and its links lead somewhere."""

import re
from urllib.parse import unquote, urlsplit

import pytest

import tta_mpi as tta
from pages import FENCED, RECIPES, ROOT, python_blocks, run_examples, run_recipes

PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]

HEADING = re.compile(r"^#+ +(.+)$", re.M)
LINK = re.compile(r"\]\(([^)\s]+)")


def anchors(page):
    """Return the names that GitHub gives to a page's headings."""
    headings = HEADING.findall(FENCED.sub("", page.read_text("utf-8")))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    prose = re.sub(r"`[^`]*`", "", FENCED.sub("", page.read_text("utf-8")))
    for link in LINK.findall(prose):
        scheme, _, path, _, anchor = urlsplit(link)
        if scheme:
            continue
        target = page.parent / unquote(path) if path else page
        if not target.exists() or (
            anchor and target.suffix == ".md" and unquote(anchor) not in anchors(target)
        ):
            yield link


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page != RECIPES and python_blocks(page)],
    ids=lambda page: page.name,
)
def test_the_examples_run_in_order_in_an_empty_folder(page, tmp_path):
    done = run_examples(page, tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=pytest.mark.slow)])
def test_each_recipe_stands_alone_and_passes_its_check(ranks, tmp_path):
    done = run_recipes(ranks, tmp_path, with_torch=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    assert list(broken_links(page)) == []


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: tta_mpi\.(\w+)$", (ROOT / "docs/reference.md").read_text(), re.M)
    assert sorted(listed) == sorted(tta.__all__)


def test_a_failing_example_is_reported_at_its_line_of_the_page(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```python\nx = 0\n```\n```sh\nls -l *\n```\n1. Then:\n   ```python\n   1 / x\n   ```\n"
    )
    done = run_examples(page, tmp_path)
    assert done.returncode == 1
    assert 'page.md", line 9' in done.stderr
    assert "ZeroDivisionError" in done.stderr


def test_a_missing_file_or_heading_is_a_broken_link(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "## Example 3 (`Table` 2)\n```sh\n# comment\n```\n"
        "[a](page.md#example-3-table-2) [b](https://example.org) `f[0](x)`\n"
        "[c](#comment) ![d](absent.png)\n"
    )
    assert list(broken_links(page)) == ["#comment", "absent.png"]
