"""The subproblems of a sketch at any plan, with its circuits as real lines, and secure if asked for."""

from __future__ import annotations

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from pypsa_coopt.model.outages.factors import Factors
from pypsa_coopt.model.outages.screening import worst_outages
from pypsa_coopt.planning.physics.law import Easing, Law, Places
from pypsa_coopt.planning.physics.part import Key, Part, PartAtPlan, Result
from pypsa_coopt.solver.benders.subproblem_solver import Reply, Request
from pypsa_coopt.solver.benders.workers import Bases, default_threads
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.sketch import Sketch

_NEAR = 0.01


class RealDispatch:
    """Workers whose cuts are tangents of the true cost."""

    def __init__(
        self,
        sketch: Sketch,
        places: Places,
        per_column: sparse.csr_array,
        fixed: np.ndarray,
        threads: int | None,
    ) -> None:
        """The circuits by corridor and year, flattened, are `fixed + per_column @ point`."""
        self._places, self._parts, split = places, list[Part](), sketch.split
        for family in split.families:
            per_total = per_column[:, family.first_columns]
            for sheet in (one for one in sketch.sheets if one.subproblems[0] in family.subproblems):
                own = [split.subproblems[number] for number in sheet.subproblems]
                self._parts.append(
                    Part(sheet.subproblems, own, Law(sheet, own[0], places), places, per_total, fixed)
                )
        self._pool = ThreadPoolExecutor(threads or default_threads(), "pypsa-coopt")
        self._stop = threading.Event()
        self._inputs = [b""] * len(self._parts)
        self._results: dict[int, Result] = {}
        self.limits: list[dict[Key, None]] = [{} for _ in places.timeline.years]
        """By year, those that have been found near binding so far."""
        self.easing, self.strays = Easing(), False
        self.last_resort, self._needs_last_resort = np.inf, False
        """The price of breaking the law or a limit, once some plan has had no dispatch without that."""

    def restart(self, bases: Bases) -> None:
        """A search is never resumed, so it takes no bases."""

    def bases(self) -> Bases:
        return [result.basis for result in self._results.values()]

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)

    def solve(self, request: Request, deadline: Deadline) -> list[Reply]:
        factors = cache(lambda year, circuits: self._places.grid.factors(year, np.frombuffer(circuits)))
        while True:
            easing = replace(self.easing, price=self.last_resort) if self._needs_last_resort else self.easing
            parts = [PartAtPlan(part, request, easing, self.limits, factors) for part in self._parts]
            self._solve(parts, deadline)
            if any(np.isinf(result.reply.cost) for result in self._results.values()):
                if self._needs_last_resort:
                    break
                self._needs_last_resort = True
            elif not (self._places.is_secured and self._add_limits(parts)):
                break
        self.strays = any(result.strays for result in self._results.values())
        return [self._results[number].reply for number in sorted(self._results)]

    def _solve(self, parts: list[PartAtPlan], deadline: Deadline) -> None:
        """A year that has not changed keeps its results."""
        tasks, inputs = {}, [one.inputs for one in parts]
        for one, now, before in zip(parts, inputs, self._inputs, strict=True):
            if now == before:
                continue
            for number, *pair in zip(one.part.numbers, one.part.subproblems, one.changed(), strict=True):
                basis = self._results[number].basis if number in self._results else None
                tasks[number] = self._pool.submit(one.solve, pair[0], pair[1], basis, deadline, self._stop)
        self._results |= {number: task.result() for number, task in tasks.items()}
        self._inputs = inputs

    def _add_limits(self, parts: list[PartAtPlan]) -> bool:
        """Returns whether any of the new ones is broken."""
        hours: dict[tuple[int, Factors], list[np.ndarray]] = {}
        branches = len(self._places.grid.branches)
        for one in parts:
            years = self._places.year[one.part.law.snapshots]
            for number in one.part.numbers if len(years) else []:
                flows = np.array(self._results[number].flows).reshape(3, -1, len(years), branches)
                for year, factors in one.factors.items():
                    own = flows[:, :, years == year].reshape(3, -1, branches)
                    hours.setdefault((year, factors), []).append(own)
        found: list[tuple[int, Key, bool]] = []
        for (year, factors), pieces in hours.items():
            flows, forward, reverse = np.concatenate(pieces, axis=1)
            for worst in worst_outages(flows, (forward, reverse), factors, _NEAR):
                broken = set(worst.outages[worst.is_broken].tolist())
                keys = [(outage, worst.branch, worst.sign) for outage in np.unique(worst.outages).tolist()]
                found += [(year, key, key[0] in broken) for key in keys if key not in self.limits[year]]
        if is_broken := any(broken for *_, broken in found):
            for year, key, _ in found:
                self.limits[year][key] = None
        return is_broken
