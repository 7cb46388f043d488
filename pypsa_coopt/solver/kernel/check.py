"""Accepting an answer by its residuals in the original program, so that no proof rests on the kernel."""

import numpy as np

from pypsa_coopt.solver.jit import compiled
from pypsa_coopt.solver.kernel.elimination import Structure

# In a program whose rows have a largest entry of 1, and whose largest cost is about 1e4.
_VIOLATION, _REDUCED_COST = 5e-7, 1e-6
_GAP, _SMALLEST_GAP = 2e-9, 1e-6


@compiled
def is_optimal(
    structure: Structure,
    cost: np.ndarray,
    limits: np.ndarray,
    values: np.ndarray,
    multipliers: np.ndarray,
    activity: np.ndarray,
) -> bool:
    """Whether the values meet every row and bound, and cost no more than the row duals prove they must.

    `limits` stacks the rows' limits, the lower bounds and the upper bounds. `multipliers` comes with the row
    duals, and leaves with the multipliers of all limits, which are dual feasible. Any NaN fails the test.
    """
    rows, columns = len(activity), len(cost)
    lower, upper = limits[rows : rows + columns], limits[rows + columns :]
    at_lower, at_upper = multipliers[rows : rows + columns], multipliers[rows + columns :]
    starts, places, entries = structure.columns
    proven = spent = size = 0.0
    faults = 0
    for row in range(rows):
        if not (structure.at_least[row] if multipliers[row] > 0 else structure.at_most[row]):
            multipliers[row] = 0.0
        proven += multipliers[row] * limits[row]
        activity[row] = -limits[row]

    for column in range(columns):
        reduced, value = cost[column], values[column]
        for entry in range(starts[column], starts[column + 1]):
            reduced -= entries[entry] * multipliers[places[entry]]
        at_lower[column] = reduced
        if value != 0:
            for entry in range(starts[column], starts[column + 1]):
                activity[places[entry]] += entries[entry] * value

    for column in range(columns):
        reduced, value = at_lower[column], values[column]
        bound = lower[column] if reduced > 0 else upper[column]
        is_open = abs(bound) == np.inf
        faults += is_open & (abs(reduced) > _REDUCED_COST)
        faults += not ((lower[column] - _VIOLATION <= value) & (value <= upper[column] + _VIOLATION))
        reduced = 0.0 if is_open else reduced
        at_lower[column], at_upper[column] = max(reduced, 0.0), min(reduced, 0.0)
        proven += reduced * (0.0 if is_open else bound)
        spent += cost[column] * value
        size += abs(cost[column] * value)

    for row in range(rows):
        faults += structure.at_least[row] and not activity[row] >= -_VIOLATION
        faults += structure.at_most[row] and not activity[row] <= _VIOLATION
    return faults == 0 and spent - proven <= _GAP * size + _SMALLEST_GAP
