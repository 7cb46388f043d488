"""Comparing the model of all hours with what is streamed in its place.

Each variable gets a random value, the same in every hour. Two rows that agree at those values are the same
row (Freivalds' test), so no matrix of all hours is formed.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import entry_rows
from pypsa_coopt.solver.decomposition.parametric import NONE, Terms
from pypsa_coopt.solver.program import has_special_constraints
from pypsa_coopt.solver.stream.layout import (
    HOURLY_DIMS,
    NotStreamableError,
    Period,
    RawHour,
    SnapshotLayout,
    check_models,
    raw_hour,
)
from pypsa_coopt.solver.stream.parameters import HOURLY_TOLERANCE

if TYPE_CHECKING:
    from linopy import Constraint, Model, Variable

_NUMBERS_AT_A_TIME = 4_000_000
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class RowSums:
    """Left-hand sides at the random values. Column 0 sums the investments, and the others each snapshot."""

    sums: sparse.csr_array
    sizes: sparse.csr_array
    """As `sums`, of the terms' magnitudes."""
    sign: np.ndarray
    """1 for at least, -1 for at most, 0 for an equation."""
    limit: np.ndarray

    @classmethod
    def of(cls, rows: Constraint) -> RowSums:
        """Of those that restrict anything."""
        labels = rows.labels
        variables, coefficients = (
            terms.broadcast_like(labels).transpose(*labels.dims, ...).to_numpy()
            for terms in (rows.vars, rows.coeffs)
        )
        sense, limit = (
            side.broadcast_like(labels).transpose(*labels.dims).to_numpy().ravel()
            for side in (rows.sign, rows.rhs)
        )
        sums, sizes = _summed(rows.model, variables, coefficients, labels.size)
        sign = (sense == ">=") * 1 - (sense == "<=")
        is_broken = np.where(sign == 0, limit != 0, sign * limit > 0)
        matters = (labels.to_numpy().ravel() >= 0) & np.isfinite(limit)
        kept = np.flatnonzero(matters & ((np.diff(sizes.indptr) > 0) | is_broken))
        return cls(sums[kept], sizes[kept], sign[kept], limit[kept].astype(float))

    @classmethod
    def of_objective(cls, model: Model) -> RowSums:
        terms = model.objective.expression
        sums = _summed(model, terms.vars.to_numpy(), terms.coeffs.to_numpy(), 1)
        return cls(*sums, np.zeros(1), np.zeros(1))

    @property
    def snapshots(self) -> np.ndarray:
        """The one snapshot that each row holds variables of, or else -1."""
        hourly = self.sizes[:, 1:]
        return np.where(np.diff(hourly.indptr) == 1, np.append(hourly.indices, -1)[hourly.indptr[:-1]], -1)


def _summed(
    model: Model, variables: np.ndarray, coefficients: np.ndarray, count: int
) -> tuple[sparse.csr_array, sparse.csr_array]:
    shape = count, 1 + model.parameters["snapshots"].size
    sums, sizes = sparse.csr_array(shape), sparse.csr_array(shape)
    for start in range(0, variables.size, _NUMBERS_AT_A_TIME):
        labels, factors = (
            part.flat[start : start + _NUMBERS_AT_A_TIME] for part in (variables, coefficients)
        )
        used = np.flatnonzero((labels >= 0) & (np.abs(factors) > _NEGLIGIBLE))
        snapshot, values = _random_values(model, labels[used])
        places, values = ((start + used) // (variables.size // count), 1 + snapshot), values * factors[used]
        sums += sparse.csr_array((values, places), shape=shape)
        sizes += sparse.csr_array((np.abs(values), places), shape=shape)
    return sums, sizes


def _random_values(model: Model, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The snapshot of each variable, or -1, and a value that goes by its name and its other coordinates."""
    snapshot, values = np.full(len(labels), -1), np.full(len(labels), np.nan)
    for name, variable in model.variables.items():
        (start, end), dims, shape = variable.range, variable.labels.dims, variable.labels.shape
        if len(own := np.flatnonzero((labels >= start) & (labels < end))):
            place, count = labels[own].astype(np.int64) - start, end - start
            if "snapshot" in dims:
                axis = dims.index("snapshot")
                inner, count = math.prod(shape[axis + 1 :]), count // shape[axis]
                outer, snapshot[own] = np.divmod(place // inner, shape[axis])
                place = outer * inner + place % inner
            values[own] = np.random.default_rng(zlib.crc32(str(name).encode())).uniform(1, 2, count)[place]
    return snapshot, values


def digest_by_snapshot(model: Model) -> np.ndarray | None:
    """For each snapshot, a checksum of its rows, bounds and costs. None if a row spans several."""
    digest = np.cos(RowSums.of_objective(model).sums.toarray()[0, 1:])
    for _, family in model.constraints.items():
        rows = RowSums.of(family)
        if (np.diff(rows.sizes[:, 1:].indptr) > 1).any():
            return None
        marks = np.cos(rows.sums.sum(axis=1) + np.pi / 3 * rows.limit + rows.sign)
        digest += np.bincount(1 + rows.snapshots, marks, 1 + len(digest))[1:]
    for _, variable in model.variables.items():
        for side in ("lower", "upper") if "snapshot" in variable.dims else ():
            bounds = _side(variable, side, ("snapshot", ...))
            finite = np.nonzero(np.isfinite(bounds))
            digest += np.bincount(finite[0], np.cos(bounds[finite] + sum(finite[1:])), len(digest))
    return np.asarray(digest)


@dataclass(frozen=True)
class _StreamedPeriod:
    """Those of one period, as they are streamed."""

    raw: RawHour
    parameters: np.ndarray
    weights: np.ndarray
    start: int
    """The position of the first among all hours."""
    shown: int
    """The position of the period's first snapshot in the shown model."""

    def limits(self, places: np.ndarray) -> Terms:
        return self.raw.limits.select(places)


def check_all_hours(whole: Model, model: Model, probe: Model, periods: Sequence[Period]) -> None:
    """Raises `NotStreamableError` unless streaming the hours of `periods` through `model` gives `whole`."""
    comparison = _Comparison(SnapshotLayout.of(model), SnapshotLayout.of(probe), periods)
    kinds = (
        ("constraint", whole.constraints, model.constraints),
        ("variable", whole.variables, model.variables),
    )
    for kind, ours, theirs in kinds:
        for name in sorted(set(ours) ^ set(theirs)):
            refuse_unlike(f"the {kind} {name!r}")
    if whole.is_quadratic or has_special_constraints(whole) or whole.objective.sense != "min":
        refuse_unlike("the kind of model")
    for name, variable in whole.variables.items():
        if not all(comparison.of_variable(variable, model.variables[name])):
            refuse_unlike(f"the variable {name!r}")
    for name, rows in whole.constraints.items():
        if not all(comparison.of_constraint(rows, model.constraints[name])):
            refuse_unlike(f"the constraint {name!r}")
    if not all(comparison.of_objective(RowSums.of_objective(whole))):
        refuse_unlike("the objective")


def refuse_unlike(what: str) -> NoReturn:
    raise NotStreamableError(f"{what} is not in every hour what it is in a sample of them")


class _Comparison:
    """Each method yields whether one thing after another agrees. Stop at the first that does not."""

    def __init__(self, shown: SnapshotLayout, probed: SnapshotLayout, periods: Sequence[Period]) -> None:
        check_models(shown, probed)
        self._shown, self._values = shown, _random_values(shown.model, shown.labels.variables)[1]
        self._plan = self._values[shown.master_columns]
        self._periods, start = list[_StreamedPeriod](), 0
        for period in periods:
            raw, used = raw_hour(shown, probed, period)
            first = int(period.shown.positions[0])
            self._periods.append(_StreamedPeriod(raw, period.parameters(used), period.weights, start, first))
            start += len(period.weights)

    def of_variable(self, whole: Variable, shown: Variable) -> Iterator[bool]:
        others = [dim for dim in whole.labels.dims if dim != "snapshot"]
        yield whole.labels.dims == shown.labels.dims and whole.type == shown.type
        yield all(whole.labels.get_index(dim).equals(shown.labels.get_index(dim)) for dim in others)
        if "snapshot" not in whole.labels.dims:
            exists = shown.labels.to_numpy() >= 0
            yield np.array_equal(whole.labels.to_numpy() >= 0, exists)
            for side in ("lower", "upper"):
                found, expected = (_side(one, side, whole.labels.dims)[exists] for one in (whole, shown))
                yield _agree(found[None], expected[None])
            return
        labels, *bounds = (_side(whole, part, ("snapshot", *others)) for part in ("labels", "lower", "upper"))
        for hours in self._periods:
            own, raw = slice(hours.start, hours.start + len(hours.weights)), hours.raw
            columns = np.flatnonzero(_within(self._shown.labels.variables[raw.columns[0]], shown.range))
            if hours.shown >= shown.labels.sizes["snapshot"]:
                yield not len(labels[own])
                continue
            exists = shown.labels.isel(snapshot=hours.shown).to_numpy() >= 0
            yield len(labels[own]) == len(hours.weights) and bool(((labels[own] >= 0) == exists).all())
            step = _NUMBERS_AT_A_TIME // max(len(columns), 1)
            for number, found in enumerate(bounds):
                terms = hours.limits(raw.matrix.shape[0] + number * raw.matrix.shape[1] + columns)
                for at in range(0, len(hours.weights), step):
                    expected = terms.at(hours.parameters[at : at + step], self._plan)
                    yield _agree(found[own][at : at + step][:, exists].reshape(expected.shape), expected)

    def of_constraint(self, whole: Constraint, shown: Constraint) -> Iterator[bool]:
        found, layout = RowSums.of(whole), self._shown
        is_own = _within(layout.labels.constraints, shown.range)
        sign = 1 * np.isinf(layout.program.row_upper) - np.isinf(layout.program.row_lower)
        if not HOURLY_DIMS & set(shown.coord_dims):
            factors = np.flatnonzero(is_own[layout.yearly_rows])
            rows = layout.yearly_rows[factors]
            yield np.array_equal(found.sign, sign[rows])
            yield _agree(found.limit[None], layout.program.limit[None, rows])
            yield from self._of_sums(found, layout.program.matrix[rows][:, layout.master_columns], factors)
            return
        snapshots = found.snapshots
        yield bool((snapshots >= 0).all())
        order = np.argsort(snapshots, kind="stable")
        starts = np.searchsorted(snapshots[order], np.arange(found.sums.shape[1]))
        totals, sizes = found.sums.sum(axis=1), found.sizes.sum(axis=1)
        for hours in self._periods:
            raw, ends = hours.raw, starts[hours.start : hours.start + len(hours.weights) + 1]
            places = np.flatnonzero(is_own[raw.rows[0]])
            yield bool((np.diff(ends) == len(places)).all())
            own = order[ends[0] : ends[-1]].reshape(len(hours.weights), len(places))
            terms = hours.limits(places)
            yield bool((found.sign[own] == sign[raw.rows[0, places]]).all())
            limits = terms.at(hours.parameters, 0 * self._plan)
            yield _agree(found.limit[own], limits)
            operating = raw.matrix[places] @ self._values[raw.columns[0]]
            yield _agree(
                totals[own], operating - (terms.at(hours.parameters, self._plan) - limits), sizes[own]
            )

    def of_objective(self, found: RowSums) -> Iterator[bool]:
        costs = self._shown.program.cost[None, self._shown.master_columns]
        return self._of_sums(found, sparse.csr_array(costs), np.array([NONE]))

    def _of_sums(self, found: RowSums, investments: sparse.csr_array, factors: np.ndarray) -> Iterator[bool]:
        """Of sums over all hours, whose operating terms are the costs of these factors."""
        own, sizes = (table[:, [0]].toarray().T for table in (found.sums, found.sizes))
        yield _agree(own, (investments @ self._plan)[None], sizes)
        for hours in self._periods:
            costs, span = hours.raw.costs, slice(1 + hours.start, 1 + hours.start + len(hours.weights))
            products = self._values[hours.raw.columns[0]] @ costs.coefficients
            linking = np.union1d(
                entry_rows(found.sizes[:, span]), np.flatnonzero(np.isin(factors, costs.factor))
            )
            for row in linking:
                chosen = costs.factor == factors[row]
                per_parameter = np.bincount(
                    costs.parameter[chosen], products[chosen], hours.parameters.shape[1]
                )
                own, sizes = (table[[row], span].toarray().T for table in (found.sums, found.sizes))
                yield _agree(own, (hours.weights * (hours.parameters @ per_parameter))[:, None], sizes)


def _side(variable: Variable, part: str, dims: Sequence[object]) -> np.ndarray:
    return np.asarray(getattr(variable, part).broadcast_like(variable.labels).transpose(*dims))


def _within(labels: np.ndarray, span: tuple[int, int]) -> np.ndarray:
    return (labels >= span[0]) & (labels < span[1])


def _agree(found: np.ndarray, expected: np.ndarray, sizes: np.ndarray | None = None) -> bool:
    """Rows are hours. A column may differ by the rounding errors of its largest number."""
    if not (differs := found != expected).any():
        return True
    if not (np.isfinite(found[differs]).all() and np.isfinite(expected[differs]).all()):
        return False
    sizes = np.abs(expected) if sizes is None else sizes
    allowed = np.broadcast_to(HOURLY_TOLERANCE * sizes.max(axis=0) + _NEGLIGIBLE, found.shape)
    return bool((np.abs(found[differs] - expected[differs]) <= allowed[differs]).all())
