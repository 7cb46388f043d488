"""A linear program whose costs and limits are affine in hourly parameters, in the plan, and in prices."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import entry_rows, mix, row_hashes
from pypsa_coopt.solver.program import Program

NONE = -1
"""The factor of a term that has none."""
LARGEST_COST = 1e4
"""In a program's own unit, since the tolerances of the kernel and of HiGHS are absolute."""
NO_PARAMETERS = np.ones((1, 1))
"""Those of a single hour whose numbers are all given."""
_DUAL_TOLERANCE = 1e-6


class Entries(NamedTuple):
    """Each adds `coefficient * parameters[parameter] * factors[factor]` at its `target`."""

    target: np.ndarray
    parameter: np.ndarray
    factor: np.ndarray
    coefficient: np.ndarray

    def scaled(self, factors: np.ndarray) -> np.ndarray:
        return np.asarray(self.coefficient * np.append(factors, 1.0)[self.factor])

    def by_factor(self, weights: np.ndarray, count: int) -> np.ndarray:
        """The weighted coefficients, added up for each factor, and last for the entries without one."""
        return np.roll(np.bincount(self.factor + 1, self.coefficient * weights, count + 1), -1)


@dataclass(frozen=True)
class Terms:
    """The vector `infinite + coefficients @ (parameters[parameter] * factors[factor])`.

    Parameter 0 is always 1. The factors of limits come from the plan, and those of costs are prices.
    """

    coefficients: sparse.csr_array
    parameter: np.ndarray
    factor: np.ndarray
    infinite: np.ndarray

    def __post_init__(self) -> None:
        # SciPy would otherwise do so in place at any time.
        self.coefficients.sum_duplicates()

    @classmethod
    def of(cls, constants: np.ndarray, slopes: sparse.sparray | None = None) -> Terms:
        """`constants + slopes @ factors`, in every hour."""
        slopes = sparse.csr_array((len(constants), 0) if slopes is None else slopes)
        factors = np.arange(slopes.shape[1])
        return cls(slopes, 0 * factors, factors, np.zeros(len(constants))).plus(constants)

    def plus(self, constants: np.ndarray) -> Terms:
        finite = np.where(np.isfinite(constants), constants, 0.0)
        return Terms(
            sparse.hstack([self.coefficients, sparse.csr_array(finite[:, None])], format="csr"),
            np.append(self.parameter, 0),
            np.append(self.factor, NONE),
            self.infinite + (constants - finite),
        )

    def combined(self, weights: sparse.sparray) -> Terms:
        """`weights @ self`"""
        weights = sparse.csr_array(weights)
        weights.eliminate_zeros()
        coefficients = sparse.csr_array(weights @ self.coefficients)
        coefficients.eliminate_zeros()
        return replace(self, coefficients=coefficients, infinite=weights @ self.infinite)

    def select(self, targets: np.ndarray) -> Terms:
        """`self[targets]`, with only the factors that it uses."""
        rows = self.coefficients[targets]
        used, places = np.unique(rows.indices, return_inverse=True)
        coefficients = sparse.csr_array((rows.data, places, rows.indptr), shape=(rows.shape[0], len(used)))
        return Terms(coefficients, self.parameter[used], self.factor[used], self.infinite[targets])

    def with_factors(self, kept: np.ndarray) -> Terms:
        """Without the terms of other factors, and with these numbered in their order."""
        numbers = np.full(max(self.factor.max(initial=0), kept.max(initial=0)) + 2, NONE - 1)
        numbers[kept], numbers[NONE] = np.arange(len(kept)), NONE
        used = np.flatnonzero(numbers[self.factor] >= NONE)
        factor = numbers[self.factor[used]]
        return Terms(self.coefficients[:, used], self.parameter[used], factor, self.infinite)

    @cached_property
    def used_factors(self) -> np.ndarray:
        return np.unique(self.factor[self.factor != NONE])

    @cached_property
    def entries(self) -> tuple[Entries, Entries]:
        """Those that are the same in every hour, and those that follow a parameter."""
        target, products = entry_rows(self.coefficients), self.coefficients.indices
        parameter, factor = (part[products].astype(np.int32) for part in (self.parameter, self.factor))
        steady, varying = (
            Entries(target[own], parameter[own], factor[own], self.coefficients.data[own])
            for own in (parameter == 0, parameter != 0)
        )
        return steady, varying

    def steady(self, factors: np.ndarray) -> np.ndarray:
        """The part of the vector that is the same in every hour."""
        entries = self.entries[0]
        return np.asarray(np.bincount(entries.target, entries.scaled(factors), len(self)) + self.infinite)

    def vector(self, parameters: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """In one hour."""
        varying = self.entries[1]
        amounts = varying.scaled(factors) * parameters[varying.parameter]
        return np.asarray(self.steady(factors) + np.bincount(varying.target, amounts, len(self)))

    def at(self, parameters: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """The vector for each row of `parameters`."""
        varying, shape = self.entries[1], (len(self), parameters.shape[-1])
        by_parameter = sparse.csr_array((varying.scaled(factors), varying[:2]), shape=shape)
        return np.asarray((by_parameter @ parameters.T).T + self.steady(factors))

    def gradient(self, weights: np.ndarray, parameters: np.ndarray, count: int) -> np.ndarray:
        """The slope in each of `count` factors, and last the constant, of `weights @ self` in one hour."""
        varying = self.entries[1]
        return self.summed_gradient(weights, weights[varying.target] * parameters[varying.parameter], count)

    def summed_gradient(self, weights: np.ndarray, by_entry: np.ndarray, count: int) -> np.ndarray:
        """The same over many hours, from the sums of the weights, and of each varying entry's products."""
        steady, varying = self.entries
        return np.asarray(
            steady.by_factor(weights[steady.target], count) + varying.by_factor(by_entry, count)
        )

    def slopes(self, parameters: np.ndarray, count: int) -> sparse.csr_array:
        """In one hour, by target and factor."""
        target, parameter, factor, coefficient = map(np.concatenate, zip(*self.entries, strict=True))
        values, own = coefficient * parameters[parameter], factor != NONE
        return sparse.csr_array((values[own], (target[own], factor[own])), shape=(len(self), count))

    def range(self, parameters: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The least and the most, over all rows of `parameters` and all factors within these bounds."""
        ends = [end[self.parameter] for end in (parameters.min(axis=0), parameters.max(axis=0))]
        sizes = [np.append(size, 1.0)[self.factor] for size in (lower, upper)]
        corners = [end * np.where(end == 0, 0.0, size) for end in ends for size in sizes]
        least, most = np.min(corners, axis=0), np.max(corners, axis=0)
        up, down = self.coefficients.maximum(0), self.coefficients.minimum(0)
        return np.array([up @ least + down @ most, up @ most + down @ least]) + self.infinite

    def __len__(self) -> int:
        return len(self.infinite)


@dataclass(frozen=True, eq=False)
class ParametricProgram:
    """Minimize `unit * costs @ y`. `limits` stacks the rows' limits, the lower bounds and the upper bounds.

    The costs hold the Lagrangian terms of the yearly limits: each one's price times what `y` uses of it.
    """

    matrix: sparse.csr_array
    at_least: np.ndarray
    at_most: np.ndarray
    """Which rows have a lower and which an upper limit."""
    costs: Terms
    limits: Terms
    unit: float = 1.0

    @classmethod
    def of(
        cls, own: Program, coupling: sparse.sparray | None = None, usage: sparse.sparray | None = None
    ) -> ParametricProgram:
        """The rows of `own` also hold `coupling @ plan`, and its columns use `usage @ y` of yearly limits."""
        limits = np.concatenate([own.limit, own.lower, own.upper])
        if coupling is not None:
            coupling = -coupling
            coupling.resize(len(limits), coupling.shape[1])
        costs, sides = Terms.of(own.cost, None if usage is None else usage.T), (own.row_lower, own.row_upper)
        at_least, at_most = map(np.isfinite, sides)
        return cls(own.matrix, at_least, at_most, costs, Terms.of(limits, coupling))

    def normalized(self, parameters: np.ndarray) -> ParametricProgram:
        """In the unit that makes its largest own cost, in any of these hours, `LARGEST_COST`."""
        no_prices = np.zeros(self.costs.factor.max(initial=0) + 1)
        unit = (
            np.abs(self.costs.range(parameters, no_prices, no_prices)).max(initial=0.0) / LARGEST_COST or 1.0
        )
        costs = replace(self.costs, coefficients=self.costs.coefficients / unit)
        return replace(self, costs=costs, unit=self.unit * float(unit))

    @cached_property
    def usage_costs(self) -> Terms:
        """The Lagrangian terms alone. The others stay as zeros, so that the kernel sees the same entries."""
        coefficients = self.costs.coefficients.copy()
        coefficients.data *= self.costs.factor[coefficients.indices] != NONE
        return replace(self.costs, coefficients=coefficients)

    def unstack(self, stacked: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The parts for the rows, the lower bounds and the upper bounds."""
        rows, columns = self.matrix.shape
        return stacked[:rows], stacked[rows : rows + columns], stacked[rows + columns :]

    def given(self, cost: np.ndarray, limits: np.ndarray) -> Program:
        """The ordinary program of these numbers."""
        rows, lower, upper = self.unstack(limits)
        sides = np.where(self.at_least, rows, -np.inf), np.where(self.at_most, rows, np.inf)
        return Program(cost, lower, upper, self.matrix, *sides, np.zeros(len(cost), dtype=bool))

    def multipliers(self, duals: np.ndarray, cost: np.ndarray | float) -> np.ndarray | None:
        """Row duals, and the bound duals that make them dual feasible, stacked as the limits are.

        None if that would put weight on an infinite bound.
        """
        duals = np.where(np.where(duals > 0, self.at_least, self.at_most), duals, 0.0)
        reduced = cost - self._transposed @ duals
        stacked = np.concatenate([duals, np.maximum(reduced, 0.0), np.minimum(reduced, 0.0)])
        if np.abs(stacked[self._infinite]).max(initial=0.0) > _DUAL_TOLERANCE:
            return None
        stacked[self._infinite] = 0.0
        return stacked

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        return self.matrix.T

    @cached_property
    def _infinite(self) -> np.ndarray:
        return np.flatnonzero(self.limits.infinite)

    @cached_property
    def column_keys(self) -> tuple[np.ndarray, np.ndarray]:
        """A hash of each column's entries, and one of its cost too."""
        entries, cost = row_hashes(self.matrix.T.tocsr()), self.costs.coefficients.sum(axis=1)
        return entries, entries + mix(cost.astype(np.float32).astype(float), len(self.at_least))

    @cached_property
    def digests(self) -> tuple[bytes, bytes]:
        """Of all but its unit, and of its rows alone."""
        rows = [self.matrix.indptr, self.matrix.indices, self.matrix.data, self.at_least, self.at_most]
        rest = [np.array([self.limits.factor.max(initial=0)]), self.limits.infinite]
        rest += [part for terms in (self.costs, self.limits) for own in terms.entries for part in own]
        constants = self.limits.coefficients[: len(self.at_least)] @ (self.limits.factor == NONE)
        return digest([*rows, *rest]), digest([*rows, constants])


def digest(arrays: Iterable[np.ndarray]) -> bytes:
    hashed = hashlib.sha256()
    for array in arrays:
        hashed.update(np.ascontiguousarray(array).data)
    return hashed.hexdigest()[:32].encode()
