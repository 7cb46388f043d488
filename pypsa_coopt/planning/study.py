"""Both kinds of planning on one network, and what planning together saves."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.planning import display, folder
from pypsa_coopt.planning.plan import Plan, json_number

BASE = "base"
PLANS = ("cooptimized", "generation_only", "sequential")
_ROUNDING = 1e-9
_INFEASIBLE = {"status": "infeasible", "total_cost": None, "message": display.NEEDS_TRANSMISSION}


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The co-optimized plan beside sequential planning, for one scenario."""

    cooptimized: Plan
    generation_only: Plan | None
    """None if no plan is feasible without new transmission."""
    sequential: Plan
    """The plan of the last iteration."""
    iterations: pd.DataFrame
    """`iteration`, `total_cost`, `cooptimization_benefit` and `transmission_benefit_captured`."""
    stop_reason: str
    name: str = BASE

    @property
    def saving(self) -> float:
        """Dollars that the co-optimized plan saves over the last sequential one."""
        return self.sequential.total_cost - self.cooptimized.total_cost

    @property
    def status(self) -> str:
        """`optimal` if every solve was proven, else the status of a plan that was not."""
        statuses = (plan.status for plan in plans_in(self).values())
        return next((status for status in statuses if status != "optimal"), "optimal")

    def summary(self) -> dict[str, Any]:
        """The scenario as `summary.json` gives it."""
        rows = [
            {**row, "transmission_benefit_captured": json_number(row["transmission_benefit_captured"])}
            for row in self.iterations.to_dict("records")
        ]
        plans: dict[str, Any] = dict.fromkeys(PLANS, _INFEASIBLE)
        plans |= {name: plan.summary() for name, plan in plans_in(self).items()}
        return {"status": self.status, **plans, "iterations": rows, "stop_reason": self.stop_reason}

    def save(self, out: str | Path) -> None:
        """Write `summary.json` and the three solved networks to a result folder."""
        folder.prepare(out)
        save_studies([self], out)

    @classmethod
    def load(cls, out: str | Path, scenario: str | None = None) -> Study:
        """Open a result folder; `scenario` is needed where it holds several."""
        scenarios = _stored_scenarios(out)
        if scenario is None and len(scenarios) == 1:
            (scenario,) = scenarios
        if scenario is None or scenario not in scenarios:
            raise InputError(Problem(f"name one of its scenarios: {', '.join(scenarios)}", str(out)))
        stored = scenarios[scenario]
        if "networks" not in stored:
            raise InputError(Problem(f"scenario {scenario!r} has no plan: {stored['message']}", str(out)))
        plans: dict[str, Any] = dict.fromkeys(PLANS)
        plans |= {plan: Plan.load(Path(out) / file) for plan, file in stored["networks"].items()}
        iterations = pd.DataFrame(stored["iterations"]).astype({"transmission_benefit_captured": float})
        return cls(**plans, iterations=iterations, stop_reason=stored["stop_reason"], name=scenario)

    def __repr__(self) -> str:
        return display.as_text(*display.study_parts(self))

    def _repr_html_(self) -> str:
        return display.as_html(*display.study_parts(self))


def plans_in(study: Study) -> dict[str, Plan]:
    return {name: plan for name in PLANS if (plan := getattr(study, name)) is not None}


def iteration_table(costs: Sequence[float], cooptimized: Plan, generation_only: Plan | None) -> pd.DataFrame:
    """benefit = cost - co-optimized;  captured = (generation-only - cost) / (generation-only - co-optimized)

    The share is undefined where the solves' proven gaps cannot tell its denominator from zero.
    """
    table = pd.DataFrame({"iteration": range(1, len(costs) + 1), "total_cost": costs})
    table["cooptimization_benefit"] = table["total_cost"] - cooptimized.total_cost
    if generation_only is None:
        return table.assign(transmission_benefit_captured=math.nan)
    possible = generation_only.total_cost - cooptimized.total_cost
    tolerance = max(generation_only.gap, cooptimized.gap, _ROUNDING) * max(
        abs(generation_only.total_cost), 1.0
    )
    denominator = possible if possible > tolerance else math.nan
    table["transmission_benefit_captured"] = (generation_only.total_cost - table["total_cost"]) / denominator
    return table


def save_studies(
    studies: Iterable[Study], out: str | Path, failures: dict[str, dict[str, Any]] | None = None
) -> dict[str, Any]:
    """Write the networks, then the summary, to a prepared folder, and return the summary."""
    by_name = {study.name: study for study in studies}
    scenarios = {}
    for name, stem in folder.file_names(by_name).items():
        files = {plan: f"{folder.NETWORKS}/{stem}-{plan}.nc" for plan in plans_in(by_name[name])}
        for plan, file in files.items():
            getattr(by_name[name], plan).save(Path(out) / file)
        scenarios[name] = {**by_name[name].summary(), "networks": files}
    summary = {"scenarios": {**scenarios, **(failures or {})}}
    folder.write_summary(out, summary)
    return summary


def load_results(out: str | Path) -> Plan | dict[str, Study]:
    """What a result folder holds: the plan of `solve`, or the solved scenarios of `study` by name."""
    summary = folder.read_summary(out)
    if "scenarios" not in summary:
        return Plan.load(out)
    solved = [name for name, stored in summary["scenarios"].items() if "networks" in stored]
    if not solved:
        raise InputError(Problem("holds no plan, since no scenario was solved", str(out)))
    return {name: Study.load(out, name) for name in solved}


def _stored_scenarios(out: str | Path) -> dict[str, Any]:
    summary = folder.read_summary(out)
    if "scenarios" not in summary:
        raise InputError(Problem("holds one plan; open it with Plan.load", str(out)))
    return summary["scenarios"]
