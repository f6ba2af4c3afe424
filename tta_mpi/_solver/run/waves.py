"""Cut an owner's slices into waves, which are formed at once, and stacks, which share a series."""

from __future__ import annotations

from ..._methods import METHODS
from ..._parallel import Layout
from ..problem import Problem
from .placement import Team

_WAVE_BYTES = 2**25  # of transformed entries at once
_EXCHANGED_WAVE_BYTES = 2**26  # larger, since all ranks wait for each other after it
_SHARE_OF_MEMORY = 1 / 4  # that a wave may take
_ENTRY_BYTES = 16  # a transformed entry is complex
_STACK_NUMBERS = 2**15  # vectors of so many numbers in all stay in the cache
_REGISTER = 4  # complex numbers that share one reading of an index at no extra cost
_MOST_STACKED = 32  # all take the steps of the slowest, so larger stacks only waste more
_WIDE_STACK = 4 * _REGISTER  # beside so many slices, a real one costs little as a complex one

Numbers = list[int]  # those of the slices in a stack


def wave_size(problem: Problem, ranks: int, is_spread: bool) -> int:
    """Return the most slices that an owner forms at once."""
    storage = problem.storage
    budget = _EXCHANGED_WAVE_BYTES if is_spread else _WAVE_BYTES
    if storage.kind == "dense":  # each wave reads the whole tensor, so there are only a few
        budget = max(budget, 4 * storage.entries * storage.shape[2] // ranks)
    room = min(budget, _SHARE_OF_MEMORY * problem.memory)
    return max(int(room // (_ENTRY_BYTES * max(storage.varying, 1))), 1)


def cut_into_waves(problem: Problem, team: Team, size: int) -> list[list[Numbers]]:
    """Return a team's slices in waves of at most `size`, each in stacks that go together."""
    if len(team.slices) == 1:
        return [[team.slices]]
    storage = problem.storage
    most = min(_stack_size(problem, team), size)
    # Among small slices, a real one rides along with complex ones.
    are_small = storage.shape[0] * problem.columns * _WIDE_STACK <= _STACK_NUMBERS
    has_real_stacks = problem.is_real and not are_small
    real = [k for k in team.slices if has_real_stacks and storage.is_real_slice(k)]
    others = [k for k in team.slices if k not in real]
    waves: list[list[Numbers]] = [[]]
    for stack in _even_stacks(real, most) + _even_stacks(others, most):
        if sum(map(len, waves[-1])) + len(stack) > size:
            waves.append([])
        waves[-1].append(stack)
    return waves


def _stack_size(problem: Problem, team: Team) -> int:
    """Return the most slices that may take the steps of a series together."""
    storage = problem.storage
    options = problem.options
    takes_stacks = not options.is_fixed and (
        options.method == "auto" or METHODS[options.method].takes == "stack"
    )
    share_a_pattern = storage.kind == "sparse" and not storage.is_given_by_slices
    go_alone = (
        len(team.ranks) > 1
        or problem.mass is not None
        or problem.equation.f.varies_by_slice
        or options.backend == "petsc"
    )
    if go_alone or not (takes_stacks and share_a_pattern):
        return 1
    fitting = max(_STACK_NUMBERS // storage.shape[0], _REGISTER) // problem.columns
    return max(min(fitting, _MOST_STACKED), 1)


def _even_stacks(numbers: list[int], most: int) -> list[Numbers]:
    """Return the fewest stacks of at most some size, with sizes that differ by one at most."""
    if not numbers:
        return []
    count = -(-len(numbers) // most)
    return [numbers[block] for block in Layout.even(len(numbers), count)]
