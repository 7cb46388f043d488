"""Solving hours by the kernel, and by HiGHS where the kernel leaves one."""

from __future__ import annotations

import threading

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import picker
from pypsa_coopt.solver.benders.oracle.lp import WarmLp
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.solver.decomposition.parametric import NONE, ParametricProgram, Terms
from pypsa_coopt.solver.kernel.workspace import Workspace

_NOTHING, _NO_BASIS = np.zeros(0), np.zeros(0, dtype=np.int32)


class InfeasibleRowError(Exception):
    """The hour in this row of the parameters has no dispatch."""


def affine_terms(coefficients: sparse.sparray, infinite: np.ndarray | None = None) -> Terms:
    """`coefficients @ parameters`, of which the first is 1."""
    height, width = coefficients.shape
    infinite = np.zeros(height) if infinite is None else infinite
    return Terms(sparse.csr_array(coefficients), np.arange(width), np.full(width, NONE), infinite)


def given_by_row(
    program: ParametricProgram, limits: np.ndarray, cost: np.ndarray, varies: np.ndarray
) -> ParametricProgram:
    """The program whose parameters are 1, its limits and its costs. Only those that vary are read."""
    steady, count = np.r_[limits, cost], len(limits)
    is_finite = varies | np.isfinite(steady)
    places = np.where(varies, 1 + np.arange(len(steady)), 0)
    coefficients = picker(places, np.where(varies, 1.0, np.where(is_finite, steady, 0.0)), 1 + len(steady))
    coefficients.eliminate_zeros()
    terms = affine_terms(coefficients, np.where(is_finite, 0.0, steady))
    costs, own = terms.select(np.arange(count, len(steady))), terms.select(np.arange(count))
    return ParametricProgram(program.matrix, program.at_least, program.at_most, costs, own)


class HourSolver:
    """For one thread."""

    def __init__(self, program: ParametricProgram, is_warm: bool = False) -> None:
        """Unless `is_warm`, each hour starts from nothing, so that its answer depends on no other."""
        self._program, self._is_warm, self._workspace = program, is_warm, Workspace(program)
        self._workspace.load(program.costs, _NOTHING, _NOTHING)
        self.hours_by_highs = 0

    def solve(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and the row duals of each hour."""
        program, count = self._program, len(parameters)
        values, multipliers = np.zeros((count, len(program.costs))), np.zeros((count, len(program.limits)))
        duals, bases = multipliers[:, : len(program.at_least)], self._workspace.bases(count, _NO_BASIS)
        if not count:
            return values, duals
        bases.sizes[:] = -1 if self._is_warm else 0
        is_solved, _ = self._workspace.solve(
            bases, slice(0, count), parameters, np.ones(count), values, multipliers
        )
        for row in np.flatnonzero(~is_solved).tolist():
            self.hours_by_highs += 1
            cost, limits = (one.vector(parameters[row], _NOTHING) for one in (program.costs, program.limits))
            found = WarmLp(program, _NO_BASIS, threading.Event()).solve(cost, limits, Deadline())
            if found.values is None or not found.duals:
                raise InfeasibleRowError(row)
            values[row], duals[row] = found.values, found.duals[0][1]
        return values, duals
