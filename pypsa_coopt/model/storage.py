"""What storage from a case needs beyond PyPSA's own rows: one power rating, and its fixed O&M."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd
from linopy import LinearExpression

from pypsa_coopt.core.assets import SIZE, fixed_size, is_extendable, number, text
from pypsa_coopt.core.settings import storage_on_blocks
from pypsa_coopt.core.storage import (
    COMPONENT,
    MIN_DURATION,
    OWNER,
    Part,
    parts,
    power_parts,
)
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.expressions import sum_by

if TYPE_CHECKING:
    from pypsa import Network


def refuse_storage_on_blocks(timeline: Timeline) -> None:
    data = timeline.data
    names = [name for _, static in power_parts(timeline.n) for name in static.loc[static["active"], OWNER]]
    if names and (len(data.blocks) or data.own_hours) and not data.days and not data.in_order:
        raise InputError(storage_on_blocks(names[0], data.has_hours))


def define_storage_sizes(n: Network) -> None:
    """charger(c, d) = discharger(c, d)   and   energy(c, d) >= min_duration(c) * discharger(c, d)"""
    dischargers = parts(n, "discharger")
    dischargers = dischargers[is_extendable(n, "Link")[dischargers.index]]
    if dischargers.empty:
        return
    vintages = pd.Index(_vintage(dischargers), name="vintage")
    power = _sizes(n, "discharger", vintages)
    n.model.add_constraints(_sizes(n, "charger", vintages) - power, "=", 0.0, name="Storage-charger")
    least = number(dischargers, MIN_DURATION, 0.0).set_axis(vintages).to_xarray()
    n.model.add_constraints(_sizes(n, "energy", vintages) - least * power, ">=", 0.0, name="Storage-duration")


def _vintage(static: pd.DataFrame) -> pd.Series:
    return text(static, OWNER) + "@" + number(static, "decision_year", 0.0).astype(int).astype(str)


def _sizes(n: Network, part: Part, vintages: pd.Index) -> LinearExpression:
    component, static = COMPONENT[part], parts(n, part)
    fixed = fixed_size(n, component)[static.index].groupby(_vintage(static)).sum()
    constant = fixed.reindex(vintages, fill_value=0.0).to_xarray()
    if (name := f"{component}-{SIZE[component]}") not in n.model.variables:
        return constant
    members = pd.DataFrame({"group": _vintage(static), "name": static.index, "weight": 1.0})
    return sum_by(n.model[name], members, vintages) + constant
