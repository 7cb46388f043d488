"""Whole numbers of circuits as a choice, with the flow of one circuit for each number."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Variable

from pypsa_coopt.core.internals import TERM
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.model.expressions import FLOW, like, sum_by
from pypsa_coopt.model.kvl.corridors import Corridors


class CircuitFlows:
    """Expressions by snapshot and corridor."""

    def __init__(self, corridors: Corridors) -> None:
        self.corridors, self.model = corridors, corridors.n.model
        self.flow = sum_by(self.model[FLOW["Link"]], corridors.members(), corridors.names)

    def chosen_circuits(self) -> LinearExpression:
        """By corridor and year, the circuits in service of the vintages that are extendable."""
        corridors, size = self.corridors, self.model["Link-p_nom"]
        per_mw = corridors.active.div(corridors.vintages["circuit_mw"], axis=0)
        yearly = [sum_by(size, corridors.members(per_mw[year]), corridors.names).data for year in per_mw]
        return LinearExpression(xr.concat(yearly, pd.Index(per_mw.columns, name="year")), self.model)

    def hourly(self, yearly: pd.DataFrame) -> xr.DataArray:
        """A table by corridor and year, repeated over the snapshots."""
        return like(self.flow, self.corridors.timeline.spread(yearly))

    def in_each_snapshot(self, yearly: LinearExpression) -> LinearExpression:
        """An expression by year, repeated over the snapshots."""
        timeline, snapshots = self.corridors.timeline, self.flow.const.isel(corridor=0, drop=True)
        position = snapshots.copy(data=pd.Index(timeline.years).get_indexer(timeline.year_of))
        return LinearExpression(yearly.data.drop_vars("year").isel(year=position), self.model)


def by_corridor_and_year(table: pd.DataFrame) -> xr.DataArray:
    return xr.DataArray(table.rename_axis(index="corridor", columns="year"))


def define_counts(flows: CircuitFlows, prefix: str) -> Variable:
    """sum(at_least(c, y, k) for k) = circuits(c, y),  at_least(c, y, k) >= at_least(c, y, k + 1)

    The order leaves one way to say each number of circuits.
    """
    model, corridors = flows.model, flows.corridors
    is_open = corridors.is_open()
    most = corridors.most_circuits().where(is_open.any(axis=1), 0.0)
    if not (unlimited := most.index[~np.isfinite(most)]).empty:
        cause = "the exact model of its circuits needs a finite number"
        raise InputError(
            Problem(cause, f"candidate line {name!r}", column="max_circuits") for name in unlimited
        )
    count = xr.DataArray(pd.Index(np.arange(1, max(int(most.max()), 1) + 1), name="circuits"))
    offered = by_corridor_and_year(is_open) & (count <= xr.DataArray(most))
    at_least = model.add_variables(
        coords=offered.coords, binary=True, mask=offered, name=f"{prefix.lower()}_at_least"
    )

    model.add_constraints(
        present(at_least).sum("circuits") - flows.chosen_circuits(),
        "=",
        by_corridor_and_year(corridors.fixed_circuits()),
        name=f"{prefix}-circuits",
        mask=by_corridor_and_year(is_open),
    )
    model.add_constraints(_exactly(at_least), ">=", 0.0, name=f"{prefix}-circuit_order", mask=offered)
    return at_least


def define_circuit_flow(flows: CircuitFlows, at_least: Variable, prefix: str) -> LinearExpression:
    """With exactly(k) = at_least(k) - at_least(k + 1), and each(k) one circuit's flow if there are k:

    flow = sum(k * each(k)),  -reverse_max_mw * exactly(k) <= each(k) <= max_mw * exactly(k)

    Returns sum(each(k)), which is the flow of one circuit in the years in which the number is open.
    """
    model, corridors, hourly = flows.model, flows.corridors, flows.hourly
    is_open = hourly(corridors.is_open())
    offered = is_open & (at_least.labels >= 0).any("year")
    free = xr.full_like(offered, np.inf, dtype=float)
    each = present(model.add_variables(-free, free, mask=offered, name=f"{prefix.lower()}_circuit_flow"))
    total = (each * xr.DataArray(at_least.indexes["circuits"])).sum("circuits")
    model.add_constraints(flows.flow - total, "=", 0.0, name=f"{prefix}-flow", mask=is_open)
    exactly = flows.in_each_snapshot(_exactly(at_least))
    for side, sign, rating in zip(("forward", "reverse"), (1, -1), corridors.ratings(), strict=True):
        within = sign * each - exactly * hourly(rating)
        model.add_constraints(within, "<=", 0.0, name=f"{prefix}-rating-{side}", mask=offered)
    return each.sum("circuits")


def _exactly(at_least: Variable) -> LinearExpression:
    return present(at_least) - present(at_least.shift(circuits=-1))


def present(variable: Variable) -> LinearExpression:
    """The variable, and 0 where it is masked."""
    labels = variable.labels.fillna(-1).astype(int).expand_dims(TERM, axis=-1)
    return LinearExpression(xr.Dataset({"vars": labels, "coeffs": (labels >= 0) * 1.0}), variable.model)
