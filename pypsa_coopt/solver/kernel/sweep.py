"""One pass over some hours: stream each hour's numbers, solve, check, and add up."""

from typing import NamedTuple

import numpy as np

from pypsa_coopt.solver.jit import compiled, entry_point
from pypsa_coopt.solver.kernel import simplex
from pypsa_coopt.solver.kernel.check import is_optimal
from pypsa_coopt.solver.kernel.elimination import Structure
from pypsa_coopt.solver.kernel.factors import row_prices
from pypsa_coopt.solver.kernel.state import SimplexState

_FAR = 1e7
"""Stands for an infinite bound. An answer that rests on it fails the check."""


class Numbers(NamedTuple):
    """An hour's numbers are `steady`, plus `coefficient * parameters[hour, parameter]` at each `target`."""

    steady: np.ndarray
    target: np.ndarray
    parameter: np.ndarray
    coefficient: np.ndarray


class WeightedSums(NamedTuple):
    """Over the solved hours, with their weights. A term's sum is weighted by its parameter too."""

    values: np.ndarray
    cost_terms: np.ndarray
    """The value of each term's column."""
    multipliers: np.ndarray
    limit_terms: np.ndarray
    """The multiplier of each term's limit."""


class Hourly(NamedTuple):
    """A row for each hour. `values` and `multipliers` have no rows if they are not wanted."""

    sizes: np.ndarray
    """Of the bases; -1 for an hour that has none to start from, or that was not solved."""
    bases: np.ndarray
    """The number of each basic move, and each binding limit."""
    values: np.ndarray
    multipliers: np.ndarray


@entry_point
def sweep(
    structure: Structure,
    state: SimplexState,
    costs: Numbers,
    limits: Numbers,
    perturbations: np.ndarray,
    parameters: np.ndarray,
    weights: np.ndarray,
    hourly: Hourly,
    sums: WeightedSums,
) -> None:
    """An hour starts from its own basis, or else from the hour before.

    The `perturbations` of the moves' costs break ties. Prices and checks use the true costs.
    """
    moves, basis = state.moves, state.basis
    cost, stacked = costs.steady.copy(), limits.steady.copy()
    values, multipliers = np.zeros(len(cost)), np.zeros(len(stacked))
    place = np.zeros(2 * len(cost), dtype=np.uint32)
    for j, number in enumerate(moves.number):
        place[number] = j
    size = 0
    heavy, light = perturbations, perturbations / 50
    for hour, weight in enumerate(weights):
        _stream(costs, parameters[hour], cost)
        _stream(limits, parameters[hour], stacked)
        if hourly.sizes[hour] >= 0:
            size = hourly.sizes[hour]
            for i in range(size):
                basis.moves[i], basis.limits[i] = place[hourly.bases[hour, i, 0]], hourly.bases[hour, i, 1]
        hourly.sizes[hour] = -1
        # A second attempt has a fresh inverse and lighter perturbations, and a third the empty basis too.
        for attempt in range(3):
            perturbations = heavy if attempt == 0 else light
            _set_up(structure, state, cost, stacked, perturbations, values)
            size = simplex.solve(structure, state, size if attempt < 2 else 0)
            if size != simplex.FAILED:
                _read(structure, state, size, perturbations, values, multipliers)
                if is_optimal(structure, cost, stacked, values, multipliers, state.scratch.by_row):
                    hourly.sizes[hour] = size
                    break
            elif attempt:
                break
            size = max(size, 0)
        size = max(hourly.sizes[hour], 0)
        if hourly.sizes[hour] < 0:
            continue
        for i in range(size):
            hourly.bases[hour, i, 0], hourly.bases[hour, i, 1] = moves.number[basis.moves[i]], basis.limits[i]
        _add_hour(costs, parameters[hour], weight, values, sums.values, sums.cost_terms)
        _add_hour(limits, parameters[hour], weight, multipliers, sums.multipliers, sums.limit_terms)
        if len(hourly.values):
            _copy(values, hourly.values[hour])
            _copy(multipliers, hourly.multipliers[hour])


@compiled
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Assigning a slice takes Numba seconds longer to compile."""
    for i in range(len(source)):
        target[i] = source[i]


@compiled
def _stream(numbers: Numbers, parameters: np.ndarray, filled: np.ndarray) -> None:
    steady, target, parameter, coefficient = numbers
    _copy(steady, filled)
    for term in range(len(target)):
        filled[target[term]] += coefficient[term] * parameters[parameter[term]]


@compiled
def _add_hour(
    numbers: Numbers,
    parameters: np.ndarray,
    weight: float,
    found: np.ndarray,
    plain: np.ndarray,
    terms: np.ndarray,
) -> None:
    for i in range(len(found)):
        plain[i] += weight * found[i]
    for term in range(len(terms)):
        terms[term] += weight * parameters[numbers.parameter[term]] * found[numbers.target[term]]


@compiled
def _set_up(
    structure: Structure,
    state: SimplexState,
    cost: np.ndarray,
    stacked: np.ndarray,
    perturbations: np.ndarray,
    values: np.ndarray,
) -> None:
    """Put each column at its value nearest to zero, and give the moves and limits their room from there."""
    moves, limits, elimination = state.moves, state.limits, structure.elimination
    rows, columns = len(limits.imbalance), len(cost)
    lower, upper = stacked[rows : rows + columns], stacked[rows + columns :]
    for column in range(columns):
        values[column] = min(max(lower[column], 0.0), upper[column])
    for limit, column in enumerate(elimination.flows):
        limits.lower[limit], limits.upper[limit] = max(lower[column], -_FAR), min(upper[column], _FAR)
        values[column] = 0.0
    for i, row in enumerate(elimination.other_rows):
        limits.lower[len(elimination.flows) + i] = 0.0 if structure.at_least[row] else -_FAR
        limits.upper[len(elimination.flows) + i] = 0.0 if structure.at_most[row] else _FAR

    for row in range(rows):
        limits.imbalance[row] = -stacked[row]
    starts, places, entries = structure.columns
    for column in range(columns):
        if values[column] != 0:
            for entry in range(starts[column], starts[column + 1]):
                limits.imbalance[places[entry]] += entries[entry] * values[column]
    for j, number in enumerate(moves.number):
        column, lowers = number >> 1, number & 1
        moves.width[j] = min(
            values[column] - lower[column] if lowers else upper[column] - values[column], _FAR
        )
        moves.cost[j] = (-cost[column] if lowers else cost[column]) + perturbations[j]


@compiled
def _read(
    structure: Structure,
    state: SimplexState,
    size: int,
    perturbations: np.ndarray,
    values: np.ndarray,
    duals: np.ndarray,
) -> None:
    """The basis's values of the original columns, and its duals of the original rows."""
    moves, limits, basis, scratch = state
    for j, number in enumerate(moves.number):
        if moves.side[j] < 0:
            values[number >> 1] += -moves.width[j] if number & 1 else moves.width[j]
    for i in range(size):
        move = basis.moves[i]
        values[moves.number[move] >> 1] += -basis.values[i] if moves.number[move] & 1 else basis.values[i]
        moves.cost[move] -= perturbations[move]
    for limit, column in enumerate(structure.elimination.flows):
        values[column] = limits.value[limit]
    simplex.find_prices(moves, basis, size)
    scratch.by_limit[:] = 0.0
    for r in range(size):
        scratch.by_limit[basis.limits[r]] = basis.price[r]
    row_prices(structure.elimination, scratch.by_limit, duals)
