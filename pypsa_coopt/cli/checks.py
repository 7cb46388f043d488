"""Checking finished plans into their result folder, as `evaluate` and `study` do."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from pypsa_coopt.cli import output
from pypsa_coopt.errors import InputError

if TYPE_CHECKING:
    from pypsa_coopt.cli.options import Solving
    from pypsa_coopt.planning.folder.result_folder import ResultFolder
    from pypsa_coopt.planning.options import SolveOptions
    from pypsa_coopt.planning.plan import Plan
    from pypsa_coopt.planning.study import Savings, Study
    from pypsa_coopt.studies.checks import Checked


def check_studies(
    studies: Mapping[str, Study], folder: ResultFolder, solving: Solving, wanted: bool
) -> dict[str, Savings]:
    """Add the figures of every hour and of real lines to the summary. Returns what is left of each saving."""
    from pypsa_coopt.planning.study import Savings
    from pypsa_coopt.studies.checks import Checked
    from pypsa_coopt.studies.hourly.evaluate import COMPARED

    summary, savings = folder.summary(), {}
    results = {name: Checked.known(study) for name, study in studies.items()}
    if wanted:
        _check_into(results, studies, folder, solving)
    for name, checked in results.items():
        entry = summary["scenarios"][name]
        if checked.failure:
            condition = "with real lines" if checked.true else "over every hour"
            output.tell(f"warning: {name}: the plans could not be checked {condition}. {checked.failure}")
            entry["real_lines_message" if checked.true else "check_message"] = checked.failure
        for kind, found in (("true", checked.true), ("real_lines", checked.real)):
            for key in COMPARED:
                entry[key][f"{kind}_cost"] = _finite(found.get(key))
            entry[f"{kind}_saving"] = _finite(_saving(found))
        savings[name] = Savings(_saving(checked.true), _saving(checked.real))
    folder.write_summary(summary)
    return savings


def _check_into(
    results: dict[str, Checked], studies: Mapping[str, Study], folder: ResultFolder, solving: Solving
) -> None:
    """The studies are saved, so they stand even if a process dies or the cluster has gone."""
    from pypsa_coopt.studies.checks import check_study
    from pypsa_coopt.studies.scenarios import for_each_scenario, process_count

    left = set(studies)
    try:
        with solving.options() as options:
            count = process_count([study.cooptimized.network for study in studies.values()], options)
            for name, checked in for_each_scenario(check_study, studies, count, options, "checking"):
                results[name] = _saved(checked, name, folder)
                left.remove(name)
    except (InputError, OSError) as error:
        for name in left:
            results[name].failure = str(error)


def _saved(checked: Checked, name: str, folder: ResultFolder) -> Checked:
    """Without the figures whose tables could not be saved."""
    from pypsa_coopt.studies.hourly.evaluate import by_highs_text
    from pypsa_coopt.studies.hourly.evaluation_folder import EVALUATION_FILES, save_evaluation, save_hours
    from pypsa_coopt.studies.scenario_tables import save_tables

    if (evaluation := checked.evaluation) is not None:
        try:
            folder.require_free(EVALUATION_FILES)
            save_hours(checked.hours, name, folder)
            save_evaluation(evaluation, folder, evaluation.currency)
        except (InputError, OSError) as error:
            return replace(checked, true={}, real={}, failure=str(error))
        if evaluation.hours_by_highs:
            output.tell(f"{name}: {by_highs_text(evaluation.hours_by_highs)}")
    try:
        save_tables(folder, name, checked.tables)
    except (InputError, OSError) as error:
        return replace(checked, real={}, failure=str(error))
    return checked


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
