"""Plans and studies as a terminal and Jupyter show them."""

from __future__ import annotations

import math
from collections.abc import Callable
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from pypsa_coopt.planning.plan import Plan
    from pypsa_coopt.planning.study import Study

Parts = tuple[list[str], pd.DataFrame, list[str]]
"""The lines above a table, the table, and the lines below it."""

NEEDS_TRANSMISSION = (
    "No plan is feasible without new transmission, so there is no generation-only plan. Sequential planning "
    "starts from the cheapest transmission that allows any plan."
)
_TITLES = {"cooptimized": "Co-optimized", "generation-only": "Generation-only", "sequential": "Sequential"}


def money_format(scale: float) -> tuple[str, Callable[[float], str]]:
    """A unit that suits sums of this size, and a function that writes dollars in it."""
    unit, divisor = ("M$", 1e6) if abs(scale) >= 1e8 else ("$", 1.0)
    return unit, lambda dollars: f"{round(dollars / divisor, 1) + 0.0:,.1f}"


def plan_parts(plan: Plan) -> Parts:
    unit, money = money_format(plan.total_cost)
    built = f"{plan.generation['mw'].sum():,.0f} MW of generation, {plan.transmission['mw'].sum():,.0f} MW"
    above = [f"{_TITLES[plan.mode]} plan: {money(plan.total_cost)} {unit} ({_proof(plan)})"]
    table = pd.DataFrame({"term": plan.costs.index, unit: [money(cost) for cost in plan.costs]})
    return above, table, [f"Builds {built} of transmission.", plan.note]


def study_parts(study: Study) -> Parts:
    unit, money = money_format(study.cooptimized.total_cost)
    above = [f"Study {study.name}: planning together saves {money(study.saving)} {unit}"]
    for plan in (study.cooptimized, study.generation_only):
        if plan is None:
            above.append(NEEDS_TRANSMISSION)
        else:
            above.append(f"{_TITLES[plan.mode]}: {money(plan.total_cost)} {unit} ({_proof(plan)})")
    rows = study.iterations
    table = pd.DataFrame(
        {
            "iteration": rows["iteration"],
            f"cost ({unit})": rows["total_cost"].map(money),
            "change": rows["total_cost"].diff().map(lambda d: "" if math.isnan(d) else money(d)),
            "co-optimization benefit": rows["cooptimization_benefit"].map(money),
            "transmission benefit captured": rows["transmission_benefit_captured"].map(
                lambda share: "undefined" if math.isnan(share) else f"{round(share, 3) + 0.0:.1%}"
            ),
        }
    )
    return above, table, [f"Sequential planning stopped: {study.stop_reason}.", study.cooptimized.note]


def _proof(plan: Plan) -> str:
    gap = f"gap {plan.gap:.1e}" if math.isfinite(plan.gap) else "no bound proven"
    if plan.status != "optimal":
        why = "stopped at the time limit" if plan.status == "time_limit" else "feasible"
        return f"NOT PROVEN OPTIMAL: {why}, {gap}, {plan.method}"
    return f"{'last step optimal' if plan.mode == 'sequential' else 'optimal'}, {gap}, {plan.method}"


def as_text(above: list[str], table: pd.DataFrame, below: list[str]) -> str:
    return "\n".join(filter(None, [*above, table.to_string(index=False), *below]))


def as_html(above: list[str], table: pd.DataFrame, below: list[str]) -> str:
    title, *details = map(escape, above)
    head = "<br>".join([f"<strong>{title}</strong>", *details])
    foot = "<br>".join(map(escape, filter(None, below)))
    return f"<div><p>{head}</p>{table.to_html(index=False, border=0)}<p>{foot}</p></div>"
