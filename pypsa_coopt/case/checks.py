"""What a table must satisfy by itself, and with the others. One that could not be read is skipped."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from pypsa_coopt.case import failures, projects
from pypsa_coopt.case.findings import suggestion
from pypsa_coopt.case.schema import (
    GENERATOR_TABLES,
    HOURLY,
    LARGEST_NUMBER,
    STORAGE_TABLES,
    Number,
    Text,
    keyword,
)
from pypsa_coopt.case.table import Table, Tables


def check_table(table: Table) -> None:
    """Report blanks, values out of range, repeated names and rows that contradict themselves."""
    if not len(table):
        return
    for name in table.frame.columns.tolist():
        column = table.schema.column(name)
        if isinstance(column, Number):
            _check_numbers(table, name, column)
        elif column:
            _check_text(table, column)
    if table.schema.profiles:
        _check_profiles(table)
    _check_unique(table)
    if table.schema.key and len(table) > 1 and keyword(table.names.iloc[-1]) in ("total", "totals", "sum"):
        table.warn(
            np.arange(len(table)) == len(table) - 1,
            table.schema.key,
            "a row of totals is read as data; delete it",
        )
    for rule in _RULES.get(table.schema.name, ()):
        rule(table)


def _check_numbers(table: Table, name: str, column: Number) -> None:
    values = table[name].to_numpy()
    if column.required and name == column.name:
        table.error(table.lacks(name), name, "is blank, but a value is required")
    hint = "; a reverse limit is written without a minus sign" if "reverse" in name else ""
    outside = (values < column.low) | (values > column.high)
    fractional = column.whole & (np.floor(values) < values)
    table.error(outside | fractional, name, f"must be {column.bounds}{hint}")
    unlimited = np.isinf(values) & column.limit
    table.error((np.abs(values) > LARGEST_NUMBER) & ~unlimited, name, "is too large")


def _check_text(table: Table, column: Text) -> None:
    texts = table[column.name]
    if column.required:
        table.error(table.among(column.name, [""]), column.name, "is blank, but a value is required")
    if column.keywords:
        choices = f"must be one of {', '.join(column.keywords)}"
        unknown = ~table.among(column.name, ["", *column.keywords])
        table.error(unknown, column.name, lambda at: choices + suggestion(texts[at], column.keywords))


def profile_names(table: Table) -> list[str]:
    """The profile columns of `blocks` or `hourly`."""
    return [name for name in table.frame.columns.tolist() if name not in table.schema.by_name]


def _check_profiles(table: Table) -> None:
    names = profile_names(table)
    unsound = ~(np.abs(table.frame[names].to_numpy(dtype=float)) <= LARGEST_NUMBER)
    each = "hour" if table.schema is HOURLY else "block"
    for at in np.flatnonzero(unsound.any(axis=0)):
        name, blank = names[at], table[names[at]].isna().to_numpy()
        if blank.all() and name not in table.faulty:
            table.findings.error("has no values", table.file, column=name)
        else:
            table.error(blank, name, f"is blank; a profile needs a value in every {each}")
            table.error(unsound[:, at] & ~blank, name, "is too large")


def _check_unique(table: Table) -> None:
    keys = [table.schema.key] if table.schema.key else list(table.schema.unique)
    if not keys or not (repeated := table.frame.duplicated(keys)).any():
        return
    group = table.frame.groupby(keys, dropna=False).ngroup().to_numpy()
    first = np.unique(group, return_index=True)[1][group]
    named = (table.frame[keys].notna() & table.frame[keys].ne("")).all(axis=1)
    what = " and ".join(keys) if len(keys) > 1 else "name"
    table.error(
        repeated & named, keys[-1], lambda at: f"duplicate: row {table.row(first[at])} has the same {what}"
    )


def _distinct_ends(table: Table) -> None:
    table.error(table["from_bus"] == table["to_bus"], "to_bus", "the line starts and ends at the same bus")


def _reactances(table: Table) -> None:
    is_ac = table["kind"].isin(["preserved", "equivalent"])
    table.error(is_ac & table["x_pu"].isna(), "x_pu", "is blank, but an AC line needs a reactance")
    table.error(
        is_ac & (table["x_pu"] == 0),
        "x_pu",
        "an AC line cannot have zero reactance; merge its buses or give a small one",
    )


def _directions(table: Table) -> None:
    table.error(table["direction"].abs() != 1, "direction", "must be 1 or -1")


def _site_limits(table: Table) -> None:
    site, limit = table["site"], table["site_max_mw"]
    table.error((site == "") & limit.notna(), "site_max_mw", "is given, but the row names no site")
    first = limit.groupby(site).transform("first")
    table.error(
        limit.notna() & (limit != first),
        "site_max_mw",
        lambda at: f"contradicts the {first[at]:.15g} MW that an earlier row gives site {site[at]!r}",
    )


def _durations(table: Table) -> None:
    duration = table["duration"]
    table.error(duration == 0, "duration", "must be above 0 hours, or blank to let the plan choose")
    table.error(
        duration.isna() & table.lacks("energy_capex"),
        "energy_capex",
        "is blank, but a value is required where the plan chooses the duration",
    )
    table.error(duration < table["min_duration"], "duration", "is below min_duration")


def _inflows(table: Table) -> None:
    is_dry = table.frame[table.with_overrides("inflow_mw")].isna().all(axis=1)
    table.error(is_dry & (table["profile"] != ""), "inflow_mw", "is blank, but the profile multiplies it")


def _shares(table: Table) -> None:
    for name in table.with_overrides("limit"):
        too_high = (table["kind"] == "renewable_share") & (table[name] > 1)
        table.error(too_high, name, "a renewable share must be from 0 to 1; write 30% as 0.3")


def _eligible_states(table: Table) -> None:
    is_given = table["eligible_states"] != ""
    table.error(
        is_given & (table["kind"] == "emission_cap"), "eligible_states", "is only for a renewable_share"
    )


def _policy_names(table: Table) -> None:
    table.error(table.names == "system", "policy", "this name is kept for the policies in the settings")


_RULES: dict[str, tuple[Callable[[Table], None], ...]] = {
    "lines": (_distinct_ends, _reactances),
    "candidate_lines": (
        _distinct_ends,
        projects.check_required,
        projects.check_bundles,
        projects.check_uprate_columns,
    ),
    "path_lines": (_directions,),
    "candidate_generators": (_site_limits, projects.check_required),
    "storage": (_inflows,),
    "candidate_storage": (_durations, projects.check_required),
    "policies": (_shares, _policy_names, _eligible_states),
}


def check_links(tables: Tables) -> None:
    """Report names that lead nowhere, or to two things."""
    for table in tables.values():
        for column in table.schema.columns:
            if isinstance(column, Text) and column.refers_to and _are_named(tables, column.refers_to):
                known = [name for target in column.refers_to for name in tables[target].names.tolist()]
                what, where = tables[column.refers_to[0]].schema.key, " or ".join(column.refers_to)
                cause = f"no such {what}: it is not in {where}"
                check_known(table, column.name, known, cause)
    for existing in ("lines", "generators", "storage"):
        if _are_named(tables, (existing, f"candidate_{existing}")):
            candidates = tables[f"candidate_{existing}"]
            key = str(candidates.schema.key)
            cause = f"duplicate: {existing} has the same name, so it is already in use"
            candidates.error(candidates.among(key, tables[existing].names), key, cause)
    if _are_named(tables, ("technologies",)):
        _check_kinds(tables)
        failures.check_failures(tables)
    if _are_named(tables, ("path_lines", "lines")):
        _check_added_ratings(tables["path_lines"], tables["lines"])
    if _are_named(tables, ("policies", "buses")):
        for listing in ("states", "eligible_states"):
            _check_states(tables["policies"], listing, tables["buses"])
    if _are_named(tables, ("candidate_lines", "lines")):
        projects.check_uprated_lines(tables["candidate_lines"], tables["lines"])


def _are_named(tables: Tables, names: Collection[str]) -> bool:
    return all(n in tables and (not len(tables[n]) or any(tables[n].names.tolist())) for n in names)


def check_known(table: Table, column: str, known: Collection[str], cause: str) -> None:
    """Report each name of `column` that is not among `known`."""
    names = table[column]
    table.error(~table.among(column, ["", *known]), column, lambda at: cause + suggestion(names[at], known))


def _check_kinds(tables: Tables) -> None:
    technologies = tables["technologies"]
    is_storage = (technologies["kind"] == "storage").to_numpy()
    for names, unfit, cause in (
        (GENERATOR_TABLES, is_storage, "is of the kind storage, which belongs in the storage tables"),
        (STORAGE_TABLES, ~is_storage, "must be of the kind storage"),
    ):
        for table in (tables[name] for name in names if name in tables):
            table.error(table.among("technology", technologies.names[unfit]), "technology", cause)


def _check_added_ratings(members: Table, lines: Table) -> None:
    for column in ("added_mw", "added_reverse_mw"):
        misplaced = members.among("line", lines.names) & (members[column] > 0)
        members.error(misplaced, column, "only a candidate line can add to a path's rating")


def _check_states(policies: Table, column: str, buses: Table) -> None:
    known = sorted(set(buses["state"]) - {""})
    named = [[state.strip() for state in states.split("+")] if states else [] for states in policies[column]]
    unknown = [[state for state in states if state not in known] for states in named]
    policies.error(
        [bool(states) for states in unknown],
        column,
        lambda at: (
            f"no such state: no bus is in the state {unknown[at][0]!r}"
            + (suggestion(unknown[at][0], known) or "; join states with +")
        ),
    )


def check_against_settings(tables: Tables, settings: Mapping[str, Any], can_recluster: bool) -> None:
    """Report what the tables lack for these planning years and options."""
    if years := settings.get("years"):
        for table in tables.values():
            _check_first_values(table, years[0])
            if "needed_by" in table.schema.by_name and len(table):
                projects.check_need_dates(table, settings)
        if len(tables.get("blocks", ())) and not can_recluster:
            _check_block_years(tables["blocks"], years)
    if settings.get("candidate_kvl") and "candidate_lines" in tables:
        lines = tables["candidate_lines"]
        lacking = ~lines["kind"].isin(["dc", "uprate"]) & (lines["x_pu"].fillna(0) == 0)
        lines.error(lacking, "x_pu", "with candidate_kvl, an AC candidate needs a reactance other than zero")


def _check_first_values(table: Table, first_year: int) -> None:
    for column in table.schema.columns:
        if isinstance(column, Number) and column.required and column.by_year:
            cause = f"is blank, and no other column gives a value for {first_year}"
            table.error(table.lacks(column.name, first_year), column.name, cause)


def _check_block_years(blocks: Table, years: list[int]) -> None:
    given = sorted(set(blocks["year"].dropna()))
    if given and (missing := [str(year) for year in years if year not in given]):
        has = ", ".join(f"{year:g}" for year in given[:20])
        blocks.findings.error(
            f"has no blocks for the planning year {', '.join(missing)}; it has {has}", blocks.file
        )
