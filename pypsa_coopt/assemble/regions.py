"""A reserve region that the user adds, and the capacity credits that come with it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from pypsa_coopt.assemble.additions import update_table
from pypsa_coopt.assemble.call_checks import check_region
from pypsa_coopt.case.findings import Findings, suggestion
from pypsa_coopt.core.assets import number, text
from pypsa_coopt.core.plants import plant_buses
from pypsa_coopt.core.technologies import SHEDDING, with_technology
from pypsa_coopt.errors import InputWarning
from pypsa_coopt.model.reserves import REGION_COLUMN, bus_regions

if TYPE_CHECKING:
    from pypsa import Network

_CREDIT = "capacity_credit"


def add_reserve_region(
    n: Network,
    name: str,
    buses: Iterable[str],
    terms: Mapping[str, float | None],
    credits: Mapping[str, float],
) -> None:
    """A carrier's credit holds for its plants in any region, and for those that are added later."""
    members = pd.Index([buses] if isinstance(buses, str) else list(buses), dtype=object)
    region = pd.DataFrame([terms], index=pd.Index([name], name="region"), dtype=float)
    by_carrier = pd.Series(dict(credits), dtype=float, name=_CREDIT).rename_axis("carrier")
    plants = plant_buses(n)
    used = {carrier for c, bus in plants.items() for carrier in n.c[c].static.loc[bus.index, "carrier"]}
    check_region(
        n, name, members, region, by_carrier.to_frame(), _check_carriers(n, name, by_carrier.index, used)
    )

    update_table(n, "regions", region)
    static = n.c["Bus"].static
    static[REGION_COLUMN] = (
        text(static, REGION_COLUMN).replace(name, "").mask(static.index.isin(members), name)
    )
    if len(by_carrier):
        update_table(n, "credits", by_carrier.to_frame())
    covered = bus_regions(n).loc[lambda regions: regions == name].index
    uncredited: set[str] = set()
    for component, bus in plants.items():
        static = n.c[component].static
        credit = static["carrier"].map(by_carrier).astype(float).reindex(bus.index).reindex(static.index)
        static[_CREDIT] = credit.fillna(number(static, _CREDIT))
        inside = with_technology(n, component).loc[bus.index[bus.isin(covered)]]
        uncredited.update(inside.loc[inside[_CREDIT].isna() & (text(inside, "kind") != SHEDDING), "carrier"])
    if members.empty:
        warnings.warn(
            f"Reserve region {name!r} has no buses, so it requires nothing.", InputWarning, stacklevel=3
        )
    if uncredited:
        message = f"In reserve region {name!r}, these carriers have no capacity_credit and count as 0"
        warnings.warn(f"{message}: {sorted(uncredited)}", InputWarning, stacklevel=3)


def _check_carriers(n: Network, name: str, credited: pd.Index, used: set[str]) -> Findings:
    """A carrier may get its plants later, so only what looks like a misspelling is refused."""
    findings, place = Findings(), f"region {name!r}"
    for carrier in credited.difference(list(used), sort=False):
        hint = suggestion(str(carrier), used)
        if hint and carrier not in n.c["Carrier"].static.index:
            findings.error(f"no such carrier{hint}", place, column=_CREDIT, value=carrier)
        else:
            cause = "no plant has this carrier yet, so the credit holds only for those added later"
            findings.warn(cause, place, column=_CREDIT, value=carrier)
    return findings
