"""The task of a worker: simulate one batch of years, and count what it finds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pypsa_coopt.planning.adequacy.tally import HOURS, MONTHS, Tally
from pypsa_coopt.solver.arrays import picker
from pypsa_coopt.solver.simulation.batch import Solved, YearBatch, draw_events, mean_events, year_keys
from pypsa_coopt.solver.simulation.prepared import PreparedSystem
from pypsa_coopt.solver.simulation.sharing import Sharing, SharingPrograms
from pypsa_coopt.solver.simulation.slopes import Slopes


class Questions(NamedTuple):
    """What is asked beyond the risk of the whole system."""

    regions: sparse.csr_array | None = None
    """By bus and region. With it comes the risk by bus, and on a copper plate."""
    sizes: sparse.csr_array | None = None
    loads: sparse.csr_array | None = None
    """For credits: by asset or bus and by credit, what grows with a MW of it, and with a MW of its load."""
    decisions: sparse.csr_array | None = None
    """For cuts: by asset and decision."""


class Tangents(NamedTuple):
    """The MWh unserved on some days, or with storage in some years, and their slopes in the decisions."""

    year: np.ndarray
    day: np.ndarray
    mwh: np.ndarray
    slopes: sparse.csr_array


class _Short(NamedTuple):
    lane: np.ndarray
    hour: np.ndarray
    mw: np.ndarray
    """By area."""


@dataclass(frozen=True, eq=False)
class Counting:
    prepared: PreparedSystem
    programs: SharingPrograms | None
    questions: Questions
    seed: tuple[int, ...]
    days: np.ndarray
    day_weights: np.ndarray
    times: np.ndarray
    """By step, its place in a table of months by hours."""

    def batch(self, years: range, unscreened: slice = slice(0)) -> YearBatch:
        return YearBatch(self.prepared, draw_events(self.prepared, year_keys(self.seed, years)), unscreened)

    def __call__(self, years: range) -> tuple[Tally, Tangents | None]:
        return self._count(self.batch(years), years)

    def without_failures(self) -> Tally:
        return self._count(YearBatch(self.prepared, mean_events(self.prepared, 0.0)), range(1))[0]

    def _count(self, batch: YearBatch, years: range) -> tuple[Tally, Tangents | None]:
        system, asked = self.prepared.system, self.questions
        sharing = None if self.programs is None else Sharing(self.prepared, self.programs)
        sums, by_bus = _SlopeSums(self, batch), np.zeros((2, len(system.shed)))
        areas = 3 + (0 if asked.regions is None else asked.regions.shape[1])
        none = np.zeros(0, dtype=np.int64)
        parts = [_Short(none, none, np.zeros((0, areas)))]
        for solved in batch.shortfalls():
            mw = np.zeros((len(solved.lane), areas))
            mw[:, 0] = solved.values[:, system.shed].sum(axis=1)
            if sharing is not None:
                shed = sharing.by_bus(solved)
                mw[:, 1], mw[:, 3:] = sharing.on_copper_plate(solved), shed @ asked.regions
                by_bus += [system.weights[solved.hour] @ part for part in (shed > 0, shed)]
            parts.append(_Short(solved.lane, solved.hour, mw))
            if not batch.has_stores:
                sums.add(solved)
        for solved in batch.priced_backwards() if batch.has_stores and sums.is_wanted else ():
            sums.add(solved)

        short = _Short(*map(np.concatenate, zip(*parts, strict=True)))
        yearly, weights = self._yearly(short, batch.lanes), system.weights[short.hour]
        solvers = [batch.solver, *(() if sharing is None else sharing.solvers)]
        by_time = [
            np.bincount(self.times[short.hour], part, MONTHS * HOURS)
            for part in (weights, weights * short.mw[:, 0])
        ]
        tally = Tally(
            years=len(years),
            short_years=len(np.unique(short.lane)),
            solved=batch.solved,
            by_highs=sum(solver.hours_by_highs for solver in solvers),
            moments=np.array([yearly.sum(axis=0), np.square(yearly).sum(axis=0)]),
            by_time=np.reshape(by_time, (2, MONTHS, HOURS)) * 1.0,
            by_bus=by_bus,
            unproven=batch.unproven,
            short=np.bincount(short.hour, minlength=len(self.days)),
            credits=sums.credits(),
            worst=self._worst(short, years),
        )
        return tally, sums.tangents(short, years)

    def _yearly(self, short: _Short, lanes: int) -> np.ndarray:
        """By lane, area and metric."""
        weights, is_short = self.prepared.system.weights[short.hour, None], short.mw > 0
        days, day = np.unique(short.lane * len(self.days) + self.days[short.hour], return_inverse=True)
        daily = np.zeros((len(days), is_short.shape[1]))
        np.maximum.at(daily, day, is_short * self.day_weights[short.hour, None])
        by_lane, days_by_lane = _summing(short.lane, lanes), _summing(days // len(self.days), lanes)
        yearly = np.stack(
            [by_lane @ (is_short * weights), days_by_lane @ daily, by_lane @ (short.mw * weights)], axis=-1
        )
        yearly[:, 2] = yearly[:, 0] - yearly[:, 1]
        return yearly

    def _worst(self, short: _Short, years: range) -> np.ndarray:
        """An event goes on for as long as each day has a shortfall."""
        if not len(order := np.lexsort((short.hour, short.lane))):
            return np.zeros(4)
        lane, hour = short.lane[order], short.hour[order]
        event = np.r_[0, np.cumsum((np.diff(lane) > 0) | (np.diff(self.days[hour]) > 1))]
        mwh = np.bincount(event, short.mw[order, 0] * self.prepared.system.durations[hour])
        own = event == mwh.argmax()
        return np.array([mwh.max(), years[lane[own][0]], hour[own][0], hour[own][-1]])


class _SlopeSums:
    """Of one batch: by lane for the credits, and by day for the cuts."""

    def __init__(self, counting: Counting, batch: YearBatch) -> None:
        self._counting, self._asked, self._lanes = counting, counting.questions, batch.lanes
        self.is_wanted = self._asked.sizes is not None or self._asked.decisions is not None
        self._slopes = Slopes(counting.prepared, self._asked.decisions is None) if self.is_wanted else None
        self._by_lane = np.zeros(
            (2, batch.lanes, 0 if self._asked.sizes is None else self._asked.sizes.shape[1])
        )
        # A store ties the days together, even one that is only on offer.
        self._days = counting.days * (not len(counting.prepared.system.store_size))
        self._by_day: list[tuple[np.ndarray, sparse.csr_array]] = []

    def _keys(self, lane: np.ndarray, hour: np.ndarray) -> np.ndarray:
        return np.asarray(lane * len(self._days) + self._days[hour])

    def add(self, solved: Solved) -> None:
        if self._slopes is None:
            return
        by_size, by_load = self._slopes.of(solved)
        if self._asked.sizes is not None:
            by_lane = _summing(solved.lane, self._lanes)
            self._by_lane += [
                -(by_lane @ by_size) @ self._asked.sizes,
                (by_lane @ by_load) @ self._asked.loads,
            ]
        if self._asked.decisions is not None:
            keys, day = np.unique(self._keys(solved.lane, solved.hour), return_inverse=True)
            self._by_day.append(
                (keys, sparse.csr_array((_summing(day, len(keys)) @ by_size) @ self._asked.decisions))
            )

    def credits(self) -> np.ndarray:
        saved, caused = self._by_lane
        if self._slopes is not None and self._asked.sizes is not None:
            saved = saved - self._slopes.of_stores(self._lanes) @ self._asked.sizes
        return np.array([saved, caused, saved * saved, caused * caused, saved * caused]).sum(axis=1)

    def tangents(self, short: _Short, years: range) -> Tangents | None:
        if self._slopes is None or self._asked.decisions is None:
            return None
        of_stores = sparse.csr_array(self._slopes.of_stores(self._lanes) @ self._asked.decisions)
        owners, slopes = zip(
            (np.arange(self._lanes) * len(self._days), of_stores), *self._by_day, strict=True
        )
        keys, day = np.unique(self._keys(short.lane, short.hour), return_inverse=True)
        mwh = np.bincount(day, short.mw[:, 0] * self._counting.prepared.system.weights[short.hour], len(keys))
        owner = np.concatenate(owners)
        summing = _summing(np.where(np.isin(owner, keys), np.searchsorted(keys, owner), -1), len(keys))
        lane, day = np.divmod(keys, len(self._days))
        return Tangents(years.start + lane, day, mwh * 1.0, sparse.csr_array(summing @ sparse.vstack(slopes)))


def _summing(owner: np.ndarray, count: int) -> sparse.csr_array:
    return sparse.csr_array(picker(owner, np.ones(len(owner)), count).T)
