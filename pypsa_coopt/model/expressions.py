"""Sparse linopy expressions from tables.

Data is matched to the model by position, since PyPSA labels its snapshots differently by version.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model, Variable

from pypsa_coopt.core.assets import SIZE, fixed_size
from pypsa_coopt.core.internals import TERM
from pypsa_coopt.core.retirement import size_in
from pypsa_coopt.core.timeline import Timeline

if TYPE_CHECKING:
    from pypsa import Network

FLOW = {"Line": "Line-s", "Transformer": "Transformer-s", "Link": "Link-p"}


@contextmanager
def without_semantics_notices() -> Iterator[None]:
    """Silence linopy's notices that PyPSA's snapshot index will change; users can do nothing about it."""
    with warnings.catch_warnings():
        if notice := getattr(linopy.config, "LinopySemanticsWarning", None):
            warnings.simplefilter("ignore", notice)
        yield


def like(template: Variable | LinearExpression, values: pd.DataFrame) -> xr.DataArray:
    """Series as an array with the coordinates of `template`, which has snapshots and one more dimension."""
    (dim,) = (name for name in template.coord_dims if name != "snapshot")
    ordered = values.loc[:, template.indexes[dim]].to_numpy()
    return xr.DataArray(ordered, coords=template.coords, dims=["snapshot", dim])


def by_snapshot(template: LinearExpression, dim: str, values: np.ndarray) -> xr.DataArray:
    """Values by snapshot and `dim`, and by scenario before those if they differ, laid out like `template`."""
    layout = template.const.transpose(..., "snapshot", dim)
    return layout.copy(data=np.broadcast_to(values, layout.shape))


def dot(variable: Variable, weights: pd.Series | pd.DataFrame) -> LinearExpression:
    """sum(weight * variable), for weights by name, or by snapshot and name."""
    labels = variable.labels.transpose(..., "name").to_numpy()
    aligned = weights.reindex(variable.indexes["name"], axis=weights.ndim - 1, fill_value=0.0).to_numpy()
    used = (labels >= 0) & (aligned != 0)
    return terms(variable.model, labels[used], aligned[used])


def size_dot(n: Network, component: str, weights: pd.Series) -> LinearExpression:
    """sum(weight * size): variable for extendable assets, constant for the others."""
    constant = float((weights * fixed_size(n, component)).where(weights != 0, 0.0).sum())
    name = f"{component}-{SIZE[component]}"
    variable = dot(n.model[name], weights) if name in n.model.variables else zero(n.model)
    return variable + constant


def size_terms(timeline: Timeline, component: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By asset and year, a size as the label of a variable, or -1, plus a constant.

    It is a variable if the asset is extendable, or may retire early.
    """
    n, index = timeline.n, timeline.n.c[component].static.index
    labels = np.full((len(index), len(timeline.years)), -1)
    for place, year in enumerate(timeline.years):
        for attr in (SIZE[component], size_in(component, year)):
            if (name := f"{component}-{attr}") in n.model.variables:
                own = n.model[name].labels.to_series().reindex(index.get_level_values("name"), fill_value=-1)
                labels[:, place] = np.maximum(labels[:, place], own.to_numpy())
    constants = np.where(labels >= 0, 0.0, fixed_size(n, component).to_numpy()[:, None])
    return pd.DataFrame(labels, index, timeline.years), pd.DataFrame(constants, index, timeline.years)


def yearly_size_dot(timeline: Timeline, component: str, weights: pd.DataFrame) -> LinearExpression:
    """sum(weight(a, y) * size(a, y)), where what has retired early no longer counts."""
    labels, constants = (table.to_numpy() for table in size_terms(timeline, component))
    index = timeline.n.c[component].static.index
    factors = weights.reindex(index=index, columns=timeline.years, fill_value=0.0).to_numpy(dtype=float)
    used = factors != 0
    summed = pd.Series(factors[used & (labels >= 0)]).groupby(labels[used & (labels >= 0)]).sum()
    variable = terms(timeline.n.model, summed.index.to_numpy(), summed.to_numpy())
    return variable + float(factors[used] @ constants[used])


def zero(model: Model) -> LinearExpression:
    return terms(model, np.array([], dtype=int), np.array([]))


def sum_by(variable: Variable, members: pd.DataFrame, groups: pd.Index) -> LinearExpression:
    """For each of `groups`, sum(weight * variable[name]) over the `members` (group, name, weight) in it."""
    members = members[members["name"].isin(variable.indexes["name"]) & members["group"].isin(groups)]
    slot = members.groupby("group").cumcount().to_numpy()
    shape = (len(groups), slot.max(initial=0) + 1)
    positions, weights = np.zeros(shape, dtype=int), np.zeros(shape)
    row = groups.get_indexer(members["group"])
    positions[row, slot] = variable.indexes["name"].get_indexer(members["name"])
    weights[row, slot] = members["weight"]

    dims = [groups.name, TERM]
    coeffs = xr.DataArray(weights, dims=dims, coords={groups.name: groups})
    picked = variable.labels.drop_vars("name").isel(name=xr.DataArray(positions, dims=dims))
    labels = picked.where(coeffs != 0, -1)
    data = xr.Dataset({"vars": labels, "coeffs": coeffs.broadcast_like(labels).transpose(*labels.dims)})
    return LinearExpression(data, variable.model)


def add_limits(model: Model, lhs: Variable | LinearExpression, upper: pd.DataFrame, name: str) -> None:
    """lhs <= upper, wherever the limit is finite and there is something to limit."""
    expression = lhs * 1
    limit = like(expression, upper)
    needed = np.isfinite(limit) & (expression.vars >= 0).any(TERM)
    if needed.any():
        model.add_constraints(expression, "<=", limit.where(needed, 0.0), name=name, mask=needed)


def terms(model: Model, labels: np.ndarray, weights: np.ndarray) -> LinearExpression:
    if not len(labels):
        labels, weights = np.array([-1]), np.array([0.0])
    return LinearExpression(xr.Dataset({"vars": (TERM, labels), "coeffs": (TERM, weights)}), model)
