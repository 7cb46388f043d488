"""The hourly values and duals of a solved plan, worked out again on request, as they are too many to keep."""

from __future__ import annotations

import threading
from dataclasses import dataclass

import numpy as np

from pypsa_coopt.solver import highs
from pypsa_coopt.solver.benders.cluster_solver import ClusterSolver
from pypsa_coopt.solver.benders.search import Trial
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.split.hourly import Cluster
from pypsa_coopt.solver.split.parts import Split
from pypsa_coopt.solver.stream.layout import InfeasibleHourError
from pypsa_coopt.solver.stream.reduction import Reduction


@dataclass(frozen=True)
class Dispatch:
    """Some hours of a period, a row for each."""

    hours: np.ndarray
    values: np.ndarray
    duals: np.ndarray
    """For an hour of weight 1."""
    costs: np.ndarray
    """Of an hour of weight 1: all that the objective charges on its variables."""
    by_highs: int


@dataclass(frozen=True)
class Order:
    """Some hours to dispatch as those of cluster `number` were, and the raw columns and rows wanted."""

    number: int
    cluster: Cluster
    hours: np.ndarray
    basis: np.ndarray | None
    reduction: Reduction
    columns: np.ndarray
    rows: np.ndarray


def dispatch(split: Split, plan: Trial, order: Order) -> Dispatch:
    highs.claim_one_thread()
    cluster, reduction, count = order.cluster, order.reduction, len(order.hours)
    totals, links = (split.totals @ plan.point)[cluster.totals], split.budgets.link[cluster.budgets]
    passes = [(np.zeros(len(links)), 1.0)]
    if plan.blend is not None:
        passes = list(
            zip(plan.blend.prices[:, links], plan.blend.shares[:, order.number].tolist(), strict=True)
        )
    solver = ClusterSolver(cluster, order.basis, threading.Event())
    values, duals, costs = (
        np.zeros((count, len(order.columns))),
        np.zeros((count, len(order.rows))),
        np.zeros(count),
    )
    by_highs = 0
    for prices, share in (one for one in passes if one[1] > 0):
        for run in solver.runs(totals, prices, Deadline(), by_hour=True):
            signals, swept, program = cluster.signals[run.hours], run.swept, cluster.program
            if run.infeasible:
                raise InfeasibleHourError(int(order.hours[min(run.infeasible)]))
            by_highs += run.by_highs
            values[run.hours] += share * reduction.values(order.columns, swept.values, signals, plan.point)
            duals[run.hours] += share * reduction.duals(order.rows, swept.multipliers)
            own = reduction.own_costs.at(signals, np.zeros(0))
            costs[run.hours] += share * program.unit * np.einsum("ij,ij->i", own, swept.values)
    return Dispatch(order.hours, values, duals, costs, by_highs)
