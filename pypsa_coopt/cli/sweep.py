"""`sweep`."""

from __future__ import annotations

import re
import sys
from typing import Annotated

import typer

from pypsa_coopt.cli import options as o
from pypsa_coopt.cli.plans import NO_PROVEN_OPTIMUM
from pypsa_coopt.errors import InputError, Problem

_OUTSIDE_BRACKETS = re.compile(r",(?![^\[]*\])")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")
_HOLD_COMMAS = ("years", "name", "note")

Vary = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=A,B,...", help="A key of case.toml and its values. Repeatable, for a grid."),
]


def sweep(
    case: o.Source,
    vary: Vary = None,
    scenario: o.Scenario = None,
    iterations: o.Iterations = 10,
    out: o.Out = None,
    method: o.Method = o.MethodName.auto,
    solver: o.Solver = "highs",
    gap: o.Gap = None,
    time_limit: o.TimeLimit = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    settings: o.Settings = None,
    as_json: o.Json = False,
) -> None:
    """Run a study at each point of a grid of settings, and chart what planning together saves.

    An interrupted sweep resumes when the same command is run again.
    """
    axes, overrides = grid_and_overrides(vary or [], o.overrides(settings))
    out = o.result_folder(out, case, "-sweep")

    from pypsa_coopt.planning.folder import summary_text
    from pypsa_coopt.report.sweep import sweep as run

    solving = {"method": method.value, "solver_name": solver, "gap": gap, "time_limit": time_limit}
    with o.dask_client(scheduler) as client:
        options = {**solving, "workers": workers, "client": client}
        result = run(
            case, axes, scenario=scenario, overrides=overrides, iterations=iterations, out=out, **options
        )  # type: ignore[arg-type]
    print(summary_text(result.summary()).rstrip() if as_json else result)
    print(f"Results are in {out}", file=sys.stderr)
    if (result.table["status"] != "optimal").any():
        raise typer.Exit(NO_PROVEN_OPTIMUM)


def grid_and_overrides(vary: list[str], given: dict[str, str]) -> tuple[dict[str, list[str]], dict[str, str]]:
    """A list in `--set` varies too, unless it could be one number with thousands separators."""
    lists = {key: text for key, text in given.items() if "," in text and key.lower() not in _HOLD_COMMAS}
    problems = [
        Problem("could be one number or a list; leave out the commas, or use --vary", "--set", value=text)
        for text in lists.values()
        if _THOUSANDS.fullmatch(text)
    ]
    overrides = {key: text for key, text in given.items() if key not in lists}
    varied: dict[str, str] = {}
    for text in [*vary, *(f"{key}={values}" for key, values in lists.items())]:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not equals or key in varied:
            cause = "is varied twice" if equals else "must have the form KEY=A,B,..."
            problems.append(Problem(cause, "--vary", value=text))
        varied[key] = values
    if problems:
        raise InputError(problems)
    return {
        key: [v.strip() for v in _OUTSIDE_BRACKETS.split(text)] for key, text in varied.items()
    }, overrides
