"""Removing the builds of a few kW that an interior point leaves of every candidate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pypsa_coopt.solver.arrays import dot
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.interior import certificate
from pypsa_coopt.solver.interior.iteration import Path, State
from pypsa_coopt.solver.interior.prepared import Prepared
from pypsa_coopt.solver.program import Answer, Program

_MOST_STEPS = 25
_SMALL_BUILD = 0.01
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
