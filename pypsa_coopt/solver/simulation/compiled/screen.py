"""Proving hours free of shortfall, by a dispatch that meets every limit without any.

It is the hour's reference dispatch, cut back to what has not failed. The plants that have room make up for
that, in proportion to their room. The flows follow from the kernel's elimination, for all lanes at once.
"""

from typing import NamedTuple

import numpy as np

from pypsa_coopt.solver.jit import compiled, entry_point
from pypsa_coopt.solver.kernel.elimination import Elimination, Structure
from pypsa_coopt.solver.simulation.compiled.arrays import Events, HourData, Recourse
from pypsa_coopt.solver.simulation.compiled.chains import seek
from pypsa_coopt.solver.simulation.compiled.numbers import read_hour, subtract_activity

_VIOLATION = 1e-6


class _Lanes(NamedTuple):
    """Tables with a column for each lane."""

    values: np.ndarray
    """Of the kernel's limits, and then of the recourse's columns."""
    imbalance: np.ndarray
    room: np.ndarray
    deficit: np.ndarray
    spare: np.ndarray
    """These two are by island."""
    bound: np.ndarray
    faults: np.ndarray
    """The sum of all violations. A NaN stays."""


@entry_point
def screen(
    structure: Structure, hours: HourData, recourse: Recourse, events: Events, proven: np.ndarray
) -> None:
    """Fill `proven`, by lane and hour, in the hours that are `screened`."""
    rows, count, width = len(structure.at_least), len(recourse.columns), len(proven)
    limits, point = np.empty(len(hours.limits.steady)), np.empty(len(structure.shape_of))
    amounts, islands = np.empty(len(hours.losses.group)), 1
    for island in recourse.island:
        islands = max(islands, island + 2)
    lanes = _Lanes(
        np.empty((rows + count, width)),
        np.empty((rows, width)),
        np.empty((count, width)),
        np.empty((islands, width)),
        np.empty((islands, width)),
        np.empty(width),
        np.empty(width),
    )
    for hour in hours.screened:
        for lane in range(width):
            seek(events, lane, hour)
        read_hour(hours, hour, limits, amounts, point)
        lanes.faults[:] = _out_of_bounds(structure, limits, point)
        subtract_activity(hours, point, limits)
        _cut_back(hours, recourse, events, limits, amounts, point, lanes)
        _make_up(hours, recourse, limits, point, lanes)
        _find_limits(structure.elimination, lanes)
        _check_limits(structure, limits, lanes)
        _check_losses(hours, recourse, events, limits, amounts, lanes)
        for lane in range(width):
            proven[lane, hour] = lanes.faults[lane] <= _VIOLATION


@compiled
def _out_of_bounds(structure: Structure, limits: np.ndarray, point: np.ndarray) -> float:
    """Of the columns that are no flows."""
    rows, faults = len(structure.at_least), 0.0
    for column, value in enumerate(point):
        if structure.shape_of[column] >= 0:
            faults += max(limits[rows + column] - value, value - limits[rows + len(point) + column], 0.0)
    return faults


@compiled
def _reduce(hours: HourData, events: Events, amounts: np.ndarray, number: int, bound: np.ndarray) -> None:
    """Take what each lane has lost off the bound that is this target."""
    for entry in range(hours.losses.starts[number], hours.losses.starts[number + 1]):
        _add(bound, -amounts[entry], events.out[hours.losses.group[entry]])


@compiled
def _add(total: np.ndarray, factor: float, values: np.ndarray) -> None:
    for lane in range(len(total)):
        total[lane] += factor * values[lane]


@compiled
def _cut_back(
    hours: HourData,
    recourse: Recourse,
    events: Events,
    limits: np.ndarray,
    amounts: np.ndarray,
    point: np.ndarray,
    lanes: _Lanes,
) -> None:
    rows = len(lanes.imbalance)
    lanes.deficit[:], lanes.spare[:] = 0.0, 0.0
    for place, column in enumerate(recourse.columns):
        room, values, effect = lanes.room[place], lanes.values[rows + place], recourse.effect[place]
        deficit, spare = lanes.deficit[recourse.island[place]], lanes.spare[recourse.island[place]]
        room[:] = limits[rows + len(point) + column] - point[column]
        if recourse.loss[place] >= 0:
            _reduce(hours, events, amounts, recourse.loss[place], room)
        for lane in range(len(room)):
            values[lane] = min(room[lane], 0.0)
            room[lane] = max(room[lane], 0.0) if effect > 0 else 0.0
        _add(deficit, -effect, values)
        _add(spare, effect, room)


@compiled
def _make_up(
    hours: HourData, recourse: Recourse, limits: np.ndarray, point: np.ndarray, lanes: _Lanes
) -> None:
    rows, (starts, places, entries), faults = len(lanes.imbalance), hours.columns, lanes.faults
    for island in range(len(lanes.spare)):
        share, spare = lanes.deficit[island], lanes.spare[island]
        for lane in range(len(share)):
            share[lane] = min(share[lane] / (spare[lane] + 1e-30), 1.0)
    for row in range(rows):
        lanes.imbalance[row, :] = -limits[row]
    for place, column in enumerate(recourse.columns):
        values = lanes.values[rows + place]
        room = lanes.room[place]
        share = lanes.deficit[recourse.island[place]]
        lowest = limits[rows + column] - point[column]
        for lane in range(len(values)):
            values[lane] += share[lane] * room[lane]
            faults[lane] += max(lowest - values[lane], 0.0)
        for entry in range(starts[column], starts[column + 1]):
            _add(lanes.imbalance[places[entry]], entries[entry], values)
        start = point[column]
        for lane in range(len(values)):
            values[lane] += start


@compiled
def _find_limits(elimination: Elimination, lanes: _Lanes) -> None:
    """As the kernel's `limit_values`."""
    values, count = lanes.values, len(elimination.flows)
    starts, places, entries = elimination.lower
    for i in range(count):
        values[i, :] = 0.0
        _add(values[i], -1.0, lanes.imbalance[elimination.equations[i]])
        for entry in range(starts[i], starts[i + 1]):
            _add(values[i], -entries[entry], values[places[entry]])
    starts, places, entries = elimination.upper
    for i in range(count - 1, -1, -1):
        own, pivot = values[i], elimination.pivots[i]
        for entry in range(starts[i], starts[i + 1]):
            _add(own, -entries[entry], values[places[entry]])
        for lane in range(len(own)):
            own[lane] *= pivot
    starts, places, entries = elimination.flows_in_other_rows
    for i, row in enumerate(elimination.other_rows):
        values[count + i, :] = 0.0
        _add(values[count + i], 1.0, lanes.imbalance[row])
        for entry in range(starts[i], starts[i + 1]):
            _add(values[count + i], entries[entry], values[places[entry]])


@compiled
def _check_limits(structure: Structure, limits: np.ndarray, lanes: _Lanes) -> None:
    rows, columns, flows = len(lanes.imbalance), len(structure.shape_of), structure.elimination.flows
    for limit, column in enumerate(flows):
        _check(lanes.values[limit], limits[rows + column], limits[rows + columns + column], lanes.faults)
    for i, row in enumerate(structure.elimination.other_rows):
        lower, upper = 0.0 if structure.at_least[row] else -np.inf, 0.0 if structure.at_most[row] else np.inf
        _check(lanes.values[len(flows) + i], lower, upper, lanes.faults)


@compiled
def _check(values: np.ndarray, lower: float, upper: float, faults: np.ndarray) -> None:
    for lane in range(len(faults)):
        faults[lane] += abs(values[lane] - min(max(values[lane], lower), upper))


@compiled
def _check_losses(
    hours: HourData,
    recourse: Recourse,
    events: Events,
    limits: np.ndarray,
    amounts: np.ndarray,
    lanes: _Lanes,
) -> None:
    """The failing limits that the dispatch was not cut back to. A row's value is counted from its limit."""
    bound, faults = lanes.bound, lanes.faults
    for number, place in enumerate(recourse.checked):
        if place >= 0:
            target, side, values = hours.losses.target[number], hours.losses.side[number], lanes.values[place]
            bound[:] = limits[target] if target >= len(lanes.imbalance) else 0.0
            _reduce(hours, events, amounts, number, bound)
            for lane in range(len(faults)):
                faults[lane] += max(side * (values[lane] - bound[lane]), 0.0)
