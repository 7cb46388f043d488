"""Limits on outages that hold whatever circuits are built, since those may steer anew after an outage.

The model with them is a relaxation, so its optimum bounds the cost of every plan of real circuits.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Variable
from scipy import sparse

from pypsa_coopt.core import assets
from pypsa_coopt.core.internals import TERM
from pypsa_coopt.model.kvl.corridors import Corridors
from pypsa_coopt.model.outages.grid import Grid
from pypsa_coopt.model.outages.limits import Limit

# A circuit that moves less of its flow onto a branch gets no term of its own, which keeps the rows short.
_NEAR = 0.02


class Steering(NamedTuple):
    """The matrices have a row for each of the limits."""

    limits: list[Limit]
    flows: sparse.csr_array
    """By branch, the further flows on the left of a limit."""
    per_mw: sparse.csr_array
    """By extendable link, what a MW of its size adds on the right."""


def define_relief(steering: Steering, sizes: Variable) -> Variable:
    """0 <= relief(i) <= sum(per_mw(i, c) * size(c)). It spares each snapshot's row those many terms."""
    model, matrix = sizes.model, steering.per_mw
    labels = sizes.labels.to_numpy()
    names = pd.RangeIndex(matrix.shape[0], name="limit")
    counts = np.diff(matrix.indptr)
    is_used = np.arange(max(counts.max(), 1)) < counts[:, None]
    variables, weights = np.full(is_used.shape, -1), np.zeros(is_used.shape)
    variables[is_used], weights[is_used] = labels[matrix.indices], matrix.data
    terms = {"vars": (("limit", TERM), variables), "coeffs": (("limit", TERM), weights)}
    variable = model.add_variables(0.0, coords=[names], name="outage_relief")
    most = LinearExpression(xr.Dataset(terms, coords={"limit": names}), model)
    model.add_constraints(variable - most, "<=", 0.0, name="Outage-relief")
    return variable


def with_steering(grid: Grid, found: Sequence[Limit]) -> Steering:
    """Those of these limits that can be relaxed so.

    On the grid without them, circuit c carries flow(c) before, and up to its emergency rating after:

    limit + sum(w(c) * flow(c)) <= rating + sum(|w(c)| * emergency rating(c) * circuits(c))

    w(c) is the MW that the branch carries, after the outage, of a MW sent between the ends of c.
    """
    corridors, branches = grid.corridors, grid.branches
    assert corridors is not None
    is_open, fixed, kept = corridors.is_open(), corridors.fixed_circuits(), list[Limit]()
    flows, gains = [sparse.csr_array((0, len(branches)))], [sparse.csr_array((0, len(_sizes(grid))))]
    piece, emergency = branches["piece"].to_numpy(), branches["emergency"].to_numpy(dtype=float)
    for year in grid.timeline.years:
        own = np.flatnonzero(is_open[year])
        sent, factors = grid.of_corridors[own], grid.factors(year, fixed[year].to_numpy())
        # What is made up after the loss of a link or a plant depends on which islands are joined.
        is_sound = ~np.isin(piece, piece[sent]) & ((factors.susceptance != 0) | factors.is_within[sent].all())
        limits = [
            limit
            for limit in found
            if limit.year == year
            and is_sound[limit.outage]
            and limit.outage in factors.outages
            and limit.branch not in sent
        ]
        if not limits or fixed[year].iloc[own].any():
            continue
        w = np.array(
            [
                limit.sign
                * factors.susceptance[limit.branch]
                * factors.angles_after(limit.outage, sent)[limit.branch]
                for limit in limits
            ]
        )
        is_near, rating = np.abs(w) >= _NEAR, np.maximum(*corridors.ratings())[year].to_numpy()[own]
        steered = np.zeros((len(limits), len(branches)))
        steered[:, sent] = w * is_near
        per_circuit = sparse.csr_array(np.abs(w).round(12) * rating * (emergency[sent] + ~is_near))
        flows.append(sparse.csr_array(steered))
        gains.append(per_circuit @ _circuits_per_mw(grid, corridors, year)[own])
        kept += limits
    return Steering(kept, sparse.vstack(flows, format="csr"), sparse.vstack(gains, format="csr"))


def _sizes(grid: Grid) -> pd.Index:
    return grid.n.model["Link-p_nom"].indexes["name"]


def _circuits_per_mw(grid: Grid, corridors: Corridors, year: int) -> sparse.csr_array:
    """By corridor and extendable link."""
    vintages = corridors.vintages[
        corridors.active[year] & assets.is_extendable(grid.n, "Link")[corridors.active.index]
    ]
    places = corridors.names.get_indexer(vintages["corridor"]), _sizes(grid).get_indexer(vintages.index)
    return sparse.csr_array(
        (1 / vintages["circuit_mw"].to_numpy(), places), shape=(len(corridors.names), len(_sizes(grid)))
    )
