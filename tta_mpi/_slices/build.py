"""From the entries of some slices to the operator that suits them."""

from .._parallel import Group
from .._tensor import Stack
from .base import Slices
from .engine import Engine
from .mass import Mass
from .plain import plain_slice
from .with_mass import WithMass


def slices_of(stack: Stack, team: Group, engine: Engine, mass: Mass | None = None) -> Slices:
    """Return the operator for a stack whose rows the team shares. Collective over the team."""
    if mass is None:
        return plain_slice(stack, team, engine)
    return WithMass(stack, mass, team, engine)
