"""What a network says of outages, under the names and on the ratings of its case."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_coopt.case.notes import Notes
from pypsa_coopt.core.assets import number, stated_size, text
from pypsa_coopt.core.settings import LIST_MARK
from pypsa_coopt.formats.to_case.source import Source, tidied
from pypsa_coopt.model.outages.equipment import EMERGENCY, GROUP, NEVER


def with_emergency_rating(
    source: Source, component: str, table: pd.DataFrame, rating: pd.Series
) -> pd.DataFrame:
    """`emergency_mw` counts as a multiple of a branch's size, which in the case is its largest `rating`."""
    if EMERGENCY not in table:
        return table
    static = source.n.c[component].static
    size = number(static, "circuit_mw").fillna(stated_size(source.n, component))[table.index]
    factor = (rating / size.where(size > 0)).mask((rating == size) | np.isinf(size), 1.0)
    return table.assign(**tidied((number(table, EMERGENCY) * factor).to_frame(EMERGENCY)))


def with_groups(table: pd.DataFrame, branches: pd.DataFrame) -> pd.DataFrame:
    """A branch is in the group that has its name, which it must state once it has another."""
    origins, groups = branches["origin"][table.index], set(branches["group"]) - {"", NEVER}
    joins = origins.isin(groups) & (origins != table.index) & (text(table, GROUP) == "")
    return table.assign(**{GROUP: text(table, GROUP).mask(joins, origins)}) if joins.any() else table


def renamed_outages(settings: Mapping[str, Any], branches: pd.DataFrame, notes: Notes) -> dict[str, str]:
    """The settings to change, so that `outages` lists the same equipment among the case's `branches`."""
    listed = [name.strip() for name in str(settings.get("outages", "")).split(LIST_MARK) if name.strip()]
    if not listed:
        return {}
    found = {name: branches.index[branches["origin"] == name].tolist() for name in listed}
    for name in set(listed) & (set(branches["group"]) | set(branches.index[branches["always_fails"]])):
        found[name] = [name, *found[name]]
    notes.about(
        [name for name in listed if not found[name]], "The setting outages loses these, which the case lacks"
    )
    kept = [*(name for names in found.values() for name in names), *branches.index[branches["always_fails"]]]
    if not kept:
        notes.append('None of the outages listed is left, and a blank would mean all, so security is "none".')
        return {"outages": "", "security": "none"}
    kept = list(dict.fromkeys(kept))
    return {} if kept == listed else {"outages": f"{LIST_MARK} ".join(kept)}
