"""HDF5 files: plain datasets, and MATLAB's v7.3, which stores axes in reverse."""

from collections.abc import Iterator
from functools import partial
from math import prod
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..base import File, Reading
from .hdf5_objects import Node, open_root
from .variables import Variable, cell_of, pick

_NUMERIC_CLASSES = ("double", "single", "int", "uint", "logical", "canonical empty")


def read_hdf5(file: File, reading: Reading) -> dict[str, Any]:
    """Read one dataset or MATLAB variable."""
    with open_root(file, reading) as root:
        links: list[str] = []
        variables = dict(_variables(root, "", (file.name or "").lstrip("/"), links))
        if links and file.name is None:
            advice = (
                f"Its links to other files ({', '.join(links[:8])}) are followed only when named, "
                f"as in {file}:{links[0]}."
            )
            if not variables:
                raise file.error(advice)
            reading.warn(f"{file}: {advice}")
        return pick(file, variables, reading)


def _variables(
    group: Node, prefix: str, asked: str, links: list[str]
) -> Iterator[tuple[str, Variable]]:
    """Yield the variables by name, and add to `links` the external ones that were passed over."""
    for member in group.item:
        name, link = prefix + member, group.link(member)
        if member.startswith("#"):  # MATLAB keeps cells' contents there
            continue
        # A link may dangle, lead in a circle or repeat a variable, so only one asked for is taken.
        if link is not None and not f"{asked}/".startswith((f"{name}/", f"{name}.")):
            links += [name] * hasattr(link, "filename")
            continue
        node = group.at(member)
        if "OCTAVE_NEW_FORMAT" in node.item.attrs:
            raise node.file.error("It is in Octave's own HDF5 layout: save it with `save -v7`.")
        if node.is_group and "MATLAB_sparse" not in node.item.attrs:
            joint = "." if _matlab_class(node) else "/"
            yield from _variables(node, name + joint, asked, links)
        elif node.is_group or _matlab_class(node):
            if variable := _matlab_variable(node):
                yield name, variable
        elif (shape := node.shape) is not None and _is_numeric(node.item.dtype):
            yield name, Variable(shape, partial(_values, node))


def _matlab_variable(node: Node) -> Variable | None:
    kind, attributes = _matlab_class(node), node.item.attrs
    if "MATLAB_sparse" in attributes:
        size = (int(np.ravel(attributes["MATLAB_sparse"])[0]), _size(node.at("jc")) - 1)
        entries = _size(node.at("ir")) if "ir" in list(node.item) else 0
        return Variable(size, partial(_sparse, node, size), entries)
    if "MATLAB_empty" in attributes:
        return Variable((0, 0), lambda: np.zeros((0, 0))) if kind != "char" else None
    if (shape := node.shape) is None:
        return None
    if kind == "cell":
        slices = [_matlab_variable(node.referred(reference)) for reference in node.values().flat]
        return cell_of(slices, shape)
    if kind.startswith(_NUMERIC_CLASSES):
        return Variable(shape[::-1], lambda: _values(node).T)
    return None


def _sparse(group: Node, shape: tuple[int, int]) -> Any:
    if "ir" not in list(group.item):  # all zero
        return sp.coo_array(shape)
    rows, starts = (group.at(name).values().astype(np.int64).ravel() for name in ("ir", "jc"))
    return sp.csc_array((_values(group.at("data")).ravel(), rows, starts), shape=shape)


def _size(dataset: Node) -> int:
    return prod(dataset.shape or ())


def _matlab_class(node: Node) -> str:
    kind = node.item.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "biufc" or dtype.names == ("real", "imag")


def _values(dataset: Node) -> np.ndarray:
    values = dataset.values()
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
