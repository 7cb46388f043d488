"""One subproblem, and the cuts that follow from its duals."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from pypsa_coopt.solver.decomposition.parametric import NO_PARAMETERS, ParametricProgram, digest

OPTIMALITY, FEASIBILITY = -2, -1
"""Kinds of cut. A kind of 0 or more is the number of a column whose bounds must not cross."""

FORGIVEN = 5e-6
"""An hour whose rows are violated by less, in all, is feasible."""


def _nothing() -> np.ndarray:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class Cut:
    """`constant + slope @ totals` is at most the subproblem's cost; for a feasibility cut, at most zero."""

    kind: int
    duals: np.ndarray
    """What `Subproblem.cut` makes it from."""
    constant: float
    slope: np.ndarray


@dataclass(frozen=True)
class Subproblem:
    """Hours of one program, which are solved one by one and give one cut together.

    A block, or any other part of a built model, is a subproblem of a single hour.
    """

    program: ParametricProgram
    parameters: np.ndarray = field(default_factory=NO_PARAMETERS.copy)
    """A row for each hour."""
    weights: np.ndarray = field(default_factory=NO_PARAMETERS[0].copy)
    by_kernel: bool = False
    constraints: np.ndarray = field(default_factory=_nothing)
    variables: np.ndarray = field(default_factory=_nothing)
    """The model's labels of the program's rows and columns. A merged column has that of its first member."""
    totals: slice = field(default_factory=lambda: slice(0, 0))
    """Its part of all totals, which are the factors of its limits."""
    links: np.ndarray = field(default_factory=_nothing)
    """The yearly limits whose prices are the factors of its costs."""
    budget_totals: np.ndarray = field(default_factory=_nothing)
    budget_weights: np.ndarray = field(default_factory=_nothing)
    """It uses `budget_weights * totals[budget_totals]` of those limits."""

    @property
    def width(self) -> int:
        return int(self.totals.stop - self.totals.start)

    @property
    def is_single(self) -> bool:
        return len(self.weights) == 1

    @property
    def dearest(self) -> float:
        """What a unit of its dearest variable costs over all its hours."""
        costs = self.program.costs.vector(self.parameters.mean(axis=0), np.zeros(len(self.links)))
        return float(self.program.unit * self.weights.sum() * np.abs(costs).max())

    def with_hours(self, parameters: np.ndarray, weights: np.ndarray) -> Subproblem:
        return replace(self, parameters=np.ascontiguousarray(parameters), weights=weights)

    def multipliers(self, kind: int, duals: np.ndarray) -> np.ndarray | None:
        """Of a single hour's stacked limits. `duals` has the prices over the unit, and then the row duals."""
        program, count = self.program, len(self.links)
        costs = program.costs if kind == OPTIMALITY else program.usage_costs
        cost = costs.vector(self.parameters[0], duals[:count] * program.unit)
        if (stacked := program.multipliers(duals[count:], cost)) is not None and kind >= 0:
            _, lower, upper = program.unstack(stacked)
            lower[kind], upper[kind] = 1.0, -1.0
        return None if stacked is None else stacked * self._money(kind)

    def cut(self, kind: int, duals: np.ndarray) -> Cut | None:
        """The dual objective as a function of the totals.

        By weak duality it is valid for any duals, however inexact and wherever they came from, unless they
        put weight on an infinite bound. Then there is no cut. The duals of many hours would be too many to
        keep, so there the slope and the constant stand for them.
        """
        if not self.is_single:
            return Cut(kind, duals, float(duals[-1]), duals[:-1])
        if (multipliers := self.multipliers(kind, duals)) is None:
            return None
        gradient = self.program.limits.gradient(multipliers, self.parameters[0], self.width)
        prices = duals[: len(self.links)] * (self._money(kind) / self.weights[0])
        gradient[self.budget_totals] = -prices * self.budget_weights
        return Cut(kind, duals, float(gradient[-1]), gradient[:-1])

    def _money(self, kind: int) -> float:
        return float(self.program.unit * self.weights[0]) if kind == OPTIMALITY else 1.0

    def padded(self, duals: np.ndarray) -> np.ndarray | None:
        """For `cut`, from the duals that it had before rows were added to its end."""
        added = len(self.links) + len(self.program.at_least) - len(duals) if self.is_single else 0
        return None if added < 0 else np.append(duals, np.zeros(added)) if added else duals

    def fingerprints(self) -> tuple[bytes, bytes, bytes]:
        """Equal for the same subproblem, for one that can use its duals, and for one of the same hours.

        A single hour can use any duals for its rows, as after a change of fuel prices. The cut of many hours
        cannot be worked out anew, so only the very same subproblem may take it over.
        """
        program, rows = (np.frombuffer(part, np.uint8) for part in self.program.digests)
        hours = digest([self.parameters, self.weights, self.budget_totals, np.array([self.width])])
        own = [np.frombuffer(hours, np.uint8), self.budget_weights, np.array([self.program.unit])]
        whole = digest([program, *own])
        return whole, digest([rows, np.array([len(self.links)])]) if self.is_single else whole, hours
