"""Checking finished plans into their result folder, as `evaluate` and `study` do."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pypsa_coopt.cli import output
from pypsa_coopt.errors import InputError, SolveError

if TYPE_CHECKING:
    from pypsa_coopt.cli.options import Solving
    from pypsa_coopt.planning.folder.result_folder import ResultFolder
    from pypsa_coopt.planning.options import SolveOptions
    from pypsa_coopt.planning.plan import Plan
    from pypsa_coopt.planning.study import Savings, Study
    from pypsa_coopt.studies.hourly.evaluate import Evaluation
    from pypsa_coopt.studies.hourly.operation import Dispatched


def evaluate_into(
    folder: ResultFolder,
    plans: Mapping[str, Plan],
    scenario: str,
    options: SolveOptions,
    weather_years: list[int] | None = None,
    detailed: bool = False,
) -> tuple[dict[str, Dispatched], Evaluation]:
    with output.doing(f"{scenario}: dispatching every hour"):
        from pypsa_coopt.studies.hourly.evaluate import evaluation_of
        from pypsa_coopt.studies.hourly.evaluation_folder import EVALUATION_FILES, save_evaluation, save_hours
        from pypsa_coopt.studies.hourly.operation import dispatch_plans

        folder.require_free(EVALUATION_FILES)
        dispatched = dispatch_plans(plans, options, None, detailed, scenario, weather_years, with_views=True)
        evaluation = evaluation_of(dispatched, scenario)
        save_hours(dispatched, scenario, folder)
        save_evaluation(evaluation, folder, evaluation.currency)
    return dispatched, evaluation


def check_studies(
    studies: Mapping[str, Study], folder: ResultFolder, solving: Solving, wanted: bool
) -> dict[str, Savings]:
    """Add the figures of every hour and of real lines to the summary. Returns what is left of each saving."""
    from pypsa_coopt.planning.study import Savings
    from pypsa_coopt.studies.hourly.evaluate import COMPARED

    summary, savings = folder.summary(), {}
    for name, study in studies.items():
        entry, costs = summary["scenarios"][name], _Costs()
        if study.cooptimized.resolution == "hours":
            costs.true = {key: getattr(study, key).total_cost for key in COMPARED}
        try:
            if wanted:
                with solving.options() as options:
                    _check(study, folder, options.for_plan(study.cooptimized), costs)
        except Exception as error:  # Whatever it was, the study is saved and still stands.
            cause = str(error) if isinstance(error, InputError | SolveError | OSError) else repr(error)
            condition = "with real lines" if costs.true else "over every hour"
            output.tell(f"warning: {name}: the plans could not be checked {condition}. {cause}")
            entry["real_lines_message" if costs.true else "check_message"] = cause
        for kind, found in (("true", costs.true), ("real_lines", costs.real)):
            for key in COMPARED:
                entry[key][f"{kind}_cost"] = _finite(found.get(key))
            entry[f"{kind}_saving"] = _finite(_saving(found))
        savings[name] = Savings(_saving(costs.true), _saving(costs.real))
    folder.write_summary(summary)
    return savings


@dataclass
class _Costs:
    """By plan, as far as the checks have got."""

    true: dict[str, float] = field(default_factory=dict)
    real: dict[str, float] = field(default_factory=dict)


def _check(study: Study, folder: ResultFolder, options: SolveOptions, costs: _Costs) -> None:
    import pandas as pd

    from pypsa_coopt.core.planning_data import PlanningData
    from pypsa_coopt.model.kvl.corridors import ac_vintages
    from pypsa_coopt.planning.record import PlanRecord
    from pypsa_coopt.studies.hourly.evaluate import by_highs_text, plans_of
    from pypsa_coopt.studies.lines.real import has_reactances, real_operation
    from pypsa_coopt.studies.outcomes import stacked_outcomes
    from pypsa_coopt.studies.scenario_tables import save_tables

    plans, n = plans_of(study), study.cooptimized.network
    hours = {key: PlanRecord.read(plan.network).hours for key, plan in plans.items()}
    if not costs.true and PlanningData(n).has_hours:
        dispatched, evaluation = evaluate_into(folder, plans, study.name, options)
        costs.true = evaluation.totals["true_cost"].to_dict()
        hours = {key: one.hours for key, one in dispatched.items()}
        if evaluation.hours_by_highs:
            output.tell(f"{study.name}: {by_highs_text(evaluation.hours_by_highs)}")
    if (
        ac_vintages(n).empty
        or PlanningData(n).settings.candidate_kvl
        or not all(map(has_reactances, plans.values()))
    ):
        return
    real = {
        key: real_operation(
            plan, costs.true.get(key, plan.total_cost), hours[key], options, f"{study.name}, {key}"
        )
        for key, plan in plans.items()
    }
    costs.real = {key: cost for key, (cost, _) in real.items()}
    labels = {
        key: {"scenario": study.name, "plan": key, "planned_cost": plans[key].total_cost} for key in real
    }
    table = pd.DataFrame({**labels[key], "real_cost": cost} for key, cost in costs.real.items())
    found = [(labels[key], outcomes) for key, (_, outcomes) in real.items() if outcomes is not None]
    outcomes = stacked_outcomes(found, ["scenario", "plan", "planned_cost"])
    save_tables(folder, study.name, {"real_lines": table, "real_lines_outcomes": outcomes})


def warn_of_shortfalls(results: Plan | Study | Mapping[str, Study], folder: ResultFolder) -> None:
    """Say what the report will: where the plans fall short in the truest checks that the folder holds."""
    from pypsa_coopt.report.results import gather
    from pypsa_coopt.report.shortfalls import shortfalls

    gathered = gather(results, folder)
    for scenario in gathered.scenarios:
        for found in shortfalls(scenario, dict(gathered.evaluations)):
            if found.check or set(found.plans) & set(scenario.ledgers):
                output.tell(f"warning: {scenario.name}: {found.text}".replace("\N{NO-BREAK SPACE}", " "))


def _saving(costs: Mapping[str, float]) -> float | None:
    return costs["sequential"] - costs["cooptimized"] if costs else None


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def examine_lines(
    result: Plan | Study,
    names: list[str] | None,
    folder: ResultFolder,
    options: SolveOptions,
    wanted: LineQuestions,
) -> Iterator[object]:
    """Saves the tables, and yields what to print of them."""
    from pypsa_coopt.studies.hourly.evaluate import plans_of, scenario_of
    from pypsa_coopt.studies.lines.benefits import benefits_of
    from pypsa_coopt.studies.lines.outages import OVERLOADS, screened
    from pypsa_coopt.studies.scenario_tables import save_tables

    scenario, tables = scenario_of(result), {}
    planned = {key: plan.total_cost for key, plan in plans_of(result, names).items()}
    if wanted.outages:
        tables["outage_screening"] = table = screened(result, options, names)
        for key in planned:
            own = table[table["plan"] == key]
            bad = own[own["status"] == OVERLOADS]
            counts = f"{bad['outage'].nunique():,} of {own['outage'].nunique():,}"
            text = f"{scenario}, {key}: {counts} outages overload a line."
            for worst in bad.head(1).itertuples():
                text += f" Without {worst.outage}, {worst.worst_line} is loaded to {worst.worst_loading:.0%}."
            yield f"{text} {table.attrs['not_failed'][key]}".strip()
    if wanted.benefits:
        yield (benefits := benefits_of(result, options, names, wanted.most))
        tables |= {"line_benefits": benefits.corridors, "line_gains": benefits.gains}
    save_tables(
        folder,
        scenario,
        {name: t.assign(planned_cost=t["plan"].map(planned).astype(float)) for name, t in tables.items()},
    )


@dataclass(frozen=True)
class LineQuestions:
    """What `evaluate` is asked about the lines."""

    outages: bool
    benefits: bool
    most: int | None
