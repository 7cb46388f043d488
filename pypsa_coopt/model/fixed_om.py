"""Fixed O&M, which PyPSA charges on extendable assets alone."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from pypsa_coopt.core.assets import is_transmission, number, sized_components
from pypsa_coopt.core.retirement import retirable, share_in_service, solved_sizes
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.years import by_year
from pypsa_coopt.model.expressions import yearly_size_dot

if TYPE_CHECKING:
    from linopy import LinearExpression


def fixed_om_rates(timeline: Timeline) -> dict[str, pd.DataFrame]:
    """By component, W(y) * fom(a, y) * share in service, per unit of size and year.

    fom is the column `fixed_om`, plus PyPSA's `fom_cost` of an asset that may retire to save it.
    """
    n, rates, may_retire = timeline.n, {}, dict(retirable(timeline))
    for component, _, static in sized_components(n) if timeline.data else ():
        fom = by_year(static, "fixed_om", timeline.years, 0.0)
        if "bus" not in static:
            fom = fom.mul(~is_transmission(n, component), axis=0)
        own = number(static, "fom_cost", 0.0).where(static.index.isin(may_retire.get(component, [])), 0.0)
        if (fom := fom.add(own, axis=0)).any(axis=None):
            rates[component] = fom * share_in_service(timeline, component) * timeline.year_weights
    return rates


def fixed_om_costs(timeline: Timeline) -> list[LinearExpression]:
    """sum(W(y) * fom(a, y) * capacity(a, y)), existing plants and storage included   [8]"""
    return [yearly_size_dot(timeline, *rates) for rates in fixed_om_rates(timeline).items()]


def fixed_om_charges(timeline: Timeline) -> Iterator[tuple[str, pd.DataFrame]]:
    """By component, those present values in the solution, by asset and year."""
    for component, rates in fixed_om_rates(timeline).items():
        yield component, rates * solved_sizes(timeline, component)
