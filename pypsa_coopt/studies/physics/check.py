"""The physics check: what a plan costs once its new AC lines obey KVL, as it stands and repaired."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from pypsa_coopt.core.money import Currency
from pypsa_coopt.core.settings import Resolution
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.build import Callback
from pypsa_coopt.planning import display
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.plan import COOPTIMIZED, GENERATION_ONLY, Plan, recorded_plan
from pypsa_coopt.planning.progress import relative_gap
from pypsa_coopt.planning.record import PlanRecord
from pypsa_coopt.planning.study import Study
from pypsa_coopt.studies.hourly.evaluate import COMPARED, plans_of, scenario_of
from pypsa_coopt.studies.outcomes import SHED, outcomes, stacked_outcomes
from pypsa_coopt.studies.physics.real_lines import congested_lines
from pypsa_coopt.studies.physics.repair import Repair, RepairTrial

DEFAULT_ROUNDS = 4
DEFAULT_GAP = 1e-4
FEASIBLE = "feasible"
REDISPATCHED, REPAIRED = "redispatched", "repaired"
ON_EVERY_HOUR = "Costs are of every hour. Lines at their rating are counted in the example blocks only."


@dataclass(frozen=True, repr=False, eq=False)
class PhysicsCheck(display.Shown):
    """Plans with their new AC circuits as real lines. A plan with no feasible dispatch costs infinity."""

    table: pd.DataFrame
    """A row per plan: `scenario`, `plan`, `hybrid_cost`, `hybrid_bound`, `redispatched_cost`,
    `repaired_cost`, `gap_to_bound`, `congested_before`, `congested_after` and `congested_repaired`."""
    steps: pd.DataFrame
    """Each plan that was verified on the way: `scenario`, `plan`, `step`, `cost` and `circuits`."""
    redispatched: Mapping[str, Plan]
    """By name, each plan with its builds unchanged."""
    repaired: Mapping[str, Plan]
    """By name, the cheapest verified plan. Its status is `feasible`, and its bound the hybrid one."""
    note: str = ""
    currency: str = "$"
    """The label of the costs."""
    resolution: Resolution = "blocks"
    """What the plans were made on, and so what all costs are of."""

    @property
    def savings(self) -> pd.Series:
        """What co-optimizing saves: `hybrid`, `redispatched` and `repaired`. NaN without both plans."""
        costs = self.table.set_index("plan").reindex(COMPARED).filter(like="_cost")
        together, in_turn = (costs.replace(math.inf, math.nan).loc[name] for name in COMPARED)
        return (in_turn - together).rename(lambda column: column.removesuffix("_cost")).rename("saving")

    @cached_property
    def outcomes(self) -> pd.DataFrame:
        """By `scenario`, `plan`, `stage` and `year`, each `value` of a `kind`.

        The kinds are `shed_mwh`, `curtailed_mwh`, and those of each `policy`, which has its `limit`. The
        stage is `redispatched`, or `repaired` where the repair changed the plan.
        """
        parts = []
        for row in self.table.itertuples():
            stages = {REDISPATCHED: self.redispatched.get(row.plan)}
            if row.repaired_cost < row.redispatched_cost:
                stages[REPAIRED] = self.repaired[row.plan]
            parts += [
                ({"scenario": row.scenario, "plan": row.plan, "stage": stage}, outcomes(plan))
                for stage, plan in stages.items()
                if plan is not None
            ]
        return stacked_outcomes(parts, ["scenario", "plan", "stage"])

    def _parts(self) -> display.Parts:
        rows = self.table
        unit, money = Currency(self.currency).column(rows["hybrid_cost"].max())
        shown = rows[["plan"]].copy()
        for stage in self.savings.index:
            shown[stage] = [money(c) if math.isfinite(c) else "infeasible" for c in rows[f"{stage}_cost"]]
        shown["gap to bound"] = [
            f"{gap:.2%}" if math.isfinite(gap) else "unknown" for gap in rows["gap_to_bound"]
        ]
        counts = rows.filter(like="congested_").to_numpy(dtype=float)
        shown["lines at rating"] = [" > ".join(f"{c:.0f}".replace("nan", "-") for c in row) for row in counts]
        savings = ", ".join(f"{money(saving)} {stage}" for stage, saving in self.savings.dropna().items())
        above = [f"Physics check {rows['scenario'].iloc[0]}: new AC circuits as real lines, in {unit}"]
        scope = ON_EVERY_HOUR if self.resolution == "hours" else "Costs are of the snapshots planned on."
        shed = (
            self.outcomes[self.outcomes["kind"] == SHED].groupby(["plan", "stage"], sort=False)["value"].max()
        )
        sheds = [
            f"{plan}, {stage}: at most {mwh:,.0f} MWh shed in a year"
            for (plan, stage), mwh in shed.items()
            if round(mwh)
        ]
        return above, shown, [*sheds, savings and f"Planning together saves {savings}.", scope, self.note]


def check_physics(
    result: Plan | Study,
    extra_functionality: Callback | None = None,
    *,
    rounds: int = DEFAULT_ROUNDS,
    gap: float = DEFAULT_GAP,
    **options: Any,
) -> PhysicsCheck:
    """Put a plan's new AC circuits into the grid as real lines, dispatch it again, and repair it.

    The repair is the search of `candidate_kvl`, from the plan's own circuits and on the plan's own hours.

    Parameters
    ----------
    result
        A plan, or a study, whose co-optimized and sequential plans are both checked.
    extra_functionality
        The callback that the plan was made with.
    rounds
        The most searches, each from the end of the last. With 0, the plan is only dispatched again.
    gap, **options
        For each solve, as for `n.coopt.optimize`: `method`, `solver_name`, `time_limit`, `workers` and so on.

    Returns
    -------
    PhysicsCheck
        The costs of each plan as it was made, dispatched again and repaired, and those plans.
    """
    return physics_of(result, SolveOptions.of(gap=gap, **options), rounds, extra_functionality)


def physics_of(
    result: Plan | Study, options: SolveOptions, rounds: int, callback: Callback | None = None
) -> PhysicsCheck:
    if rounds < 0:
        raise InputError(f"rounds must be 0 or more, not {rounds}")
    plans, scenario, bound = plans_of(result), scenario_of(result), _hybrid_bound(result)
    rows, steps = [], []
    redispatched: dict[str, Plan] = {}
    repaired: dict[str, Plan] = {}
    for name, plan in plans.items():
        with Repair(plan, options, callback, f"{scenario}, {name}") as repair:
            trials = [start := repair.redispatch()]
            if (
                relative_gap(start.cost, plan.total_cost) > options.gap_for(0)
                and plan.mode != GENERATION_ONLY
            ):
                trials += repair.trials(start, rounds)
        best, key = min(trials, key=lambda trial: trial.cost), {"scenario": scenario, "plan": name}
        steps += [{**key, "step": one.step, "cost": one.cost, "circuits": one.circuits} for one in trials]
        for found, trial in ((redispatched, start), (repaired, best)):
            if trial.verified is not None:
                found[name] = _against_bound(trial.verified, bound)
        rows.append({**key, **_figures(plan, bound, start, best)})
    first = next(iter(plans.values()))
    return PhysicsCheck(
        pd.DataFrame(rows),
        pd.DataFrame(steps),
        redispatched,
        repaired,
        first.note,
        first.currency,
        first.resolution,
    )


def _hybrid_bound(result: Plan | Study) -> float:
    """Only co-optimization bounds every plan. A sequential plan's own bound holds for its last step alone."""
    plan = result.cooptimized if isinstance(result, Study) else result
    return plan.lower_bound if plan.mode == COOPTIMIZED else -math.inf


def _against_bound(plan: Plan, bound: float) -> Plan:
    """The last solve had its circuits fixed, so what it proved does not make the plan optimal."""
    replace(PlanRecord.read(plan.network), status=FEASIBLE, lower_bound=bound).write(plan.network)
    return recorded_plan(plan.network)


def _figures(plan: Plan, bound: float, start: RepairTrial, best: RepairTrial) -> dict[str, float]:
    gap = relative_gap(best.cost, bound)
    after, repaired = (
        math.nan if trial.verified is None else congested_lines(trial.verified.network)
        for trial in (start, best)
    )
    return {
        "hybrid_cost": plan.total_cost,
        "hybrid_bound": bound if math.isfinite(bound) else math.nan,
        "redispatched_cost": start.cost,
        "repaired_cost": best.cost,
        "gap_to_bound": gap if math.isfinite(gap) else math.nan,
        "congested_before": congested_lines(plan.network),
        "congested_after": after,
        "congested_repaired": repaired,
    }
