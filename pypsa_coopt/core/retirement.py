"""Early retirement on the network. An asset stays whole, and has a size for each planning year.

`p_nom_2030_opt` is what a plan leaves of `p_nom` in 2030, and `p_nom_2030_set` holds it there.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core.assets import (
    SIZE,
    is_extendable,
    is_held,
    is_transmission,
    number,
    sized_components,
    solved_size,
    text,
)
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.years import by_year

if TYPE_CHECKING:
    from pypsa import Network

SOLVED, HELD = "_opt", "_set"
COST = "retirement_cost"
_SCHEDULES = ("p_set", "p_dispatch_set", "p_store_set", "state_of_charge_set", "e_set")


def size_in(component: str, year: int) -> str:
    return f"{SIZE[component]}_{year}"


def size_columns(static: pd.DataFrame, suffix: str) -> list[str]:
    return list(static.columns[static.columns.astype(str).str.fullmatch(rf"[pe]_nom_\d+{suffix}")])


def stored_sizes(timeline: Timeline, component: str, suffix: str) -> pd.DataFrame:
    """By asset and year, blank where there is none."""
    static = timeline.n.c[component].static
    return pd.DataFrame({year: number(static, size_in(component, year) + suffix) for year in timeline.years})


def store_sizes(n: Network, component: str, sizes: pd.DataFrame, suffix: str) -> None:
    for year in sizes:
        n.c[component].static[size_in(component, year) + suffix] = sizes[year]


def solved_sizes(timeline: Timeline, component: str) -> pd.DataFrame:
    """`solved_size` by year, less what has retired early."""
    sizes = stored_sizes(timeline, component, HELD).to_numpy()
    whole = solved_size(timeline.n, component)
    for fallback in (stored_sizes(timeline, component, SOLVED).to_numpy(), whole.to_numpy()[:, None]):
        sizes = np.where(np.isnan(sizes), fallback, sizes)
    return pd.DataFrame(sizes, index=whole.index, columns=timeline.years)


def drop_sizes(n: Network, *suffixes: str) -> None:
    for component in n.all_components & SIZE.keys():
        static = n.c[component].static
        for column in [name for suffix in suffixes for name in size_columns(static, suffix)]:
            del static[column]


def share_in_service(timeline: Timeline, component: str) -> pd.DataFrame:
    """By year, the share of each asset's size that is due to serve."""
    static = timeline.n.c[component].static
    stated = static if component == "Generator" and timeline.data else static[[]]
    return by_year(stated, "in_service", timeline.years, 1.0) * timeline.active(component)


def retirable(timeline: Timeline) -> Iterator[tuple[str, pd.Index]]:
    """By component, the assets that may retire early."""
    for component, obstacle in obstacles(timeline):
        if (obstacle == "").any():
            yield component, obstacle.index[obstacle == ""]


def obstacles(timeline: Timeline) -> Iterator[tuple[str, pd.Series]]:
    """For each asset that exists and has fixed O&M, why it cannot retire early; blank if it can."""
    n = timeline.n
    for component, size, static in sized_components(n) if timeline.data.settings.early_retirement else ():
        yearly = by_year(static, "fixed_om", timeline.years, 0.0).add(number(static, "fom_cost", 0.0), axis=0)
        costs = (yearly * share_in_service(timeline, component) > 0).any(axis=1)
        exists = (static[size] > 0) & ~is_held(n, component) & (text(static, "candidate") == "")
        if not (chosen := costs & exists).any():
            continue
        causes = {
            "it is transmission": is_transmission(n, component),
            f"it is extendable, so {size}_min says how much of it stays": is_extendable(n, component),
            "it is a load": text(static, "kind") == "motor_load",
            f"its {size} is infinite": np.isinf(static[size]),
            "it is maintainable": number(static, "maintainable", 0.0) > 0,
            "its flows or its level are set": _has_schedule(n, component),
        }
        yield component, pd.Series(np.select([*causes.values()], [*causes], ""), static.index)[chosen]


def _has_schedule(n: Network, component: str) -> pd.Series:
    """Storage is solved in proportion to its size, which a schedule in MW or MWh is not."""
    c = n.c[component]
    found = pd.Series(False, c.static.index)
    for attr in c.defaults.index.intersection(_SCHEDULES) if component in ("StorageUnit", "Store") else ():
        found |= c.static[attr].notna() | c.dynamic[attr].notna().any().reindex(found.index, fill_value=False)
    return found


def hold_retirement(n: Network) -> None:
    """At the last plan; with no plan, nothing retires."""
    timeline = Timeline(n)
    for component, names in retirable(timeline):
        sizes = solved_sizes(timeline, component).loc[names]
        store_sizes(n, component, sizes.clip(0.0, solved_size(n, component)[names], axis=0), HELD)


def remove_retired(n: Network) -> None:
    """Give the assets of a network of one year the size, and the inflow, that are left in that year."""
    timeline = Timeline(n)
    for component, size, static in sized_components(n):
        left = solved_sizes(timeline, component).iloc[:, 0]
        share = (left / solved_size(n, component)).fillna(1.0)
        static[size] = static[size].mask(share != 1, left)
        for attr in static.columns.intersection(["inflow", "state_of_charge_initial", "e_initial"]):
            static[attr] *= share
            if attr in n.c[component].dynamic:
                n.c[component].dynamic[attr] *= share[n.c[component].dynamic[attr].columns]
    drop_sizes(n, SOLVED, HELD)
