"""Storage and its candidates: from the tables of a case to PyPSA's."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.extra_columns import extra_columns
from pypsa_coopt.assemble.vintages import CAPITAL, add_assets, as_vintages
from pypsa_coopt.core.assets import SECTOR_COLUMN, SIZE, number, text
from pypsa_coopt.core.horizon import horizon_of
from pypsa_coopt.core.storage import MIN_DURATION, OWNER, PART, STORAGE
from pypsa_coopt.core.years import by_year, renamed, split_year, year_keys

if TYPE_CHECKING:
    from pypsa import Network

SIZES = ("capacity_mw", "energy_mwh", "charge_mw")
ENERGY_CAPITAL = "source_energy_capital"
"""On a candidate of fixed duration, the part of its capital that was given per MWh."""


def add_existing_storage(n: Network, table: pd.DataFrame) -> None:
    """PyPSA's energy limit cannot change by year, so each change of size starts another unit."""
    years = sorted({split_year(key)[1] or 0 for size in SIZES for key in year_keys(table, size)})
    power, energy, charge = (by_year(table, size, years).stack(future_stack=True) for size in SIZES)
    sizes = pd.DataFrame({"power": power.fillna(0.0), "energy": energy.fillna(0.0)})
    sizes["charge"] = charge.fillna(sizes["power"])
    sizes = sizes[(sizes != sizes.groupby(level=0).shift()).any(axis=1)]
    sizes = sizes.rename_axis(["name", "start"]).reset_index()
    sizes["lifetime"] = sizes.groupby("name")["start"].shift(-1).fillna(np.inf) - sizes["start"]
    serves = sizes["power"] > 0
    sizes = sizes[serves | ~(serves.groupby(sizes["name"]).transform("any") | sizes["name"].duplicated())]
    names = sizes["name"].mask(
        sizes["name"].duplicated(), sizes["name"] + " from " + sizes["start"].astype(str)
    )

    units = _unit(table).join(
        [renamed(table, "inflow_mw", "source_inflow", 0.0), extra_columns(n, "storage", table)]
    )
    units = units.assign(source_profile=text(table, "profile")).loc[sizes["name"]].set_axis(sizes.index)
    per_mw = 1 / sizes["power"].where(sizes["power"] > 0, np.inf)
    units = units.assign(
        p_nom=sizes["power"],
        max_hours=sizes["energy"] * per_mw,
        p_min_pu=-sizes["charge"] * per_mw,
        build_year=sizes["start"],
        lifetime=sizes["lifetime"],
    )
    add_assets(n, "StorageUnit", units.set_axis(names.tolist()))


def add_candidate_storage(n: Network, table: pd.DataFrame) -> None:
    extras, is_fixed = extra_columns(n, "candidate_storage", table), table["duration"].notna()
    offers = {"StorageUnit": _offered_units(table[is_fixed]).join(extras)}
    if len(free := table[~is_fixed]):
        offers["Link"] = pd.concat([_dischargers(free).join(extras), _chargers(free)])
        offers["Store"] = _stores(free)
        add_assets(n, "Bus", _buses(n, free))
    for component, assets in offers.items():
        if len(assets):
            add_assets(n, component, as_vintages(assets, horizon_of(n), size=SIZE[component]))


def _described(table: pd.DataFrame, part: str) -> pd.DataFrame:
    return pd.DataFrame({"carrier": table["technology"], "kind": STORAGE, OWNER: table.index, PART: part})


def _running_costs(table: pd.DataFrame) -> pd.DataFrame:
    return renamed(table, "vom", "source_vom", 0.0).join(renamed(table, "fom", "fixed_om", 0.0))


def _timing(table: pd.DataFrame) -> pd.DataFrame:
    return table[["lead_time", "first_year"]].assign(lifetime=number(table, "lifetime", np.inf))


def _unit(table: pd.DataFrame) -> pd.DataFrame:
    unit = _described(table, "unit").assign(
        bus=table["bus"],
        efficiency_store=number(table, "charge_efficiency", 1.0),
        efficiency_dispatch=number(table, "discharge_efficiency", 1.0),
        standing_loss=number(table, "standing_loss", 0.0),
        cyclic_state_of_charge_per_period=True,
    )
    return unit.join(_running_costs(table))


def _offered_units(table: pd.DataFrame) -> pd.DataFrame:
    keys = [*year_keys(table, "capex"), *year_keys(table, "energy_capex")]
    years = sorted({split_year(key)[1] or 0 for key in keys})
    per_mwh = by_year(table, "energy_capex", years, 0.0).mul(table["duration"], axis=0)
    capital = (by_year(table, "capex", years) + per_mwh).set_axis(
        [f"{CAPITAL}_{year}" if year else CAPITAL for year in years], axis=1
    )
    most = np.minimum(number(table, "max_mw", np.inf), number(table, "max_mwh", np.inf) / table["duration"])
    units = _unit(table).join([capital, renamed(table, "energy_capex", ENERGY_CAPITAL), _timing(table)])
    return units.assign(max_hours=table["duration"], p_nom_max=most)


def _links(table: pd.DataFrame, part: str) -> pd.DataFrame:
    links = _described(table, part).assign(bus0=table["bus"], bus1=table.index + " energy")
    return links.assign(p_nom_max=number(table, "max_mw", np.inf)).join(_timing(table))


def _dischargers(table: pd.DataFrame) -> pd.DataFrame:
    links = _links(table, "discharger").join([renamed(table, "capex", CAPITAL), _running_costs(table)])
    links[MIN_DURATION] = number(table, "min_duration", 0.0)
    return links.assign(
        p_min_pu=-1.0, p_max_pu=0.0, efficiency=1 / number(table, "discharge_efficiency", 1.0)
    )


def _chargers(table: pd.DataFrame) -> pd.DataFrame:
    links = _links(table, "charger").assign(p_min_pu=0.0, p_max_pu=1.0, **{CAPITAL: 0.0})
    return links.assign(efficiency=number(table, "charge_efficiency", 1.0)).set_axis(table.index + " charger")


def _stores(table: pd.DataFrame) -> pd.DataFrame:
    stores = _described(table, "energy").assign(
        bus=table.index + " energy",
        standing_loss=number(table, "standing_loss", 0.0),
        e_cyclic_per_period=True,
        e_nom_max=number(table, "max_mwh", np.inf),
    )
    stores = stores.join([renamed(table, "energy_capex", CAPITAL), _timing(table)])
    return stores.set_axis(table.index + " energy")


def _buses(n: Network, table: pd.DataFrame) -> pd.DataFrame:
    buses = n.c["Bus"].static.loc[table["bus"], ["x", "y"]].set_axis(table.index)
    buses = buses.assign(carrier=table["technology"], location=table["bus"], **{SECTOR_COLUMN: "other"})
    return buses.set_axis(table.index + " energy")
