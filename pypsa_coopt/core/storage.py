"""The storage of a case or of `add_candidate_storage`, as it stands on a network.

At a fixed duration it is a `StorageUnit`. Where the plan chooses the duration, it is a `Store` on a bus of
its own, with a link in and a link out. Both links start at the grid, so that their sizes are MW there.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

import pandas as pd

from pypsa_coopt.core.assets import text
from pypsa_coopt.core.derived import first_scenario

if TYPE_CHECKING:
    from pypsa import Network

STORAGE = "storage"
"""The kind of its technologies and its assets."""
OWNER, PART = "source_storage", "source_part"
"""The name of an asset's row in the case, and which part of that the asset is."""
MIN_DURATION = "source_min_duration"
LEVEL = {"StorageUnit": "state_of_charge", "Store": "e"}
"""PyPSA's name for the energy in store."""
Part = Literal["unit", "discharger", "charger", "energy"]
COMPONENT: dict[Part, str] = {
    "unit": "StorageUnit",
    "discharger": "Link",
    "charger": "Link",
    "energy": "Store",
}


def parts(n: Network, part: Part) -> pd.DataFrame:
    static = n.c[COMPONENT[part]].static
    return static[text(static, PART) == part]


def power_parts(n: Network) -> Iterator[tuple[str, pd.DataFrame]]:
    """By component, the assets whose size is the MW that storage can deliver."""
    for part in ("unit", "discharger"):
        if len(static := parts(n, part)):
            yield COMPONENT[part], static


def reported_bus(n: Network) -> pd.Series:
    """By bus name, itself, or for the bus of a store the one at which that storage stands."""
    buses = first_scenario(n, n.c["Bus"].static)
    return text(buses, "location").where(buses.index.isin(parts(n, "energy")["bus"]), buses.index.to_series())
