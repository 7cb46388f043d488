"""The master problem: the cheapest plan that the cuts allow, and the lower bound that its duals prove."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_coopt.solver import highs
from pypsa_coopt.solver.arrays import dot
from pypsa_coopt.solver.benders.cuts import CutPool
from pypsa_coopt.solver.benders.restricted import Multipliers, Region, Restricted
from pypsa_coopt.solver.benders.units import Units
from pypsa_coopt.solver.deadline import Deadline, OutOfTimeError
from pypsa_coopt.solver.highs import BreakdownError
from pypsa_coopt.solver.program import Program
from pypsa_coopt.solver.split.parts import Split

_SMALLEST_ENTRY = 1e-12
_OPTIONS = {
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": _SMALLEST_ENTRY,
    "simplex_dual_edge_weight_strategy": 1,
    # The program is scaled already, and perturbed costs would swamp the near ties that it has to settle.
    "simplex_scale_strategy": 0,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}
_NEGLIGIBLE = 1e-8
"""In the units of the restricted program."""
_CANCELLATION = 1e-11
_LARGE = 200_000
_ENTERING = 80
_IDLE_ROUNDS_OF_CUTS, _IDLE_ROUNDS_OF_COLUMNS = 5, 3


@dataclass(frozen=True)
class Proof:
    """Multipliers under which no plan within the bounds costs less than `bound`."""

    bound: float
    rows: np.ndarray
    reduced_costs: np.ndarray
    cuts: list[tuple[int, int, np.ndarray, float]]
    """Subproblem, kind, duals and weight of each cut that takes part."""


@dataclass(frozen=True)
class Step:
    point: np.ndarray
    value: float
    """What the cuts say the point costs."""
    proof: Proof
    complete: bool
    """Whether no column outside the restricted program could improve on it."""


class Master:
    """Holds the columns in use and the tight cuts; prices the other columns and checks the other cuts."""

    def __init__(self, split: Split, units: Units, pool: CutPool) -> None:
        self._split, self._units, self._pool = split, units, pool
        columns, rows, totals = len(split.master.cost), len(split.master.row_lower), len(units.totals)
        self._used, self._sizes = np.full(columns, -np.inf), abs(split.master.matrix)
        self._basic_columns, self._basic_rows = np.zeros(columns, dtype=bool), np.ones(rows, dtype=bool)
        self._basic_totals, self._basic_sums = np.ones(totals, dtype=bool), np.zeros(totals, dtype=bool)
        pool.records["basic"] = True
        self._pairs = tied_pairs(split.master)[0]
        self._is_tied = np.isin(np.arange(columns), self._pairs)

    def solve(self, region: Region, deadline: Deadline, *, complete: bool) -> Step | None:
        """The best step in the region, or None if the region holds no plan.

        Unless `complete`, any good step will do, and the columns that price in wait for the next round.
        """
        pool, cost = self._pool, self._split.master.cost
        at_centre = pool.values(self._split.totals @ region.centre)
        here = dot(cost, region.centre) + self._load_cuts(at_centre)
        movable, working = region.lower < region.upper, self._working_columns(region)
        while True:
            working[self._pairs[working[self._pairs].any(axis=1)]] = True
            part = Restricted(
                self._split, self._units, pool, region, np.flatnonzero(working & movable), at_centre
            )
            if (solution := self._run(part, deadline)) is None:
                if working[movable].all():
                    return None
                working |= movable
                continue
            values, multipliers = solution
            point = part.point(values)
            at_point = pool.values(self._split.totals @ point)
            broken = self._broken_cuts(part, values, at_point)
            reduced = self._reduced_costs(multipliers)
            entering = self._entering(region, part, reduced - multipliers.box @ self._split.totals, working)
            self._note_use(point != region.centre, entering, multipliers.cuts > 0, broken)
            value = dot(cost, point) + pool.highest(at_point)[1].sum()
            hoped = dot(cost, point) + part.estimates(values).sum()
            is_best = not len(broken) and not len(entering)
            is_good = not len(broken) or (pool.bounds_cost[broken].all() and _keeps_gain(here, value, hoped))
            if is_best or (is_good and not complete):
                return Step(point, value, self._proof(region, part, point, multipliers, reduced), is_best)
            if complete:
                working[entering] = True

    def _load_cuts(self, at_centre: np.ndarray) -> float:
        """Unload idle cuts, and load each subproblem's highest at the centre. Returns the sum of those."""
        records, (top, costs) = self._pool.records, self._pool.highest(at_centre)
        records["loaded"] &= ~records["basic"] | (records["used"] > self._pool.round - _IDLE_ROUNDS_OF_CUTS)
        records["loaded"][top[top >= 0]] = True
        return float(costs.sum())

    def _note_use(
        self, moved: np.ndarray, entering: np.ndarray, binding: np.ndarray, broken: np.ndarray
    ) -> None:
        """An entering column has one round to prove its use."""
        now = self._pool.round
        # One of a tied pair is always basic, in use or not.
        self._used[moved | (self._basic_columns & ~self._is_tied)] = now
        self._used[entering] = now - _IDLE_ROUNDS_OF_COLUMNS + 2
        self._pool.records["used"][binding] = now
        self._pool.records["loaded"][broken] = True

    def _working_columns(self, region: Region) -> np.ndarray:
        master = self._split.master
        activity = master.matrix @ region.centre
        unmet = (activity < master.row_lower - _NEGLIGIBLE) | (activity > master.row_upper + _NEGLIGIBLE)
        working = (region.lower < region.centre) & (region.centre < region.upper)
        working |= self._used > self._pool.round - _IDLE_ROUNDS_OF_COLUMNS
        working &= region.lower < region.upper
        rows = master.matrix[unmet]
        working[rows[abs(rows) @ working == 0].indices] = True
        return working

    def _run(self, part: Restricted, deadline: Deadline) -> tuple[np.ndarray, Multipliers] | None:
        deadline.check()
        program = part.program
        if not program.matrix.nnz and not len(program.cost):
            nothing = np.zeros(len(program.row_lower))
            return (
                None if (program.row_lower > 0).any() else (np.zeros(0), part.multipliers(nothing, nothing))
            )
        # Without perturbation the simplex method can cycle.
        instance = highs.load(
            program, {**_OPTIONS, "simplex_iteration_limit": 1000 + 10 * sum(program.matrix.shape)}
        )
        places = self._basis_places(part)
        highs.start_from(instance, np.concatenate([flags[where] for flags, where in places]))
        status = _run_lp(instance, deadline, program.matrix.nnz >= _LARGE)
        if status == highs.INFEASIBLE:
            return None
        if (basic := highs.basic_variables(instance) if program.matrix.nnz else None) is not None:
            # Whatever was left out must come back with a consistent status.
            self._basic_columns[:] = self._basic_sums[:] = False
            self._basic_rows[:] = self._basic_totals[:] = True
            ends = np.cumsum([len(where) for _, where in places])
            for (flags, where), found in zip(places, np.split(basic, ends[:-1]), strict=True):
                flags[where] = found
        solution = instance.getSolution()
        instance.clear()
        return np.array(solution.col_value), part.multipliers(
            np.array(solution.row_dual), np.array(solution.col_dual)
        )

    def _basis_places(self, part: Restricted) -> list[tuple[np.ndarray, np.ndarray]]:
        """Where the basis is kept between programs, in the order of their columns and rows."""
        return [
            (self._basic_columns, part.columns),
            (self._basic_totals, part.totals),
            (np.ones(len(self._split.subproblems), dtype=bool), part.subproblems),
            (self._basic_rows, part.rows),
            (self._basic_sums, part.totals),
            (self._pool.records["basic"], part.cuts),
        ]

    def _broken_cuts(self, part: Restricted, values: np.ndarray, at_point: np.ndarray) -> np.ndarray:
        """Unloaded cuts that the solution breaks: each subproblem's worst, and all feasibility cuts."""
        number, top = self._pool.highest(at_point)
        worst = number[top > part.estimates(values) + _NEGLIGIBLE * part.cost_unit]
        broken = np.concatenate([worst, np.flatnonzero(~self._pool.bounds_cost & (at_point > _NEGLIGIBLE))])
        return broken[~self._pool.records["loaded"][broken]]

    def _reduced_costs(self, multipliers: Multipliers) -> np.ndarray:
        master = self._split.master
        slope = self._pool.combined_slope(multipliers.cuts)
        return np.asarray(master.cost - multipliers.rows @ master.matrix + slope @ self._split.totals)

    def _entering(
        self, region: Region, part: Restricted, reduced: np.ndarray, working: np.ndarray
    ) -> np.ndarray:
        room = np.where(reduced < 0, region.centre < region.upper, region.centre > region.lower)
        gain = np.abs(reduced) * self._units.columns / part.cost_unit
        useful = np.flatnonzero(room & ~working & (gain > _NEGLIGIBLE))
        most = max(_ENTERING, len(part.columns) // 8)
        return useful[np.argsort(-gain[useful], kind="stable")[:most]]

    def _proof(
        self,
        region: Region,
        part: Restricted,
        point: np.ndarray,
        multipliers: Multipliers,
        reduced: np.ndarray,
    ) -> Proof:
        """The Lagrangian bound over all columns. It ignores the trust region, so it holds everywhere."""
        pool, weights = self._pool, multipliers.cuts
        cheapest = np.where(reduced > 0, region.lower, region.upper)
        rounding = np.abs(reduced) * self._units.columns <= _NEGLIGIBLE * part.cost_unit
        # A budget has no bounds, and its reduced cost is the difference of two prices, which may be huge.
        rounding |= np.abs(reduced) <= _CANCELLATION * (np.abs(multipliers.rows) @ self._sizes)
        bound = dot(reduced, np.where(rounding, point, cheapest))
        bound += dot(multipliers.rows, self._split.master.limit) + dot(weights, pool.records["constant"])
        if len(part.subproblems) < len(self._split.subproblems):
            bound = -np.inf
        used = np.flatnonzero(weights)
        subproblems, kinds = (pool.records[name][used].tolist() for name in ("subproblem", "kind"))
        cuts = list(
            zip(subproblems, kinds, [pool.duals[cut] for cut in used], weights[used].tolist(), strict=True)
        )
        return Proof(bound, multipliers.rows, reduced, cuts)


def _keeps_gain(here: float, value: float, hoped: float) -> bool:
    """Whether a step keeps half of its gain once the cuts outside the program are counted."""
    return bool(np.isfinite(here)) and here - value >= (here - hoped) / 2 > 0


def tied_pairs(master: Program) -> tuple[np.ndarray, np.ndarray]:
    """The columns and coefficients of the equations in two variables, as of a size and its whole circuits."""
    equations = master.matrix[master.row_lower == master.row_upper]
    equations = equations[np.diff(equations.indptr) == 2]
    return equations.indices.reshape(-1, 2), equations.data.reshape(-1, 2)


def _run_lp(instance: highs.Highs, deadline: Deadline, is_large: bool) -> object:
    """If the tight tolerances or the old basis defeat HiGHS, it tries again from nothing with its own."""
    for _ in range(2):
        if is_large:
            highs.run(instance, deadline)
        else:
            highs.limit_time(instance, deadline)
            instance.run()
        status = instance.getModelStatus()
        if status in (highs.OPTIMAL, highs.INFEASIBLE):
            return status
        if status == highs.TIME_LIMIT:
            raise OutOfTimeError
        instance.clearSolver()
        instance.resetOptions()
        # HiGHS refuses to run a loaded program that has entries below this limit.
        highs.set_options(instance, {"output_flag": False, "small_matrix_value": _SMALLEST_ENTRY})
    raise BreakdownError(f"the master ended as {instance.modelStatusToString(status).lower()}")
