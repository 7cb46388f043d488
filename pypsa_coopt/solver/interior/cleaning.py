"""Removing what an interior point leaves over: builds of a few kW, and slack in penalties."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pypsa_coopt.solver.arrays import dot, entry_rows
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.interior import certificate
from pypsa_coopt.solver.interior.iteration import Path, State
from pypsa_coopt.solver.interior.prepared import Prepared
from pypsa_coopt.solver.program import Answer, Program

_MOST_STEPS = 25
_SMALL_BUILD, _MOST_ROWS_OF_A_PENALTY = 0.01, 32
# The earlier point to compare with has products this many times as large.
_LOOK_BACK = 30.0


def without_small_builds(prepared: Prepared, states: Sequence[State], allowed: float) -> Iterator[Program]:
    """The program with those investments at their bounds that are only on their way there.

    Such a distance falls in step with the products (El-Bakry, Tapia and Zhang 1994). None of those taken
    is worth more than `allowed`. In case that is too dear, a second program takes only the smallest.
    """
    last, (lower, upper) = states[-1], prepared.form.investment_bounds
    older = [one for one in states if one.complementarity >= _LOOK_BACK * last.complementarity]
    earlier = older[-1] if older else states[0]
    nearest = np.where(last.investments - lower <= upper - last.investments, lower, upper)
    now, then = (np.abs(one.investments - nearest) for one in (last, earlier))
    is_falling = now**2 * earlier.complementarity <= then**2 * last.complementarity
    chosen = (is_falling | (now <= _SMALL_BUILD)) & (now * np.abs(prepared.form.investment_cost) <= allowed)
    smallest = chosen & (now <= _SMALL_BUILD)
    for taken in [chosen] + [smallest] * bool((smallest != chosen).any()):
        if taken.any():
            yield prepared.program.held(prepared.investments[taken], nearest[taken])


def plan_near(
    answer: Answer, product: float, prepared: Prepared, path: Path, ceiling: float, deadline: Deadline
) -> np.ndarray | None:
    """The plan of a slightly tighter program that is nearest to the answer, unless it is over the ceiling.

    `product` is the mean of those of the answer's slacks and duals.
    """
    assert answer.values is not None and answer.duals is not None
    path.start_at(*prepared.point(answer.values, answer.duals), product)
    for _ in range(_MOST_STEPS):
        if path.state.is_feasible:
            values, program = prepared.values(*path.values()), prepared.program
            is_good = certificate.is_feasible(program, values) and dot(program.cost, values) <= ceiling
            return values if is_good else None
        deadline.check()
        path.project()
    return None


def with_least_penalties(program: Program, answer: Answer) -> Answer:
    """A penalty, such as a shortage, is a costly column in a few inequalities. It falls as far as they allow.

    Otherwise the cost would be more than the results explain. A row's room goes to its shortest penalty.
    """
    matrix, values = program.matrix, answer.values
    if values is None:
        return answer
    counts = np.bincount(matrix.indices, minlength=len(values))
    is_penalty = (program.cost > 0) & (counts <= _MOST_ROWS_OF_A_PENALTY) & (values > program.lower)
    is_penalty[matrix[program.row_lower == program.row_upper].indices] = False
    if not is_penalty.any():
        return answer
    entries = np.flatnonzero(is_penalty[matrix.indices])
    row, column, weight = entry_rows(matrix)[entries], matrix.indices[entries], matrix.data[entries]
    room = (
        (matrix @ values)[row] - np.where(weight > 0, program.row_lower[row], program.row_upper[row])
    ) / weight
    order = np.lexsort((counts[column], np.isinf(room), row))
    later = order[np.diff(row[order], prepend=-1) == 0]
    room[later[np.isfinite(room[later])]] = 0.0
    fall = np.where(is_penalty, values - program.lower, 0.0)
    np.minimum.at(fall, column, room.clip(min=0.0))
    cost = dot(program.cost, values := values - np.where(np.isfinite(fall), fall, 0.0))
    return replace(answer, objective=cost, lower_bound=min(answer.lower_bound, cost), values=values)
