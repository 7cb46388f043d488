"""Both kinds of planning on one network, and what planning together saves."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pypsa_coopt.core.money import Currency
from pypsa_coopt.errors import InputError, Problem, SolveError
from pypsa_coopt.planning import display
from pypsa_coopt.planning.folder.result_folder import NETWORKS, ResultFolder, file_names
from pypsa_coopt.planning.library_logs import quiet_libraries
from pypsa_coopt.planning.plan import (
    TITLES,
    Plan,
    left_to_highs,
    model_text,
    proof,
    standard_text,
    write_plan,
)
from pypsa_coopt.planning.record import json_number
from pypsa_coopt.planning.sequential import CONVERGED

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
        """What the co-optimized plan saves over the last sequential one."""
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

    @quiet_libraries()
    def save(self, out: str | Path) -> None:
        """Write `summary.json` and the three solved networks to a result folder.

        Earlier results in the folder move to its `previous/`.
        """
        with (
            ResultFolder(out).held() as folder,
            folder.new_run(network_files([self.name])[self.name].values()),
        ):
            write_studies({self.name: self}, folder)

    @classmethod
    def load(cls, out: str | Path, scenario: str | None = None) -> Study:
        """Open a result folder; `scenario` is needed where it holds several."""
        folder = ResultFolder(out)
        if (kind := folder.holds()) != "study":
            cause = (
                "holds one plan; open it with Plan.load" if kind == "plan" else f"holds a {kind}, not a study"
            )
            raise InputError(Problem(cause, str(out)))
        scenarios = folder.summary()["scenarios"]
        if scenario is None and len(scenarios) == 1:
            (scenario,) = scenarios
        if scenario is None or scenario not in scenarios:
            raise InputError(Problem(f"name one of its scenarios: {', '.join(scenarios)}", str(out)))
        stored = scenarios[scenario]
        if "networks" not in stored:
            raise InputError(Problem(f"scenario {scenario!r} has no plan: {stored['message']}", str(out)))
        plans: dict[str, Any] = dict.fromkeys(PLANS)
        plans |= {plan: Plan.load(folder.path / file) for plan, file in stored["networks"].items()}
        iterations = pd.DataFrame(stored["iterations"]).astype({"transmission_benefit_captured": float})
        return cls(**plans, iterations=iterations, stop_reason=stored["stop_reason"], name=scenario)

    def __repr__(self) -> str:
        return display.as_text(*_parts(self))

    def _repr_html_(self) -> str:
        return display.as_html(*_parts(self))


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


def network_files(scenarios: Iterable[str]) -> dict[str, dict[str, str]]:
    """By scenario and plan, the name of its network in a result folder."""
    stems = file_names(scenarios)
    return {name: {plan: f"{NETWORKS}/{stem}-{plan}.nc" for plan in PLANS} for name, stem in stems.items()}


def write_studies(results: Mapping[str, Study | SolveError], folder: ResultFolder) -> None:
    """Write the networks, then the summary. Its `currency` is null unless the plans share one."""
    scenarios = {}
    for name, all_files in network_files(results).items():
        result = results[name]
        if isinstance(result, SolveError):
            scenarios[name] = failure_summary(result)
            continue
        files = {key: all_files[key] for key in plans_in(result)}
        for key, plan in plans_in(result).items():
            write_plan(plan, folder, files[key])
        scenarios[name] = {**result.summary(), "networks": files}
    currencies = {result.cooptimized.currency for result in results.values() if isinstance(result, Study)}
    shared = currencies.pop() if len(currencies) == 1 else None
    folder.write_summary({"scenarios": scenarios, "currency": shared})


def failure_summary(error: SolveError) -> dict[str, Any]:
    return {"status": error.status, "total_cost": None, "lower_bound": None, "message": str(error)}


class Savings(NamedTuple):
    """What is left of a study's saving, where it was checked."""

    every_hour: float | None = None
    real_lines: float | None = None


def overview(studies: Sequence[Study], savings: Mapping[str, Savings]) -> display.Parts:
    """A row for each scenario."""
    left = {study.name: savings.get(study.name, Savings()) for study in studies}
    true_savings = any(
        s.cooptimized.resolution != "hours" and left[s.name].every_hour is not None for s in studies
    )
    has_real = any(one.real_lines is not None for one in left.values())
    scale = max(abs(study.cooptimized.total_cost) for study in studies)
    units, rows = {}, []
    for study in studies:
        unit, money = Currency(study.cooptimized.currency).column(scale)
        units[study.name] = unit
        true, real = (money(x) if x is not None and math.isfinite(x) else "unknown" for x in left[study.name])
        rows.append(
            {
                "scenario": study.name,
                **({"saving over every hour": true} if true_savings else {}),
                **({"saving as real lines": real} if has_real else {}),
                "co-optimized": money(study.cooptimized.total_cost),
                "sequential": money(study.sequential.total_cost),
                "estimated saving" if true_savings else "saving": money(study.saving),
                "transmission benefit captured": display.share_text(
                    study.iterations["transmission_benefit_captured"].iloc[-1]
                ),
                "gap": f"{study.cooptimized.gap:.1e}" if math.isfinite(study.cooptimized.gap) else "unknown",
            }
        )
    in_unit = (
        unit if len(set(units.values())) == 1 else ", ".join(f"{u} ({name})" for name, u in units.items())
    )
    caveats = [f"{study.name}: {caveat}" for study in studies for caveat in _caveats(study)]
    notes = dict.fromkeys(study.cooptimized.note for study in studies)
    models = {study.name: model_text(study.cooptimized) for study in studies}
    found = next(iter(models.values()))
    if len(set(models.values())) > 1:
        found = "; ".join(f"{model} ({name})" for name, model in models.items())
    basis = f"{'The other figures' if true_savings or has_real else 'These figures'} hold {found}."
    return [f"What planning together saves, in {in_unit}"], pd.DataFrame(rows), [basis, *caveats, *notes]


def is_proven(study: Study) -> bool:
    """Whether the saving, if there is any, is more than what either plan may be from its optimum."""
    slack = sum(plan.total_cost - plan.lower_bound for plan in (study.cooptimized, study.sequential))
    is_none = study.status == "optimal" and study.saving <= 1e-9 * abs(study.cooptimized.total_cost)
    return study.saving > slack or is_none


def _caveats(study: Study) -> list[str]:
    unproven = [plan for plan in plans_in(study).values() if plan.status != "optimal"]
    caveats = [f"the {TITLES[plan.mode].lower()} plan is {proof(plan)}." for plan in unproven]
    if not is_proven(study):
        caveats.append("the saving is smaller than the plans' gaps, so it is not proven.")
    if study.generation_only is None:
        caveats.append(display.NEEDS_TRANSMISSION)
    if study.stop_reason != CONVERGED:
        caveats.append(f"sequential planning stopped: {study.stop_reason}.")
    return (
        caveats
        + _standards(study)
        + [text for plan in plans_in(study).values() if (text := left_to_highs(plan))]
    )


def _standards(study: Study) -> list[str]:
    plans = study.cooptimized, study.sequential
    return [f"{TITLES[plan.mode]} plan. {text}" for plan in plans if (text := standard_text([plan]))]


def _parts(study: Study) -> display.Parts:
    unit, money = Currency(study.cooptimized.currency).column(study.cooptimized.total_cost)
    saving = f"{money(study.saving)} {unit} {model_text(study.cooptimized)}"
    above = [f"Study {study.name}: planning together saves {saving}"]
    for plan in (study.cooptimized, study.generation_only):
        if plan is None:
            above.append(display.NEEDS_TRANSMISSION)
        else:
            above.append(f"{TITLES[plan.mode]}: {money(plan.total_cost)} {unit} ({proof(plan)})")
    rows = study.iterations
    table = pd.DataFrame(
        {
            "iteration": rows["iteration"],
            f"cost ({unit})": rows["total_cost"].map(money),
            "change": rows["total_cost"].diff().map(lambda d: "" if math.isnan(d) else money(d)),
            "co-optimization benefit": rows["cooptimization_benefit"].map(money),
            "transmission benefit captured": rows["transmission_benefit_captured"].map(display.share_text),
        }
    )
    below = [
        f"Sequential planning stopped: {study.stop_reason}.",
        *_standards(study),
        *map(left_to_highs, plans_in(study).values()),
    ]
    return above, table, [*below, study.cooptimized.note]
