"""Which buses carry electricity; which assets can be built, in which role, and at what size."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from pypsa_coopt.core.derived import PASSIVE, transformer_ratings
from pypsa_coopt.errors import InputError, Problem

if TYPE_CHECKING:
    from pypsa import Network

Role = Literal["generation", "transmission"]
ROLE_COLUMN = "planning_role"
HELD_COLUMN = "size_before_fixing"
"""On an asset that is fixed at a plan's size, the size it had before; blank on all others."""
RETIRING_COLUMN = "retiring_plant"
"""On each part of a plant that release 0.2 split so that it could retire early, the name of that plant."""

SIZE = {
    "Generator": "p_nom",
    "StorageUnit": "p_nom",
    "Store": "e_nom",
    "Process": "p_nom",
    "Link": "p_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
}
SECTOR_COLUMN = "planning_sector"
"""On a bus: `electricity`, `atmosphere` or `other`, where its carrier would be misread."""
_GRID = ("", "ac", "dc", "electricity")
# PyPSA-Eur has `low voltage`, and PyPSA-USA the likes of `res-urban-elec`.
_DISTRIBUTION = (
    r"(?:low|medium|high)[ _-]voltage|[lmh]v|distribution|(?:.*[ _-])?elec(?:tricity)?|electricity[ _-].*"
)


def sized_components(n: Network) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Name, size attribute and table of each component that has assets with a size."""
    for component, size in SIZE.items():
        if component in n.all_components and not n.c[component].static.empty:
            yield component, size, n.c[component].static


def text(static: pd.DataFrame, column: str) -> pd.Series:
    """A column of ours as text, blank where the column or a value is missing."""
    if column not in static:
        return pd.Series("", index=static.index, dtype=object)
    return static[column].astype(object).where(static[column].notna(), "").astype(str)


def number(static: pd.DataFrame, column: str, default: float = np.nan) -> pd.Series:
    """A column of ours as floats, with a default where the column or a value is missing."""
    if column not in static:
        return pd.Series(default, index=static.index, dtype=float)
    return static[column].astype(float).fillna(default)


def stated_sector(n: Network) -> pd.Series:
    return _choice(n, "Bus", SECTOR_COLUMN, ("electricity", "atmosphere", "other"))


def grid_buses(n: Network) -> pd.Index:
    """The electricity buses that are no distribution buses."""
    buses = n.c["Bus"].static
    on_grid = text(buses, "carrier").str.lower().isin(_GRID) & stated_sector(n).isin(["", "electricity"])
    return buses.index[on_grid].unique("name")


def electricity_buses(n: Network) -> pd.Index:
    """The grid's buses and distribution buses, known by their carrier or by a line or a transformer."""
    buses = n.c["Bus"].static
    carrier, sector = text(buses, "carrier").str.lower(), stated_sector(n)
    by_nature = carrier.isin(_GRID)
    if not by_nature.all():
        wired = [bus for c in PASSIVE for bus in n.c[c].static[["bus0", "bus1"]].to_numpy().ravel()]
        by_nature |= carrier.str.fullmatch(_DISTRIBUTION) | buses.index.get_level_values("name").isin(wired)
    return buses.index[(sector == "electricity") | (by_nature & (sector == ""))].unique("name")


def is_transmission(n: Network, component: str) -> pd.Series:
    """Lines, transformers and links between the grid's buses, unless `planning_role` says otherwise."""
    static = n.c[component].static
    by_nature = pd.Series(component in ("Line", "Transformer"), index=static.index)
    if component == "Link":
        ends_and_unused_ports = [*grid_buses(n), ""]
        by_nature = static.filter(regex=r"^bus\d+$").fillna("").isin(ends_and_unused_ports).all(axis=1)
    role = _choice(n, component, ROLE_COLUMN, ("generation", "transmission"))
    return by_nature.where(role == "", role == "transmission")


def _choice(n: Network, component: str, column: str, allowed: tuple[str, ...]) -> pd.Series:
    static = n.c[component].static
    if column not in static:
        return text(static, column)
    chosen = text(static, column).str.strip().str.lower()
    unknown = chosen[~chosen.isin(["", *allowed])]
    if not unknown.empty:
        cause = f"must be {', '.join(allowed)} or blank"
        raise InputError(
            Problem(cause, f"{component} {name}", column=column, value=value)
            for name, value in unknown.items()
        )
    return chosen


def has_role(n: Network, component: str, role: Role) -> pd.Series:
    return is_transmission(n, component) == (role == "transmission")


def is_extendable(n: Network, component: str) -> pd.Series:
    static = n.c[component].static
    return static[f"{SIZE[component]}_extendable"] & static["active"]


def is_held(n: Network, component: str) -> pd.Series:
    """Investments that `fix_generation` or `fix_transmission` holds at a plan's size."""
    return number(n.c[component].static, HELD_COLUMN).notna() & ~is_extendable(n, component)


def is_investment(n: Network, component: str) -> pd.Series:
    """A part of such a plant has a size to choose too, but is no investment."""
    is_chosen = is_extendable(n, component) | is_held(n, component)
    return is_chosen & (text(n.c[component].static, RETIRING_COLUMN) == "")


def stated_size(n: Network, component: str) -> pd.Series:
    """`p_nom`, `s_nom` or `e_nom` as the optimizer reads it, so a transformer's is that of its type."""
    return transformer_ratings(n) if component == "Transformer" else n.c[component].static[SIZE[component]]


def fixed_size(n: Network, component: str) -> pd.Series:
    """The size that no solve changes: 0 for extendable assets."""
    return stated_size(n, component).where(~is_extendable(n, component), 0.0)


def existing_size(n: Network, component: str) -> pd.Series:
    """The size before any plan."""
    static = n.c[component].static
    return number(static, HELD_COLUMN).where(is_held(n, component), stated_size(n, component))


def unexpanded_size(n: Network, component: str) -> pd.Series:
    """The existing size, or the nearest that the asset's own limits allow."""
    static, size = n.c[component].static, SIZE[component]
    existing, module = existing_size(n, component), static[f"{size}_mod"].where(static[f"{size}_mod"] > 0)
    least, most = static[f"{size}_min"], static[f"{size}_max"]
    raised = (np.ceil((least / module).round(9)) * module).fillna(least)
    lowered = (np.floor((most / module).round(9)) * module).fillna(most)
    within = existing.mask(existing < least, raised).mask(existing > most, lowered)
    return static[f"{size}_set"].fillna(within)


def solved_size(n: Network, component: str) -> pd.Series:
    static, size = n.c[component].static, SIZE[component]
    return static[f"{size}_opt"].where(is_extendable(n, component), stated_size(n, component))


def probability(n: Network, assets: pd.Index) -> np.ndarray:
    """The weight of each asset's scenario; 1 on a network without scenarios."""
    if not n.has_scenarios:
        return np.ones(len(assets))
    return n.scenario_weightings["weight"].loc[assets.get_level_values("scenario")].to_numpy()


def given_names(static: pd.DataFrame) -> pd.Series:
    """The name that the user knows each asset by: for a vintage, that of its candidate."""
    candidate = text(static, "candidate")
    return candidate.where(candidate != "", np.asarray(static.index.get_level_values(-1)))
