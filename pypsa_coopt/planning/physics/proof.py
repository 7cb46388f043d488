"""The proof of whole real circuits under outages: branch and bound on the exact model of KVL."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.model.grid_rows import GridRows
from pypsa_coopt.model.kvl.disjunction import has_exact_model
from pypsa_coopt.planning.physics.held import HeldSolver
from pypsa_coopt.planning.physics.lazy_limits import LazyLimits
from pypsa_coopt.solver.contract import Outcome, Report
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.direct import DirectSolver
from pypsa_coopt.solver.features import obstacle
from pypsa_coopt.solver.futures.programs import ProgramStack
from pypsa_coopt.solver.futures.stacking import Stacking
from pypsa_coopt.solver.integer.tree import LazyRows, Tree
from pypsa_coopt.solver.program import Conflict, Labels, read_model
from pypsa_coopt.solver.tuning import Tuning

if TYPE_CHECKING:
    from pypsa import Network


def is_branched(n: Network, size: int, tuning: Tuning) -> bool:
    """Whether its circuits under outages get a proof, for a model of this size."""
    return (
        PlanningData(n).settings.kvl_method == "exact" or size <= tuning.branched_size
    ) and has_exact_model(n)


def prove(
    held: HeldSolver, pinned: pd.Series, gap: float, deadline: Deadline, report: Report, tuning: Tuning
) -> Outcome | None:
    """None if the model is not linear, or has whole numbers by the hour. `held` is told the limits found."""
    futures, stacking = [one.models for one in held.futures], held.stacking
    choices, members = [one.write_exact_rows() for one in futures], []
    for model in (one.rows.n.model for one in futures):
        program, labels = read_model(model, "snapshot")
        if obstacle(model, program, labels) or labels.is_scaled:
            return None
        members.append(DirectSolver(model, program, labels, "highs", None, tuning))
    whole = members[0] if len(members) == 1 else ProgramStack(members, stacking)
    program, labels = whole.program.held(*whole.labels.pins(pinned)), whole.labels
    is_implied, each = np.zeros(len(program.cost), dtype=bool), []
    for at, (models, at_least) in enumerate(zip(futures, choices, strict=True)):
        columns = partial(_columns, labels, stacking, at)
        each.append(LazyLimits(models.rows, at_least, columns, len(program.cost)))
        is_implied[columns(_modules(models.rows))] = True
    tree = Tree(program, is_implied, partial(_violated, each), deadline, report)
    is_patient = (
        math.isfinite(deadline.left) or futures[0].rows.grid.timeline.data.settings.kvl_method == "exact"
    )
    answer = tree.run(gap, math.inf if is_patient else tuning.branching_work)
    for future, lazy in zip(held.futures, each, strict=True):
        future.expect(lazy.limits)
    return labels.outcome(answer, labels.plan_in(answer), tree.nodes, Conflict())


def _columns(labels: Labels, stacking: Stacking, future: int, own: np.ndarray) -> np.ndarray:
    return np.asarray(pd.Index(labels.variables).get_indexer(stacking.labels(future, own)))


def _modules(rows: GridRows) -> np.ndarray:
    """The labels of the AC circuits by vintage. Those in service split a tree more evenly."""
    labels, corridors = rows.n.model["Link-n_mod"].labels.to_pandas(), rows.grid.corridors
    assert corridors is not None
    return np.asarray(labels[labels.index.isin(corridors.vintages.index)])


def _violated(futures: Sequence[LazyLimits], values: np.ndarray, is_whole: bool) -> LazyRows:
    matrices, limits = zip(*(one.violated(values, is_whole) for one in futures), strict=True)
    return LazyRows(sparse.vstack(matrices, format="csr"), np.concatenate(limits))
