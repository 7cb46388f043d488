"""The master and the subproblems of a streamed model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.solver.decomposition.parametric import NONE, ParametricProgram, Terms
from pypsa_coopt.solver.decomposition.presolve import Presolve, Ranges, without_singleton_rows
from pypsa_coopt.solver.decomposition.problem import Decomposition, decompose
from pypsa_coopt.solver.decomposition.subproblem import Subproblem
from pypsa_coopt.solver.stream.clustering import Cluster, Clustering
from pypsa_coopt.solver.stream.layout import Period, RawHour, SnapshotLayout, check_models, raw_hour
from pypsa_coopt.solver.tuning import Tuning

Extension = Callable[[int, RawHour, np.ndarray, np.ndarray], tuple[RawHour, np.ndarray]]
"""From a period's number, its hour, and its parameters in all and in the shown hours, to an hour with further
parameters, and their lowest and highest values. Those are filled in later.
"""


@dataclass(frozen=True, eq=False)
class ReducedPeriod:
    given: Period
    raw: RawHour
    presolve: Presolve
    program: ParametricProgram
    own_costs: Terms
    """In money, and without the prices of yearly rows."""
    shown: np.ndarray
    """The parameters of the model's own snapshots."""
    clustering: Clustering


class StreamedModel:
    """The model as if each period's hours were its snapshots. Raises `NotStreamableError` otherwise.

    Both layouts must hold the yearly sums of all hours wherever these stand apart from any snapshot.
    """

    def __init__(
        self,
        shown: SnapshotLayout,
        probed: SnapshotLayout,
        periods: Sequence[Period],
        priced: Mapping[int, float],
        tuning: Tuning,
        extend: Extension | None = None,
    ) -> None:
        """`priced` gives, by label, yearly rows that are not imposed, and the cost of a unit of each."""
        check_models(shown, probed)
        prices = (
            pd.Series(priced, dtype=float).reindex(shown.labels.constraints[shown.yearly_rows]).to_numpy()
        )
        yearly, is_imposed, self.shown = shown.master, np.isnan(prices), shown
        self._yearly = yearly.with_row_limits(
            np.where(is_imposed, yearly.row_lower, -np.inf), np.where(is_imposed, yearly.row_upper, np.inf)
        )
        bounds = without_singleton_rows(self._yearly, ~(shown.is_linking | probed.is_linking))[0]
        self.periods = list[ReducedPeriod]()
        for number, period in enumerate(periods):
            raw, used = raw_hour(shown, probed, period)
            hourly, own = period.parameters(used), period.shown.parameters[:, used]
            raw, further = (raw, np.zeros((2, 0))) if extend is None else extend(number, raw, hourly, own)
            ends = np.vstack([hourly.min(axis=0), hourly.max(axis=0), own])
            ends = np.hstack([[ends.min(axis=0), ends.max(axis=0)], further])
            hourly, own = (np.hstack([one, np.tile(further[1], (len(one), 1))]) for one in (hourly, own))
            presolve = Presolve(raw, Ranges(ends, bounds.lower, bounds.upper))
            costs = presolve.program.costs
            program = replace(presolve.program, costs=_charged(costs, prices)).normalized(ends)
            clustering = Clustering(program, hourly, period.weights, tuning)
            own_costs = costs.with_factors(np.zeros(0, dtype=int))
            self.periods.append(ReducedPeriod(period, raw, presolve, program, own_costs, own, clustering))

        hours = [len(period.weights) for period in periods]
        self.size = sum(
            count * len(one.program.costs) for count, one in zip(hours, self.periods, strict=True)
        )
        self.samples = [
            count for count in tuning.sample_hours if count <= tuning.sample_share * np.mean(hours)
        ]
        """The hours in a period of each, the shortest first."""
        self.starts_on_samples = bool(self.samples) and self.size >= tuning.sample_variables

    def clusters(self, period: int, sample: int | None) -> list[Cluster]:
        clustering = self.periods[period].clustering
        return clustering.clusters if sample is None else clustering.sample(sample)

    def problem(self, sample: int | None = None) -> Decomposition:
        """On all hours, or on one of the `samples`. The subproblems are in the order of their periods."""
        labels, subproblems = self.shown.labels, []
        for number, period in enumerate(self.periods):
            constraints = labels.constraints[period.raw.rows[0, period.presolve.rows]]
            variables = labels.variables[period.raw.columns[0, period.presolve.columns]]
            subproblems += [
                Subproblem(period.program, cluster.parameters, cluster.weights, True, constraints, variables)
                for cluster in self.clusters(number, sample)
            ]
        problem = decompose(self._yearly, labels.variables[self.shown.master_columns], subproblems)
        shorter = [
            count for count in self.samples if self.starts_on_samples and (sample is None or count < sample)
        ]
        return replace(problem, coarser=cache(lambda: self.problem(shorter[-1]))) if shorter else problem


def _charged(costs: Terms, prices: np.ndarray) -> Terms:
    """The terms of the yearly rows that have one of these prices become ordinary costs."""
    price = np.append(prices, np.nan)[costs.factor]
    coefficients = sparse.csr_array(costs.coefficients @ sparse.diags_array(np.nan_to_num(price, nan=1.0)))
    return replace(costs, coefficients=coefficients, factor=np.where(np.isnan(price), costs.factor, NONE))
