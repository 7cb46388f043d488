"""Checking a study's plans over every hour and with real lines, as far as its case has the data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.errors import InputError, SolveError
from pypsa_coopt.model.kvl.corridors import ac_vintages
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.record import PlanRecord
from pypsa_coopt.planning.study import Study
from pypsa_coopt.studies.hourly.evaluate import Evaluation, evaluation_of, plans_of
from pypsa_coopt.studies.hourly.evaluation_folder import packed_hours
from pypsa_coopt.studies.hourly.operation import dispatch_plans
from pypsa_coopt.studies.lines.real import has_reactances, real_operation
from pypsa_coopt.studies.outcomes import stacked_outcomes


@dataclass
class Checked:
    """What the checks found, as far as they got."""

    true: dict[str, float]
    real: dict[str, float] = field(default_factory=dict)
    """By plan: its cost over every hour, and with real lines."""
    evaluation: Evaluation | None = None
    hours: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    failure: str = ""

    @classmethod
    def known(cls, study: Study) -> Checked:
        """Without any check. A plan on every hour already has its true cost."""
        plans = plans_of(study) if study.cooptimized.resolution == "hours" else {}
        return cls({key: plan.total_cost for key, plan in plans.items()})


def check_study(study: Study, options: SolveOptions) -> Checked:
    checked = Checked.known(study)
    try:
        _check(study, options.for_plan(study.cooptimized), checked)
    except Exception as error:  # Whatever it was, the study still stands.
        checked.failure = str(error) if isinstance(error, InputError | SolveError | OSError) else repr(error)
    return checked


def _check(study: Study, options: SolveOptions, checked: Checked) -> None:
    plans, n = plans_of(study), study.cooptimized.network
    hours = {key: PlanRecord.read(plan.network).hours for key, plan in plans.items()}
    if not checked.true and PlanningData(n).has_hours:
        dispatched = dispatch_plans(plans, options, name=study.name, with_views=True)
        checked.hours, checked.evaluation = packed_hours(dispatched), evaluation_of(dispatched, study.name)
        checked.true = checked.evaluation.totals["true_cost"].to_dict()
        hours = {key: one.hours for key, one in dispatched.items()}
    if (
        ac_vintages(n).empty
        or PlanningData(n).settings.candidate_kvl
        or not all(map(has_reactances, plans.values()))
    ):
        return
    real = {
        key: real_operation(
            plan, checked.true.get(key, plan.total_cost), hours[key], options, f"{study.name}, {key}"
        )
        for key, plan in plans.items()
    }
    checked.real = {key: cost for key, (cost, _) in real.items()}
    labels = {
        key: {"scenario": study.name, "plan": key, "planned_cost": plans[key].total_cost} for key in real
    }
    table = pd.DataFrame({**labels[key], "real_cost": cost} for key, cost in checked.real.items())
    found = [(labels[key], outcomes) for key, (_, outcomes) in real.items() if outcomes is not None]
    outcomes = stacked_outcomes(found, ["scenario", "plan", "planned_cost"])
    checked.tables = {"real_lines": table, "real_lines_outcomes": outcomes}
