"""Putting the whole program's values and duals together from the master's and the subproblems'."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_coopt.solver.benders.master import Proof
from pypsa_coopt.solver.benders.subproblem_solver import Reply
from pypsa_coopt.solver.split.parts import Split, WholeSplit


def whole_values(split: WholeSplit, point: np.ndarray, subproblem_values: Sequence[np.ndarray]) -> np.ndarray:
    origin = split.subproblem_origin
    values = np.empty(len(point) + len(origin.columns))
    values[split.master_origin.columns] = point
    lower, upper = (side.constant + side.slope @ point for side in (origin.lower, origin.upper))
    values[origin.columns] = origin.merge.spread(
        np.concatenate([np.zeros(0), *subproblem_values]), lower, upper
    )
    return values[: len(values) - len(split.budgets)]


def dispatch_proof(split: Split, replies: Sequence[Reply]) -> Proof:
    """Before convergence, the only sound duals are the subproblems' own, with the plan held."""
    cuts = [(number, reply.cuts[0].kind, reply.cuts[0].duals, 1.0) for number, reply in enumerate(replies)]
    return Proof(-np.inf, np.zeros(len(split.master.row_lower)), np.zeros(len(split.master.cost)), cuts)


def whole_duals(split: WholeSplit, proof: Proof, held: np.ndarray | bool) -> np.ndarray:
    """A subproblem's duals are those of its cuts, weighted as the master weighs the cuts.

    Together with the master's own they are dual feasible in the whole program, and their dual objective
    is the proven bound. The reduced cost of a `held` column belongs to its pin, and goes to no row.
    """
    stacked = [np.zeros(len(subproblem.offset)) for subproblem in split.subproblems]
    for number, kind, cut_duals, weight in proof.cuts:
        stacked[number] += weight * split.subproblems[number].multipliers(kind, cut_duals)
    parts = [subproblem.unstack(each) for subproblem, each in zip(split.subproblems, stacked, strict=True)]
    rows, at_lower, at_upper = (np.concatenate([np.zeros(0), *(part[i] for part in parts)]) for i in range(3))

    duals = np.zeros(len(split.row_subproblem))
    origin, merge = split.subproblem_origin, split.subproblem_origin.merge
    duals[origin.rows] = rows * origin.row_scale
    at_lower, at_upper = at_lower[merge.merged] * merge.factor, at_upper[merge.merged] * merge.factor
    origin.lower.source.hand_back(np.where(merge.factor > 0, at_lower, at_upper), duals)
    origin.upper.source.hand_back(np.where(merge.factor > 0, at_upper, at_lower), duals)

    add_master_duals(split, proof, held, duals)
    return duals[: len(duals) - len(split.budgets)]


def add_master_duals(split: Split, proof: Proof, held: np.ndarray | bool, duals: np.ndarray) -> None:
    reduced = np.where(held, 0.0, proof.reduced_costs)
    duals[split.master_origin.rows] = proof.rows
    split.master_origin.lower.hand_back(np.maximum(reduced, 0.0), duals)
    split.master_origin.upper.hand_back(np.minimum(reduced, 0.0), duals)
