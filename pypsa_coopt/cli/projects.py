"""`benefits` and `alternatives`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pypsa_coopt.cli import hours, output, plans
from pypsa_coopt.cli import options as o
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.planning.folder.result_folder import (
    EVALUATION,
    SUMMARY,
    UNFINISHED,
    ResultFolder,
    file_names,
)

if TYPE_CHECKING:
    from pypsa_coopt.planning.plan import Plan
    from pypsa_coopt.planning.study import Study

Target = Annotated[
    str,
    typer.Argument(
        metavar="DIR", help="The result folder of `solve`, `study` or `hedge`, or a case to solve first."
    ),
]


@o.with_solving_flags
def benefits(
    target: Target,
    *,
    scenario: o.Scenarios = None,
    plan: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Of a study: cooptimized or sequential. Repeatable.",
            show_default="cooptimized",
        ),
    ] = None,
    most: Annotated[
        int | None,
        typer.Option(
            min=0,
            metavar="N",
            help="Take only the N dearest projects out one by one.",
            show_default="all; none in a large plan",
        ),
    ] = None,
    orders: Annotated[int, typer.Option(min=1, help="In how many orders the projects are added.")] = 4,
    out: o.Out = None,
    settings: o.Settings = None,
    solving: o.Solving,
    report: o.Report = True,
    failures: Annotated[
        bool, typer.Option(help="Whether to simulate the failures of plants that have outage rates.")
    ] = True,
) -> None:
    """Say what each project is worth, by kind and by region, and who would pay for it.

    The shares add up to the portfolio's benefit. Writes to DIR/evaluation, and rebuilds report.html.
    """
    with output.doing(f"reading {target}"):
        from pypsa_coopt.studies.projects.benefits import FILES, chosen_plans, weigh
        from pypsa_coopt.studies.scenario_tables import save_result, table_file

    needs = [*map(table_file, FILES.values())]
    with (
        planned(target, scenario, out, settings, solving, report, needs) as (folder, results),
        solving.options() as options,
    ):
        for result in results:
            print(
                found := weigh(result, options, plan, most, orders, failures=failures), end="\n\n", flush=True
            )
            save_result(folder, found, FILES, list(chosen_plans(result, plan)))


@o.with_solving_flags
def alternatives(
    target: Target,
    *,
    within: Annotated[
        str, typer.Option(metavar="SHARE", help="How much more a plan may cost: 0.1% or 0.001.")
    ] = "0.1%",
    project: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A project or a candidate line. Repeatable.", show_default="the largest"
        ),
    ] = None,
    most: Annotated[int, typer.Option(min=1, metavar="N", help="How many of the largest.")] = 20,
    scenario: o.Scenarios = None,
    out: o.Out = None,
    settings: o.Settings = None,
    solving: o.Solving,
    report: o.Report = True,
) -> None:
    """Find the least and the most of each project, over all plans that are nearly as cheap.

    Writes the ranges, and the builds of the plan at each end, to DIR/evaluation, and rebuilds report.html.
    """
    share = _share(within)
    with output.doing(f"reading {target}"):
        from pypsa_coopt.spreadsheet import write_csv
        from pypsa_coopt.studies.projects.alternatives import find_ranges
        from pypsa_coopt.studies.projects.benefits import chosen_plans
        from pypsa_coopt.studies.scenario_tables import save_tables, table_file

    needs = [table_file("alternatives")]
    with (
        planned(target, scenario, out, settings, solving, report, needs) as (folder, results),
        solving.options() as options,
    ):
        for result in results:
            print(found := find_ranges(result, share, options, project, most), end="\n\n", flush=True)
            (name, key, plan), stems = next(chosen_plans(result, None)), file_names(found.ranges["project"])
            place = folder.checked_plan_file(name, "alternatives").removesuffix(".nc")
            files = {f"{place}/{stems[one]}-{end}.csv": table for (one, end), table in found.builds.items()}
            folder.require_free(files)
            folder.discard(file for file in folder.own_files(place) if file not in files)
            for file, table in files.items():
                with folder.writing(file) as path:
                    write_csv(table, path)
            ranges = found.ranges.drop(columns="always_built").assign(
                plan=key, within=share, planned_cost=plan.total_cost
            )
            save_tables(folder, name, {"alternatives": ranges})


def _share(text: str) -> float:
    match = re.fullmatch(r"\s*(\d*\.?\d+(?:[eE]-?\d+)?)\s*(%?)\s*", text)
    if match is None or not 0 < (share := float(match[1]) / (100 if match[2] else 1)) < 1:
        raise InputError(
            Problem("must be a share above 0 and below 100%, such as 0.1% or 0.001", "--within", value=text)
        )
    return share


@contextmanager
def planned(
    target: str,
    scenarios: list[str] | None,
    out: Path | None,
    settings: list[str] | None,
    solving: o.Solving,
    report: bool,
    needs: list[str],
) -> Iterator[tuple[ResultFolder, Iterator[Plan | Study]]]:
    """The held folder, and its plans. The report is written at the end."""
    folder = ResultFolder(target)
    if is_planned := folder.has(SUMMARY) or folder.has(UNFINISHED):
        if out or settings:
            raise InputError(Problem("is planned already, so --out and --set do not apply", target))
    else:
        if len(scenarios or []) > 1:
            raise InputError(
                Problem("is a case, so name one scenario, or run study or hedge on it first", target)
            )
        n = plans.read_network(target, scenarios[0] if scenarios else None, settings)
        folder = ResultFolder(o.result_folder(out, target, "-cooptimized"))
    with folder.held():
        if not is_planned and plans.solve_into(folder, n, solving, report) is None:
            raise typer.Exit(output.NO_PROVEN_OPTIMUM)
        folder.require_free([*needs, *output.report_files(report)])
        yield folder, hours.chosen_results(folder, scenarios)
        if report:
            output.write_report(folder, folder.path)
        output.tell(f"Results are in {folder.path / EVALUATION}")
