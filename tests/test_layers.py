"""The rules of docs/architecture.md on imports, and on private names."""

import ast
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import NamedTuple

import pytest

import tta_mpi

ROOT = Path(tta_mpi.__file__).parent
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
    ["__main__"],
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}

OPTIONAL = {"mpi4py", "petsc4py"}
# What a function may import for a quicker start, with the milliseconds that it took to load.
SLOW_TO_LOAD = {
    ("_cli/program.py", "_parallel"): 240,  # and with it NumPy and SciPy, which --help can spare
    ("_cli/program.py", "commands"): 340,
    ("_tensor/tensor.py", "_readers"): 60,
    ("_readers/tables/arrow.py", "pyarrow"): 120,
    ("_readers/edges/frames.py", "pyarrow"): 135,
}
# These load the public names on first use, an extra, and the compiled kernel.
MAY_CALL_IMPORT_MODULE = {"__init__.py", "_extras.py", "_kernel/extension.py"}


class Import(NamedTuple):
    """A name that one file takes from another, or from a folder's __init__.py."""

    file: Path
    source: Path
    name: str


@cache
def parsed(path):
    return ast.parse(path.read_text())


def nodes(tree, *kinds):
    return [node for node in ast.walk(tree) if isinstance(node, kinds)]


def files(root):
    return sorted(root.rglob("*.py"))


def module_file(path):
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


def imports(root):
    """Yield the imports within the package, wherever they stand. Its own __init__ is the top."""
    for file in files(root):
        for node in nodes(parsed(file), ast.ImportFrom):
            if node.level == 0 or file == root / "__init__.py":
                continue
            base = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                is_module = node.module is None and module_file(base / alias.name).exists()
                if is_module:
                    yield Import(file, module_file(base / alias.name), "")
                elif alias.name != "__version__":
                    yield Import(file, module_file(base), alias.name)


def circle(root):
    """Return some files that import each other, or None."""
    sorter = TopologicalSorter()
    for file, source, _ in imports(root):
        sorter.add(file, source)
    try:
        sorter.prepare()
    except CycleError as error:
        return error.args[1]
    return None


def exports(init):
    lists = [n for n in nodes(parsed(init), ast.Assign) if ast.unparse(n.targets[0]) == "__all__"]
    return ast.literal_eval(lists[0].value) if lists else []


def imports_from_inside(root):
    """Return those that pass a folder's __init__.py, or take what it does not export."""
    found = []
    for each in imports(root):
        is_folder = each.source.name == "__init__.py"
        home = each.source.parents[is_folder]
        is_hidden = is_folder and each.name and each.name not in exports(each.source)
        if home not in each.file.parents or is_hidden:
            found.append(each)
    return found


def imports_in_functions(root):
    """Return the file and the module's first name of each import in a function."""
    found = set()
    for file in files(root):
        name = file.relative_to(root).as_posix()
        for function in nodes(parsed(file), ast.FunctionDef):
            for node in nodes(function, ast.Import, ast.ImportFrom):
                module = getattr(node, "module", None) or node.names[0].name
                found.add((name, module.split(".")[0]))
    return found


def package(path):
    return path.relative_to(ROOT).parts[0].removesuffix(".py")


def test_no_import_runs_upwards():
    crossing = [i for i in imports(ROOT) if package(i.file) != package(i.source)]
    assert [i for i in crossing if HEIGHT[package(i.source)] >= HEIGHT[package(i.file)]] == []


def test_there_is_no_circle_of_imports():
    assert circle(ROOT) is None


def test_nothing_is_imported_from_inside_another_folder():
    assert imports_from_inside(ROOT) == []


def test_a_function_imports_only_what_is_optional_or_slow_to_load():
    needed = {pair for pair in imports_in_functions(ROOT) if pair[1] not in OPTIONAL}
    assert needed == set(SLOW_TO_LOAD)


def test_no_import_hides_from_these_tests():
    for file in files(ROOT):
        for node in nodes(parsed(file), ast.Import, ast.ImportFrom):
            names = [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
            assert not any(name.startswith("tta_mpi") for name in names), file
            if "import_module" in names:
                assert file.relative_to(ROOT).as_posix() in MAY_CALL_IMPORT_MODULE


@pytest.mark.parametrize(
    ("check", "line"),
    [
        (circle, "if TYPE_CHECKING:\n    from .top import y"),
        (imports_from_inside, "from .folder.inner import x"),
        (imports_from_inside, "from .folder import unlisted"),
        (imports_in_functions, "def f():\n    import json"),
    ],
)
def test_each_check_finds_its_fault(tmp_path, check, line):
    for name, base in {"sound": "from .folder import x", "faulty": line}.items():
        (tmp_path / name / "folder").mkdir(parents=True)
        (tmp_path / name / "folder/__init__.py").write_text("from .inner import x\n__all__ = ['x']")
        (tmp_path / name / "folder/inner.py").write_text("x = 1")
        (tmp_path / name / "base.py").write_text(base)
        (tmp_path / name / "top.py").write_text("from .base import x")
    assert not check(tmp_path / "sound")
    assert check(tmp_path / "faulty")


def test_no_package_reads_a_private_field_of_another():
    defined, read = {}, []
    for path in files(ROOT):
        tree, own = parsed(path), defined.setdefault(package(path), set())
        own |= {node.name for node in nodes(tree, ast.FunctionDef)}
        own |= {node.id for node in nodes(tree, ast.Name) if isinstance(node.ctx, ast.Store)}
        for node in nodes(tree, ast.Attribute):
            if isinstance(node.ctx, ast.Store):
                own.add(node.attr)
            elif node.attr.startswith("_") and not node.attr.startswith("__"):
                read.append((package(path), node.attr))
    ours = set().union(*defined.values()) - {"_fields"}  # that of a NamedTuple is public
    assert [(name, field) for name, field in read if field in ours - defined[name]] == []
