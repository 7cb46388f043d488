"""Candidates as projects: forced in by a date, built together, or excluding each other."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.timeline import Timeline

if TYPE_CHECKING:
    from pypsa import Network

PROJECT, EXCLUSIVE, NEEDED_BY, AVOIDED_COST = "project", "exclusive", "needed_by", "avoided_cost"
LEAST = ("min_circuits", "min_mw")
HELD_BUILD = "held_build"
"""1 on the vintages whose sizes the user's own table of builds has set. No rule of a project binds them."""
NOISE = 1e-6


def project_names(static: pd.DataFrame) -> pd.Series:
    """Each asset's `project`, or else the name that the user knows it by."""
    project = assets.text(static, PROJECT).where(assets.text(static, "candidate") != "", "")
    return project.where(project != "", assets.given_names(static))


def ruled_vintages(n: Network, component: str) -> pd.DataFrame:
    """The vintages that the rules apply to. A `unit` is the size of a circuit, or 1 MW.

    Each has its `candidate`, `project` and `exclusive`, the `least` units, and the year they are `needed_by`.
    """
    static = n.c[component].static
    if static.columns.intersection([PROJECT, EXCLUSIVE, *LEAST]).empty or not PlanningData(n):
        static = static.iloc[:0]
    static = static[(assets.text(static, "candidate") != "") & (assets.number(static, HELD_BUILD) != 1)]
    unit = assets.number(static, "circuit_mw")
    least = [pd.to_numeric(assets.text(static, column), errors="coerce") for column in LEAST]
    table = pd.DataFrame(
        {
            "candidate": assets.text(static, "candidate"),
            PROJECT: project_names(static).where(unit.notna(), assets.text(static, "candidate")),
            EXCLUSIVE: assets.text(static, EXCLUSIVE).where(unit.notna(), ""),
            "unit": unit.fillna(1.0),
            "least": least[0].where(unit.notna(), least[1]).fillna(0.0),
            NEEDED_BY: pd.to_numeric(assets.text(static, NEEDED_BY), errors="coerce"),
        }
    )
    return table.astype({"least": float, NEEDED_BY: float})


def has_given_builds(n: Network) -> bool:
    return any((assets.number(static, HELD_BUILD) == 1).any() for _, _, static in assets.sized_components(n))


def lift_rules(n: Network) -> None:
    """For a finished plan that is dispatched again, with or without some of its builds."""
    for _, _, static in assets.sized_components(n):
        if "candidate" in static:
            static[HELD_BUILD] = 1.0


def required_units(n: Network, vintages: pd.DataFrame) -> pd.DataFrame:
    """By candidate and planning year, the least circuits or MW in service. Only those that have any."""
    years = np.array(Timeline(n).years)
    first = vintages[vintages["least"] > 0].drop_duplicates("candidate").set_index("candidate")
    last = (PlanningData(n).settings.years or years)[-1]
    is_due = years >= first[NEEDED_BY].fillna(last).to_numpy()[:, None]
    return pd.DataFrame(is_due * first["least"].to_numpy()[:, None], first.index, years)


def least_sizes(n: Network, component: str, floor: pd.Series | None = None) -> pd.Series:
    """The sizes with nothing new but what is forced in, each as late as it may be, and at least `floor`."""
    sizes = assets.unexpanded_size(n, component)
    if floor is not None:
        sizes = sizes.clip(lower=floor.reindex(sizes.index, fill_value=0.0))
    vintages = ruled_vintages(n, component)
    if (required := required_units(n, vintages)).empty:
        return sizes
    static, active = n.c[component].static, Timeline(n).active(component)
    is_open = assets.is_extendable(n, component)
    sizes = sizes.where(is_open, assets.stated_size(n, component))
    for _, own in vintages[vintages[PROJECT].isin(vintages.loc[vintages["least"] > 0, PROJECT])].groupby(
        PROJECT
    ):
        for year, least in required.loc[required.index.isin(own["candidate"])].max().items():
            serving = own[active.loc[own.index, year]]
            there = (sizes[serving.index] / serving["unit"]).groupby(serving["candidate"]).sum()
            for name in _latest_together(serving[is_open[serving.index]], active):
                short = max(least - there[own.at[name, "candidate"]], 0.0)
                is_whole = static.at[name, f"{assets.SIZE[component]}_mod"] > 0
                sizes[name] += (np.ceil(short - NOISE) if is_whole else short) * own.at[name, "unit"]
    return sizes


def _latest_together(vintages: pd.DataFrame, active: pd.DataFrame) -> Iterator[str]:
    """A vintage of each candidate, in the last year in which they can all enter service."""
    start = active.loc[vintages.index].idxmax(axis=1) if len(vintages) else pd.Series(dtype=int)
    members = vintages["candidate"].groupby(start).nunique()
    if len(shared := members.index[members == vintages["candidate"].nunique()]):
        # A vintage with phase shifters has the longer name.
        for _, own in vintages[start == shared.max()].groupby("candidate"):
            yield max(own.index, key=lambda name: (-len(name), name))
