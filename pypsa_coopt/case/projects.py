"""What forced candidates, bundles, exclusions and uprates must satisfy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_coopt.case.schema import DEFAULT_MAX_CIRCUITS
from pypsa_coopt.case.table import Table


def _least(table: Table) -> str:
    return "min_circuits" if table.schema.name == "candidate_lines" else "min_mw"


def _most_circuits(lines: Table) -> pd.Series:
    return lines["max_circuits"].fillna(DEFAULT_MAX_CIRCUITS)


def check_required(table: Table) -> None:
    least = _least(table)
    limit = least.replace("min_", "max_")
    most = _most_circuits(table) if least == "min_circuits" else table[limit]
    table.error(table[least] > most, least, lambda at: f"is above its {limit} of {most[at]:g}")
    if "max_mwh" in table.frame:
        hours = table["duration"].fillna(table["min_duration"])
        table.error(table[least] * hours > table["max_mwh"], least, "needs more energy than max_mwh allows")
    table.warn(
        table["needed_by"].notna() & table.lacks(least), "needed_by", f"has no effect, since {least} is blank"
    )


def check_bundles(lines: Table) -> None:
    """The candidates of a project get the same number of circuits."""
    named, most = lines["project"], _most_circuits(lines)
    project = named.mask(named == "", lines.names)
    lines.error(
        lines.among("project", lines.names[named == ""]),
        "project",
        "is the name of a candidate that is in no project; put that in the project too, or rename one",
    )
    fewest = most.groupby(project).transform("min")
    lines.error(
        lines["min_circuits"] > fewest,
        "min_circuits",
        lambda at: f"is above the max_circuits of {fewest[at]:g} that another part of its project has",
    )
    lines.warn(
        (most > fewest) & (fewest > 0),
        "max_circuits",
        lambda at: f"the parts of a project get the same number of circuits, so at most {fewest[at]:g}",
    )
    is_forced = (lines["min_circuits"] > 0).groupby(project).transform("any") & (lines["exclusive"] != "")
    first = project.where(is_forced).groupby(lines["exclusive"]).transform("first")
    lines.error(
        is_forced & (project != first),
        "exclusive",
        lambda at: f"both {project[at]!r} and {first[at]!r} are required, but only one may be built",
    )
    alone = project.groupby(lines["exclusive"]).transform("nunique") == 1
    lines.warn(
        alone & (lines["exclusive"] != ""), "exclusive", "has no effect: no other project has this text"
    )


def check_uprate_columns(lines: Table) -> None:
    is_uprate = lines["kind"] == "uprate"
    lines.error(is_uprate & (lines["uprates"] == ""), "uprates", "is blank, but an uprate must name its line")
    for column in ("uprates", "profile"):
        lines.error(~is_uprate & (lines[column] != ""), column, "is only for a candidate of the kind uprate")
    lines.warn(
        is_uprate & (lines["x_pu"].fillna(0) != 0), "x_pu", "is ignored: an uprate changes no impedance"
    )


def check_uprated_lines(candidates: Table, lines: Table) -> None:
    """Lines whose ends are blank stand for a network's, and are checked there."""
    known = lines.frame.drop_duplicates("line").set_index("line")
    target = known.reindex(candidates["uprates"].tolist())[["from_bus", "to_bus", "kind"]].fillna("")
    start, end, kind = (target[column].to_numpy() for column in target)
    ends = [candidates[column].to_numpy() for column in ("from_bus", "to_bus")]
    fits = ((ends[0] == start) & (ends[1] == end)) | ((ends[0] == end) & (ends[1] == start))
    candidates.error(
        ~fits & (start != "") & (candidates["uprates"] != ""),
        "uprates",
        lambda at: f"that line runs from {start[at]} to {end[at]}, so its uprate must have those ends",
    )
    candidates.error(
        kind == "equivalent", "uprates", "an equivalent line is no equipment, and cannot be uprated"
    )


def check_need_dates(table: Table, settings: Mapping[str, Any]) -> None:
    """Report what cannot be in service when it is needed."""
    if "lead_time" not in settings or not (is_forced := table[_least(table)] > 0).any():
        return
    years = np.array(settings["years"])
    needed = table["needed_by"].fillna(years[-1])
    table.warn(
        is_forced & (needed > years[-1]), "needed_by", f"has no effect: the last planning year is {years[-1]}"
    )
    due = np.append(years, np.inf)[np.searchsorted(years, needed)]
    ready = np.fmax(years[0] + table["lead_time"].fillna(settings["lead_time"]), table["first_year"])
    if "project" in table.schema.by_name:
        ready = ready.groupby(table["project"].mask(table["project"] == "", table.names)).transform("max")
    table.error(
        is_forced & (ready > due),
        "needed_by",
        lambda at: (
            f"is required in the planning year {due[at]:g}, but lead_time and first_year allow it no sooner "
            f"than {ready[at]:g}"
        ),
    )
