"""A plan with its new AC circuits as real lines: as it stands, and repaired by the planner's own search."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.shifters import offer_phase_shifters
from pypsa_coopt.core.assets import Role
from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.errors import SolveError
from pypsa_coopt.model.build import Callback
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.plan import SEQUENTIAL, Plan, recorded_plan
from pypsa_coopt.planning.planner import Planner
from pypsa_coopt.planning.progress import relative_gap
from pypsa_coopt.studies.hourly.fixed import obey_kvl
from pypsa_coopt.studies.physics.real_lines import built_vintages, with_real_lines


@dataclass(frozen=True)
class RepairTrial:
    step: str
    circuits: float
    verified: Plan | None
    """With the circuits as lines; None if no dispatch is feasible."""

    @property
    def cost(self) -> float:
        return np.inf if self.verified is None else self.verified.total_cost


class Repair:
    def __init__(self, plan: Plan, options: SolveOptions, callback: Callback | None, name: str) -> None:
        obey_kvl(n := detached_copy(plan.network))
        offer_phase_shifters(n)
        self._plan, self._planner = plan, Planner(n, options.for_plan(plan), callback, name=name)
        self._solved = plan.network

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._planner.__exit__()

    def redispatch(self) -> RepairTrial:
        return self._trial("redispatch", self._sizes("generation", "transmission"))

    def trials(self, start: RepairTrial, rounds: int) -> Iterator[RepairTrial]:
        """Each round goes on from the last. A sequential plan's two steps stay as separate as they were."""
        planner, cost = self._planner, start.cost
        try:
            for number in range(1, rounds + 1):
                held = None
                if self._plan.mode == SEQUENTIAL:
                    yield self._trial(f"round {number}, generation", self._sizes("transmission"))
                    held = self._sizes("generation")
                yield (
                    trial := self._trial(f"round {number}", held, self._sizes("generation", "transmission"))
                )
                if trial.verified is None or relative_gap(cost, trial.cost) <= planner.gap:
                    return
                cost = trial.cost
        except SolveError as error:
            planner.progress.say(f"the repair stops early. {error}")

    def _sizes(self, *roles: Role) -> pd.Series:
        return pd.concat([self._planner.sizes_in(self._solved, role) for role in roles])

    def _trial(self, step: str, pinned: pd.Series | None, near: pd.Series | None = None) -> RepairTrial:
        try:
            plan = self._planner.solve(step, pinned, lambda _: self._plan.mode, near=near)[1]
        except SolveError as error:
            if error.status != "infeasible":
                raise
            plan = None
        if plan is not None:
            self._solved, plan = plan.network, recorded_plan(with_real_lines(plan.network))
        return RepairTrial(step, float(built_vintages(self._solved)["circuits"].sum()), plan)
