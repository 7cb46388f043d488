"""An hour's numbers, with nothing out."""

import numpy as np

from pypsa_coopt.solver.jit import compiled
from pypsa_coopt.solver.simulation.compiled.arrays import Affine, HourData


@compiled
def read_hour(hours: HourData, hour: int, limits: np.ndarray, amounts: np.ndarray, point: np.ndarray) -> None:
    """Its limits, what they can lose, and its reference dispatch. A plant that consumes loses nothing."""
    losses = hours.losses
    _evaluate(hours.limits, hours.parameters[hour], limits)
    _evaluate(losses.amounts, hours.parameters[hour], amounts)
    for number, side in enumerate(losses.side):
        for entry in range(losses.starts[number], losses.starts[number + 1]):
            amounts[entry] = side * max(side * amounts[entry], 0.0)
    point[:] = 0.0
    for place, column in enumerate(hours.moving):
        point[column] = hours.reference[hour, place]


@compiled
def subtract_activity(hours: HourData, point: np.ndarray, limits: np.ndarray) -> None:
    """From the limits of the rows."""
    starts, places, entries = hours.columns
    for column in hours.moving:
        for entry in range(starts[column], starts[column + 1]):
            limits[places[entry]] -= entries[entry] * point[column]


@compiled
def _evaluate(affine: Affine, parameters: np.ndarray, filled: np.ndarray) -> None:
    for place in range(len(affine.steady)):
        filled[place] = affine.steady[place]
    for term in range(len(affine.target)):
        filled[affine.target[term]] += affine.coefficient[term] * parameters[affine.parameter[term]]
