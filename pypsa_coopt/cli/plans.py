"""`study`, `solve` and `report`."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pypsa_coopt.cli import checks as checking
from pypsa_coopt.cli import options as o
from pypsa_coopt.cli import output
from pypsa_coopt.errors import SolveError
from pypsa_coopt.planning.folder.result_folder import PLAN_FILE, ResultFolder, file_names

if TYPE_CHECKING:
    from pypsa import Network

    from pypsa_coopt.planning.plan import Plan
    from pypsa_coopt.planning.study import Savings, Study


@o.with_solving_flags
def study(
    case: o.Source,
    *,
    scenario: o.Scenarios = None,
    iterations: o.Iterations = 10,
    out: o.Out = None,
    solving: o.Solving,
    settings: o.Settings = None,
    checks: Annotated[
        bool, typer.Option(help="Whether to try the plans over every hour, and with real lines.")
    ] = True,
    report: o.Report = True,
    as_json: o.Json = False,
) -> None:
    """Plan each scenario together and in turn, and write tables, networks and report.html.

    The plans are then checked over every hour and with real lines, as far as the case has the data.

    An interrupted study resumes when the same command is run again.
    """
    with ResultFolder(o.result_folder(out, case)).held() as folder:
        studies, proven = study_into(folder, case, solving, scenario, iterations, settings, report)
        true_savings = checking.check_studies(studies, folder, solving, checks)
        if studies and not as_json:
            print_studies(studies, solving.verbose, true_savings)
        if studies:
            checking.warn_of_shortfalls(studies, folder)
        if studies and report:
            output.write_report(folder, studies)
        output.finish(folder, as_json, proven)


@o.with_solving_flags
def solve(
    case: o.Source,
    *,
    mode: Annotated[o.Mode, typer.Option(help="The kind of plan.")] = o.Mode.cooptimized,
    scenario: o.Scenario = None,
    iterations: o.Iterations = 10,
    builds: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="Hold the builds in this CSV table, and plan the rest. Repeatable."
        ),
    ] = None,
    out: o.Out = None,
    solving: o.Solving,
    settings: o.Settings = None,
    report: o.Report = False,
    as_json: o.Json = False,
) -> None:
    """Find one plan, and write summary.json and the solved network."""
    n = read_network(case, scenario, settings)
    from pypsa_coopt.planning.plan import plan_parts

    with ResultFolder(o.result_folder(out, case, f"-{mode.value}")).held() as folder:
        plan = solve_into(folder, n, solving, report, mode.value, iterations, builds)
        if plan and not as_json:
            output.print_table(plan_parts(plan))
        if plan and report:
            output.write_report(folder, plan)
        output.finish(folder, as_json, proven=plan is not None and plan.status == "optimal")


def read_network(case: str, scenario: str | None, settings: list[str] | None) -> Network:
    with output.step(f"reading {case}"):
        from pypsa_coopt.formats.sources import read_case

        return read_case(case, scenario, overrides=o.overrides(settings))


def solve_into(
    folder: ResultFolder,
    n: Network,
    solving: o.Solving,
    report: bool,
    mode: str = o.Mode.cooptimized.value,
    iterations: int = 10,
    builds: list[Path] | None = None,
) -> Plan | None:
    """None if there is no plan, which the summary then says."""
    with output.doing("planning"):
        from pypsa_coopt.planning import run
        from pypsa_coopt.planning.given_builds import holding
        from pypsa_coopt.planning.plan import write_plan
        from pypsa_coopt.planning.study import failure_summary

        # The builds are read first, since they may be among the results that a new run moves aside.
        with (
            holding(n, builds or None, mode),
            solving.options() as options,
            folder.new_run([PLAN_FILE, *output.report_files(report)]),
        ):
            try:
                plan = run.optimize(n, options, mode, iterations, checkpoint=folder.checkpoint("plan"))
            except SolveError as error:
                output.tell(f"error: {error}")
                folder.write_summary(failure_summary(error))
                return None
            with output.step("writing the network"):
                write_plan(plan, folder, PLAN_FILE)
            folder.write_summary(plan.summary())
    return plan


def report(results: o.Results) -> None:
    """Write a result folder's tables, maps and report.html again, without solving."""
    with ResultFolder(results).held() as folder:
        output.write_report(folder, results)


def study_into(
    folder: ResultFolder,
    case: str,
    solving: o.Solving,
    scenarios: list[str] | None,
    iterations: int,
    settings: list[str] | None,
    report: bool,
) -> tuple[dict[str, Study], bool]:
    """The scenarios that have plans, and whether every solve of every scenario was proven optimal."""
    with output.doing(f"reading {case}"):
        from pypsa_coopt.formats.sources import check_scenarios, load_source, network_for, usual_scenarios

        overrides, source = o.overrides(settings), load_source(case)
        chosen: list[str | None] = [*dict.fromkeys(scenarios or usual_scenarios(source))]
        check_scenarios(source, chosen or [None], overrides)

        from pypsa_coopt.planning.study import BASE, Study, network_files, write_studies
        from pypsa_coopt.studies.scenarios import for_each_scenario, process_count, study_scenario

        names = {name or BASE: name for name in chosen or [None]}
        networks = [file for files in network_files(names).values() for file in files.values()]
        results: dict[str, Study | SolveError] = {}
        with solving.options() as options, folder.new_run([*networks, *output.report_files(report)]):
            jobs = {}
            for name, stem in file_names(names).items():
                with output.step(f"{name}: preparing the blocks and the network"):
                    jobs[name] = network_for(source, names[name], overrides), folder.checkpoint(stem)
            count = process_count([n for n, _ in jobs.values()], options)
            plan = partial(study_scenario, iterations=iterations)
            for name, result in for_each_scenario(plan, jobs, count, options, "planning"):
                if isinstance(result, SolveError):
                    output.tell(f"error: {name}: {result}")
                results[name] = result
            with output.step("writing the networks"):
                write_studies(results, folder)
    studies = {name: result for name, result in results.items() if isinstance(result, Study)}
    return studies, all(result.status == "optimal" for result in results.values())


def print_studies(studies: dict[str, Study], verbose: bool, true_savings: dict[str, Savings]) -> None:
    from pypsa_coopt.planning.study import overview

    if verbose:
        print(*studies.values(), sep="\n\n", end="\n\n")
    output.print_table(overview(list(studies.values()), true_savings))
