"""Bringing the stores and the hours to agree on one plan's dispatch.

This is the alternating direction method of multipliers. The hours answer the stores' elastic offers with
outputs and prices, and each store then plans its year anew, near what the hours took.
"""

from __future__ import annotations

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import sparse

from pypsa_coopt.solver import highs
from pypsa_coopt.solver.arrays import dot, picker
from pypsa_coopt.solver.benders.cluster_solver import ClusterSolver
from pypsa_coopt.solver.benders.search import Search, Trial
from pypsa_coopt.solver.benders.workers import Bases
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.split.hourly import Cluster
from pypsa_coopt.solver.split.parts import LARGEST_COST
from pypsa_coopt.solver.ties import offers
from pypsa_coopt.solver.ties.chain import IN, OUT, Operation
from pypsa_coopt.solver.ties.offers import Standing
from pypsa_coopt.solver.ties.port import Offer
from pypsa_coopt.solver.ties.posing import Site, TiedHours

# The share of the hours' answer that a store takes up. More swings where a few hours set the plan.
_UPTAKE = 0.5
# Of the price, by which it rises over the power that a store uses; and the least share that is taken to be.
_STIFFNESS, _LEAST_USE = 0.6, 0.05
_NO_SIZE, _ROUNDING, _MARGIN = 1e-3, 1e-7, 1e-6
# Of an hour's dearest cost.
_PENALTY = 3.0
_MENDING_PASSES, _GENTLE_PASSES = 10, 3


@dataclass(frozen=True)
class Answer:
    """Of the hours to one offer."""

    departure: np.ndarray
    """From the pinned output, per unit of size."""
    prices: np.ndarray


class Coordination:
    """Of one plan. Its yearly limits are charged at the prices that the plan found for them."""

    def __init__(
        self, hours: TiedHours, plan: Trial, enough: float, pool: ThreadPoolExecutor, search: Search
    ) -> None:
        """The two sides agree once their differences are worth little `enough`."""
        self._hours, self._enough, self._pool, self._search = hours, enough, pool, search
        self._split, self._periods, self._sites = hours.split, hours.levels[-1], hours.sites
        self._solvers = [
            ClusterSolver(cast(Cluster, cluster), basis, threading.Event())
            for cluster, basis in zip(hours.split.subproblems, hours.bases, strict=True)
        ]
        self._totals = hours.split.totals @ plan.point
        self._prices = np.zeros(len(hours.split.links)) if plan.blend is None else plan.blend.best
        self._sizes = [site.port.size(plan.point) for site in hours.sites]
        self._answers: list[Answer] = []

    def opening(self) -> list[Standing]:
        """At rest, at the prices that the hours then have."""
        operations = _at_rest(self._sites)
        answers = self._ask(_firm_offers(self._hours, operations))
        return [
            Standing(operation, answer.prices, _stiffness(site, answer.prices))
            for site, operation, answer in zip(self._sites, operations, answers, strict=True)
        ]

    def agreed(self, standings: list[Standing], most_passes: int) -> list[Standing]:
        for _ in range(most_passes):
            standings, discord = self._step(standings)
            if discord <= self._enough:
                break
        return standings

    def _step(self, standings: Sequence[Standing]) -> tuple[list[Standing], float]:
        """The next standings, and what the built stores' differences with the hours are worth."""
        self._answers = answers = self._ask(open_offers(self._hours, standings))

        def following(site: Site, size: float, standing: Standing, answer: Answer) -> Standing:
            self._search.deadline.check()
            return _adjusted(site, standing, answer) if size > _NO_SIZE else standing

        after = list(self._pool.map(following, self._sites, self._sizes, standings, answers))
        discord = 0.0
        for site, size, old, new, answer in zip(
            self._sites, self._sizes, standings, after, answers, strict=True
        ):
            moved = np.abs(new.operation.output - old.operation.output) + np.abs(answer.departure)
            discord += size * dot(site.weights * moved, np.abs(answer.prices - new.prices))
        return after, discord

    def with_idle_sites(self, standings: Sequence[Standing]) -> list[Standing]:
        """A store of no size changes no hour, so it takes the last prices as they are."""

        def following(site: Site, size: float, standing: Standing, answer: Answer) -> Standing:
            self._search.deadline.check()
            return standing if size > _NO_SIZE else _taking_prices(site, answer.prices)

        return list(self._pool.map(following, self._sites, self._sizes, standings, self._answers))

    def bases(self) -> Bases:
        return [solver.basis() for solver in self._solvers]

    def deliverable(self, standings: Sequence[Standing]) -> list[Operation] | None:
        """Operations near these that every hour can take, if any are found.

        A store gives up what an hour refuses. If that only moves the fault, it may just do less than before.
        """
        operations = [standing.operation for standing in standings]
        limits = [site.port.chain.most[[OUT, IN]].copy() for site in self._sites]
        for attempt in range(_MENDING_PASSES):
            answers = self._ask(_firm_offers(self._hours, operations))
            is_refused = [
                np.abs(one.departure) * size > _ROUNDING
                for one, size in zip(answers, self._sizes, strict=True)
            ]
            if not any(refused.any() for refused in is_refused):
                return operations
            for number in np.flatnonzero([refused.any() for refused in is_refused]).tolist():
                self._search.deadline.check()
                site, standing, most = self._sites[number], standings[number], limits[number]
                output = operations[number].output + answers[number].departure
                taken = (np.array([output, -output]) - _MARGIN).clip(min=0.0)
                hours = is_refused[number] | (attempt >= _GENTLE_PASSES)
                most[:, hours] = np.minimum(most, taken)[:, hours]
                if (mended := _operate(site, standing.prices, standing.stiffness, output, most)) is None:
                    return None
                operations[number] = mended
        return None

    def _ask(self, offered: Sequence[Offer]) -> list[Answer]:
        self._hours.pose(offered)
        answers = [Answer(*np.zeros((2, len(site.weights)))) for site in self._sites]
        parts = [(number, part) for number, period in enumerate(self._periods) for part in period.parts]
        readers = [self._reader(number) for number in range(len(self._periods))]

        def ask(number: int) -> None:
            highs.claim_one_thread()
            (period, part), cluster = parts[number], self._split.subproblems[number]
            sites, columns, entries = readers[period]
            if not sites:
                return
            prices = self._prices[self._split.budgets.link[cluster.budgets]]
            totals = self._totals[cluster.totals]
            for run in self._solvers[number].runs(totals, prices, self._search.deadline, by_hour=True):
                if run.infeasible:
                    raise BreakdownError("an hour had no dispatch, whatever its storage did")
                departures = run.swept.values @ columns
                at_ports = run.swept.multipliers[:, : entries.shape[0]] @ entries
                for place, site in enumerate(sites):
                    answers[site].prices[part.hours[run.hours]] = at_ports[:, place]
                    if self._sizes[site] > _NO_SIZE:
                        answers[site].departure[part.hours[run.hours]] = (
                            departures[:, place] / self._sizes[site]
                        )

        list(self._pool.map(ask, range(len(parts))))
        self._search.rounds += 1
        self._search.report()
        return answers

    def _reader(self, period: int) -> tuple[list[int], sparse.csr_array, sparse.csr_array]:
        """A period's sites, and what gives their departures from an hour's values, and their prices."""
        sites = [number for number, site in enumerate(self._sites) if site.period == period]
        reduction = self._periods[period].reduction
        program = reduction.program
        columns = [reduction.reduced(self._sites[site].port.columns) for site in sites]
        port_of = np.full(program.matrix.shape[1], -1)
        for place, own in enumerate(columns):
            port_of[own] = place
        steps = np.array([own[-1] for own in columns], dtype=int)
        return (
            sites,
            picker(port_of, np.ones(len(port_of)), len(sites)),
            program.matrix[:, steps] * program.unit,
        )


def open_offers(hours: TiedHours, standings: Sequence[Standing]) -> list[Offer]:
    """Before any price is known, storage rests unless an hour cannot do without it."""
    if not standings:
        return _firm_offers(hours, _at_rest(hours.sites))
    return [
        offers.elastic(site.port, own, site.weights) for site, own in zip(hours.sites, standings, strict=True)
    ]


def _firm_offers(hours: TiedHours, operations: Sequence[Operation]) -> list[Offer]:
    dearest = [LARGEST_COST * period.reduction.program.unit for period in hours.levels[-1]]
    pairs = zip(hours.sites, operations, strict=True)
    return [offers.firm(site.port, own, _PENALTY * dearest[site.period]) for site, own in pairs]


def _at_rest(sites: Sequence[Site]) -> list[Operation]:
    if None in (operations := [site.port.chain.at_rest for site in sites]):
        raise BreakdownError("a storage unit cannot keep to its own limits")
    return cast(list[Operation], operations)


def _adjusted(site: Site, standing: Standing, answer: Answer) -> Standing:
    prices = standing.prices + _UPTAKE * (answer.prices - standing.prices)
    wanted = standing.operation.output + _UPTAKE * answer.departure
    stiffness = _stiffness(site, prices) / _power_in_use(site, standing.operation)
    if (operation := _operate(site, prices, stiffness, wanted)) is None:
        return standing
    return Standing(operation, prices - stiffness * (operation.output - wanted), stiffness)


def _taking_prices(site: Site, prices: np.ndarray) -> Standing:
    if (operation := _operate(site, prices, 0 * prices, 0 * prices)) is None:
        raise BreakdownError("no schedule was found for a storage unit")
    return Standing(operation, prices, _stiffness(site, prices))


def _stiffness(site: Site, prices: np.ndarray) -> np.ndarray:
    """Supply is steep where it is dear."""
    sizes, power = np.abs(prices), site.port.chain.most[[OUT, IN]].max() or 1.0
    return np.asarray(_STIFFNESS * (sizes + (np.median(sizes) or sizes.mean() or 1.0)) / power)


def _power_in_use(site: Site, operation: Operation) -> float:
    """As a share. Storage that is built for its energy uses little, and its prices would hardly move."""
    share = np.abs(operation.output).max() / (site.port.chain.most[[OUT, IN]].max() or 1.0)
    return float(np.clip(share, _LEAST_USE, 1.0)) if share > _NO_SIZE else 1.0


def _operate(
    site: Site, prices: np.ndarray, stiffness: np.ndarray, wanted: np.ndarray, most: np.ndarray | None = None
) -> Operation | None:
    weights = site.weights
    return site.port.chain.operate(
        site.port.costs * weights, prices * weights, stiffness * weights, wanted, most
    )
