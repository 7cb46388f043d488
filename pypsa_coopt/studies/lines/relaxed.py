"""Putting a price on what a plan cannot keep to without one of its corridors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.model.expressions import without_semantics_notices
from pypsa_coopt.studies.hourly.dispatch import policy_prices

if TYPE_CHECKING:
    import pandas as pd
    from linopy import Model
    from pypsa import Network

DEFAULT_VALUE_OF_LOST_LOAD = 10_000.0
_SIZE_MW = 1e6


def allow_imbalance(n: Network) -> pd.Index:
    """Let each bus fall short, or keep a surplus, at the value of lost load. Returns the generators."""
    price = PlanningData(n).settings.value_of_lost_load
    price = DEFAULT_VALUE_OF_LOST_LOAD if price is None else price
    buses, before = n.c["Bus"].static.index, n.c["Generator"].static.index
    for suffix, least, most in ((" shortfall", 0.0, 1.0), (" surplus", -1.0, 0.0)):
        names = buses + suffix
        while names.isin(n.c["Generator"].static.index).any():
            names += "_"
        limits = {"p_nom": _SIZE_MW, "p_min_pu": least, "p_max_pu": most}
        n.add("Generator", names, bus=buses.to_numpy(), marginal_cost=price * (least + most), **limits)
    return n.c["Generator"].static.index.difference(before)


def limit_prices(solved: Network) -> dict[str, float]:
    """By constraint, the plan's shadow price of each policy and global constraint, as a present value."""
    duals = solved.c["GlobalConstraint"].static["mu"].fillna(0.0).add_prefix("GlobalConstraint-")
    return {name: abs(price) for name, price in {**duals, **policy_prices(solved)}.items()}


def allow_misses(model: Model, prices: Mapping[str, float]) -> None:
    """lhs(c) - over(c) <= limit(c), or lhs(c) + under(c) >= limit(c), at price(c) * (over(c) + under(c))"""
    with without_semantics_notices():
        for name in sorted(prices.keys() & set(model.constraints)):
            row = model.constraints[name]
            lhs, sign, limit = row.lhs, row.sign.item(), row.rhs
            model.remove_constraints(name)
            if not prices[name]:
                continue
            for side, direction, needless_for in (("over", -1.0, ">="), ("under", 1.0, "<=")):
                if sign != needless_for:
                    miss = model.add_variables(0.0, name=f"{side}_{name}".replace("-", "_"))
                    lhs = lhs + direction * miss
                    model.objective = model.objective.expression + prices[name] * miss
            model.add_constraints(lhs, sign, limit, name=name)
