"""For each plan, the outcomes of the truest dispatch that was made of it.

A dispatch is truer for covering every hour, and for having real lines. Where one has the hours and another
the lines, neither overrules the other, and both count.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.report.evaluations import EVERY_HOUR, REAL_LINES
from pypsa_coopt.report.ledger import Ledger
from pypsa_coopt.report.results import Scenario, Tables, rows_of
from pypsa_coopt.studies.outcomes import COLUMNS, CURTAILED, SHED
from pypsa_coopt.studies.physics.check import REDISPATCHED, REPAIRED
from pypsa_coopt.studies.physics.real_lines import built_vintages


@dataclass(frozen=True, eq=False)
class Check:
    """One dispatch of a plan."""

    outcomes: pd.DataFrame
    adds: tuple[str, ...] = ()
    """What it has that the plan's own model lacks: `EVERY_HOUR`, `REAL_LINES`, both or neither."""


def truest(scenario: Scenario, tables: Tables) -> pd.DataFrame:
    """The `COLUMNS` of outcomes, with their `plan`, the `check` that found them, and what was `planned`.

    `check` says in words what the dispatch adds to the plan's model, and is blank for the plan's own. Plans
    that a check derives, `refined` and `repaired_...`, follow the scenario's.
    """
    parts = []
    for key, ledger in scenario.all_ledgers.items():
        checks = list(_checks(key, ledger, scenario, tables))
        planned = ledger.outcomes.drop(columns="limit").rename(columns={"value": "planned"})
        for check in checks:
            truer = [other.outcomes["kind"] for other in checks if set(other.adds) > set(check.adds)]
            stands = check.outcomes[~check.outcomes["kind"].isin({kind for kinds in truer for kind in kinds})]
            parts.append(stands.merge(planned, how="left").assign(plan=key, check=" ".join(check.adds)))
    parts.append(_every_hour("refined", scenario, tables).assign(plan="refined", check=EVERY_HOUR))
    physics = rows_of(tables, "physics_outcomes", scenario)
    if len(physics):
        repaired = physics[physics["stage"] == REPAIRED]
        parts.append(repaired[COLUMNS].assign(plan=f"{REPAIRED}_" + repaired["plan"], check=REAL_LINES))
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def _checks(key: str, ledger: Ledger, scenario: Scenario, tables: Tables) -> Iterator[Check]:
    yield Check(ledger.outcomes)
    if len(hourly := _every_hour(key, scenario, tables)):
        yield Check(hourly, (EVERY_HOUR,))
    if PlanningData(ledger.n).settings.candidate_kvl or built_vintages(ledger.n).empty:
        return
    as_built, physics = (
        _of_plan(key, rows_of(tables, f"{name}_outcomes", scenario)) for name in ("real_lines", "physics")
    )
    hours = (EVERY_HOUR,) if PlanningData(ledger.n).has_hours and ledger.hours is None else ()
    if len(as_built):
        yield Check(as_built[COLUMNS], (*hours, REAL_LINES))
    if len(physics) and (hours or as_built.empty):
        yield Check(physics.loc[physics["stage"] == REDISPATCHED, COLUMNS], (REAL_LINES,))


def _every_hour(key: str, scenario: Scenario, tables: Tables) -> pd.DataFrame:
    years, limits = (_of_plan(key, rows_of(tables, name, scenario)) for name in ("hourly", "hourly_policies"))
    rows = [
        (kind, "", row["year"], None, row[f"true_{kind}"])
        for kind in (SHED, CURTAILED)
        if len(years) and _was_measured(kind, years, scenario.all_ledgers.get(key))
        for row in years.to_dict("records")
    ]
    rows += [(row.kind, row.policy, row.year, row.limit, row.true) for row in limits.itertuples()]
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"limit": float, "value": float})
    return table.dropna(subset="value")


def _was_measured(kind: str, years: pd.DataFrame, ledger: Ledger | None) -> bool:
    """The evaluations of release 0.2 count no shedding or curtailment of a network's own generators."""
    if ledger is None or years[[f"estimated_{kind}", f"true_{kind}"]].to_numpy().any():
        return True
    return not ledger.outcomes.loc[ledger.outcomes["kind"] == kind, "value"].any()


def _of_plan(key: str, rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["plan"] == key] if len(rows) else rows
