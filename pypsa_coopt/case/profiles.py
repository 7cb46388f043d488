"""That every profile in use is there, and fits its use."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_coopt.case.checks import check_known, profile_names
from pypsa_coopt.case.failures import check_outage_profiles
from pypsa_coopt.case.schema import FAILING_TABLES, PROFILE_USERS, TABLES, keyword
from pypsa_coopt.case.table import Table, Tables

_HIGHEST_SHARE = 1.2  # plants do exceed their nameplate a little


def profiles_in_use(tables: Tables) -> list[str]:
    names = (name for user, column in _uses(tables) for name in user[column].tolist())
    return [name for name in dict.fromkeys(names) if name]


def _uses(tables: Tables) -> list[tuple[Table, str]]:
    columns = {"profile": PROFILE_USERS, "outage_profile": FAILING_TABLES}
    return [(tables[name], column) for column, users in columns.items() for name in users if name in tables]


def check_profiles(tables: Tables, weather: Mapping[str, Any] | None) -> None:
    """Report profiles that a source of profiles lacks, or whose values do not suit their users."""
    sources = [tables[name] for name in ("blocks", "hourly") if len(tables.get(name, ()))]
    offered: dict[str, Collection[str]] = {source.file: profile_names(source) for source in sources}
    if weather and "hourly" not in tables:
        offered["the weather model"] = list(weather["profiles"])
    for user, column in _uses(tables):
        reserved = [keyword(name) in (*TABLES["blocks"].by_name, "note") for name in user[column].tolist()]
        user.error(reserved, column, "a profile cannot be named year, block, hours or note")
        for label, names in offered.items():
            check_known(user, column, names, f"no such profile: it is not a profile of {label}")
    for source in sources:
        values = source.frame[offered[source.file]]
        extremes = pd.DataFrame({"low": values.min(), "high": values.max()}, dtype=float)
        for user in (tables[name] for name in PROFILE_USERS if len(tables.get(name, ()))):
            _check_range(user, extremes.reindex(user["profile"].tolist()), source, tables.get("technologies"))
        check_outage_profiles(tables, extremes, source.file)


def _check_range(user: Table, extremes: pd.DataFrame, source: Table, technologies: Table | None) -> None:
    low, high = extremes["low"].to_numpy(), extremes["high"].to_numpy()

    def reaches(values: np.ndarray, remark: str) -> Any:
        def cause(at: int) -> str:
            row = source.row(int(np.argmax(source[user["profile"][at]] == values[at])))
            return f"the profile reaches {values[at]:.6g} ({source.file}, row {row}); {remark}"

        return cause

    if user.schema.name == "storage":
        user.error(low < 0, "profile", reaches(low, "inflow cannot be negative"))
    elif user.schema.name == "candidate_lines":
        user.error(low < 0, "profile", reaches(low, "an uprate cannot lower a rating"))
        user.warn(high > 10, "profile", reaches(high, "it should be a share of max_mw, not MW or percent"))
    elif "technology" in user.frame:
        if technologies is not None:
            kinds = dict(zip(technologies.names, technologies["kind"], strict=True))
            one_way = user["technology"].map(kinds).isin(["dispatchable", "curtailable", "motor_load"])
            user.error(one_way & (low < 0), "profile", reaches(low, "only pumped storage may go below 0"))
        user.warn(
            high > _HIGHEST_SHARE,
            "profile",
            reaches(high, "it should be a share of capacity, not MW or percent"),
        )
    elif "mw" in user.frame:
        user.warn(
            (high > 10) & (user["mw"] > 10),
            "profile",
            reaches(high, "demand is mw times the profile, so only one should be in MW"),
        )
        user.warn(low < 0, "profile", reaches(low, "demand is negative there"))
    else:
        user.warn(low < 0, "profile", reaches(low, "the price is negative there"))
