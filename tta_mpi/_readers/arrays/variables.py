"""Pick the array that is wanted from a file that holds several."""

from collections.abc import Callable
from math import prod
from typing import Any, NamedTuple

from ..._errors import InputError
from ..base import Coordinates, File, Reading, Shape, described


class Variable(NamedTuple):
    """An array, a sparse matrix or a list of slices, read only if picked."""

    shape: Shape
    read: Callable[[], Any]
    entries: int | None = None  # None if dense


def pick(file: File, variables: dict[str, Variable], reading: Reading) -> dict[str, Any]:
    """Read the variable that the user named, or the only one that fits. Keys are origins."""
    for stem in [name.removesuffix(".subs") for name in variables if name.endswith(".subs")]:
        fields = [f"{stem}.{field}" for field in ("subs", "vals", "size")]
        if set(fields) <= set(variables) and file.name not in fields:
            variables[stem] = _sptensor(*map(variables.pop, fields))
    name = _chosen(file, variables, reading)
    origin, variable = f"{file}:{name}", variables[name]
    reading.check_size(origin, variable.shape, variable.entries)
    value = variable.read()
    if isinstance(value, list):
        return {f"{origin}{{{k}}}": matrix for k, matrix in enumerate(value, 1)}
    return {origin: value}


def _sptensor(subs: Variable, vals: Variable, size: Variable) -> Variable:
    """Join the fields of the Tensor Toolbox's sparse tensor, whose subscripts count from 1."""
    shape = tuple(map(int, size.read().flat))

    def read() -> Coordinates:
        return Coordinates(shape, subs.read().reshape(-1, len(shape)).T - 1.0, vals.read().ravel())

    return Variable(shape, read, prod(vals.shape))


def _chosen(file: File, variables: dict[str, Variable], reading: Reading) -> str:
    def listed(names: list[str]) -> str:
        return ", ".join(f"{name} ({described(variables[name].shape)})" for name in names)

    names = list(variables)
    if (asked := file.name) is not None:
        for name in (asked, asked.lstrip("/"), f"{asked}.A"):
            if name in variables:
                return name
        raise file.error(f"It has no array of numbers {asked!r}. It has {listed(names) or 'none'}.")
    if not names:
        raise file.error("It holds no array of numbers, and no row or column of matrices in cells.")
    arrays = [name for name in names if prod(variables[name].shape) > 1] or names
    fitting = [name for name in arrays if reading.fits(variables[name].shape)] or arrays
    if "Problem.A" in fitting:  # the SuiteSparse collection keeps extras beside it
        fitting = [n for n in fitting if n == "Problem.A" or not n.startswith("Problem.")]
    if len(fitting) > 1:
        raise InputError(
            f"{file} holds several arrays: {listed(fitting)}. Pick one, as in {file}:{fitting[0]}."
        )
    return fitting[0]


def cell_of(slices: list[Variable | None], layout: Shape) -> Variable | None:
    """Return a MATLAB cell array as a list of slices, if it is one row or column of matrices."""
    matrices = [each for each in slices if each is not None and len(each.shape) == 2]
    if not matrices or len(matrices) < len(slices) or max(layout) < len(slices):
        return None
    rows, columns = (max(each.shape[axis] for each in matrices) for axis in (0, 1))
    entries = sum(prod(m.shape) if m.entries is None else m.entries for m in matrices)
    is_dense = all(each.entries is None for each in matrices)
    return Variable(
        (rows, columns, len(matrices)),
        lambda: [each.read() for each in matrices],
        None if is_dense else entries,
    )
