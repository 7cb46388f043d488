"""The kernel as Python sees it: some hours of one program, each of which remembers its basis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_coopt.solver.arrays import mix
from pypsa_coopt.solver.kernel.elimination import Structure
from pypsa_coopt.solver.kernel.state import MOST_BINDING, State, at_rest, at_work, blank_state
from pypsa_coopt.solver.kernel.sweep import Hourly, Numbers, Sums, add_hour, sweep
from pypsa_coopt.solver.kernel.warm_up import warm_up

# Of a typical cost and of the largest: far below any difference that matters, and far above rounding errors.
_TYPICAL_NUDGE, _LEAST_NUDGE = 1e-9, 2e-12
_LEAST_USED_SHARE = 0.9
_MARK = -1
"""Starts a packed basis, and tells it from one of HiGHS."""


@dataclass(frozen=True)
class Swept:
    solved: np.ndarray
    """Which hours the kernel solved, and the check accepted."""
    sums: Sums
    values: np.ndarray
    multipliers: np.ndarray
    """By hour, if they were asked for."""
    pivots: int

    def add(
        self,
        hour: int,
        costs: Numbers,
        limits: Numbers,
        signals: np.ndarray,
        weight: float,
        values: np.ndarray,
        multipliers: np.ndarray,
    ) -> None:
        """Count another solver's answer for an hour that the kernel left."""
        costs, limits, weight = _typed_numbers(costs), _typed_numbers(limits), float(weight)
        signals, values, multipliers = _typed(signals), _typed(values), _typed(multipliers)
        add_hour(costs, signals, weight, values, self.sums.values, self.sums.cost_terms)
        add_hour(limits, signals, weight, multipliers, self.sums.multipliers, self.sums.limit_terms)
        if len(self.values):
            self.values[hour], self.multipliers[hour] = values, multipliers


def steady(numbers: np.ndarray) -> Numbers:
    """Numbers that follow no signal."""
    nowhere = np.zeros(0, dtype=np.uint32)
    return Numbers(numbers, nowhere, nowhere, np.zeros(0))


class Hours:
    def __init__(self, structure: Structure, count: int, packed: np.ndarray | None = None) -> None:
        """`packed` is any earlier `packed()`. If it is of another program, it is at worst a poor start."""
        warm_up()
        self._structure = structure
        self._state: tuple[State, np.ndarray] | None = None
        self._offered = np.zeros(2 * len(structure.shape_of), dtype=bool)
        self._sizes, self._pairs = np.full(count, -1), np.zeros((0, 2), dtype=np.int32)
        flows, _, rows, *_ = structure.elimination
        self._names = np.r_[2 * flows.astype(np.int32), 2 * rows.astype(np.int32) + 1]
        """Of the limits: by their columns and rows, which mean the same after the matrix has changed."""
        if packed is not None:
            self._unpack(packed)

    def packed(self) -> np.ndarray:
        pairs = np.column_stack([self._pairs[:, 0], self._names[self._pairs[:, 1]]])
        return np.concatenate([[_MARK], self._sizes, pairs.ravel()], dtype=np.int32, casting="unsafe")

    def _unpack(self, packed: np.ndarray) -> None:
        """Leaves out each pair of a move and a limit of which this program lacks one."""
        sizes, pairs = np.split(packed[1:], [len(self._sizes)])
        if packed[0] != _MARK or len(sizes) < len(self._sizes) or len(pairs) != 2 * sizes.clip(0).sum():
            return
        if pairs.min(initial=0) < 0 or sizes.max() > min(len(self._names), MOST_BINDING):
            return
        shape_of = np.append(self._structure.shape_of, -1)
        numbers = np.full(self._names.max(initial=0) + 2, -1, dtype=np.int32)
        numbers[self._names] = np.arange(len(self._names))
        moves, limits = pairs[::2], numbers.take(pairs[1::2], mode="clip")
        is_kept = (shape_of.take(moves // 2, mode="clip") >= 0) & (limits >= 0)
        hour = np.repeat(np.arange(len(sizes)), sizes.clip(0))
        self._sizes = np.where(sizes < 0, -1, np.bincount(hour[is_kept], minlength=len(sizes)))
        self._pairs = np.column_stack([moves, limits])[is_kept].astype(np.int32)

    def solve(
        self,
        hours: slice,
        costs: Numbers,
        limits: Numbers,
        signals: np.ndarray,
        weights: np.ndarray,
        *,
        by_hour: bool,
    ) -> Swept:
        """Solve a run of the hours, which have these signals and weights."""
        costs, limits = _typed_numbers(costs), _typed_numbers(limits)
        signals, weights = _typed(signals), _typed(weights)
        sizes, first = self._sizes[hours], self._sizes[: hours.start].clip(0).sum()
        before, own, after = np.split(self._pairs, [first, first + sizes.clip(0).sum()])
        (state, nudges), count = (
            self._state_for(self._moves(limits, own[:, 0]), costs, signals[0]),
            len(weights),
        )
        room = np.arange(len(state.basis.moves))
        bases = np.empty((count, len(room), 2), dtype=np.int32)
        bases[room < sizes[:, None]] = own
        kept, columns, stacked = count if by_hour else 0, len(costs.steady), len(limits.steady)
        hourly = Hourly(sizes, bases, np.zeros((kept, columns)), np.zeros((kept, stacked)))
        sums = Sums(*(np.zeros(size) for size in (columns, len(costs.target), stacked, len(limits.target))))
        state = at_work(state)
        pivots = sweep(self._structure, state, costs, limits, nudges, signals, weights, hourly, sums)
        self._state = at_rest(state), nudges
        self._pairs = np.concatenate([before, bases[room < sizes[:, None]], after])
        return Swept(sizes >= 0, sums, hourly.values, hourly.multipliers, pivots)

    def _state_for(self, needed: np.ndarray, costs: Numbers, signals: np.ndarray) -> tuple[State, np.ndarray]:
        """The last one, with the shift factors that it has gathered, if it has these moves and few others."""
        count = np.count_nonzero(needed)
        if self._state is not None:
            numbers = self._state[0].moves.number
            if np.count_nonzero(needed[numbers]) == count >= _LEAST_USED_SHARE * len(numbers):
                return self._state
            if count >= _LEAST_USED_SHARE * np.count_nonzero(needed | self._offered):
                needed = needed | self._offered
        self._offered, numbers = needed, np.flatnonzero(needed)
        self._state = blank_state(self._structure, numbers), _nudges(numbers, costs, signals)
        return self._state

    def _moves(self, limits: Numbers, basic: np.ndarray) -> np.ndarray:
        """Which may have room in some hour, or are basic in one. What is not built has none."""
        varies = np.zeros(len(limits.steady), dtype=bool)
        varies[limits.target[limits.coefficient != 0]] = True
        rows = len(self._structure.at_least)
        (lower, upper), (lower_varies, upper_varies) = (
            a[rows:].reshape(2, -1) for a in (limits.steady, varies)
        )
        has_room = np.column_stack([(upper > 0) | upper_varies, (lower < 0) | lower_varies])
        has_room[self._structure.shape_of < 0] = False
        has_room.ravel()[basic] = True
        return has_room.ravel()


def _typed(array: np.ndarray, kind: type = np.float64) -> np.ndarray:
    """Numba would compile again for another type or layout, or for a read-only array."""
    return np.require(array, kind, ("C", "A", "W"))


def _typed_numbers(numbers: Numbers) -> Numbers:
    fixed, target, signal, coefficient = numbers
    return Numbers(_typed(fixed), _typed(target, np.uint32), _typed(signal, np.uint32), _typed(coefficient))


def _nudges(numbers: np.ndarray, costs: Numbers, signals: np.ndarray) -> np.ndarray:
    """A different small cost on each move, the same in every pass."""
    varying = np.bincount(costs.target, costs.coefficient * signals[costs.signal], len(costs.steady))
    sizes = np.abs(costs.steady + varying)[numbers // 2]
    sizes = sizes[sizes > 0]
    unit = _TYPICAL_NUDGE * np.median(sizes) + _LEAST_NUDGE * sizes.max() if len(sizes) else _TYPICAL_NUDGE
    return np.asarray(unit * (1 + mix(numbers.astype(np.uint64), 0) / 2.0**64))
