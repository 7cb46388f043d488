"""Keeping what a network means when it gets a horizon, or another one.

With periods, PyPSA sums limits over all of them, lets storage carry energy between them, and reads build
years and lifetimes. What its own attributes can say is set here. The rest is marked `per_year`, for
`model.amendments` to write once for each year.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core.assets import is_extendable, number, sized_components, text
from pypsa_coopt.core.horizon import (
    ENERGY_LIMITS,
    PER_YEAR,
    STORAGE_CYCLES,
    WAITING,
    Horizon,
    has_totals,
    holds_per_year,
    warn_of,
)
from pypsa_coopt.core.planning_data import keep
from pypsa_coopt.core.storage import PART

if TYPE_CHECKING:
    from pypsa import Network


def keep_meaning(n: Network, horizon: Horizon) -> None:
    """Prepare a network, whose periods and weights are still the old ones, for a new horizon."""
    if not n.has_periods:
        _date_assets(n, horizon.years[0])
        _leave_growth_free(n)
    if len(n.periods) <= 1:
        _repeat_the_year(n)
    if n.has_periods:
        _follow_periods(n, horizon)


def _repeat_the_year(n: Network) -> None:
    keep(n, repeats_one_year=True)
    limits, buses = n.c["GlobalConstraint"].static, n.c["Bus"].static
    if (n.investment_period_weightings == 1).all(axis=None):  # else a limit already spans several years
        _mark(limits, limits["investment_period"].isna())
    _mark(buses, buses.filter(regex="^nom_(min|max)_").notna().any(axis=1))
    for component, _, static in sized_components(n):
        _mark(static, has_totals(static))
        if component in STORAGE_CYCLES:
            cyclic, cyclic_by_period, initial_by_period = STORAGE_CYCLES[component]
            # Without periods the last two had no effect, whatever they say.
            stated = (static[cyclic_by_period] | static[initial_by_period]) & n.has_periods
            stated |= (number(static, PER_YEAR) == 0) | (text(static, PART) != "")
            static[cyclic_by_period] = static[cyclic_by_period].where(stated, static[cyclic])
            static[initial_by_period] = static[initial_by_period].where(stated, ~static[cyclic])


def _mark(static: pd.DataFrame, chosen: pd.Series) -> None:
    """Mark rows as yearly, except where the user has said otherwise."""
    if chosen.any():
        marks = number(static, PER_YEAR)
        static[PER_YEAR] = marks.mask(chosen & marks.isna(), 1.0)


def _date_assets(n: Network, first_year: int) -> None:
    """An asset with no build year never retires. Its lifetime still sets the annuity of an overnight cost."""
    for component, _, static in sized_components(n):
        lifetime = static["lifetime"]
        undated = ((static["build_year"] == 0) & (lifetime <= first_year)) | lifetime.isna()
        undated &= number(static, WAITING).isna()
        if undated.any():
            annuitized = undated & static["overnight_cost"].notna()
            if annuitized.any():
                static["capital_cost"] = n.c[component].capital_cost.where(annuitized, static["capital_cost"])
                static["overnight_cost"] = static["overnight_cost"].mask(annuitized)
            static["source_lifetime"] = lifetime.where(undated)
            static["lifetime"] = lifetime.mask(undated, np.inf)
        age = first_year - static["build_year"]
        absent = static["active"] & ((age < 0) | (age >= static["lifetime"]))
        cause = f"ran in the one year, but its build_year and lifetime put it out of service in {first_year}"
        warn_of(component, static.index[absent], cause)


def _leave_growth_free(n: Network) -> None:
    carriers = n.c["Carrier"].static
    limited = carriers.index[np.isfinite(carriers["max_growth"])]
    for component, _, static in sized_components(n):
        chosen = text(static, "carrier").isin(limited) & is_extendable(n, component)
        _mark(static, chosen)
        cause = "was free of its carrier's max_growth without periods, and stays so in the first period"
        warn_of(component, static.index[chosen], f"{cause}; set its {PER_YEAR} to 0 to count it")


def _follow_periods(n: Network, horizon: Horizon) -> None:
    """A period's limit keeps its yearly rate, and goes with its period. Other limits keep their totals."""
    limits, spans = n.c["GlobalConstraint"].static, n.investment_period_weightings["years"]
    period, is_energy = limits["investment_period"], limits["type"].isin(ENERGY_LIMITS)
    stretch = period.map(horizon.spans / spans.where(spans > 0)).astype(float)
    limits["constant"] *= stretch.where(is_energy).fillna(1.0)

    if spans.to_dict() != horizon.spans.to_dict():
        budgets = limits.index[period.isna() & is_energy & ~holds_per_year(limits)]
        warn_of("GlobalConstraint", budgets, "is a total for the whole horizon, whose years have changed")
    if len(n.periods) != len(horizon.years):
        for component, _, static in sized_components(n):
            totals = static.index[has_totals(static) & ~holds_per_year(static)]
            warn_of(component, totals, "has a total for all periods together, whose number has changed")
    dropped = period.isin(n.periods) & ~period.isin(horizon.years)
    if added := [year for year in horizon.years if year not in n.periods and not (period == year).any()]:
        warn_of(
            "GlobalConstraint",
            limits.index[period.notna() & ~dropped],
            f"does not hold in the new periods {added}",
        )
    warn_of("GlobalConstraint", limits.index[dropped], "is removed with its investment_period")
    n.remove("GlobalConstraint", limits.index[dropped])
