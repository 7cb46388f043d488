"""Simulating one planning year until its figures are precise.

The years come in fixed batches, and a run may stop only after fixed rounds of them. So its result is the same
for any workers, and after any interruption.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

import numpy as np

from pypsa_coopt.errors import InputError, SolveError
from pypsa_coopt.planning.adequacy.counting import Counting, Questions, Tangents
from pypsa_coopt.planning.adequacy.model import PlannedYear
from pypsa_coopt.planning.adequacy.tally import (
    EVENTS_UNSEEN,
    HOURS,
    METRICS,
    SYSTEM,
    Estimate,
    Tally,
    estimate,
)
from pypsa_coopt.solver import checkpoint
from pypsa_coopt.solver.contract import Resources
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.decomposition.parametric import digest
from pypsa_coopt.solver.simulation.batch import with_start
from pypsa_coopt.solver.simulation.prepared import PreparedSystem
from pypsa_coopt.solver.simulation.sharing import SharingPrograms
from pypsa_coopt.solver.simulation.workers import run_each

EUE = METRICS.index("eue")
_FIRST_YEARS, _LEAST_LIMIT, _MOST_YEARS = 256, 1000, 100_000
_USUAL_YEARS, _USUAL_STORAGE_YEARS = (500, 8000), (500, 2000)
LEAST_SHORT_YEARS = 30
"""With fewer, a standard error is itself too uncertain to stop by."""
_LANES, _MOST_STORE_LANES = 64, 3200
_HARDEST_SHARE = 0.08
_KEPT_BYTES = 1e9
_SOLVE_WORK = 60
"""Solving an hour takes as long as screening so many."""
_STORAGE_WORK, _WORK_WITHOUT_RISK = 20, 0.25


@dataclass(frozen=True)
class Stopping:
    tolerance: float = 0.05
    """For the standard error of EUE, as a share of it."""
    most_years: int | None = None
    """By default as many as a fixed amount of work allows, and at least a thousand."""
    time_limit: float | None = None


class Sampler:
    """Of one plan's planning year. Simulated years are numbered within each weather year."""

    def __init__(
        self,
        planned: PlannedYear,
        questions: Questions,
        seed: Sequence[int],
        resources: Resources,
        saved: Path | None = None,
        steps: Sequence[np.ndarray] = (),
    ) -> None:
        """Batches are `saved` in that folder. Given `steps` by weather year, the others count as safe."""
        self.planned = planned
        self._questions = questions
        self._seed = tuple(seed)
        self._resources = resources
        self._saved, self._kept, first = saved, dict[int, Counting](), planned.systems[0]
        self._steps = () if first.stores.size.any() else steps  # Storage needs every step.
        self.is_random = len(first.failures.unit_key) > 0
        stores = int(np.count_nonzero(first.stores.size))
        self.lanes = int(np.clip(_MOST_STORE_LANES // max(stores, 1), 4, _LANES))
        self._hour_work = len(first.sizes) // 4 + 16 * len(first.shed) + 60
        self.year_work = len(first.weights) * self._hour_work

    def counting(self, weather: int) -> Counting:
        if weather in self._kept:
            return self._kept[weather]
        steps, chosen = self.planned.steps[weather], self._steps[weather] if self._steps else None
        prepared = with_start(PreparedSystem.of(self.planned.systems[weather], self._resources, chosen))
        programs = None if self._questions.regions is None else SharingPrograms.of(prepared)
        times = np.asarray((steps.times.month - 1) * HOURS + steps.times.hour)
        seed = (*self._seed, steps.weather_year)
        found = Counting(prepared, programs, self._questions, seed, steps.days, steps.day_weights, times)
        if (len(self._kept) + 1) * prepared.hours.reference.nbytes < _KEPT_BYTES:
            self._kept[weather] = found
        return found

    def batches(self, weather: int, years: range) -> Iterator[tuple[Tally, Tangents | None]]:
        parts = [years[start : start + self.lanes] for start in range(0, len(years), self.lanes)]
        files = [
            None if self._saved is None else self._saved / f"{self._name(weather, part)}.npz"
            for part in parts
        ]
        known = [None if file is None else _load(file) for file in files]
        missing = [part for part, tally in zip(parts, known, strict=True) if tally is None]
        if not missing:
            yield from ((tally, None) for tally in known if tally is not None)
            return
        try:
            with closing(run_each(self.counting(weather), missing, self._resources)) as results:
                for file, tally in zip(files, known, strict=True):
                    found = next(results) if tally is None else (tally, None)
                    if file is not None and tally is None:
                        checkpoint.save(vars(found[0]), file)
                    yield found
        except SolveError as error:
            raise SolveError(error.status, f"In {self.planned.steps[0].year.year}: {error}") from None

    def _name(self, weather: int, years: range) -> str:
        return f"{self._fingerprint}-{weather}-{years.start}-{years.stop}"

    @cached_property
    def _fingerprint(self) -> str:
        """Differs if anything does that a tally depends on."""
        asked = [
            part for one in self._questions if one is not None for part in (one.indptr, one.indices, one.data)
        ]
        days = [part for one in self.planned.steps for part in (one.times.asi8, np.array([one.weather_year]))]
        systems = [np.frombuffer(one.digest, np.uint8) for one in self.planned.systems]
        return digest([*asked, *days, *systems, *self._steps, np.array(self._seed)]).decode()

    def until(
        self, stopping: Stopping, report: Callable[[int, float], None] = lambda *_: None
    ) -> list[Tally]:
        """By weather year. `report` hears the years so far, and the relative error of EUE."""
        count, deadline = len(self.planned.systems), Deadline.after(stopping.time_limit)
        most = max(math.ceil((stopping.most_years or _MOST_YEARS) / count), 2) if self.is_random else 1
        tallies, done, wanted, error = dict[int, Tally](), 0, _FIRST_YEARS / count, math.inf
        while done < most:
            end = min(math.ceil(wanted / self.lanes) * self.lanes, most)
            for weather in range(count):
                for tally, _ in self.batches(weather, range(done, end)):
                    tallies[weather] = tallies[weather] + tally if weather in tallies else tally
                    report(sum(one.years for one in tallies.values()), error)
            done, found = end, list(tallies.values())
            mean, spread = (part[SYSTEM, EUE] for part in estimate(found))
            error = spread / mean if sum(one.short_years for one in found) >= LEAST_SHORT_YEARS else math.inf
            if stopping.most_years is None:
                work = self._resources.tuning.simulation_work * (1 if mean else _WORK_WITHOUT_RISK)
                limit = max(self._affordable(found, work), math.ceil(_LEAST_LIMIT / count))
                most = min(limit, math.ceil(_MOST_YEARS / count)) if self.is_random else 1
            if error < stopping.tolerance or deadline.left == 0:
                break
            needed = (error / stopping.tolerance) ** 2 if stopping.tolerance else math.inf
            wanted = done * min(max(1.05 * needed, 1.2), 2.0)
        return list(tallies.values())

    def hardest_steps(self, tallies: Sequence[Tally]) -> list[np.ndarray]:
        """By weather year, those that can stand for a large system in a search; none for a small one."""
        if self.year_work <= self._resources.tuning.risky_hours_work:
            return []
        found = []
        for system, tally in zip(self.planned.systems, tallies, strict=True):
            load = self.planned.loads.at(system.parameters, system.sizes).sum(axis=1)
            hardest = np.lexsort((-load, -tally.unproven))[: int(_HARDEST_SHARE * len(load))]
            found.append(np.union1d(hardest, np.flatnonzero(tally.short)))
        return found

    def usual_years(self) -> int:
        """Of each weather year, for each simulation on the way to a standard. It depends on no plan."""
        systems, has_stores = self.planned.systems, len(self.planned.systems[0].store_size) > 0
        hours = sum(len(one.weights) for one in systems) * (_STORAGE_WORK if has_stores else 1)
        years = len(systems) * self._resources.tuning.standard_work / (hours * self._hour_work)
        years = np.clip(years, *(_USUAL_STORAGE_YEARS if has_stores else _USUAL_YEARS))
        return _LANES * math.ceil(years / (len(systems) * _LANES))

    def _affordable(self, tallies: Sequence[Tally], work: float) -> int:
        """How many years of each weather year take so much work, going by these."""
        hours = sum((one.years * len(one.short) + _SOLVE_WORK * one.solved) / one.years for one in tallies)
        return int(work / (hours * self._hour_work))

    def risk(self, tallies: Sequence[Tally]) -> Risk:
        mean, error = estimate(tallies)
        years = sum(one.years for one in tallies)
        event = np.array([HOURS, 1.0, HOURS * self.planned.largest_mw]) * self.is_random
        is_unseen = mean[:, :1] == 0
        bound = np.where(is_unseen & self.is_random, EVENTS_UNSEEN * event / years, np.nan)
        return Risk(Estimate(mean, np.where(is_unseen, event / years, error)), bound, years)


@dataclass(frozen=True, eq=False)
class Risk:
    """By area and metric. An event that was never seen is taken to lack the largest unit for a day."""

    estimate: Estimate
    """Without a shortfall, the error is what one event would have made it."""
    bound: np.ndarray
    """At 95% confidence, where none was seen; else NaN."""
    years: int


def _load(file: Path) -> Tally | None:
    """None if it is missing or damaged, and so must be simulated again."""
    with suppress(InputError, KeyError):
        stored = checkpoint.load(file)
        return Tally(*(stored[one.name][()] for one in fields(Tally)))
    return None
