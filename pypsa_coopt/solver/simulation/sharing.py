"""Where a shortfall falls when that is not unique, and how much of it a copper plate would have too."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.decomposition.parametric import ParametricProgram
from pypsa_coopt.solver.simulation.batch import Solved
from pypsa_coopt.solver.simulation.hours import HourSolver, given_by_row
from pypsa_coopt.solver.simulation.prepared import PreparedSystem
from pypsa_coopt.solver.simulation.system import NOISE, SHED_COST

_SURCHARGE = 1e-3
"""On shedding beyond a fair share. It is below any other cost, and above the kernel's perturbations."""
_MOST_ROUNDS = 4
_UNLIMITED = 1e6


@dataclass(frozen=True, eq=False)
class SharingPrograms:
    """Two more programs of a prepared system, as `given_by_row`."""

    shared: ParametricProgram
    """With a second, dearer column for each bus's shedding."""
    copper: ParametricProgram
    lifted: np.ndarray
    lifted_to: np.ndarray
    """The network's limits that differ by state, and their values on a copper plate."""

    @classmethod
    def of(cls, prepared: PreparedSystem) -> SharingPrograms:
        system, program, steady = prepared.system, prepared.program, prepared.hours.limits.steady
        (height, width), shed, count = program.matrix.shape, system.shed, len(system.shed)
        ends, varies = [height + width] * count + [height + 2 * width] * count, prepared.varies.copy()
        varies[height + width + shed] = True
        matrix = sparse.hstack([program.matrix, program.matrix[:, shed]], format="csr")
        shared = given_by_row(
            ParametricProgram(matrix, program.at_least, program.at_most, program.costs, program.limits),
            np.insert(steady, ends, 0.0),
            np.r_[system.cost, np.full(count, SHED_COST + _SURCHARGE)],
            np.r_[np.insert(varies, ends, np.repeat([False, True], count)), np.zeros(count, dtype=bool)],
        )

        is_used = steady != 0
        is_used[prepared.hours.limits.target] = True
        is_limit = (program.at_least != program.at_most) & (abs(program.matrix) @ ~system.is_network == 0)
        is_lifted = np.r_[is_limit, np.tile(system.is_network, 2) & is_used[height:]] & np.isfinite(steady)
        wide = _UNLIMITED * np.r_[np.where(program.at_most, 1.0, -1.0), -np.ones(width), np.ones(width)]
        copper = given_by_row(program, np.where(is_lifted, wide, steady), system.cost, prepared.varies)
        return cls(shared, copper, np.flatnonzero(is_lifted), wide[is_lifted])


class Sharing:
    """For one thread."""

    def __init__(self, prepared: PreparedSystem, programs: SharingPrograms) -> None:
        self._programs, self._shed = programs, prepared.system.shed
        self._height, self._width = prepared.program.matrix.shape
        self._feeds = prepared.program.matrix[:, self._shed]
        self.solvers = HourSolver(programs.shared), HourSolver(programs.copper)

    def on_copper_plate(self, solved: Solved) -> np.ndarray:
        """The shortfall of each state if no line had a limit, with the same energy in store."""
        values = solved.values
        if len(self._programs.lifted):
            numbers = solved.numbers.copy()
            numbers[:, 1 + self._programs.lifted] = self._programs.lifted_to
            values = self.solvers[1].solve(numbers)[0]
        total = values[:, self._shed].sum(axis=1)
        return np.where(total > NOISE, total, 0.0)

    def by_bus(self, solved: Solved) -> np.ndarray:
        """The same least total, shared in proportion to load among the buses where it could as well fall.

        Where lines forbid that, the buses that must shed more part from the others, and each set shares
        its own part in that way.
        """
        height, width, columns = self._height, self._width, self._shed
        shed, load = solved.values[:, columns], solved.numbers[:, 1 + height + width + columns]
        is_tied = (abs(solved.duals @ self._feeds - SHED_COST) < _SURCHARGE / 10) & (load > 0)
        sets, rows = is_tied * 1, np.arange(len(shed))
        for _ in range(_MOST_ROUNDS):
            fair = np.where(is_tied[rows], _in_proportion(shed[rows], load[rows], sets[rows]), shed[rows])
            is_open = (abs(fair - shed[rows]) > NOISE).any(axis=1)
            if not len(rows := rows[is_open]):
                break
            fair = np.minimum(fair[is_open], load[rows])
            values, duals = self.solvers[0].solve(self._numbers(solved.numbers[rows], fair, load[rows]))
            shed[rows] = values[:, columns] + values[:, width:]
            sets[rows] = 2 * sets[rows] + (duals @ self._feeds > SHED_COST + _SURCHARGE / 2) * is_tied[rows]
        return np.where(shed > NOISE / len(columns), shed, 0.0)

    def _numbers(self, numbers: np.ndarray, fair: np.ndarray, load: np.ndarray) -> np.ndarray:
        rows_and_lower, upper, cost = np.hsplit(numbers, 1 + self._height + self._width * np.arange(1, 3))
        upper[:, self._shed] = fair
        return np.hstack([rows_and_lower, 0 * fair, upper, load - fair, cost, 0 * fair])


def _in_proportion(shed: np.ndarray, load: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """In each row, the shedding of each set of buses, spread over their loads."""
    keys = sets + (sets.max(initial=0) + 1) * np.arange(len(sets))[:, None]
    total, whole = (np.bincount(keys.ravel(), part.ravel())[keys] for part in (shed, load))
    return np.asarray(load * total / np.where(whole > 0, whole, np.inf))
