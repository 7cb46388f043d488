"""The costs that PyPSA's own objective lacks.

PyPSA already charges `marginal_cost` (variable O&M, fuel, lost load) on what is delivered, and
`capital_cost` on extendable assets, both weighted by W(y).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd
from linopy import LinearExpression, merge

from pypsa_coopt.core.assets import is_held, number, probability, sized_components, solved_size
from pypsa_coopt.core.derived import capital_cost, piecewise_costs
from pypsa_coopt.core.fleet import Fleet
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model.emitted import weighted_emissions
from pypsa_coopt.model.expressions import dot, yearly_size_dot, zero

if TYPE_CHECKING:
    from pypsa import Network

CONSTANT = "fixed_costs"


def carbon_cost(n: Network, fleet: Fleet) -> LinearExpression:
    """sum(W(y) * hours(y, p) * carbon_price(y) * emission_intensity(a, y, p) * output(a, y, p))   [11]"""
    if not fleet.carbon_price.any():
        return zero(n.model)
    return weighted_emissions(fleet, fleet.carbon_price * fleet.timeline.cost_weights)


def curtailment_cost(n: Network, fleet: Fleet) -> LinearExpression:
    """sum(W(y) * hours(y, p) * (penalty + running costs) * curtailed(g, y, p))   [5, 9, 10, 16-24]

    where curtailed = capacity * profile - delivered. Running costs fall on gross output, so
    curtailing saves none of them.
    """
    weights = fleet.timeline.cost_weights
    if_all_curtailed = fleet.timeline.total(fleet.to_sum(curtailable_cost), weights)
    saved = dot(n.model["Generator-p"], curtailment_price(fleet).mul(weights, axis=0))
    return yearly_size_dot(fleet.timeline, "Generator", if_all_curtailed) - saved


def curtailment_price(fleet: Fleet) -> pd.DataFrame:
    running = fleet.timeline.series("Generator", "marginal_cost")
    return (running + fleet.curtailment_penalty).where(fleet.is_must_take, 0.0)


def curtailable_cost(fleet: Fleet) -> pd.DataFrame:
    """What a MW of capacity costs in an hour in which all its output is curtailed."""
    return curtailment_price(fleet) * fleet.must_take


def capital_rates(timeline: Timeline, component: str) -> pd.DataFrame:
    """What PyPSA charges an extendable asset, per unit of size and year, in present value."""
    return timeline.active(component).mul(capital_cost(timeline.n, component), axis=0) * timeline.year_weights


def capital_charges(timeline: Timeline, component: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What PyPSA would charge each asset at its size, by year and in present value: capital, and `fom_cost`.

    A piecewise `capital_cost` takes the place of both.
    """
    n, size = timeline.n, solved_size(timeline.n, component)
    upkeep = number(n.c[component].static, "fom_cost", 0.0) * size
    capital = capital_cost(n, component) * size - upkeep
    curved = piecewise_costs(n, component, "capital_cost", size.to_frame().T).iloc[0]
    capital.loc[curved.index], upkeep.loc[curved.index] = curved, 0.0
    weights = timeline.active(component) * timeline.year_weights
    return weights.mul(capital, axis=0), weights.mul(upkeep, axis=0)


def held_capital_cost(n: Network, timeline: Timeline) -> LinearExpression:
    """sum(xi(d) * capital * size) of the investments that are fixed at a plan, which PyPSA drops   [6, 7]"""
    total = 0.0
    for component, _, static in sized_components(n):
        held = is_held(n, component)
        if held.any():
            cost = sum(charges.sum(axis=1) for charges in capital_charges(timeline, component))
            total += (cost * probability(n, static.index))[held].sum()
    return zero(n.model) + float(total)


def extend_objective(n: Network, costs: list[LinearExpression]) -> None:
    """Add costs to the objective. linopy takes no constant there, so a fixed variable carries it."""
    total = merge(costs)
    constant = float(total.const)
    total = total - constant
    if constant:
        total = total + n.model.add_variables(constant, constant, name=CONSTANT)
    if (total.vars >= 0).any():
        n.model.objective = n.model.objective.expression + total
