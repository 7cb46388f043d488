"""A dispatch for each hour that leaves room on every line and at every plant, so that it survives failures.

It bears on speed alone: the screen checks all that it takes from here.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import picker
from pypsa_coopt.solver.decomposition.parametric import ParametricProgram, Terms
from pypsa_coopt.solver.simulation.hours import HourSolver, InfeasibleRowError, affine_terms

# The outer parts of a limit, as (share, cost). The rest is free.
_LINE_STEPS = ((0.2, 1.0), (0.1, 5.0))
_PLANT_STEPS = ((0.25, 0.3), (0.15, 1.0), (0.1, 3.0))


@dataclass(frozen=True, eq=False)
class Reference:
    program: ParametricProgram
    """With a further column for each outer part."""
    joined: sparse.csr_array
    """From its columns to the wanted ones."""

    @classmethod
    def of(
        cls,
        hour: ParametricProgram,
        flows: np.ndarray,
        failing: np.ndarray,
        at_risk: sparse.csr_array,
        wanted: np.ndarray,
    ) -> Reference:
        """The hour's limits are `affine_terms`. `at_risk` gives what the `failing` columns can lose."""
        (height, width), limits, infinite = hour.matrix.shape, hour.limits.coefficients, hour.limits.infinite
        columns, steps = hour.matrix.tocsc(), _Steps(limits)
        for sign, first in ((-1.0, height), (1.0, height + width)):
            own = flows[infinite[first + flows] == 0]
            for share, cost in _LINE_STEPS:
                steps.add(first + own, sign, share * sign * limits[first + own], sign * columns[:, own], cost)
        for share, cost in _PLANT_STEPS:
            steps.add(height + width + failing, 1.0, share * at_risk, columns[:, failing], cost, failing)
        holds_flows = abs(columns[:, flows]).sum(axis=1) > 0
        for sign, is_own in ((-1.0, ~hour.at_most), (1.0, ~hour.at_least)):
            own = np.flatnonzero(
                is_own & holds_flows & ((sign * limits[:height]).minimum(0).sum(axis=1) == 0)
            )
            for share, cost in _LINE_STEPS:
                slack = picker(own, np.full(len(own), -sign), height).T
                steps.add(own, sign, share * sign * limits[own], slack, cost)

        added, inner = len(steps.copied), steps.inner
        nothing = sparse.csr_array((added, limits.shape[1]))
        stacked = sparse.vstack([inner[: height + width], nothing, inner[height + width :], *steps.widths])
        infinite = np.insert(np.r_[infinite, np.zeros(added)], height + width, np.zeros(added))
        costs = Terms.of(np.r_[hour.costs.steady(np.zeros(0)), steps.costs])
        matrix = sparse.hstack([columns, *steps.columns], format="csr")
        program = ParametricProgram(
            matrix, hour.at_least, hour.at_most, costs, affine_terms(stacked, infinite)
        )
        joined = picker(np.r_[np.arange(width), steps.copied], np.ones(width + added), width)
        return cls(program, sparse.csr_array(joined[:, wanted]))

    def dispatch(self, parameters: np.ndarray) -> np.ndarray:
        """Zeros, if some hour has none. Its solve in the simulation says so, if that has none either."""
        try:
            return np.asarray(HourSolver(self.program, is_warm=True).solve(parameters)[0] @ self.joined)
        except InfeasibleRowError:
            return np.zeros((len(parameters), self.joined.shape[1]))


class _Steps:
    """Parts that are taken off some limits, and given to columns of their own."""

    def __init__(self, limits: sparse.csr_array) -> None:
        self.inner, self.costs, self.copied = limits, np.zeros(0), np.zeros(0, dtype=np.int64)
        self.widths, self.columns = list[sparse.csr_array](), list[sparse.sparray]()

    def add(
        self,
        targets: np.ndarray,
        side: float,
        widths: sparse.csr_array,
        columns: sparse.sparray,
        cost: float,
        copied: np.ndarray | int = -1,
    ) -> None:
        self.inner = self.inner - picker(targets, np.full(len(targets), side), self.inner.shape[0]).T @ widths
        self.widths.append(widths)
        self.columns.append(columns)
        self.costs = np.r_[self.costs, np.full(len(targets), cost)]
        self.copied = np.r_[self.copied, np.broadcast_to(copied, len(targets))]
