"""The sparse matrices of several slices, multiplied in C."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._errors import InputError, TTAError
from .extension import aligned_empty, as_indices, instruction_sets, is_aligned, native
from .layouts import Csr, Layout, in_groups, in_jagged_groups, in_table
from .ordering import inverse, renumbered
from .pattern import StackPattern
from .schedule import Schedule, lane_maps, sweeps

_REAL, _COMPLEX = np.dtype(float), np.dtype(complex)

# Python sees signals only between calls. A call does this many multiplications at most, which take
# about 0.2 s at their slowest, when the entries are scattered.
_CALL_WORK = 2**28
# An entry costs as much as this many lanes more, for its index and its wait for memory.
_ENTRY_WORK = 4
_THREAD_WORK = 2**21  # in a call, to take several times as long as starting a thread
_PANEL = 16  # lanes in the widest tile of a row
_REGISTER = 8  # lanes in the widest register
# Laying out the matrices anew, or copying the vectors into panels, takes about this many steps.
_SET_UP_STEPS = 8
_ORDERING_STEPS = 32  # a new order costs what it saves in 10 to 40 steps
_MOVE_ENTRIES = 4  # to move a vector there and back costs what it saves on this many in a row
_LEAST_ORDERED = 2**15  # entries. A processor caches fewer, and learns where their rows end
_MOST_ORDERED = 2**31 - 1  # the new indices have 32 bits

_AS_GIVEN = Layout()
_Arrays = tuple[np.ndarray, ...]


class Matrices:
    """The k matrices A_j = shared + diag(diagonal[:, j]) + csr(values[:, j], indices, indptr).

    `shared` is square, `diagonal` is (rows, k) or (1, k), and `values` is (entries, k). The arrays
    are not copied, and the patterns must not change. Vectors are C-contiguous (rows, k, s), for s
    right sides. Matrices with the same index arrays find out about them once, if they share a
    `cache`. Long runs on an irregular pattern take place in the order of `ordering.py`, which
    changes no bit of the results.

    Subnormal numbers are taken as zero. Any number of threads gives the same bits. Vectors from
    `aligned_empty` are the fastest. An infinity in x may put NaN in nearby rows of its column.

    Attributes
    ----------
    band : int
        The largest |i - j| of an entry.
    """

    def __init__(
        self,
        shared: sp.csr_array,
        diagonal: np.ndarray,
        indptr: np.ndarray,
        indices: np.ndarray,
        values: np.ndarray,
        threads: int = 1,
        cache: dict[Any, Any] | None = None,
    ) -> None:
        if native is None:
            raise TTAError("The compiled kernel is not built.")
        rows, columns = shared.shape
        if columns != rows or shared.format != "csr":
            raise InputError("shared must be square, and in CSR format.")
        if diagonal.ndim != 2 or len(diagonal) not in (1, rows):
            raise InputError(f"diagonal must have the shape (1, k) or ({rows}, k).")
        if shared.dtype not in (_REAL, _COMPLEX) or diagonal.dtype not in (_REAL, _COMPLEX):
            raise InputError("The matrices must hold float64 or complex128.")
        k = diagonal.shape[1]
        _check("values", values, (len(values), k), diagonal.dtype)
        patterns = as_indices(shared.indptr, shared.indices, indptr, indices)
        self._pattern = StackPattern.of(patterns, rows, (len(shared.data), len(values)), cache)
        self.band = self._pattern.band
        self._diagonal = diagonal
        self._rows, self._slices, self._threads = rows, k, threads
        self._entries = len(shared.data) + len(values)
        self._is_real = shared.dtype == diagonal.dtype == _REAL
        packed = np.ascontiguousarray
        self._parts = (
            Csr(patterns[0], patterns[1], packed(shared.data), shared.dtype == _COMPLEX),
            Csr(patterns[2], patterns[3], packed(values), values.dtype == _COMPLEX),
        )
        self._arguments = (
            *self._parts[0],
            *self._parts[1],
            *(packed(diagonal), len(diagonal) != 1, patterns[0].itemsize == 8, rows, k),
        )
        self._steps = 0
        self._layouts: dict[int, Layout] = {}  # by a row's width, up to a panel's
        self._may_be_ordered = _LEAST_ORDERED <= self._entries <= _MOST_ORDERED - rows
        self._forgone = 0  # the entries on which a new order would have saved time so far
        self._ordered: _Ordered | None = None
        self._schedules: dict[tuple[int, ...], Schedule] = {}

    @property
    def nbytes(self) -> int:
        """The bytes that are held beside the given arrays."""
        layouts = {id(layout): layout.nbytes for layout in self._layouts.values()}
        return sum(layouts.values()) + (self._ordered.nbytes if self._ordered else 0)

    def multiply(self, x: np.ndarray, out: np.ndarray) -> None:
        """Set out[:, j] = A_j x[:, j], where `out` is (rows, k, s)."""
        width = self._width(x)
        _check("out", out, (self._rows, *x.shape[1:]), x.dtype)
        if not out.flags.carray or np.may_share_memory(x, out):
            raise InputError("out must be C-contiguous, writeable and apart from x.")
        if out.size and (ordered := self._in_order(steps=1, vectors=1)):
            ordered.multiply(x, out)
        elif out.size:
            layout = self._layout(width, steps=1)
            schedule = self._schedule(layout, x.dtype == _COMPLEX, width, steps=1, outputs=0)
            native.recur(*self._arguments, *layout, *schedule, x, out)

    def recur(self, *recurrence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take the steps that `recur_with` defines, and return (current, previous) after them."""
        state, factors, width = self._checked(*recurrence)
        current, previous, answers = state
        steps = len(factors[-1])
        if self._rows and width:
            is_a_panel = width == _PANEL and all(map(is_aligned, state))
            if ordered := self._in_order(steps, vectors=2 + len(answers)):
                ordered.recur(state, factors)
            elif width >= _PANEL and steps >= _SET_UP_STEPS and not is_a_panel:
                self._run_in_panels(state, factors, width)
            else:
                layout = self._layout(width, steps)
                schedule = self._schedule(
                    layout, current.dtype == _COMPLEX, width, steps, len(answers)
                )
                self._run(state, factors, layout, schedule)
        return (previous, current) if steps % 2 else (current, previous)

    def stepwise(self, *recurrence: np.ndarray) -> Iterator[np.ndarray]:
        """Return an iterator that takes the steps of `recur` one at a time.

        It yields the coefficients with which the answers hold the new term so far. There are none
        after the first step of a pair, as the second adds both terms.
        """
        (current, previous, answers), factors, width = self._checked(*recurrence)
        coefficients = factors[-1]
        steps, outputs = coefficients.shape[:2]
        layout = self._layout(width, steps)
        schedule = self._schedule(layout, current.dtype == _COMPLEX, width, 1, outputs)
        arguments = *self._arguments, *layout, *schedule, current, previous, *factors, answers

        def take(step: int) -> np.ndarray:
            if current.size:
                native.recur(*arguments, steps, outputs, step, step + 1)
            is_added = step % 2 or step + 1 == steps
            return coefficients[step, : outputs if is_added else 0]

        return map(take, range(steps))

    def _checked(self, *recurrence: np.ndarray) -> tuple[_Arrays, _Arrays, int]:
        """Return the arrays that a recurrence writes, those that it reads, and a row's lanes."""
        current, previous, centre, scale, ratio, coefficients, answers = recurrence
        width = self._width(current)
        dtype, k, steps, outputs = current.dtype, self._slices, len(coefficients), len(answers)
        _check("previous", previous, current.shape, dtype)
        _check("centre", centre, (k,), dtype)
        _check("scale", scale, (k,), dtype)
        _check("ratio", ratio, (k,), _REAL)
        _check("coefficients", coefficients, (steps, outputs, k), dtype)
        _check("answers", answers, (outputs, self._rows, *current.shape[1:]), dtype)
        overlap = np.may_share_memory
        if overlap(current, previous) or overlap(current, answers) or overlap(previous, answers):
            raise InputError("current, previous and answers must not overlap.")
        if not (current.flags.carray and previous.flags.carray and answers.flags.carray):
            raise InputError("current, previous and answers must be C-contiguous and writeable.")
        factors = tuple(map(np.ascontiguousarray, (centre, scale, ratio, coefficients)))
        return (current, previous, answers), factors, width

    def _run(self, state: _Arrays, factors: _Arrays, layout: Layout, schedule: Schedule) -> None:
        (current, previous, answers), (*constants, coefficients) = state, factors
        outputs = len(answers)
        # An even number, so that the vectors keep their roles and the terms their pairs.
        steps_in_call = 2 * max(1, _CALL_WORK // (2 * self._work(schedule.width, outputs)))
        for first in range(0, len(coefficients), steps_in_call):
            terms = coefficients[first : first + steps_in_call]
            arrays = current, previous, *constants, terms, answers
            counts = len(terms), outputs, 0, len(terms)
            native.recur(*self._arguments, *layout, *schedule, *arrays, *counts)

    def _run_in_panels(self, state: _Arrays, factors: _Arrays, width: int) -> None:
        """Take all steps on a few lanes at a time, in copies that are aligned and fit a cache."""
        is_complex, (steps, outputs, k) = state[0].dtype == _COMPLEX, factors[-1].shape
        current, previous, answers = (
            array.view(float).reshape(*array.shape[:-2], width) for array in state
        )
        maps, space = (
            lane_maps(k, width, False),
            aligned_empty(((2 + outputs) * self._rows * _PANEL,)),
        )
        layout = self._layout(width, steps)
        for first in range(0, width, _PANEL):
            used = min(_PANEL, width - first)
            lanes = used + -used % _REGISTER
            copies = space[: len(space) * lanes // _PANEL].reshape(2 + outputs, self._rows, lanes)
            copies[..., used:] = 0
            panel = copies[0], copies[1], copies[2:]
            pairs = [
                (array[..., first : first + used], copy[..., :used])
                for array, copy in zip((current, previous, answers), panel, strict=True)
            ]
            for array, copy in pairs:
                copy[...] = array
            schedule = self._schedule(layout, is_complex, lanes, steps, outputs)
            own_maps = maps.take(np.arange(first, first + lanes), axis=1, mode="clip")
            self._run(panel, factors, layout, schedule._replace(maps=own_maps))
            for array, copy in pairs:
                array[...] = copy

    def _layout(self, width: int, steps: int) -> Layout:
        """The matrices are laid out anew once their steps have taken as long as that will."""
        width = min(width, _PANEL)
        self._steps += steps
        if width not in self._layouts and self._steps >= _SET_UP_STEPS:
            self._layouts[width] = self._fastest_layout(width)
        return self._layouts.get(width, _AS_GIVEN)

    def _fastest_layout(self, width: int) -> Layout:
        if width < _PANEL and self._groups:
            return self._groups
        # On tubes of several doubles, a table saves more in traffic than jagged groups do in work.
        if self._parts[1].values[:1].nbytes > _REAL.itemsize and self._table:
            return self._table
        jagged = in_jagged_groups(*self._parts, width) if self._entries >= _LEAST_ORDERED else None
        return jagged or self._table or _AS_GIVEN

    @cached_property
    def _groups(self) -> Layout | None:
        groups = None if self._pattern.has_diagonals is False else in_groups(*self._parts)
        self._pattern.has_diagonals = groups is not None
        return groups

    @cached_property
    def _table(self) -> Layout | None:
        return in_table(self._parts[1])

    def _in_order(self, steps: int, vectors: int) -> _Ordered | None:
        """Return the matrices in a new order, if that pays for a call which moves some vectors.

        They are made once the calls so far, with this one, would have saved what that costs.
        """
        saving = steps * self._entries - _MOVE_ENTRIES * vectors * self._rows
        if saving <= 0 or not self._may_be_ordered:
            return None
        self._forgone += saving
        is_due = self._ordered is None and self._forgone >= _ORDERING_STEPS * self._entries
        if is_due and (order := self._pattern.order(self._parts)) is not None:
            self._ordered = _Ordered(self._parts, self._diagonal, self._threads, order)
        return self._ordered

    def _schedule(
        self, layout: Layout, is_complex: bool, width: int, steps: int, outputs: int
    ) -> Schedule:
        threads = max(1, min(self._threads, steps * self._work(width, outputs) // _THREAD_WORK))
        key = layout.rows_together, is_complex, width, outputs, threads
        if key not in self._schedules:
            shape = sweeps(self._parts, layout, self.band, width, outputs, threads)
            maps = lane_maps(self._slices, width, layout.is_grouped is not None)
            best = len(instruction_sets) - 1
            self._schedules[key] = Schedule(best, is_complex, width, maps, *shape)
        return self._schedules[key]

    def _work(self, width: int, outputs: int) -> int:
        """Return the work of a step, in multiplications."""
        return (self._entries + (2 + outputs) * self._rows) * (width + _ENTRY_WORK)

    def _width(self, x: np.ndarray) -> int:
        """Check the vectors, and return how many lanes a row has."""
        dtype = _COMPLEX if x.dtype == _COMPLEX or not self._is_real else _REAL
        _check("The vectors", x, (self._rows, self._slices, *(x.shape[-1:] or (1,))), dtype)
        if not (x.flags.c_contiguous and x.flags.aligned):
            raise InputError("The vectors must be C-contiguous.")
        return self._slices * x.shape[2] * dtype.itemsize // 8


class _Ordered:
    """Matrices in a new order, for vectors in the old one."""

    def __init__(
        self, parts: tuple[Csr, Csr], diagonal: np.ndarray, threads: int, order: np.ndarray
    ) -> None:
        self._order = order
        self._places = inverse(order)
        shared, varying = (renumbered(part, order, self._places) for part in parts)
        square = sp.csr_array((shared.values, shared.indices, shared.indptr), (len(order),) * 2)
        diagonal = diagonal.take(order, axis=0) if len(diagonal) > 1 else diagonal
        self._matrices = Matrices(square, diagonal, *varying[:3], threads)
        self._matrices._may_be_ordered = self._matrices._pattern.has_diagonals = False
        self._bytes = sum(a.nbytes for a in (*shared[:3], *varying[:3], diagonal, self._places))

    @property
    def nbytes(self) -> int:
        return self._bytes + self._matrices.nbytes

    def multiply(self, x: np.ndarray, out: np.ndarray) -> None:
        image = aligned_empty(x.shape, x.dtype)
        self._matrices.multiply(_take(x, self._order, out), image)
        _take(image, self._places, out)

    def recur(self, state: _Arrays, factors: _Arrays) -> None:
        """The vectors are moved in place, so that a long list of answers is not held twice."""
        current, previous, answers = state
        spare = np.empty_like(current)
        for vector in (current, previous, *answers):
            vector[...] = _take(vector, self._order, spare)
        self._matrices.recur(current, previous, *factors, answers)
        for vector in (current, previous, *answers):
            vector[...] = _take(vector, self._places, spare)


def _take(x: np.ndarray, rows: np.ndarray, out: np.ndarray) -> np.ndarray:
    return x.take(rows, axis=0, out=out, mode="clip")  # the default mode writes to a buffer first


def _check(name: str, array: np.ndarray, shape: tuple[int, ...], dtype: np.dtype) -> None:
    if array.shape != shape or array.dtype != dtype:
        raise InputError(f"{name} must be {dtype} {shape}, not {array.dtype} {array.shape}.")
