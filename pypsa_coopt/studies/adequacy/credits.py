"""The two sides of a capacity credit: one more MW of a technology or a line, and one more MW of load."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.core import assets
from pypsa_coopt.core.fleet import Fleet
from pypsa_coopt.core.retirement import share_in_service
from pypsa_coopt.core.storage import OWNER, PART
from pypsa_coopt.core.technologies import MOTOR_LOAD, SHEDDING, with_technology
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model.expressions import FLOW
from pypsa_coopt.planning.adequacy.model import AdequacyModel
from pypsa_coopt.planning.hours.reading import NOISE_MW, technology
from pypsa_coopt.studies.adequacy.result import LINE, TECHNOLOGY

if TYPE_CHECKING:
    from pypsa import Network

_KEYS = ["kind", "name", "region"]


class Credits(NamedTuple):
    table: pd.DataFrame
    """`kind`, `name`, `region` and `in_service_mw`, and whether the plan `builds` any of it."""
    sizes: sparse.csr_array
    loads: sparse.csr_array


def credits_of(
    model: AdequacyModel, solved: Network, year: int, sizes: pd.Series, regions: pd.Series, demand: np.ndarray
) -> Credits:
    """The MW is spread as what is in service is. Where none is, the candidates share it equally."""
    members = pd.concat([*_plants(model.n, year, regions), *_lines(model.n, solved, year)]).rename_axis(
        [None, None]
    )
    members["size"] = sizes[members.index].to_numpy()
    members = members[np.isfinite(members["size"])]
    members["mw"] = members["size"] * members["per_size"]
    is_built = members.groupby(_KEYS)["mw"].transform("sum") > NOISE_MW
    members["weight"] = members["size"].where(is_built, 1.0 * members["on_offer"])
    members["weighed_mw"] = members["weight"] * members["per_size"]
    members = members[members.groupby(_KEYS)["weighed_mw"].transform("sum") > 0]
    groups = members.groupby(_KEYS)
    table = groups.agg(in_service_mw=("mw", "sum"), builds=("on_offer", "any")).reset_index()
    weights = members["weight"] / groups["weighed_mw"].transform("sum")
    places = model.assets.get_indexer(members.index), groups.ngroup().to_numpy()
    grown = sparse.csr_array((weights.to_numpy(dtype=float), places), (len(model.assets), len(table)))

    region = table["region"].to_numpy()
    is_inside = regions[model.buses].to_numpy()[:, None] == region
    loads = demand[:, None] * (is_inside | (demand @ is_inside == 0))
    total = loads.sum(axis=0)
    return Credits(table, grown, sparse.csr_array(loads / np.where(total > 0, total, np.inf)))


def _plants(n: Network, year: int, regions: pd.Series) -> Iterator[pd.DataFrame]:
    """Storage of a chosen duration grows in all its parts, and so has a credit only once it is built."""
    timeline = Timeline(n)
    for plants in Fleet(timeline).plants:
        component, names = plants.component, plants.bus.index
        static = with_technology(n, component).loc[names]
        table = pd.DataFrame(
            {
                "kind": TECHNOLOGY,
                "name": technology(n, component)[names],
                "region": plants.bus.map(regions),
                "per_size": plants.rating[year] * share_in_service(timeline, component)[year][names],
                "on_offer": assets.is_extendable(n, component)[names]
                & (assets.text(static, PART) != "discharger"),
            }
        )
        is_plant = timeline.active(component)[year][names] & ~assets.text(static, "kind").isin(
            [SHEDDING, MOTOR_LOAD]
        )
        yield pd.concat({component: table[is_plant & (assets.text(static, PART) != "charger")]})
        owners = table[is_plant & (assets.text(static, PART) == "discharger")]
        owners = owners.set_axis(assets.text(static, OWNER)[owners.index])[
            lambda own: ~own.index.duplicated()
        ]
        for other, part in (("Link", "charger"), ("Store", "energy")) if len(owners) else ():
            parts = n.c[other].static
            owner = assets.text(parts, OWNER)[
                (assets.text(parts, PART) == part) & assets.text(parts, OWNER).isin(owners.index)
            ]
            yield pd.concat({other: owners.loc[owner].set_axis(owner.index).assign(per_size=0.0)})


def _lines(n: Network, solved: Network, year: int) -> Iterator[pd.DataFrame]:
    """Those that are in service."""
    for component in FLOW:
        size = assets.solved_size(solved, component)
        is_chosen = (
            assets.is_transmission(n, component) & Timeline(n).active(component)[year] & (size > NOISE_MW)
        )
        is_new = assets.is_investment(solved, component) & (
            size > assets.existing_size(solved, component) + NOISE_MW
        )
        columns = {
            "kind": LINE,
            "name": assets.given_names(n.c[component].static),
            "region": "",
            "per_size": 1.0,
            "on_offer": is_new,
        }
        yield pd.concat({component: pd.DataFrame(columns)[is_chosen]})
