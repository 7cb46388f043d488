"""Phase shifters: beside each vintage of an AC candidate, a dearer twin whose circuits have them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pypsa_coopt.assemble.vintages import add_copies
from pypsa_coopt.core.assets import is_extendable
from pypsa_coopt.core.horizon import require_horizon
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.model.kvl.corridors import SHIFTER, WITH_SHIFTER, ac_vintages, has_shifter

if TYPE_CHECKING:
    from pypsa import Network


def offer_phase_shifters(n: Network) -> None:
    """For the open vintages that lack a twin. A hybrid circuit steers for free, so it needs none."""
    settings, c = PlanningData(n).settings, n.c["Link"]
    if settings.phase_shifter_cost is None or not settings.candidate_kvl:
        return
    vintages = ac_vintages(n)
    names = vintages.index[~vintages[SHIFTER] & is_extendable(n, "Link")[vintages.index]]
    names = names[[f"{name}{WITH_SHIFTER}" not in c.static.index for name in names]]
    if names.empty:
        return
    twins = c.static.loc[names]
    levelling = require_horizon(n).levelling(twins)
    twins = twins.assign(
        capital_cost=twins["capital_cost"] + settings.phase_shifter_cost * levelling,
        p_nom_min=0.0,
        p_nom_set=np.nan,
        **{SHIFTER: 1.0},
    )
    add_copies(n, "Link", twins.set_axis(names + WITH_SHIFTER), names)


def withdraw_phase_shifters(n: Network) -> None:
    links = n.c["Link"].static
    if not (twins := links.index[has_shifter(links) & is_extendable(n, "Link")]).empty:
        n.remove("Link", twins)
