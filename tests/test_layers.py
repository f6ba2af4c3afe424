"""The rules of docs/architecture.md: imports run downwards, and private names stay at home."""

import ast
from functools import cache
from pathlib import Path

import pytest

import tta_mpi

ROOT = Path(tta_mpi.__file__).parent
FILES = sorted(path for path in ROOT.rglob("*.py") if path.parent != ROOT or path.stem[1] != "_")
LAYERS = [
    ["_errors"],
    ["_arrays", "_extras"],
    ["_parallel", "_functions", "_kernel"],
    ["_readers"],
    ["_tensor"],
    ["_slices", "algebra"],
    ["_methods"],
    ["_solver"],
    ["_estimators", "_derivatives", "_io"],
    ["_networks", "_gallery"],
    ["_cli"],
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}


def package(path):
    return path.relative_to(ROOT).parts[0].removesuffix(".py")


@cache
def parsed(path):
    return list(ast.walk(ast.parse(path.read_text())))


def nodes(path, kind):
    return [node for node in parsed(path) if isinstance(node, kind)]


@pytest.mark.parametrize("name", sorted(set(map(package, FILES))))
def test_no_import_runs_upwards(name):
    for path in (path for path in FILES if package(path) == name):
        depth = len(path.relative_to(ROOT).parts)
        outside = [n.module for n in nodes(path, ast.ImportFrom) if n.level == depth and n.module]
        above = [m for m in outside if HEIGHT[m.split(".")[0]] >= HEIGHT[name]]
        assert not above, path


def test_no_package_reads_a_private_field_of_another():
    defined, read = {}, []
    for path in FILES:
        own = defined.setdefault(package(path), set())
        own |= {node.name for node in nodes(path, ast.FunctionDef)}
        own |= {node.id for node in nodes(path, ast.Name) if isinstance(node.ctx, ast.Store)}
        for node in nodes(path, ast.Attribute):
            if isinstance(node.ctx, ast.Store):
                own.add(node.attr)
            elif node.attr.startswith("_") and not node.attr.startswith("__"):
                read.append((package(path), node.attr))
    ours = set().union(*defined.values()) - {"_fields"}  # that of a NamedTuple is public
    assert [(name, field) for name, field in read if field in ours - defined[name]] == []
