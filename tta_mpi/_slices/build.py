"""From the entries of some slices to the operator that suits them."""

from .._parallel import Group
from .._tensor import DenseStack, SparseStack, Stack
from .base import Engine, Slices
from .dense import DenseSlice
from .mass import Mass
from .matrix_free import MatrixFreeSlice
from .pencil import pencil_of
from .sparse import SparseSlices


def slices_of(stack: Stack, team: Group, engine: Engine, mass: Mass | None = None) -> Slices:
    """Return the operator for a stack whose rows the team shares. Collective over the team."""
    if mass is not None:
        return pencil_of(stack, mass, team, engine)
    if isinstance(stack, SparseStack):
        return SparseSlices(stack, team, engine)
    if isinstance(stack, DenseStack):
        return DenseSlice(stack.matrix, stack.noise, engine)
    return MatrixFreeSlice(stack.operator, stack.dtype, engine)
