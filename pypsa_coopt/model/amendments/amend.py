"""All amendments to PyPSA's own model, in order."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pypsa_coopt.core.assets import is_investment, number, sized_components, text
from pypsa_coopt.core.fleet import Fleet
from pypsa_coopt.core.horizon import (
    ENERGY_LIMITS,
    PER_YEAR,
    REPLACED,
    STORAGE_CYCLES,
    has_totals,
    horizon_of,
    warn_of,
)
from pypsa_coopt.model.amendments import energy_limits, size_limits, year_borders
from pypsa_coopt.model.amendments.rows import Calendar

if TYPE_CHECKING:
    from linopy import LinearExpression
    from pypsa import Network


def amend_pypsa_model(n: Network, fleet: Fleet) -> list[LinearExpression]:
    """Amend the rows of a network with periods, and return the costs that its objective then lacks."""
    if not n.has_periods:
        return []
    _warn_of_outlived_assets(n)
    calendar = Calendar(fleet.timeline)
    energy_limits.define_global_energy_limits(n, fleet, calendar)
    size_limits.define_global_size_limits(n, fleet.timeline)
    size_limits.define_growth_limits(n, fleet.timeline)
    if not fleet.timeline.data.repeats_one_year:
        return []
    _warn_of_later_additions(n)
    if len(fleet.timeline.years) > 1:
        energy_limits.define_yearly_totals(n, calendar)
        size_limits.define_yearly_bus_limits(n, calendar)
        year_borders.restart_each_year(n, calendar)
        year_borders.keep_maintenance_within_years(n, calendar)
    return year_borders.switching_costs(n, fleet.timeline)


def _warn_of_outlived_assets(n: Network) -> None:
    """PyPSA has an asset serve a whole period if it serves at its start. An investment pays for that."""
    if (horizon := horizon_of(n)) is None:
        return
    for component, _, static in sized_components(n):
        is_own = ~is_investment(n, component) & (text(static, "kind") == "")
        unpaid = is_own & (horizon.final_age(static) > static["lifetime"])
        factor = horizon.replacement_factor(static)
        is_vintage = number(static, "decision_year").notna() & (text(static, "candidate") != "")
        unpaid |= is_vintage & (np.round(factor - number(static, REPLACED, 1.0), 9) > 0)
        cause = (
            "its lifetime ends within the span of a planning year, but it serves the whole span, and no "
            "replacement is paid for; add a planning year where it ends"
        )
        warn_of(component, static.index[unpaid & static["active"]], cause)


def _warn_of_later_additions(n: Network) -> None:
    """What is added once a network has periods means what PyPSA says, which is easily overlooked."""
    either = f"set its {PER_YEAR} to 1 if it is yearly, or to 0 if not"
    limits = n.c["GlobalConstraint"].static
    if n.investment_period_weightings["years"].sum() > 1:
        unclear = limits["type"].isin(ENERGY_LIMITS) & limits["investment_period"].isna()
        unclear &= number(limits, PER_YEAR).isna()
        warn_of("GlobalConstraint", limits.index[unclear], f"is a total for the whole horizon; {either}")
    for component, _, static in sized_components(n):
        own = static["active"] & (text(static, "kind") == "")
        undated = own & (static["build_year"] == 0) & (static["lifetime"] <= n.periods[0])
        warn_of(
            component, static.index[undated], "has a lifetime but no build_year, so it is never in service"
        )
        if len(n.periods) == 1:
            continue
        unclear = static["active"] & number(static, PER_YEAR).isna()
        warn_of(
            component, static.index[unclear & has_totals(static)], f"has a total for all periods; {either}"
        )
        if component in STORAGE_CYCLES:
            switches = list(STORAGE_CYCLES[component][1:])
            cause = f"carries energy between planning years; set {' or '.join(switches)}, or {PER_YEAR} to 0"
            warn_of(component, static.index[unclear & ~static[switches].any(axis=1)], cause)
