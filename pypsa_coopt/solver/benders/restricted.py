"""The part of the master that goes to HiGHS: the columns in use and the cuts that are nearly tight."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import largest_in_rows, picker, scale_rows
from pypsa_coopt.solver.benders.cuts import CutPool
from pypsa_coopt.solver.benders.units import Units
from pypsa_coopt.solver.program import Program
from pypsa_coopt.solver.split.parts import Split
from pypsa_coopt.solver.split.subproblem import FORGIVEN

# HiGHS's tolerances are absolute, so costs are counted in this share of their size at the centre.
_COST_UNIT = 1e-4
_LARGEST_ENTRY = 1e8
# The trust region is on the totals. A wider one on the columns only keeps the program bounded.
_COLUMN_REACH = 2.0


@dataclass(frozen=True)
class Region:
    """Where the master may look: within the bounds, and within `radius` units of the centre."""

    lower: np.ndarray
    upper: np.ndarray
    centre: np.ndarray
    radius: np.ndarray


@dataclass(frozen=True)
class Multipliers:
    """Duals in the model's own units."""

    rows: np.ndarray
    cuts: np.ndarray
    box: np.ndarray
    """Of the trust region, for each total."""


class Restricted:
    """Its variables are steps from the centre: of columns, of totals, and of the subproblems' costs.

    Its rows are the master's own, the definitions of the totals, and the cuts. Steps keep right-hand
    sides small, where the model's own figures would cancel in their leading digits.
    """

    def __init__(
        self,
        split: Split,
        units: Units,
        pool: CutPool,
        region: Region,
        columns: np.ndarray,
        at_centre: np.ndarray,
    ) -> None:
        """`at_centre` holds the value there of each cut in the pool."""
        self._split, self._units, self._pool, self._region = split, units, pool, region
        self.columns = columns
        self._scale = units.columns[columns]
        own, sums = split.master.matrix[:, columns], split.totals[:, columns]
        self.rows = np.flatnonzero(np.diff(own.indptr))
        self.totals = np.flatnonzero(np.diff(sums.indptr))
        self.cuts, slopes = pool.rows(pool.records["loaded"], self.totals)
        self._top = pool.highest(at_centre)[1]
        self.subproblems = np.flatnonzero(np.isfinite(self._top))

        own, sums = own[self.rows], sums[self.totals]
        own.data *= self._scale[own.indices]
        sums.data *= self._scale[sums.indices]
        slopes.data *= units.totals[self.totals][slopes.indices]
        cost = split.master.cost[columns] * self._scale
        bounds_cost = pool.bounds_cost[self.cuts]
        steepest = largest_in_rows(slopes, empty=0.0)
        self.size = float(
            np.abs(split.master.cost * region.centre).sum() + np.abs(self._top[self.subproblems]).sum()
        )
        largest = max(np.abs(cost).max(initial=0.0), steepest[bounds_cost].max(initial=0.0))
        self.cost_unit = max(_COST_UNIT * self.size, largest / _LARGEST_ENTRY) or 1.0
        self._row_scale = 1 / largest_in_rows(own)
        self._cut_scale = 1 / np.where(bounds_cost, self.cost_unit, np.clip(steepest, 1e-6, 100.0))
        self.program = self._assemble(cost, own, sums, slopes, at_centre)

    def _assemble(
        self,
        cost: np.ndarray,
        own: sparse.csr_array,
        sums: sparse.csr_array,
        slopes: sparse.csr_array,
        at_centre: np.ndarray,
    ) -> Program:
        master, region = self._split.master, self._region
        columns, totals, subproblems = len(self.columns), len(self.totals), len(self.subproblems)
        width = columns + totals + subproblems
        subproblem = self._pool.records["subproblem"][self.cuts]
        bounds_cost = self._pool.bounds_cost[self.cuts]
        estimate = np.where(bounds_cost, columns + totals + np.searchsorted(self.subproblems, subproblem), -1)
        parts = [
            _placed(scale_rows(own, self._row_scale), 0, width),
            _placed(scale_rows(sums, 1 / self._units.totals[self.totals]), 0, width)
            - picker(columns + np.arange(totals), np.ones(totals), width),
            picker(estimate, np.ones(len(subproblem)), width)
            - _placed(scale_rows(slopes, self._cut_scale), columns, width),
        ]
        activity = (master.matrix @ region.centre)[self.rows]
        slack = at_centre[self.cuts] - np.where(bounds_cost, self._top[subproblem], 0.0)
        # Pins from an earlier plan may meet rows and cuts only within tolerance, with no way to do better.
        slack[(slack > 0) & (slack <= FORGIVEN)] = 0.0
        met = np.clip(activity, master.row_lower[self.rows], master.row_upper[self.rows])
        activity = np.where(np.isclose(activity, met, rtol=1e-9, atol=1e-7), met, activity)
        radius = region.radius[self.totals]
        reach = _COLUMN_REACH * self._units.column_radii(region.radius)[self.columns]
        lower, upper = (
            (side - region.centre)[self.columns] / self._scale for side in (region.lower, region.upper)
        )
        return Program(
            cost=np.concatenate([cost / self.cost_unit, np.zeros(totals), np.ones(subproblems)]),
            lower=np.concatenate([np.maximum(lower, -reach), -radius, np.full(subproblems, -np.inf)]),
            upper=np.concatenate([np.minimum(upper, reach), radius, np.full(subproblems, np.inf)]),
            matrix=sparse.vstack(parts, format="csr"),
            row_lower=np.concatenate(
                [
                    (master.row_lower[self.rows] - activity) * self._row_scale,
                    np.zeros(totals),
                    slack * self._cut_scale,
                ]
            ),
            row_upper=np.concatenate(
                [
                    (master.row_upper[self.rows] - activity) * self._row_scale,
                    np.zeros(totals),
                    np.full(len(slack), np.inf),
                ]
            ),
            integer=np.zeros(width, dtype=bool),
        )

    def point(self, values: np.ndarray) -> np.ndarray:
        """The plan that a solution stands for, with rounding errors next to a bound taken out."""
        region = self._region
        moved = region.centre[self.columns] + values[: len(self.columns)] * self._scale
        for side in (region.lower[self.columns], region.upper[self.columns]):
            moved = np.where(np.abs(moved - side) <= 1e-12 * self._scale, side, moved)
        point = region.centre.copy()
        point[self.columns] = moved
        return np.clip(point, region.lower, region.upper)

    def total(self, objective: float) -> float:
        """The cost that a value of the objective stands for."""
        here = (self._split.master.cost * self._region.centre).sum() + self._top.sum()
        return float(here + objective * self.cost_unit)

    def estimates(self, values: np.ndarray) -> np.ndarray:
        """What a solution takes each subproblem to cost."""
        estimates = self._top.copy()
        estimates[self.subproblems] += values[len(self.columns) + len(self.totals) :] * self.cost_unit
        return estimates

    def multipliers(self, row_duals: np.ndarray, column_duals: np.ndarray) -> Multipliers:
        """With the signs and sums that a proof needs, which a solver gives only within its tolerance."""
        master, pool = self._split.master, self._pool
        rows, cuts, box = (
            np.zeros(len(master.row_lower)),
            np.zeros(len(pool)),
            np.zeros(len(self._units.totals)),
        )
        rows[self.rows] = row_duals[: len(self.rows)] * self._row_scale * self.cost_unit
        rows[np.isinf(np.where(rows > 0, master.row_lower, master.row_upper))] = 0.0
        cut_duals = row_duals[len(self.rows) + len(self.totals) :]
        cuts[self.cuts] = np.maximum(cut_duals, 0.0) * self._cut_scale * self.cost_unit
        subproblem, bounds_cost = pool.records["subproblem"], pool.bounds_cost
        cuts[bounds_cost] /= np.bincount(subproblem, cuts * bounds_cost)[subproblem[bounds_cost]]
        of_totals = column_duals[len(self.columns) : len(self.columns) + len(self.totals)]
        box[self.totals] = of_totals * self.cost_unit / self._units.totals[self.totals]
        return Multipliers(rows, cuts, box)


def _placed(matrix: sparse.csr_array, first_column: int, width: int) -> sparse.csr_array:
    arrays = (matrix.data, matrix.indices + first_column, matrix.indptr)
    return sparse.csr_array(arrays, shape=(matrix.shape[0], width))
