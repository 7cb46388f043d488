"""`evaluate`."""

from __future__ import annotations

import re
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from pypsa_coopt.cli import checks, output, plans
from pypsa_coopt.cli import options as o
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.planning.folder.result_folder import (
    EVALUATION,
    EVALUATION_SUMMARY,
    SUMMARY,
    UNFINISHED,
    ResultFolder,
)

if TYPE_CHECKING:
    from pypsa_coopt.planning.options import SolveOptions
    from pypsa_coopt.planning.plan import Plan
    from pypsa_coopt.planning.study import Study
    from pypsa_coopt.studies.hourly.refine import Goal

Target = Annotated[
    str,
    typer.Argument(metavar="DIR", help="The result folder of `study` or `solve`, or a case to study first."),
]
Plans = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME",
        help="cooptimized, generation-only or sequential. Repeatable.",
        show_default="cooptimized and sequential",
    ),
]
WeatherYears = Annotated[
    str | None,
    typer.Option(
        metavar="A,B-C",
        help="Try the plans on these weather years, such as 2-5. The results are kept apart.",
        show_default="those planned for",
    ),
]
Refine = Annotated[
    bool, typer.Option("--refine", help="Add the hours that the blocks misjudge most, and plan again.")
]


@o.with_solving_flags
def evaluate(
    target: Target,
    *,
    scenario: o.Scenarios = None,
    plan: Plans = None,
    weather_years: WeatherYears = None,
    refine: Refine = False,
    tolerance: Annotated[float, typer.Option(help="Refine until the estimate is this close.")] = 0.005,
    rounds: Annotated[int, typer.Option(min=1, help="The most rounds of refinement.")] = 4,
    hours: Annotated[int, typer.Option(min=1, help="The most hours that a round adds to a year.")] = 40,
    outages: Annotated[bool, typer.Option("--outages", help="Try every single outage on the plans.")] = False,
    lines: Annotated[bool, typer.Option("--lines", help="Say what each corridor is worth.")] = False,
    most_lines: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The same, for the N dearest.")
    ] = None,
    iterations: o.Iterations = 10,
    out: o.Out = None,
    settings: o.Settings = None,
    solving: o.Solving,
    report: o.Report = True,
    as_json: o.Json = False,
) -> None:
    """Dispatch finished plans over every hour, and set their true cost beside the blocks' estimate.

    Writes to DIR/evaluation, and rebuilds report.html. Exits with 3 if a refinement does not converge.
    """
    with output.doing(f"reading {target}"):
        from pypsa_coopt.studies.hourly.evaluation_folder import EVALUATION_FILES
        from pypsa_coopt.studies.hourly.refine import Goal

        goal = Goal(tolerance, rounds, hours) if refine else None
        years = None if weather_years is None else listed_years(weather_years)
        if years and refine:
            raise InputError("--refine works on the weather years planned for, so leave out --weather-years.")
        about_lines = checks.LineQuestions(outages, lines or most_lines is not None, most_lines)
        examines = about_lines.outages or about_lines.benefits
        folder = ResultFolder(target)
        is_planned = folder.has(SUMMARY) or folder.has(UNFINISHED)
        if is_planned and (out or settings):
            raise InputError(Problem("is planned already, so --out and --set do not apply", target))
        if not is_planned:
            if not examines:
                _require_hours(target)
            folder = ResultFolder(o.result_folder(out, target))

    with folder.held():
        folder.require_free([*EVALUATION_FILES, *output.report_files(report)])
        if not is_planned:
            studies, proven = plans.study_into(
                folder, target, solving, scenario, iterations, settings, report
            )
            if studies and not as_json:
                plans.print_studies(studies, solving.verbose, {})
            if not proven:
                output.tell(f"Results are in {folder.path}")
                raise typer.Exit(output.NO_PROVEN_OPTIMUM)
            del studies
        settled = True
        with solving.options() as options:
            for result in chosen_results(folder, scenario):
                if not examines or years or goal or _has_hours(result):
                    settled &= _evaluate(result, plan, years, goal, options, folder, shown=not as_json)
                for found in checks.examine_lines(result, plan, folder, options, about_lines):
                    print(found, end="\n\n", flush=True, file=sys.stderr if as_json else sys.stdout)
                checks.warn_of_shortfalls(result, folder)
        if report:
            output.write_report(folder, folder.path)
        output.tell(f"Results are in {folder.path / EVALUATION}")
        if as_json and folder.has(EVALUATION_SUMMARY):
            output.print_file(folder, EVALUATION_SUMMARY)
    if not settled:
        raise typer.Exit(output.NO_PROVEN_OPTIMUM)


def listed_years(text: str) -> list[int]:
    years: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*([1-9]\d{0,3})\s*(?:-\s*([1-9]\d{0,3})\s*)?", part)
        if match is None or not (span := range(int(match[1]), int(match[2] or match[1]) + 1)):
            cause = "must list whole numbers from 1 to 9999, or ranges of them, such as 2,4-6"
            raise InputError(Problem(cause, "--weather-years", value=text))
        years.update(span)
    return sorted(years)


def _has_hours(result: Plan | Study) -> bool:
    from pypsa_coopt.core.planning_data import PlanningData

    return PlanningData(getattr(result, "cooptimized", result).network).has_hours  # type: ignore[union-attr]


def _require_hours(case: str) -> None:
    """Say before planning, not after, that there will be nothing to evaluate."""
    from pypsa_coopt.case.case import Case
    from pypsa_coopt.formats.sources import load_source
    from pypsa_coopt.temporal.network_hours import years_of

    source = load_source(case)
    if not isinstance(source, Case):
        years_of(source)
    elif source.hourly is None and source.weather is None:
        raise InputError(Problem("has only blocks; give it an `hourly` table to evaluate every hour", case))


def chosen_results(folder: ResultFolder, wanted: list[str] | None) -> Iterator[Plan | Study]:
    """One scenario at a time, to keep memory low."""
    from pypsa_coopt.planning.plan import Plan
    from pypsa_coopt.planning.stored import load_scenario
    from pypsa_coopt.studies.hourly.evaluate import scenario_of

    with output.doing(f"reading {folder.path}"):
        plan = None if folder.holds() in ("study", "hedge") else Plan.load(folder.path)
    solved = [scenario_of(plan)] if plan else folder.solved_scenarios()
    if unknown := [name for name in wanted or [] if name not in solved]:
        cause = f"holds no plan of this scenario; it has {', '.join(solved)}"
        raise InputError(Problem(cause, str(folder.path), value=name) for name in unknown)
    for name in dict.fromkeys(wanted or solved):
        with output.doing(f"{name}: reading its plans"):
            result = plan or load_scenario(folder, name)
        yield result


def _evaluate(
    result: Plan | Study,
    names: list[str] | None,
    weather_years: list[int] | None,
    goal: Goal | None,
    options: SolveOptions,
    folder: ResultFolder,
    shown: bool,
) -> bool:
    """Evaluate and save one scenario. Returns whether any refinement settled."""
    from pypsa_coopt.planning.plan import COOPTIMIZED
    from pypsa_coopt.studies.hourly.evaluate import evaluation_of, plans_of, scenario_of
    from pypsa_coopt.studies.hourly.evaluation_folder import (
        packed_hours,
        save_evaluation,
        save_hours,
        save_refinement,
    )
    from pypsa_coopt.studies.hourly.operation import dispatch_plans
    from pypsa_coopt.studies.hourly.refine import refinable_plan, refinements

    chosen, name = plans_of(result, names), scenario_of(result)
    if goal is not None:
        chosen = {COOPTIMIZED: refinable_plan(result), **chosen}
    options = options.for_plan(next(iter(chosen.values())))
    start = time.perf_counter()
    with output.doing(f"{name}: dispatching every hour"):
        dispatched = dispatch_plans(
            chosen, options, None, goal is not None, name, weather_years, with_views=True
        )
        evaluation = evaluation_of(dispatched, name)
        save_hours(packed_hours(dispatched), name, folder)
        save_evaluation(evaluation, folder, evaluation.currency)
    if shown:
        print(evaluation, end="\n\n", flush=True)
    if goal is None:
        return True
    seconds = time.perf_counter() - start
    with output.doing(f"{name}: refining the blocks"):
        for refinement in refinements(dispatched[COOPTIMIZED], seconds, goal, options, None, name):
            save_refinement(refinement, folder)
    if shown:
        print(refinement, end="\n\n", flush=True)
    if not refinement.converged:
        output.tell(f"error: {name}: the refinement did not converge; allow more --rounds or --hours")
    return refinement.converged and refinement.plan.status == "optimal"
