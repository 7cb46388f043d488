"""Reading the flows of a solve, and the prices of its limits on outages."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.model.grid_rows import GridRows
from pypsa_coopt.model.outages.limits import CONSTRAINT, Limit
from pypsa_coopt.planning.hours.streamed import StreamedHours
from pypsa_coopt.planning.hours.stretches import HourTimeline
from pypsa_coopt.solver.arrays import picker
from pypsa_coopt.solver.stream.dispatch import gathered
from pypsa_coopt.solver.stream.solver import StreamedSolver

_HOURS_AT_A_TIME = 4000


class Flows(NamedTuple):
    """Some hours of one year of a solve."""

    year: int
    hours: Timeline
    flows: np.ndarray
    """By hour and branch."""
    prices: np.ndarray
    """By hour and limit of that year: the present value of a MW more, for all that the hour stands for."""


def solved_flows(rows: GridRows, limits: Sequence[Limit]) -> Iterator[Flows]:
    """From the solution on the model."""
    model, timeline = rows.n.model, rows.grid.timeline
    values = np.zeros(max(variable.range[1] for _, variable in model.variables.items()) + 1)
    for _, variable in model.variables.items():
        labels = variable.labels.to_numpy()
        values[labels[labels >= 0]] = variable.solution.to_numpy()[labels >= 0]
    flows = values[rows.flow_labels()] @ _by_branch(rows)
    prices = np.zeros((len(timeline.snapshots), len(limits)))
    if limits and "dual" in model.constraints[CONSTRAINT]:
        prices = -np.nan_to_num(model.constraints[CONSTRAINT].dual.transpose("snapshot", "limit").to_numpy())
    for year in timeline.years:
        own, of_year = timeline.year_of == year, [limit.year == year for limit in limits]
        hours = Timeline(rows.n, timeline.snapshots[own])
        yield Flows(year, hours, flows[own], prices[own][:, np.flatnonzero(of_year)])


def streamed_flows(
    rows: GridRows, limits: Sequence[Limit], built: np.ndarray, hours: StreamedHours, solver: StreamedSolver
) -> Iterator[Flows]:
    chosen = built[rows.grid.members["group"].to_numpy()]
    variables, by_branch = rows.flow_labels()[:, chosen], _by_branch(rows)[np.flatnonzero(chosen)]
    constraints = np.zeros((len(variables), 0), dtype=np.int64)
    if limits:
        constraints = rows.n.model.constraints[CONSTRAINT].labels.transpose("snapshot", "limit").to_numpy()
    for number, (year, of_hours) in enumerate(zip(rows.grid.timeline.years, hours.years, strict=True)):
        first, own = hours.first_snapshot(number), np.flatnonzero([limit.year == year for limit in limits])
        pieces = solver.dispatch(number, variables[first], constraints[first, own])
        for positions, values, duals, *_ in gathered(pieces, _HOURS_AT_A_TIME):
            weights, timeline = of_hours.hours.weights[positions], HourTimeline(rows.n, of_hours, positions)
            yield Flows(year, timeline, values @ by_branch, -duals * weights[:, None])


def _by_branch(rows: GridRows) -> sparse.csr_array:
    groups = rows.grid.members["group"].to_numpy()
    return picker(groups, np.ones(len(groups)), len(rows.grid.branches))
