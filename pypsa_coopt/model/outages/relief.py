"""Limits on outages that hold whatever circuits are built, and so bound the cost of every plan.

A limit's factors are those of some circuits. Other circuits may move less of the lost flow onto its branch,
so the limit gets a *relief*: the most that they could take off, as a linear function of the choices.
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
from pypsa_coopt.model.outages.limits import Found

# A circuit that moves less of its flow onto a branch gets no term of its own, which keeps the rows short.
_NEAR = 0.02


class Relief(NamedTuple):
    """An entry for each limit. Its relief is at most `constant + per_choice @ choices`."""

    constant: np.ndarray
    per_choice: sparse.csr_array
    is_by_count: bool
    """Whether the choices are `at_least` by corridor, year and number, rather than the links' sizes."""
    steered: sparse.csr_array | None = None
    """By limit and branch, further flows on the left of the limit."""


def define_relief(relief: Relief, choices: Variable) -> Variable:
    """0 <= relief(i) <= constant(i) + sum(per_choice(i, j) * choice(j))"""
    model, matrix = choices.model, relief.per_choice
    dims = ("corridor", "year", "circuits") if relief.is_by_count else ("name",)
    labels, names = (
        choices.labels.transpose(*dims).to_numpy().ravel(),
        pd.RangeIndex(matrix.shape[0], name="limit"),
    )
    counts = np.diff(matrix.indptr)
    is_used = np.arange(max(counts.max(), 1)) < counts[:, None]
    variables, weights = np.full(is_used.shape, -1), np.zeros(is_used.shape)
    variables[is_used], weights[is_used] = labels[matrix.indices], matrix.data
    terms = {"vars": (("limit", TERM), variables), "coeffs": (("limit", TERM), weights)}
    variable = model.add_variables(0.0, coords=[names], name="outage_relief")
    most = LinearExpression(xr.Dataset(terms, coords={"limit": names}), model)
    model.add_constraints(variable - most, "<=", xr.DataArray(relief.constant, [names]), name="Outage-relief")
    return variable


def steering_relief(grid: Grid, found: Sequence[Found]) -> tuple[list[Found], Relief]:
    """As if new circuits could steer anew after an outage. Also returns the limits for which it holds.

    On the grid without them, circuit c carries flow(c) before, and up to its emergency rating after:

    limit + sum(w(c) * flow(c)) <= rating + sum(|w(c)| * emergency rating(c) * circuits(c))

    w(c) is the MW that the branch carries, after the outage, of a MW sent between the ends of c.
    """
    corridors, branches = grid.corridors, grid.branches
    assert corridors is not None
    is_open, fixed, kept = corridors.is_open(), corridors.fixed_circuits(), list[Found]()
    flows, gains = [sparse.csr_array((0, len(branches)))], [sparse.csr_array((0, len(_sizes(grid))))]
    piece, emergency = branches["piece"].to_numpy(), branches["emergency"].to_numpy(dtype=float)
    for year in grid.timeline.years:
        own = np.flatnonzero(is_open[year])
        sent, factors = grid.of_corridors[own], grid.factors(year, fixed[year].to_numpy())
        # What is made up after the loss of a link or a plant depends on which islands are joined.
        is_sound = ~np.isin(piece, piece[sent]) & ((factors.susceptance != 0) | factors.is_within[sent].all())
        limits = [
            limit
            for limit in dict.fromkeys(
                limit for group in found if group.year == year for limit in group.limits
            )
            if is_sound[limit.outage] and limit.outage in factors.outages and limit.branch not in sent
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
        kept.append(Found(year, fixed[year].to_numpy(), limits))
    per_mw = sparse.vstack(gains, format="csr")
    return kept, Relief(np.zeros(per_mw.shape[0]), per_mw, False, sparse.vstack(flows, format="csr"))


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
