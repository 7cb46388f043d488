"""Storage units and stores, as the rule of storage sees them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.emissions import atmosphere
from pypsa_coopt.core.horizon import STORAGE_CYCLES
from pypsa_coopt.core.storage import LEVEL
from pypsa_coopt.planning.adequacy.steps import Steps

if TYPE_CHECKING:
    from pypsa import Network

OUTPUT = {"StorageUnit": "StorageUnit-p_dispatch", "Store": "Store-p"}
_TRAITS, _UNLIMITED = 8, 1e9


def carries_energy(n: Network, component: str) -> pd.Series:
    """A store of carbon dioxide, or one of no finite size, limits nothing."""
    static, buses = n.c[component].static, n.c["Bus"].static
    is_carbon = assets.text(buses, "carrier").str.contains("co2", case=False) | buses.index.isin(
        atmosphere(n).index
    )
    return np.isfinite(assets.fixed_size(n, component)) & ~static["bus"].isin(buses.index[is_carbon])


def traits_of(n: Network, stores: pd.MultiIndex, steps: Steps) -> tuple[np.ndarray, np.ndarray]:
    """For a unit of size: by trait and store a column of the table, and that table by step."""
    traits, distinct = np.zeros((_TRAITS, len(stores)), dtype=np.int64), dict[bytes, int]()
    for component in stores.unique(0):
        own = np.flatnonzero(stores.get_level_values(0) == component)
        for trait, values in enumerate(_traits(n, component, stores.get_level_values(1)[own], steps)):
            columns = np.broadcast_to(np.asarray(values, dtype=float), (len(steps.rows), len(own))).T
            traits[trait, own] = [distinct.setdefault(one.tobytes(), len(distinct)) for one in columns]
    table = np.frombuffer(b"".join(distinct)).reshape(len(distinct), len(steps.rows))
    return traits, table.T.copy()


def _traits(n: Network, component: str, names: pd.Index, steps: Steps) -> Iterator[np.ndarray | float]:
    """In the order of `Stores.traits`. A fixed reservoir's inflow shrinks with what is left of it."""

    def series(attr: str) -> np.ndarray:
        return np.asarray(steps.series(n, component, attr)[names])

    kept = (1 - series("standing_loss")) ** steps.durations[:, None]
    if component == "Store":
        yield from (_UNLIMITED, _UNLIMITED, series("e_max_pu"), series("e_min_pu"), 0.0, kept, 1.0, 1.0)
        return
    into, out = series("efficiency_store"), series("efficiency_dispatch")
    yield series("p_max_pu").clip(min=0.0) * (out > 0)
    yield (-series("p_min_pu")).clip(min=0.0) * (into > 0)
    yield from (series("max_hours").clip(max=_UNLIMITED), 0.0, series("inflow").clip(min=0.0), kept)
    yield from (np.where(out > 0, out, 1.0), np.where(into > 0, into, 1.0))


def initial_levels(n: Network, component: str) -> pd.Series:
    """NaN for those that are cyclic."""
    static = n.c[component].static
    cyclic, yearly, _ = (static[switch].astype(bool) for switch in STORAGE_CYCLES[component])
    return static[f"{LEVEL[component]}_initial"].mask(cyclic | (yearly & n.has_periods))


def ratings(n: Network, component: str, sizes: pd.Series) -> pd.Series:
    """The power that each can give. A store's is that of the largest link at its bus."""
    own = sizes[component]
    if component == "Store" and "Link" in sizes.index:
        links = n.c["Link"].static
        largest = (
            pd.concat(sizes["Link"].groupby(links[end]).max() for end in ("bus0", "bus1"))
            .groupby(level=0)
            .max()
        )
        own = n.c[component].static["bus"].map(largest).astype(float).fillna(own)
    return own.clip(lower=1e-9)
