"""Planning on streamed hours that storage ties together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pypsa_coopt.solver.benders.search import Search
from pypsa_coopt.solver.benders.start import Remembered, starting_plan
from pypsa_coopt.solver.contract import Solver
from pypsa_coopt.solver.program import Program
from pypsa_coopt.solver.rounds import workers_for
from pypsa_coopt.solver.stream.layout import Period, RawHour
from pypsa_coopt.solver.stream.solver import StreamedSolver
from pypsa_coopt.solver.ties import offers
from pypsa_coopt.solver.ties.alternation import Alternation
from pypsa_coopt.solver.ties.chain import Operation
from pypsa_coopt.solver.ties.coordination import open_offers
from pypsa_coopt.solver.ties.knowledge import Knowledge
from pypsa_coopt.solver.ties.port import Store, with_ports
from pypsa_coopt.solver.ties.posing import Site, TiedHours

if TYPE_CHECKING:
    from linopy import Model


class TiedSolver(StreamedSolver):
    """Its cost is that of schedules that both the stores and the hours can keep to.

    If `sampled`, it plans under the stores' latest offers, which gives neither a true cost nor a bound.
    """

    def __init__(
        self,
        model: Model,
        probe: Model,
        periods: Sequence[Period],
        stores: Sequence[Sequence[Store]],
        known: Knowledge,
        workers: int | None = None,
        client: Any = None,
        priced: Mapping[int, float] | None = None,
        sampled: bool = False,
    ) -> None:
        """`stores` are by period. `known` is shared by all solvers of a network."""
        self._stores, self._known, self._is_sample = stores, known, sampled
        self._sites, self._likeness = list[Site](), list[np.ndarray]()
        super().__init__(model, probe, periods, workers, client, priced, sampled)
        known.expect([site.port.name for site in self._sites])
        shown = list(zip(self._shown_signals, self._likeness, strict=True))
        staff = partial(workers_for, self._split, workers, client)
        self._hours = TiedHours(self._split, self._sites, self._levels, shown, staff, self._memory.bases)
        self._kept: list[Operation] | None = None
        """The schedules of the last plan."""
        self._last_resort: list[Operation] | None = None
        """Another solver's. Its own may be of a plan that further rows have since ruled out."""
        if sampled:
            self._hours.pose(open_offers(self._hours, known.standings))
            self._workers.close()
            self._workers = staff()

    def _widened(
        self, number: int, raw: RawHour, signals: np.ndarray, shown: np.ndarray
    ) -> tuple[RawHour, np.ndarray]:
        raw, ranges, ports = with_ports(raw, signals, self._shown, self._stores[number])
        self._sites += [Site(number, port, self._periods[number].weights) for port in ports]
        spread = np.ptp(signals, axis=0)
        scaled, shown = (one / np.where(spread > 0, spread, np.inf) for one in (signals, shown))
        self._likeness.append(np.array([np.square(scaled - one).sum(axis=1).argmin() for one in shown]))
        return raw, ranges

    def _optimize(self, search: Search, master: Program, gap: float) -> bool:
        if self._is_sample:
            return super()._optimize(search, master, gap)
        near, self._near, self._hours.bases = self._near, None, self._memory.bases
        plans = self._memory.plans[-1:] if near is None else [Remembered(near, np.inf)]
        if (start := starting_plan(self._split, master, plans, search.deadline)) is None:
            return False
        self._last_resort = self._last_resort or self._known.schedules
        alternation = Alternation(self._hours, self._known, search, master, gap, self._threads)
        try:
            if self._kept is not None and np.isfinite(start.cost):
                alternation.try_schedules(start.point, self._kept)
            effort = None if plans else partial(self._effort_for, master=master, gap=gap)
            if (plan := alternation.first_plan(start.point, effort)) is not None:
                alternation.run(plan, self._has_choices(master), self._last_resort)
            return plan is not None
        finally:
            self._kept = alternation.kept or self._kept
            self._known.schedules = alternation.kept or self._known.schedules
            if self._kept is not None:
                self._hours.pose(list(map(offers.exact, self._kept)))
            self._workers.restart(self._hours.bases)

    def continue_from(self, other: Solver) -> None:
        super().continue_from(other)
        if isinstance(other, TiedSolver):
            self._last_resort = other._last_resort

    def save_state(self, folder: Path) -> None:
        self._known.save(folder, self._kept)
        super().save_state(folder)

    def load_state(self, folder: Path) -> None:
        super().load_state(folder)
        self._kept = self._known.load(folder)

    def close(self) -> None:
        if hasattr(self, "_hours"):
            del self._hours, self._shown_signals
        super().close()
