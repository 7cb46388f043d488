"""The kernel as Python sees it: the working arrays of one program, and each hour's basis."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from pypsa_coopt.solver.arrays import mix
from pypsa_coopt.solver.decomposition.parametric import ParametricProgram, Terms
from pypsa_coopt.solver.kernel.elimination import Structure, structure_of
from pypsa_coopt.solver.kernel.state import MOST_BINDING, SimplexState, at_rest, at_work, blank_state
from pypsa_coopt.solver.kernel.sweep import Hourly, Numbers, WeightedSums, sweep
from pypsa_coopt.solver.kernel.warm_up import warm_up

# Of a typical cost and of the largest: far below any difference that matters, and far above rounding errors.
_TYPICAL_PERTURBATION, _LEAST_PERTURBATION = 1e-9, 2e-12
_LEAST_USED_SHARE = 0.9
_MARK = -1
"""Starts a packed basis, and tells it from one of HiGHS."""
_structures: WeakKeyDictionary[ParametricProgram, Structure] = WeakKeyDictionary()


class HourlyBases:
    """Each hour's pairs of a basic move and a binding limit. The size -1 stands for no basis."""

    def __init__(self, structure: Structure, count: int, packed: np.ndarray) -> None:
        """`packed` is any earlier `packed()`. If it is of another program, it is at worst a poor start."""
        flows, _, rows, *_ = structure.elimination
        self._names = np.r_[2 * flows.astype(np.int32), 2 * rows.astype(np.int32) + 1]
        """Of the limits: by their columns and rows, which mean the same after the matrix has changed."""
        self.sizes, self.pairs = np.full(count, -1), np.zeros((0, 2), dtype=np.int32)
        sizes, pairs = np.split(packed[1:], [count])
        if len(sizes) < count or packed[0] != _MARK or len(pairs) != 2 * sizes.clip(0).sum():
            return
        if pairs.min(initial=0) < 0 or sizes.max() > min(len(self._names), MOST_BINDING):
            return
        numbers = np.full(self._names.max(initial=0) + 2, -1, dtype=np.int32)
        numbers[self._names] = np.arange(len(self._names))
        moves, limits = pairs[::2], numbers.take(pairs[1::2], mode="clip")
        is_known = (np.append(structure.shape_of, -1).take(moves // 2, mode="clip") >= 0) & (limits >= 0)
        hour = np.repeat(np.arange(count), sizes.clip(0))
        self.sizes = np.where(sizes < 0, -1, np.bincount(hour[is_known], minlength=count))
        self.pairs = np.column_stack([moves, limits])[is_known].astype(np.int32)

    def packed(self) -> np.ndarray:
        pairs = np.column_stack([self.pairs[:, 0], self._names[self.pairs[:, 1]]])
        return np.concatenate([[_MARK], self.sizes, pairs.ravel()], dtype=np.int32, casting="unsafe")


class Workspace:
    """Serves `users` subproblems, one at a time. They share the shift factors that it has worked out."""

    def __init__(self, program: ParametricProgram, users: int = 1) -> None:
        warm_up()
        if program not in _structures:
            _structures[program] = structure_of(program)
        self._program, self._structure, self._users = program, _structures[program], users
        self._state: tuple[SimplexState, np.ndarray] | None = None
        self._allowed = np.zeros(2 * len(self._structure.shape_of), dtype=bool)
        self._loaded: tuple[object, Numbers, Numbers, np.ndarray] | None = None

    def bases(self, count: int, packed: np.ndarray) -> HourlyBases:
        return HourlyBases(self._structure, count, packed)

    def load(self, costs: Terms, prices: np.ndarray, totals: np.ndarray) -> None:
        """The numbers that the next hours are solved with."""
        key = id(costs), prices.tobytes(), totals.tobytes()
        if self._loaded is None or self._loaded[0] != key:
            limits = _numbers(self._program.limits, totals)
            self._loaded = key, _numbers(costs, prices), limits, self._moves_with_room(limits)

    def solve(
        self,
        bases: HourlyBases,
        hours: slice,
        parameters: np.ndarray,
        weights: np.ndarray,
        values: np.ndarray,
        multipliers: np.ndarray,
    ) -> tuple[np.ndarray, WeightedSums]:
        """Returns which hours it solved. `values` and `multipliers` are filled, unless they have no rows."""
        assert self._loaded is not None
        (_, costs, limits, has_room), parameters, weights = self._loaded, _typed(parameters), _typed(weights)
        sizes, first = bases.sizes[hours], bases.sizes[: hours.start].clip(0).sum()
        before, own, after = np.split(bases.pairs, [first, first + sizes.clip(0).sum()])
        needed = has_room.copy()
        needed[own[:, 0]] = True
        state, perturbations = self._state_for(needed, costs, parameters[0])
        room = np.arange(len(state.basis.moves))
        table = np.empty((len(weights), len(room), 2), dtype=np.int32)
        table[room < sizes[:, None]] = own
        sums = WeightedSums(*(np.zeros(len(part)) for numbers in (costs, limits) for part in numbers[:2]))
        hourly = Hourly(sizes, table, values, multipliers)
        sweep(self._structure, state, costs, limits, perturbations, parameters, weights, hourly, sums)
        bases.pairs = np.concatenate([before, table[room < sizes[:, None]], after])
        return sizes >= 0, sums

    def rest(self) -> None:
        """Free most of the memory until the next pass."""
        self._loaded = None
        if self._state is not None:
            self._state = at_rest(self._state[0], self._users), self._state[1]

    def _state_for(
        self, needed: np.ndarray, costs: Numbers, parameters: np.ndarray
    ) -> tuple[SimplexState, np.ndarray]:
        """The last one, with the shift factors that it has gathered, if it has these moves and few others."""
        count = np.count_nonzero(needed)
        if (needed & ~self._allowed).any() or count < _LEAST_USED_SHARE * np.count_nonzero(self._allowed):
            both, self._state = needed | self._allowed, None
            self._allowed = both if count >= _LEAST_USED_SHARE * np.count_nonzero(both) else needed
        if self._state is None:
            moves = np.flatnonzero(self._allowed)
            self._state = blank_state(self._structure, moves), _perturbations(moves, costs, parameters)
        self._state = at_work(self._state[0]), self._state[1]
        return self._state

    def _moves_with_room(self, limits: Numbers) -> np.ndarray:
        """Those that may have some in some hour. What is not built has none."""
        varies = np.zeros(len(limits.steady), dtype=bool)
        varies[limits.target[limits.coefficient != 0]] = True
        (_, lower, upper), (_, lower_varies, upper_varies) = map(
            self._program.unstack, (limits.steady, varies)
        )
        has_room = np.column_stack([(upper > 0) | upper_varies, (lower < 0) | lower_varies])
        has_room[self._structure.shape_of < 0] = False
        return has_room.ravel()


def _typed(array: np.ndarray) -> np.ndarray:
    """Numba would compile again for another type or layout, or for a read-only array."""
    return np.require(array, np.float64, ("C", "A", "W"))


def _numbers(terms: Terms, factors: np.ndarray) -> Numbers:
    varying = terms.entries[1]
    target, parameter = (part.astype(np.uint32) for part in (varying.target, varying.parameter))
    return Numbers(_typed(terms.steady(factors)), target, parameter, _typed(varying.scaled(factors)))


def _perturbations(moves: np.ndarray, costs: Numbers, parameters: np.ndarray) -> np.ndarray:
    """A different small cost on each move, the same in every pass."""
    varying = np.bincount(costs.target, costs.coefficient * parameters[costs.parameter], len(costs.steady))
    sizes = np.abs(costs.steady + varying)[moves // 2]
    sizes = sizes[sizes > 0] if sizes.any() else np.ones(1)
    unit = _TYPICAL_PERTURBATION * np.median(sizes) + _LEAST_PERTURBATION * sizes.max()
    return np.asarray(unit * (1 + mix(moves.astype(np.uint64), 0) / 2.0**64))
