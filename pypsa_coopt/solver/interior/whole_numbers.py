"""Whole numbers among the investments, by cutting planes over solves with those numbers held.

Each solve's duals bound the cost of every other choice, as in Benders' method. The next choice is the nearest
to the relaxation that no cut rules out. Once there is none, the best plan is proven.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import dot, largest_in_rows, scale_rows
from pypsa_coopt.solver.contract import SMALLEST_GAP, tolerance
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.direct import solve_with_highs
from pypsa_coopt.solver.program import Answer, Program

_MOST_SOLVES = 25
"""Without a time limit."""
_MASTER_GAP = 0.05
# The best choice breaks its own cut by only half the gap, which the usual tolerance would let pass.
_MASTER_OPTIONS = {"mip_feasibility_tolerance": 1e-9}


def with_whole_numbers(
    program: Program,
    operating: np.ndarray,
    gap: float,
    deadline: Deadline,
    solve: Callable[[Program, float], Answer],
) -> Answer:
    """`solve` takes a linear program and a gap."""
    gap, whole = max(gap, 2 * SMALLEST_GAP), np.flatnonzero(program.integer)
    relaxed = solve(program.relaxed(), gap / 2)
    if relaxed.values is None or relaxed.status != "optimal":
        return Answer(relaxed.status, lower_bound=relaxed.lower_bound, message=relaxed.message)
    master, bound = _IntegerMaster(program, operating), relaxed.lower_bound
    best, tried = Answer("time_limit"), set()
    # More of everything is the likeliest to be feasible.
    target = np.ceil(relaxed.values[whole] - 1e-6)
    for number in count():
        ceiling = best.objective - tolerance(gap, best.objective) if best.values is not None else np.inf
        if bound >= ceiling:
            return replace(best, status="optimal", lower_bound=min(bound, best.objective))
        proposal = master.nearest(target, ceiling, deadline)
        if proposal.status == "infeasible":
            return proposal if best.values is None else replace(best, status="optimal", lower_bound=ceiling)
        if proposal.values is None or deadline.left == 0:
            return replace(best, status="time_limit", lower_bound=bound)
        if proposal.values.tobytes() in tried or (number >= _MOST_SOLVES and np.isinf(deadline.left)):
            break
        tried.add(proposal.values.tobytes())
        answer = solve(program.held(whole, proposal.values).relaxed(), gap / 2)
        master.add_cut(answer, proposal.values)
        best, target = min(best, answer, key=lambda one: one.objective), relaxed.values[whole]
    cause = f"the search for whole numbers ended after {len(tried)} choices"
    if best.values is None:
        return Answer("failed", lower_bound=bound, message=cause)
    return replace(
        best, status="time_limit", lower_bound=bound, message=f"{cause.capitalize()}.", gave_up=True
    )


class _IntegerMaster:
    """The investments with their own rows, and the cuts on the whole numbers among them."""

    def __init__(self, program: Program, operating: np.ndarray) -> None:
        self._program = program
        self._own = program.rows(program.matrix.astype(bool) @ operating == 0).columns(~operating)
        self._cuts: list[tuple[np.ndarray, float, bool]] = []

    def add_cut(self, answer: Answer, choice: np.ndarray) -> None:
        """`constant + slope @ choice` is at most the cost. From an infeasible choice, it is at most 0."""
        if answer.duals is None or not np.isfinite(answer.lower_bound):
            return
        program, bounds_cost = self._program, answer.status != "infeasible"
        slope = (bounds_cost * program.cost - answer.duals @ program.matrix)[program.integer]
        self._cuts.append((slope, answer.lower_bound - dot(slope, choice), bounds_cost))

    def nearest(self, target: np.ndarray, ceiling: float, deadline: Deadline) -> Answer:
        """Its values are the whole numbers alone."""
        own, size = self._own, len(target)
        picked, identity = sparse.eye_array(len(own.cost), format="csr")[own.integer], sparse.eye_array(size)
        slopes = sparse.csr_array(np.reshape([slope for slope, *_ in self._cuts], (-1, size)))
        room = np.array(
            [(ceiling if bounds_cost else 0.0) - constant for _, constant, bounds_cost in self._cuts]
        )
        scale = 1 / largest_in_rows(slopes)
        blocks = [
            [own.matrix, None, None],
            [picked, identity, -identity],
            [scale_rows(slopes, scale) @ picked, None, None],
        ]
        distances = np.zeros(2 * size)
        program = Program(
            cost=np.r_[np.zeros(len(own.cost)), distances + 1],
            lower=np.r_[own.lower, distances],
            upper=np.r_[own.upper, distances + np.inf],
            matrix=sparse.block_array(blocks, format="csr"),
            row_lower=np.r_[own.row_lower, target, np.full(len(room), -np.inf)],
            row_upper=np.r_[own.row_upper, target, room * scale],
            integer=np.r_[own.integer, distances.astype(bool)],
        )
        answer = solve_with_highs(program, _MASTER_GAP, deadline, options=_MASTER_OPTIONS)
        if answer.values is None:
            return Answer(answer.status)
        return Answer(answer.status, values=answer.values[program.integer].round() + 0.0)
