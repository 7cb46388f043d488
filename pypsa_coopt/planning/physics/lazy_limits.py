"""The limits on outages as rows of the exact model, for the solutions of its tree that break them.

Each is the limit of `OutageLimits` in one snapshot, with the factors of the nearest whole circuits, and the
relief of an `Enclosure`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.core import assets
from pypsa_coopt.core.derived import PASSIVE
from pypsa_coopt.model.grid_rows import GridRows
from pypsa_coopt.model.outages.enclosure import Enclosure
from pypsa_coopt.model.outages.limits import POLE_FLOW, Limit
from pypsa_coopt.model.outages.screening import worst_outages
from pypsa_coopt.solver.arrays import scale_rows
from pypsa_coopt.solver.integer.tree import LazyRows

# The MW by which a limit must be broken to get a row: in fractions, and in whole numbers.
_WORTH_A_ROW = (1.0, 1e-5)


class LazyLimits:
    """Its matrices have a row for each snapshot and branch, a column for each variable, and a last for 1."""

    def __init__(
        self, rows: GridRows, at_least: np.ndarray, columns: Callable[[np.ndarray], np.ndarray], width: int
    ) -> None:
        """`at_least` has labels by corridor, year and number. `columns` places labels, in so many."""
        self._grid, self._columns, self._width = rows.grid, columns, width
        self._shape = len(rows.grid.timeline.snapshots), len(rows.grid.branches)
        self._at_least = np.where(at_least >= 0, columns(at_least.ravel()).reshape(at_least.shape), -1)
        self._enclosure, self._flows = Enclosure(rows.grid), self._flow_matrix(rows)
        self._ratings = self._rating_matrices(rows)
        self.limits: dict[Limit, None] = {}
        """Those that have had a row."""

    def _matrix(
        self, branches: np.ndarray, labels: np.ndarray, weights: np.ndarray | float = 1.0
    ) -> sparse.csr_array:
        """From terms by snapshot and place. Each place belongs to one of `branches`."""
        labels, weights = np.broadcast_arrays(
            labels, np.broadcast_to(weights, (self._shape[0], len(branches)))
        )
        snapshot, place = np.nonzero((labels >= 0) & (weights != 0) & np.isfinite(weights))
        places = snapshot * self._shape[1] + branches[place], self._columns(labels[snapshot, place])
        return sparse.csr_array(
            (weights[snapshot, place], places), shape=(np.prod(self._shape), self._width + 1)
        )

    def _flow_matrix(self, rows: GridRows) -> sparse.csr_array:
        group, poles = self._grid.members["group"].to_numpy(), self._grid.of_poles()
        flows = self._matrix(group, rows.flow_labels(), 1.0 * ~np.isin(group, poles))
        if not len(poles):
            return flows
        return flows + self._matrix(
            poles, rows.n.model[POLE_FLOW].labels.transpose("snapshot", "name").to_numpy()
        )

    def _rating_matrices(self, rows: GridRows) -> dict[tuple[int, bool], tuple[sparse.csr_array, np.ndarray]]:
        """By sign and `is_directional`: what the chosen sizes add to each rating, and the rest of it."""
        grid, n, timeline, members = self._grid, rows.n, self._grid.timeline, self._grid.members
        fixed = {component: assets.fixed_size(n, component) for component in (*PASSIVE, "Link")}
        circuits, constants = grid.circuits(fixed), np.zeros((2, 2, *self._shape))
        for year in timeline.years:
            own = timeline.year_of == year
            both = grid.ratings(timeline, year, fixed, circuits[year].to_numpy())
            for kind, sides in enumerate(both):
                constants[kind][:, own] = [np.broadcast_to(side, self._shape)[own] for side in sides]
        matrices, links = {}, rows.size_labels("Link")
        uprated = pd.MultiIndex.from_frame(grid.branches[["component", "name"]]).get_indexer(
            pd.MultiIndex.from_frame(grid.uprates.table[["component", "line"]])
        )
        for side, (sign, share) in enumerate(zip((1, -1), grid.shares(timeline), strict=True)):
            gains = grid.uprates.per_mw(timeline, after_outage=True)[side] * (uprated >= 0)
            added = self._matrix(
                uprated, links.reindex(grid.uprates.table.index, fill_value=-1).to_numpy(), gains
            )
            matrices[sign, True] = added, constants[1, side]
            for component, own in members[members["component"].isin(fixed)].groupby("component"):
                names, group = own["name"], own["group"].to_numpy()
                unit = (
                    assets.number(n.c[component].static, "circuit_mw", 1.0)[names]
                    if component == "Link"
                    else 1.0
                )
                per_mw = (
                    timeline.spread(timeline.active(component).loc[names]).div(unit).to_numpy(dtype=float)
                )
                labels = rows.size_labels(component).reindex(names, fill_value=-1).to_numpy()
                with np.errstate(invalid="ignore"):  # What has no rating gets no term.
                    added = added + self._matrix(group, labels, share[:, group] * per_mw)
            matrices[sign, False] = added, constants[0, side]
        return matrices

    def violated(self, values: np.ndarray, is_whole: bool) -> LazyRows:
        grid, point, (_, count) = self._grid, np.r_[values, 1.0], self._shape
        flows = (self._flows @ point).reshape(self._shape)
        ratings = {
            key: (added @ point).reshape(self._shape) + rest for key, (added, rest) in self._ratings.items()
        }
        at_least = np.where(self._at_least >= 0, point[self._at_least], 0.0)
        found, entries = list[tuple[int, Limit]](), list[tuple[np.ndarray, ...]]()
        for place, year in enumerate(grid.timeline.years):
            hours = np.flatnonzero(grid.timeline.year_of == year)
            circuits, columns, signs = self._nearest(at_least[:, place], place)
            factors = self._enclosure.factors(year, circuits.tobytes())
            tightest = [np.minimum(ratings[sign, False], ratings[sign, True]) for sign in (1, -1)]
            changed = np.where(signs > 0, point[columns], 1 - point[columns])
            for worst in worst_outages(flows[hours], (tightest[0][hours], tightest[1][hours]), factors, 0.0):
                branch, sign = worst.branch, worst.sign
                for outage in np.unique(worst.outages).tolist():
                    own = hours[worst.hours[worst.outages == outage]]
                    _, lost, moved = factors.between(np.array([branch]), np.array([outage]))
                    over = (
                        sign * (flows[own, branch] + flows[np.ix_(own, lost)] @ moved)
                        - tightest[sign < 0][own, branch]
                    )
                    if over.max() <= _WORTH_A_ROW[is_whole]:
                        continue
                    relief = self._enclosure.relief(year, circuits.tobytes(), outage, branch)
                    used = np.flatnonzero(relief)
                    for hour in own[over - relief[used] @ changed[used] > _WORTH_A_ROW[is_whole]].tolist():
                        is_directional = (
                            ratings[sign, True][hour, branch] < ratings[sign, False][hour, branch]
                        )
                        found.append(
                            (hour * count + branch, Limit(year, outage, branch, sign, bool(is_directional)))
                        )
                        entries.append(
                            (
                                hour * count + np.r_[branch, lost],
                                sign * np.r_[1.0, moved],
                                np.r_[columns[used], self._width],
                                np.r_[(signs * relief)[used], relief[signs < 0].sum()],
                            )
                        )
        return self._rows(found, entries)

    def _nearest(self, at_least: np.ndarray, place: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Whole circuits; and by corridor, for more and then fewer, the column that tells and its sign."""
        columns = self._at_least[:, place]
        is_open = (columns >= 0).any(axis=1)
        whole = (at_least > 0.5).sum(axis=1)
        corridor = np.arange(len(columns))
        padded = np.pad(columns, ((0, 0), (1, 1)), constant_values=-1)
        circuits = np.where(is_open, whole, self._enclosure.fixed[:, place]).astype(float)
        return (
            circuits,
            np.r_[padded[corridor, whole + 1], padded[corridor, whole]],
            np.repeat([1, -1], len(whole)),
        )

    def _rows(self, found: list[tuple[int, Limit]], entries: list[tuple[np.ndarray, ...]]) -> LazyRows:
        if not found:
            return LazyRows(sparse.csr_array((0, self._width)), np.zeros(0))
        self.limits |= dict.fromkeys(limit for _, limit in found)
        places, weights, columns, reliefs = zip(*entries, strict=True)
        matrix = _stacked(places, weights, self._flows.shape[0]) @ self._flows - _stacked(
            columns, reliefs, self._width + 1
        )
        rated, limit = np.array([place for place, _ in found]), np.zeros(len(found))
        for key, (added, rest) in self._ratings.items():
            is_own = np.array([(one.sign, one.is_directional) == key for _, one in found])
            matrix = matrix - scale_rows(added[rated], 1.0 * is_own)
            limit = np.where(is_own, rest.ravel()[rated], limit)
        matrix.eliminate_zeros()
        return LazyRows(sparse.csr_array(matrix[:, :-1]), limit - matrix[:, [-1]].toarray().ravel())


def _stacked(columns: tuple[np.ndarray, ...], values: tuple[np.ndarray, ...], width: int) -> sparse.csr_array:
    rows = np.repeat(np.arange(len(columns)), [len(own) for own in columns])
    return sparse.csr_array(
        (np.concatenate(values), (rows, np.concatenate(columns))), shape=(len(columns), width)
    )
