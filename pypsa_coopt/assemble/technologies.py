"""What a call says of its candidates' technologies, joined with what the network knows of them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.plants import technology_columns
from pypsa_coopt.case.findings import Findings
from pypsa_coopt.case.make import typed_table
from pypsa_coopt.case.schema import LATEST_YEAR
from pypsa_coopt.core.assets import number, text
from pypsa_coopt.core.failure_columns import PROFILE
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.technologies import CURTAILABLE, DISPATCHABLE, HEAT_RATE, MMBTU_PER_MWH
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.years import by_year, split_year

if TYPE_CHECKING:
    from pypsa import Network

PROPERTIES = ("kind", "capacity_credit", "emission_rate", "renewable")
_TABLE = "candidate_generators"


def technologies_of(
    n: Network, candidates: pd.DataFrame, given: pd.DataFrame, findings: Findings, table: str = _TABLE
) -> pd.DataFrame:
    """The candidates' rows of `technologies`. A call may fill a technology's blanks, but not contradict it.

    A new technology is curtailable if it has a profile, unless its `kind` is given.
    """
    data, technology = PlanningData(n), candidates["technology"]
    known = data.technologies
    given = given.astype(object).where(given.notna() & (given != ""))
    given = given.apply(
        lambda column: technology.map(column.groupby(technology).first()).where(column.isna(), column)
    )
    by_profile = np.where(text(candidates, "profile") != "", CURTAILABLE, DISPATCHABLE)
    usual = technology.map(text(known, "kind")).astype(object)
    kind = text(given, "kind").where(text(given, "kind") != "", usual.where(usual.notna(), by_profile))
    stated = typed_table("technologies", given.assign(kind=kind, technology=technology).drop_duplicates())

    rows = stated.reindex(columns=stated.columns.union(known.columns, sort=False))
    for column in known:
        stored = known[column].reindex(rows.index)
        is_stated = rows[column].notna() & (rows[column] != "")
        for name in rows.index[is_stated & stored.notna() & (stored != rows[column])]:
            cause = f"technology {name!r} has another value already; name a new technology"
            findings.error(cause, table, column=column)
        rows[column] = rows[column].where(is_stated, stored)
    rows[PROFILE] = text(rows, PROFILE)

    of_regions = number(data.credits, "capacity_credit").reindex(rows.index)
    for name in rows.index[(stated["capacity_credit"] - of_regions).abs() > 0]:
        cause = (
            f"a reserve region gave {name!r} a credit of {of_regions[name]:g}, which its other plants keep"
        )
        findings.warn(cause, table, column="capacity_credit")
    rows["capacity_credit"] = stated["capacity_credit"].fillna(of_regions).fillna(rows["capacity_credit"])
    _warn_of_emissions(n, candidates, rows, findings)
    return rows


def _warn_of_emissions(n: Network, candidates: pd.DataFrame, rows: pd.DataFrame, findings: Findings) -> None:
    of_carrier = n.c["Carrier"].static["co2_emissions"].reindex(rows.index, fill_value=0.0) / MMBTU_PER_MWH
    emitting, rate = of_carrier != 0, rows["emission_rate"]
    for name in rows.index[emitting & rate.notna() & ~np.isclose(rate, of_carrier, rtol=0.01, atol=0)]:
        cause = (
            f"the co2_emissions of the carrier {name!r} are {of_carrier[name]:.4g} t/MMBtu, and the "
            "network's own plants keep that; name a new technology if its fuel differs"
        )
        findings.warn(cause, _TABLE, column="emission_rate", value=rate[name])
    burns = (by_year(candidates, "heat_rate", n.periods.tolist() or [LATEST_YEAR], 0.0) > 0).any(axis=1)
    for name in candidates.loc[~burns, "technology"].unique():
        if emitting[name] and pd.isna(rate[name]):
            cause = f"with no heat rate, a plant has the emissions of {name!r} at an efficiency of 100%"
            findings.warn(cause, _TABLE, column="heat_rate")


def update_earlier_plants(n: Network, rows: pd.DataFrame) -> None:
    """Give the plants of earlier tables the properties that `rows` are the first to state."""
    static, known = n.c["Generator"].static, PlanningData(n).technologies
    earlier = static[number(static, HEAT_RATE).notna() & static["carrier"].isin(rows.index)]
    if earlier.empty:
        return
    now, before = (table.reindex(earlier["carrier"]).set_axis(earlier.index) for table in (rows, known))
    for column, values in technology_columns(now, earlier).items():
        source = "emission_rate" if split_year(column)[0] == "emission_intensity" else str(column)
        fresh = values[number(now, source).notna() & number(before, source).isna()]
        if len(fresh):
            static.loc[fresh.index, column] = fresh


def keep_own_plants_dispatchable(n: Network, guessed: pd.DataFrame) -> None:
    """A kind that was only guessed from a profile does not bind a plant that has running costs and none."""
    static, timeline = n.c["Generator"].static, Timeline(n)
    chosen = static["carrier"].isin(guessed.index[guessed["kind"] == CURTAILABLE]) & (
        text(static, "kind") == ""
    )
    if chosen.any():
        chosen &= (timeline.series("Generator", "marginal_cost") > 0).any()
        chosen &= (timeline.series("Generator", "p_max_pu").nunique() == 1) & (static["p_max_pu"] == 1)
        static["kind"] = text(static, "kind").mask(chosen, DISPATCHABLE)
