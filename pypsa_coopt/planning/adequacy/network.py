"""A network as it is run in an emergency, when only its physics count."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.snapshots import chronology, yearly_limits
from pypsa_coopt.core import assets
from pypsa_coopt.core.cycling import SHEDDING_CARRIER
from pypsa_coopt.core.planning_data import PlanningData, keep
from pypsa_coopt.core.projects import lift_rules
from pypsa_coopt.core.retirement import HELD, SOLVED, drop_sizes, solved_sizes
from pypsa_coopt.core.technologies import with_technology
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.policies import policy_rows
from pypsa_coopt.model.reserves import REGION_COLUMN
from pypsa_coopt.model.results import clear_results
from pypsa_coopt.model.shedding import add_shedding
from pypsa_coopt.temporal.network_hours import (
    Year,
    lean_copy,
    unplanned_weather_years,
    years_of,
    years_of_snapshots,
)

if TYPE_CHECKING:
    from pypsa import Network

_LIFTED_SETTINGS = (
    "emission_cap",
    "renewable_share",
    "carbon_price",
    "security",
    "outages",
    "early_retirement",
)
_NO_LIMIT = 1e6
_SWITCHED_OFF = {"committable": False, "maintainable": False} | {
    f"ramp_limit_{kind}": np.nan for kind in ("up", "down", "start_up", "shut_down")
}


def hours_to_simulate(n: Network, weather_years: Sequence[int] | None) -> list[Year]:
    """By default all the weather years of a table, or those of a weather model that the network plans on."""
    if n.has_scenarios:
        raise InputError("The adequacy of a network with stochastic scenarios cannot be simulated.")
    data = PlanningData(n)
    if not data.has_hours and not len(data.blocks) and set(weather_years or ()) <= {1}:
        return list(map(_without_gaps, years_of_snapshots(Timeline(n))))
    if weather_years is None and len(data.hourly) and unplanned_weather_years(n, 1):
        weather_years = pd.unique(data.hourly.index).tolist()
    return list(map(_without_gaps, years_of(n, weather_years)))


def _without_gaps(year: Year) -> Year:
    """A schedule may hold for some hours only. The simulation takes it as a limit, or sets it aside."""
    profiles = year.hours.profiles
    if np.isfinite(profiles.to_numpy(dtype=float)).all():
        return year
    filled = profiles.fillna(_NO_LIMIT).clip(-_NO_LIMIT, _NO_LIMIT)
    return replace(year, hours=replace(year.hours, profiles=filled))


def sizes_in(solved: Network) -> pd.DataFrame:
    """By component and asset, and by year; 0 while it is out of service."""
    timeline = Timeline(solved)
    sizes = {
        component: solved_sizes(timeline, component).clip(lower=0.0).where(timeline.active(component), 0.0)
        for component, *_ in assets.sized_components(solved)
    }
    return pd.concat(sizes)


def for_emergencies(given: Network) -> Network:
    """A copy that can shed load at every bus, and has no policies, reserves or limits on outages."""
    clear_results(n := lean_copy(given))
    lift_rules(n)
    drop_sizes(n, SOLVED, HELD)
    generators = n.c["Generator"].static
    is_plain = assets.text(with_technology(n, "Generator"), "kind") == ""
    generators["active"] &= ~(is_plain & generators["carrier"].str.contains(SHEDDING_CARRIER, case=False))
    data = PlanningData(n)
    settings = data.settings.without(*(key for key in data.settings if key.startswith(_LIFTED_SETTINGS)))
    settings = settings.changed(
        value_of_lost_load=1.0, curtailment_penalty=0.0, kvl_method="search", resolution="blocks"
    )
    keep(n, settings=settings, policies=data.policies.iloc[:0])
    add_shedding(n, 1.0)
    n.c["Bus"].static[REGION_COLUMN] = ""
    n.remove("GlobalConstraint", n.c["GlobalConstraint"].static.index)
    for _, _, static in assets.sized_components(n):
        for column in static.columns.intersection(list(_SWITCHED_OFF)):
            static[column] = _SWITCHED_OFF[column]
        for column in static.filter(regex=r"^delay\d*$"):
            static[column] *= 0
    return n


def lifted_rules(n: Network) -> Iterator[str]:
    """What the plan keeps to, and the simulation does not, in words."""
    timeline = Timeline(n)
    yield from (what for what in chronology(n) if not what.startswith("storage"))
    yield from yearly_limits(n)
    if any(
        (timeline.series(component, "p_min_pu") > 0).to_numpy().any() for component in ("Generator", "Link")
    ):
        yield "minimum outputs"
    if any(_has_schedule(n, component) for component in ("Link", "StorageUnit", "Store")):
        yield "the schedules of links and storage"
    if timeline.data and any(True for _ in policy_rows(timeline)):
        yield "caps and shares"
    if timeline.data.settings.security == "n-1":
        yield "the room kept for line outages"


def _has_schedule(n: Network, component: str) -> bool:
    c = n.c[component]
    attrs = [attr for attr in c.dynamic if attr.endswith("_set") and attr != "q_set" and attr in c.static]
    return any(
        np.isfinite(table.to_numpy(dtype=float)).any()
        for attr in attrs
        for table in (c.static[attr], c.dynamic[attr])
    )
