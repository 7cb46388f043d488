"""Some simulated years of one system, side by side."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from pypsa_coopt.errors import SolveError
from pypsa_coopt.solver.arrays import mix
from pypsa_coopt.solver.simulation.compiled import arrays
from pypsa_coopt.solver.simulation.compiled.arrays import CHARGE, DRAW, Events, States, Stores
from pypsa_coopt.solver.simulation.compiled.chains import draw
from pypsa_coopt.solver.simulation.compiled.fill import fill
from pypsa_coopt.solver.simulation.compiled.screen import screen
from pypsa_coopt.solver.simulation.compiled.stores import advance, settle
from pypsa_coopt.solver.simulation.hours import HourSolver, InfeasibleRowError
from pypsa_coopt.solver.simulation.prepared import PreparedSystem
from pypsa_coopt.solver.simulation.system import NOISE, SHED_COST

_NUMBERS_AT_A_TIME = 1_000_000
_LEAST_PRICE = 1e-6
_SAME_LEVEL = 1e-6


@dataclass(frozen=True, eq=False)
class Solved:
    """A row for each of some states."""

    lane: np.ndarray
    hour: np.ndarray
    out: np.ndarray
    """By group, the share that is out."""
    numbers: np.ndarray
    """1, the limits and the costs. These and the `values` are counted from the `origins`."""
    origins: np.ndarray
    values: np.ndarray
    duals: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> Solved:
        return Solved(*(getattr(self, one.name)[rows] for one in fields(self)))


def year_keys(seed: Sequence[int], years: range) -> np.ndarray:
    """What names the random numbers of each of these simulated years."""
    salt = np.random.SeedSequence(list(seed)).generate_state(1, np.uint64)
    return mix(mix(np.array(years, dtype=np.uint64), 0) ^ salt, 1)


def draw_events(prepared: PreparedSystem, keys: np.ndarray) -> Events:
    chains, lanes = prepared.chains, len(keys)
    failures = np.minimum(*chains.hazards[:, :, -1])[chains.kind].sum()
    room = int(lanes * (2.2 * failures + len(chains.key) + 100))
    while not draw(chains, keys, events := _no_events(prepared, lanes, room)):
        room *= 2
    return events


def mean_events(prepared: PreparedSystem, scale: float = 1.0) -> Events:
    """One lane, in which each group is always out by its mean rate, times the scale."""
    chains, events = prepared.chains, _no_events(prepared, 1, 0)
    rates = prepared.system.failures.rates.mean(axis=1)[chains.kind]
    np.add.at(events.out[:, 0], chains.group, scale * chains.share * rates)
    return events


def _no_events(prepared: PreparedSystem, lanes: int, room: int) -> Events:
    starts, cursor = np.zeros(lanes + 1, dtype=np.int64), np.zeros(lanes, dtype=np.int64)
    out = np.zeros((prepared.system.failures.groups + 1, lanes))
    return Events(starts, np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room), cursor, out)


def trait(stores: Stores, which: int, hours: np.ndarray | int) -> np.ndarray:
    """By hour and store, at its size."""
    values = stores.table[np.expand_dims(hours, -1), stores.traits[which]]
    return np.asarray(values * stores.size if which <= arrays.INFLOW else values)


class YearBatch:
    def __init__(self, prepared: PreparedSystem, events: Events, unscreened: slice = slice(0)) -> None:
        """The `unscreened` hours are solved even if they need not be."""
        self.prepared, self._events, self.solver = prepared, events, HourSolver(prepared.program)
        self._cost = prepared.system.cost
        self.lanes = len(events.cursor)
        self._proven = np.ones((self.lanes, len(prepared.system.parameters)), dtype=bool)
        screen(prepared.structure, prepared.hours, prepared.recourse, events, self._proven)
        self._proven[:, unscreened] = False
        self.levels = np.tile(prepared.start, (self.lanes, 1))
        self.lowest = self.levels.copy()
        self._steps: list[tuple[States, np.ndarray]] = []
        """With storage, the states that were solved together, and which of them were short."""

    @property
    def has_stores(self) -> bool:
        return len(self.prepared.start) > 0

    @property
    def solved(self) -> int:
        """How many hours of all lanes took a solve."""
        return (
            sum(len(is_short) for _, is_short in self._steps) if self.has_stores else int(self.unproven.sum())
        )

    @property
    def unproven(self) -> np.ndarray:
        """By hour, in how many lanes the screen could not prove it."""
        return np.asarray(self.lanes - self._proven.sum(axis=0))

    def shortfalls(self) -> Iterator[Solved]:
        """The states that have one. Without storage, their duals are the prices of unserved energy."""
        if self.has_stores:
            for _ in self.states():
                pass
            short = [_some(states, is_short) for states, is_short in self._steps if is_short.any()]
            parts = (
                self._in_parts(States(*map(np.concatenate, zip(*short, strict=True)))) if short else iter(())
            )
        else:
            parts = self.states()
        for solved in parts:
            if (is_short := self._is_short(solved)).any():
                yield solved[is_short]

    def states(self) -> Iterator[Solved]:
        """All that must be solved, in the order of time in each lane."""
        stores, count = self.prepared.stores, len(self.prepared.start)
        if not count:
            lane, hour = map(np.ascontiguousarray, np.nonzero(~self._proven))
            yield from self._in_parts(
                States(lane, hour, np.zeros((len(lane), 0)), np.zeros((len(lane), 0), bool))
            )
            return
        hours, shape = np.zeros(self.lanes, dtype=np.int64), (self.lanes, count)
        found = States(hours.copy(), hours.copy(), np.zeros(shape), np.zeros(shape, dtype=bool))
        while number := advance(stores, self._events, self._proven, hours, self.levels, found):
            solved = self._solved(states := States(*(part[:number].copy() for part in found)))
            settle(stores, states, solved.values, self.levels)
            np.minimum(self.lowest, self.levels, out=self.lowest)
            self._steps.append((states, self._is_short(solved)))
            yield solved

    def priced_backwards(self) -> Iterator[Solved]:
        """After `shortfalls`, with storage: the states in which a MW has a value, the last first.

        A MW in an hour without a shortfall has one if it spares a store that later runs empty. So each state
        is solved again, with the stores' energy at what it is worth after it, as in dual dynamic programming.
        """
        stores = self.prepared.stores
        worth, feeds = np.zeros_like(self.levels), self.prepared.program.matrix[:, stores.columns[:, DRAW]]
        later = np.full(self.lanes, len(stores.durations))
        for states, is_short in reversed(self._steps):
            if not (matters := is_short | worth[states.lane].any(axis=1)).any():
                continue
            states = _some(states, matters)
            after = (
                worth[states.lane]
                * trait(stores, arrays.KEPT, states.hour) ** (later[states.lane] - states.hour)[:, None]
            )
            solved = self._solved(states, after)
            before = _worth_before(stores, states, solved, after, solved.duals @ feeds)
            worth[states.lane], later[states.lane] = before * ~states.was_full, states.hour
            yield solved

    def _is_short(self, solved: Solved) -> np.ndarray:
        return np.asarray(solved.values[:, self.prepared.system.shed].sum(axis=1) > NOISE)

    def _in_parts(self, states: States) -> Iterator[Solved]:
        count = max(_NUMBERS_AT_A_TIME // len(self.prepared.varies), 1)
        for start in range(0, len(states.lane), count):
            yield self._solved(_some(states, slice(start, start + count)))

    def _solved(self, states: States, worth: np.ndarray | None = None) -> Solved:
        prepared, count, stores = self.prepared, len(states.lane), self.prepared.stores
        numbers, origins = np.empty((count, 1 + len(prepared.varies))), np.empty((count, len(self._cost)))
        out = np.empty((count, len(self._events.out)))
        fill(
            prepared.hours, prepared.recourse, stores, self._events, states, self._cost, numbers, origins, out
        )
        if worth is not None:
            cost = numbers[:, -len(self._cost) :]
            cost[:, stores.columns[:, DRAW]] = worth / trait(stores, arrays.EFFICIENCY_OUT, states.hour)
            cost[:, stores.columns[:, CHARGE]] = -worth * trait(stores, arrays.EFFICIENCY_IN, states.hour)
        try:
            return Solved(states.lane, states.hour, out, numbers, origins, *self.solver.solve(numbers))
        except InfeasibleRowError as error:
            hour = states.hour[error.args[0]] + 1
            raise SolveError("infeasible", f"Hour {hour:,} has no dispatch, even with load shed.") from None


def _some(states: States, rows: np.ndarray | slice) -> States:
    return States(*(part[rows] for part in states))


def _worth_before(
    stores: Stores, states: States, solved: Solved, after: np.ndarray, prices: np.ndarray
) -> np.ndarray:
    """One more MWh is worth the price where energy limits the output, or displaces what fills the store."""
    hour, stored, duration = states.hour, states.stored, stores.durations[states.hour, None]
    share, energy = 1 - solved.out[:, stores.group], trait(stores, arrays.ENERGY, hour)
    into, out = trait(stores, arrays.EFFICIENCY_IN, hour), trait(stores, arrays.EFFICIENCY_OUT, hour)
    most_out = trait(stores, arrays.POWER_OUT, hour) * share * duration / out
    most_in = trait(stores, arrays.POWER_IN, hour) * share * duration * into
    prices = prices.clip(min=0.0)
    worth = np.where(
        stored - trait(stores, arrays.FLOOR, hour) < most_out, np.maximum(after, prices * out), after
    )
    worth = np.where(
        (stored <= energy) & (energy - stored < most_in), np.minimum(worth, prices / into), worth
    )
    worth = np.where(stored > energy, prices * out * (stored - energy < most_out), worth)
    return np.where(worth > _LEAST_PRICE * SHED_COST, worth, 0.0)


def with_start(prepared: PreparedSystem) -> PreparedSystem:
    """A cyclic store starts at the level at which it ends a year of mean outages that starts there."""
    is_cyclic, stores = np.isnan(prepared.start), prepared.stores
    full = trait(stores, arrays.ENERGY, len(stores.durations) - 1)
    start = np.where(is_cyclic, full, prepared.start)
    for attempt in range(3 * is_cyclic.any()):
        batch = YearBatch(replace(prepared, start=start), mean_events(prepared))
        for _ in batch.states():
            pass
        end = np.where(is_cyclic, batch.levels[0], start)
        falls, start = end < start - _SAME_LEVEL * full, end
        if not falls.any():
            break
        if attempt == 1:  # It would go on falling from year to year, until it runs empty in each.
            start = end - falls * (batch.lowest[0] - trait(stores, arrays.FLOOR, 0)).clip(
                0.0, end.clip(min=0.0)
            )
    return replace(prepared, start=start)
