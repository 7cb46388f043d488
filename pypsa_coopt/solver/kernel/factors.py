"""The two sparse solves of an elimination: from imbalances to limits, and from limits back to prices."""

import numpy as np

from pypsa_coopt.solver.jit import compiled
from pypsa_coopt.solver.kernel.elimination import Elimination


@compiled
def limit_values(elimination: Elimination, imbalance: np.ndarray, values: np.ndarray) -> None:
    """Each limit's value, once the flows have taken up the `imbalance` of the rows."""
    equations, pivots, count = elimination.equations, elimination.pivots, len(elimination.flows)
    starts, places, entries = elimination.lower
    for i in range(count):
        value = -imbalance[equations[i]]
        for entry in range(starts[i], starts[i + 1]):
            value -= entries[entry] * values[places[entry]]
        values[i] = value
    starts, places, entries = elimination.upper
    for i in range(count - 1, -1, -1):
        value = values[i]
        for entry in range(starts[i], starts[i + 1]):
            value -= entries[entry] * values[places[entry]]
        values[i] = value * pivots[i]
    starts, places, entries = elimination.flows_in_other_rows
    for i, row in enumerate(elimination.other_rows):
        value = imbalance[row]
        for entry in range(starts[i], starts[i + 1]):
            value += entries[entry] * values[places[entry]]
        values[count + i] = value


@compiled
def row_prices(elimination: Elimination, weights: np.ndarray, prices: np.ndarray) -> None:
    """What a unit of imbalance in each row adds to the weighted sum of the limits. Spoils `weights`."""
    equations, pivots, count = elimination.equations, elimination.pivots, len(elimination.flows)
    starts, places, entries = elimination.flows_in_other_rows
    for i, row in enumerate(elimination.other_rows):
        weight = prices[row] = weights[count + i]
        if weight != 0:
            for entry in range(starts[i], starts[i + 1]):
                weights[places[entry]] += entries[entry] * weight
    starts, places, entries = elimination.upper
    for i in range(count):
        weight = weights[i] = weights[i] * pivots[i]
        if weight != 0:
            for entry in range(starts[i], starts[i + 1]):
                weights[places[entry]] -= entries[entry] * weight
    starts, places, entries = elimination.lower
    for i in range(count - 1, -1, -1):
        weight = weights[i]
        prices[equations[i]] = -weight
        if weight != 0:
            for entry in range(starts[i], starts[i + 1]):
                weights[places[entry]] -= entries[entry] * weight
