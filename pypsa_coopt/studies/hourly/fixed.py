"""A plan's network with its builds fixed, ready to be dispatched over other hours."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pypsa_coopt.core import assets, fixing
from pypsa_coopt.core.planning_data import PlanningData, keep
from pypsa_coopt.core.projects import lift_rules
from pypsa_coopt.core.retirement import hold_retirement
from pypsa_coopt.core.years import year_keys
from pypsa_coopt.model.kvl.corridors import NOISE_CIRCUITS, ac_vintages
from pypsa_coopt.model.outages.plants import AREA, outage_areas
from pypsa_coopt.model.policies import PRICE
from pypsa_coopt.model.reserves import REGION_COLUMN
from pypsa_coopt.model.results import clear_results
from pypsa_coopt.planning.hours.streamed import remove_idle
from pypsa_coopt.temporal.network_hours import lean_copy

if TYPE_CHECKING:
    from pypsa import Network

NOISE_MW = 1e-6
_LIMITS_ON_BUILDS = "_expansion_"


def obey_kvl(solved: Network) -> None:
    """Have new AC circuits obey KVL. Candidates that cannot, and are not built, leave the offer."""
    vintages = ac_vintages(solved)
    is_idle = assets.solved_size(solved, "Link")[vintages.index] <= NOISE_CIRCUITS * vintages["circuit_mw"]
    solved.c["Link"].static.loc[vintages.index[is_idle & (vintages["x_pu"].fillna(0.0) == 0)], "active"] = (
        False
    )
    if not vintages.empty:
        keep(solved, settings=PlanningData(solved).settings.changed(candidate_kvl=True, kvl_method="search"))


def with_builds_fixed(solved: Network, keep_variables: bool = False, real_lines: bool = False) -> Network:
    """The network without its reserve margins, which dispatch cannot change, and its idle assets.

    A callback may name any asset and its size, so with `keep_variables` all stay, pinned by their bounds.
    """
    n = lean_copy(solved)
    lift_rules(n)
    if not keep_variables:
        remove_idle(n)
    if PlanningData(n):
        buses, policies = n.c["Bus"].static, PlanningData(n).policies
        buses[AREA], buses[REGION_COLUMN] = outage_areas(n), ""
        # A policy's shadow price stands in for it, and is no higher than its price of compliance.
        keep(n, policies=policies.drop(columns=year_keys(policies.columns, PRICE)))
        if real_lines or PlanningData(n).settings.candidate_kvl:
            obey_kvl(n)
    limits = n.c["GlobalConstraint"].static
    n.remove("GlobalConstraint", limits.index[limits["type"].str.contains(_LIMITS_ON_BUILDS)])
    if keep_variables:
        hold_retirement(n)
    else:
        fixing.hold(n, "generation")
        fixing.hold(n, "transmission")
    sizes = {
        component: assets.solved_size(n, component).clip(lower=0.0)
        for component, *_ in assets.sized_components(n)
    }
    clear_results(n)
    for component, size, static in assets.sized_components(n):
        static[f"{size}_opt"] = sizes[component]
        if keep_variables:
            static[f"{size}_min"] = static[f"{size}_max"] = sizes[component]
            static[f"{size}_mod"] = static[f"{size}_mod"].where(~assets.is_extendable(n, component), 0.0)
    n.c["Carrier"].static["max_growth"] = np.inf
    return n
