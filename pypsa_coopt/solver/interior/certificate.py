"""Proving an answer in the program's own rows, so that it does not rest on how it was found."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_coopt.solver.arrays import dot, largest_in_rows
from pypsa_coopt.solver.program import Answer, Program

# Of a row's largest coefficient, and of the size of its terms.
_ABSOLUTE, _RELATIVE = 1e-6, 1e-9
SUMMING = 4 * np.finfo(float).eps
"""The error of a sum, as a share of the size of its terms."""
# Of the largest cost. Larger terms come from duals that cancel, and earn no more tolerance.
_LARGEST_TERMS = 1e3
_LARGEST_VALUE, _LEAST_DESCENT = 1e10, 1e-6


def is_feasible(program: Program, values: np.ndarray) -> bool:
    outside = np.maximum(program.lower - values, values - program.upper)
    in_bounds = bool((outside <= _ABSOLUTE + _RELATIVE * abs(values)).all())
    return in_bounds and program.meets_rows(values, _ABSOLUTE * largest_in_rows(program.matrix), _RELATIVE)


def typical_cost(costs: np.ndarray) -> float:
    """Not the largest, which a penalty would set."""
    return float(np.median(np.abs(costs[costs != 0]))) if costs.any() else 1.0


def dual_bound(program: Program, duals: np.ndarray) -> float:
    """Weak duality: for any duals `y`, and `d = cost - y @ matrix`, every feasible point costs at least

    max(y, 0) @ row_lower + min(y, 0) @ row_upper + max(d, 0) @ lower + min(d, 0) @ upper

    On a side with no bound, a reduced cost at rounding level counts as zero. What rounding may have added
    to the sum is taken off, so that huge duals that cancel prove nothing.
    """
    reduced = program.cost - duals @ program.matrix
    terms = np.abs(program.cost) + np.abs(duals) @ abs(program.matrix)
    largest = _LARGEST_TERMS * np.abs(program.cost).max(initial=0.0)
    rounding = _RELATIVE * (
        np.minimum(terms, largest) + typical_cost(program.cost[program.lower < program.upper])
    )
    bounds = np.where(reduced > 0, program.lower, program.upper)
    bounds[np.isinf(bounds) & (np.abs(reduced) <= rounding)] = 0.0
    limits = np.where(duals == 0, 0.0, np.where(duals > 0, program.row_lower, program.row_upper))
    if np.isinf(bounds).any() or np.isinf(limits).any():
        return -np.inf
    error = SUMMING * (dot(np.abs(duals), np.abs(limits)) + dot(terms, np.abs(bounds)))
    return dot(duals, limits) + dot(reduced, bounds) - float(error)


def least_violation(program: Program, ray: np.ndarray) -> float:
    """Farkas' lemma: by how much, beyond rounding, any point breaks the rows weighed by `ray`.

    If that is positive, the program is infeasible. A column with no bound counts as under 1e10 in size.
    """
    limits = np.abs(np.where(ray == 0, 0.0, program.limit))
    allowed = dot(np.abs(ray), _ABSOLUTE * largest_in_rows(program.matrix) + _RELATIVE * limits)
    lower, upper = program.lower, program.upper
    lower = np.where(np.isinf(lower), np.minimum(upper, 0.0) - _LARGEST_VALUE, lower)
    upper = np.where(np.isinf(upper), np.maximum(lower, 0.0) + _LARGEST_VALUE, upper)
    boxed = replace(program, cost=np.zeros_like(program.cost), lower=lower, upper=upper)
    return dual_bound(boxed, ray) - allowed


def refutation(program: Program, ray: np.ndarray) -> Answer | None:
    """If the ray proves the program infeasible, an answer with that ray and its violation."""
    violation = least_violation(program, ray)
    return Answer("infeasible", lower_bound=violation, duals=ray) if violation > 0 else None


def is_endless_descent(program: Program, direction: np.ndarray) -> bool:
    """Whether the cost falls along a direction that no row and no bound limits."""
    direction = direction * (_ABSOLUTE / _RELATIVE / (np.abs(direction).max(initial=0.0) or 1.0))
    sides = ("lower", "upper", "row_lower", "row_upper")
    cone = {side: np.where(np.isinf(limits := getattr(program, side)), limits, 0.0) for side in sides}
    falls = dot(program.cost, direction) < -_LEAST_DESCENT * dot(np.abs(program.cost), np.abs(direction))
    return falls and is_feasible(replace(program, **cone), direction)
