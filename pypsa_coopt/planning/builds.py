"""What a solved network builds, and retires."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.storage import OWNER, PART
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model.early_retirement import retired
from pypsa_coopt.model.kvl.corridors import SHIFTER, has_shifter

if TYPE_CHECKING:
    from pypsa import Network

_NOISE_MW = 1e-6
_COMMON = ["name", "component", "decision_year", "in_service", "mw"]
_COLUMNS = {
    "generation": [*_COMMON, "technology", "bus"],
    "transmission": [*_COMMON, "circuits", "from_bus", "to_bus", SHIFTER],
}


def builds(n: Network, role: assets.Role) -> pd.DataFrame:
    """A row for each asset of a role whose size the plan changes; for a candidate, one per decision year.

    `in_service` is the first planning year of service, and `mw` the size added (MWh for a `Store`).
    """
    timeline = Timeline(n)
    parts = []
    for component, _, static in assets.sized_components(n):
        added = assets.solved_size(n, component) - assets.existing_size(n, component)
        chosen = assets.is_investment(n, component) & assets.has_role(n, component, role)
        chosen &= (added.abs() > _NOISE_MW) & (assets.text(static, PART) != "charger")
        if not chosen.any():
            continue
        names = static.index.get_level_values("name")
        in_service = timeline.active(component).idxmax(axis=1)
        table = pd.DataFrame(
            {
                "name": assets.given_names(static),
                "component": component,
                "decision_year": assets.number(static, "decision_year").fillna(in_service).astype(int),
                "in_service": in_service,
                "mw": added,
                "technology": assets.text(static, "carrier").replace("", component),
                "bus": _home_bus(n, static),
                "circuits": added / assets.number(static, "circuit_mw"),
                "from_bus": static["bus0" if "bus0" in static else "bus"],
                "to_bus": static["bus1" if "bus1" in static else "bus"],
                SHIFTER: has_shifter(static),
            }
        )
        parts.append(table[chosen & ~names.duplicated()])
    has_shifters = PlanningData(n).settings.phase_shifter_cost is not None
    columns = [name for name in _COLUMNS[role] if has_shifters or name != SHIFTER]
    if not parts:
        types = {"decision_year": int, "in_service": int, "mw": float, "circuits": float, SHIFTER: bool}
        return pd.DataFrame({name: pd.Series(dtype=types.get(name, object)) for name in columns})
    return pd.concat(parts, ignore_index=True)[columns]


def retirements(n: Network) -> pd.DataFrame:
    """A row for each plant and year. `mw` is that of its size, as in `builds`."""
    rows = []
    for component, mw, _ in retired(n):
        static = n.c[component].static
        owner, bus = assets.text(static, OWNER), _home_bus(n, static)
        rows += [
            (owner[name] or name, year, amount, static.at[name, "carrier"], bus[name], component)
            for (name, year), amount in mw.stack().items()
            if amount > _NOISE_MW
        ]
    table = pd.DataFrame(rows, columns=["name", "year", "mw", "technology", "bus", "component"])
    return table.astype({"year": int, "mw": float}).sort_values(["year", "name"], ignore_index=True)


def _home_bus(n: Network, static: pd.DataFrame) -> pd.Series:
    """A converter stands at its electricity bus."""
    if "bus" in static:
        return static["bus"]
    return static["bus1"].where(static["bus1"].isin(assets.electricity_buses(n)), static["bus0"])
