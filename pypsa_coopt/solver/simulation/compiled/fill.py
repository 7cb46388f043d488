"""The numbers of the hours that the kernel must solve."""

import numpy as np

from pypsa_coopt.solver.jit import compiled, entry_point
from pypsa_coopt.solver.simulation.compiled.arrays import CHARGE, Events, HourData, Recourse, States, Stores
from pypsa_coopt.solver.simulation.compiled.chains import seek
from pypsa_coopt.solver.simulation.compiled.numbers import read_hour, subtract_activity
from pypsa_coopt.solver.simulation.compiled.stores import set_stores


@entry_point
def fill(
    hours: HourData,
    recourse: Recourse,
    stores: Stores,
    events: Events,
    states: States,
    cost: np.ndarray,
    numbers: np.ndarray,
    origins: np.ndarray,
    outs: np.ndarray,
) -> None:
    """A row of `numbers` holds 1, the stacked limits and the costs.

    Its columns are counted from its row of `origins`, the dispatch that the screen tried. The kernel starts
    at zero and moves as little as it can, so it has only the broken limits to mend.
    """
    width, losses = len(cost), hours.losses
    rows, amounts = len(hours.limits.steady) - 2 * width, np.empty(len(losses.group))
    sums = np.empty((2, len(recourse.island) + 1))
    for row, hour in enumerate(states.hour):
        limits, point, out = numbers[row, 1:-width], origins[row], outs[row]
        lower, upper, own_cost = limits[rows : rows + width], limits[rows + width :], numbers[row, -width:]
        numbers[row, 0] = 1.0
        for column in range(width):
            own_cost[column] = cost[column]
        seek(events, states.lane[row], hour)
        for group in range(len(out)):
            out[group] = events.out[group, states.lane[row]]
        read_hour(hours, hour, limits, amounts, point)
        for number, target in enumerate(losses.target):
            for entry in range(losses.starts[number], losses.starts[number + 1]):
                limits[target] -= amounts[entry] * out[losses.group[entry]]
        set_stores(stores, hour, states.stored[row], out, upper, own_cost)
        for columns in stores.columns:
            point[columns[CHARGE]] = 0.0
        _make_up(recourse, upper, point, sums)
        subtract_activity(hours, point, limits)
        for column in hours.moving:
            lower[column] -= point[column]
            upper[column] -= point[column]


@compiled
def _make_up(recourse: Recourse, upper: np.ndarray, point: np.ndarray, sums: np.ndarray) -> None:
    """As the screen does."""
    deficit, spare = sums[0], sums[1]
    sums[:] = 0.0
    for place, column in enumerate(recourse.columns):
        effect, island = recourse.effect[place], recourse.island[place]
        if effect > 0:
            deficit[island] += effect * max(point[column] - upper[column], 0.0)
            spare[island] += effect * max(upper[column] - point[column], 0.0)
        point[column] = min(point[column], upper[column])
    for place, column in enumerate(recourse.columns):
        island = recourse.island[place]
        if recourse.effect[place] > 0 and spare[island] > 0:
            point[column] += min(deficit[island] / spare[island], 1.0) * (upper[column] - point[column])
