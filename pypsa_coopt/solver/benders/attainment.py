"""Proving that a plan cannot meet its linking rows, where subproblems can only be given a price on them."""

from __future__ import annotations

import threading
from dataclasses import replace

import numpy as np

from pypsa_coopt.solver.benders.subproblem_solver import Request
from pypsa_coopt.solver.benders.workers import solver_of
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.split.hourly import Cluster
from pypsa_coopt.solver.split.parts import Split
from pypsa_coopt.solver.split.subproblem import FEASIBILITY, Cut


def least_use_cuts(
    split: Split, totals: np.ndarray, prices: np.ndarray, broken: np.ndarray, deadline: Deadline
) -> list[tuple[int, Cut]]:
    """prices @ budgets >= the least of prices @ use in any dispatch, for each cluster in a `broken` row

    That least is the cluster's cost when it pays these prices and nothing else. Cuts on costs can only make
    an unmet row dear. These make it infeasible, so that the master can tell that no plan meets it.
    """
    budgets, cuts = split.budgets, []
    per_budget = prices[budgets.link] * budgets.weight
    for number in np.unique(budgets.subproblem[broken[budgets.link]]).tolist():
        cluster = split.subproblems[number]
        assert isinstance(cluster, Cluster)
        solver = solver_of(replace(cluster, program=cluster.program.at_prices_alone), None, threading.Event())
        cut = solver.solve(Request(totals, per_budget, per_budget), deadline, None).cuts[0]
        cuts.append((number, cluster.cut(FEASIBILITY, cut.duals / np.abs(per_budget[cluster.budgets]).max())))
    return cuts


def rows_in_cuts(split: Split, slope: np.ndarray) -> np.ndarray:
    """The master's linking rows whose budgets have a part in this slope of the totals."""
    in_columns = slope @ split.totals
    return split.links[np.unique(split.budgets.link[in_columns[len(in_columns) - len(split.budgets) :] != 0])]
