"""A technology's properties hold for every plant of that carrier, whenever and however it was added.

They are looked up when they are used, so the order of the user's calls does not matter. A value on the
plant itself comes first.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from pypsa_coopt.core.assets import electricity_buses, number, text
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.years import year_keys

if TYPE_CHECKING:
    from pypsa import Network

DISPATCHABLE = "dispatchable"
CURTAILABLE = "curtailable"
PUMPED_STORAGE = "pumped_storage"
MOTOR_LOAD = "motor_load"
SHEDDING = "shedding"

MMBTU_PER_MWH = 3.412142
HEAT_RATE = "source_heat_rate"


def with_technology(n: Network, component: str) -> pd.DataFrame:
    """A component's table, with blanks in `kind`, `renewable` and `capacity_credit` filled by carrier.

    Only a generator has a kind. Its `emission_intensity` is blank where it is `fuel_emissions / efficiency`.
    """
    static, data = n.c[component].static, PlanningData(n)
    if static.empty or (data.technologies.empty and data.credits.empty):
        return static
    technology = technology_of(n, component)
    kind = text(static, "kind") if component == "Generator" else text(static[[]], "kind")
    kind = kind.where(kind != "", text(technology, "kind"))
    by_nature = (kind == "curtailable").astype(float).where(kind != "")
    filled = {
        "renewable": number(static, "renewable").fillna(number(technology, "renewable")).fillna(by_nature)
    }

    by_region = static["carrier"].map(number(data.credits, "capacity_credit")).astype(float)
    credit = number(static, "capacity_credit").fillna(by_region)
    for key in year_keys(technology, "capacity_credit"):
        own = credit if key == "capacity_credit" else number(static, key)
        filled[key] = own.fillna(number(technology, key).where(credit.isna()))
    filled.setdefault("capacity_credit", credit)
    if component == "Generator":
        filled |= {"kind": kind, **_intensities(n, static, technology)}
    return static.assign(**filled)


def _intensities(n: Network, static: pd.DataFrame, technology: pd.DataFrame) -> dict[str, pd.Series]:
    """A plant whose technology states no emission rate burns its carrier's fuel at its own heat rate."""
    rate = fuel_emissions(n) / MMBTU_PER_MWH
    unstated = number(technology, "emission_rate").isna() & number(static, HEAT_RATE).notna()
    unstated &= (rate != 0) & (number(static, "emission_intensity") == 0)
    intensities = {}
    for key in year_keys(static, HEAT_RATE):
        name, heat_rate = key.replace(HEAT_RATE, "emission_intensity"), number(static, key)
        intensities[name] = number(static, name).mask(unstated, rate * heat_rate.where(heat_rate > 0))
    return intensities


def fuel_emissions(n: Network) -> pd.Series:
    """Each generator's tons per MWh of fuel: its carrier's `co2_emissions`, else its technology's rate."""
    static = n.c["Generator"].static
    carriers = n.c["Carrier"].static["co2_emissions"].groupby(level="name").first()
    of_carrier = static["carrier"].map(carriers).astype(float).fillna(0.0)
    of_technology = number(technology_of(n, "Generator"), "emission_rate", 0.0) * MMBTU_PER_MWH
    return of_carrier.where(of_carrier != 0, of_technology)


def technology_of(n: Network, component: str) -> pd.DataFrame:
    """Each asset's row of `technologies`. A well may share a technology's name, but is no plant of it."""
    static = n.c[component].static
    carrier = static["carrier"]
    if "bus" in static:
        carrier = carrier.where(static["bus"].isin(electricity_buses(n)), "")
    return PlanningData(n).technologies.reindex(carrier).set_axis(static.index)
