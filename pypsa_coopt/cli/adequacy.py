"""`adequacy`."""

from __future__ import annotations

import json
import sys
from dataclasses import replace
from typing import Annotated

import typer

from pypsa_coopt.cli import hours, output, projects
from pypsa_coopt.cli import options as o


def adequacy(
    target: projects.Target,
    *,
    scenario: o.Scenarios = None,
    plan: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Of a study: cooptimized, generation-only or sequential. Repeatable.",
            show_default="the first and the last",
        ),
    ] = None,
    year: Annotated[
        list[int] | None, typer.Option(help="A planning year. Repeatable.", show_default="all")
    ] = None,
    weather_years: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="Such as 1-4, or 2011,2013.",
            show_default="all of a table; of a model, those planned on",
        ),
    ] = None,
    tolerance: Annotated[
        float, typer.Option(help="Stop once the standard error of EUE is this share of it.")
    ] = 0.05,
    most_years: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="Stop after so many simulated years.",
            show_default="1,000 to 100,000, by the size",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the failures.")] = 0,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For each planning year.")
    ] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    settings: o.Settings = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only LOLH, LOLE and EUE, as JSON.")] = False,
    report: o.Report = True,
) -> None:
    """Simulate the failures of plants, and give LOLE, LOLH, EUE and capacity credits.

    Writes to DIR/evaluation, and rebuilds report.html. An interrupted run goes on when it is started again.
    """
    with output.doing(f"reading {target}"):
        from pypsa_coopt.planning.adequacy.sampling import Stopping
        from pypsa_coopt.planning.folder.checkpoints import SIMULATED
        from pypsa_coopt.planning.options import SolveOptions
        from pypsa_coopt.studies.adequacy.assess import AdequacyRequest, assess
        from pypsa_coopt.studies.adequacy.result import FILES
        from pypsa_coopt.studies.hourly.evaluate import each_plan
        from pypsa_coopt.studies.scenario_tables import save_result, table_file

    stopping = Stopping(tolerance, most_years, SolveOptions(time_limit=time_limit).time_limit)
    request = AdequacyRequest(
        stopping, seed, year, None if weather_years is None else hours.listed_years(weather_years)
    )
    solving, scenarios = o.Solving(workers=workers, scheduler=scheduler), dict[str, object]()
    with (
        projects.planned(
            target, scenario, out, settings, solving, report, [*map(table_file, FILES.values())]
        ) as (folder, results),
        solving.options() as options,
    ):
        saved = folder.checkpoint(SIMULATED)
        for result in results:
            chosen = list(each_plan(result, plan))
            found = assess(chosen, replace(request, saved=saved), options)
            save_result(folder, found, FILES, chosen)
            scenarios |= found.summary()["scenarios"]
            print(found, end="\n\n", file=sys.stderr if as_json else sys.stdout, flush=True)
        folder.remove_checkpoints([saved])
    if as_json:
        print(json.dumps({"scenarios": scenarios}, indent=2))
