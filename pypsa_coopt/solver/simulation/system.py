"""What is simulated: the program of an hour, the units that fail, and the stores that carry energy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.decomposition.parametric import LARGEST_COST, ParametricProgram, Terms, digest
from pypsa_coopt.solver.simulation.compiled.arrays import Chains, Stores

SHED_COST = LARGEST_COST
NOISE = 1e-5
"""Less than this is the kernel's tolerance, and no shortfall."""
_CERTAIN = 40.0
"""A hazard that no random number of 52 bits survives."""


@dataclass(frozen=True, eq=False)
class Failures:
    """Whatever has one of the system's sizes may belong to a group, whose units fail one by one."""

    rates: np.ndarray
    """By kind and hour, the share of the time that a unit is out."""
    repair_hours: np.ndarray
    """By kind, their mean."""
    kind_of: np.ndarray
    group_of: np.ndarray
    """By size, or -1. One that is 0 has a kind, but no group."""
    group_mw: np.ndarray
    whole_mw: np.ndarray
    """By group, its power and that of a whole unit. Its last unit has the rest."""
    unit_key: np.ndarray
    unit_size: np.ndarray
    """By unit, the number of the size that it is a part of."""
    unit_share: np.ndarray
    losses: Terms
    """What a limit loses if all of a size is out."""
    loss_size: np.ndarray
    loss_target: np.ndarray
    """Among the program's stacked limits."""

    @property
    def groups(self) -> int:
        return int(self.group_of.max(initial=-1)) + 1

    def chains(self, durations: np.ndarray) -> Chains:
        """Their chance of being out is the rate in every hour. Repairs are hastened only if that needs it.

        With a step as long as a repair, the states of two steps are independent.
        """
        before, rates = self.rates[:, :-1], self.rates[:, 1:]
        repaired = np.minimum(durations[:-1] / self.repair_hours[:, None], 1 - rates)
        repaired = np.maximum(repaired, 1 - rates / np.where(before > 0, before, np.inf) - (before == 0))
        failing = (rates - before * (1 - repaired)) / np.where(before < 1, 1 - before, np.inf)
        with np.errstate(divide="ignore"):
            hazards = np.minimum(-np.log1p(-np.clip([failing, repaired], 0.0, 1.0)), _CERTAIN)
        summed = np.concatenate([np.zeros((2, len(rates), 1)), hazards.cumsum(axis=2)], axis=2)
        kind, group = self.kind_of[self.unit_size], self.group_of[self.unit_size]
        return Chains(self.unit_key, kind, group, self.unit_share, self.rates[:, 0].copy(), summed)


@dataclass(frozen=True, eq=False)
class Resized:
    """Equations `flow = size * (...)`, whose coefficients hold a size, as the law on real circuits does."""

    rows: np.ndarray
    flows: sparse.csr_array
    """By equation, its coefficients in the columns of the flow."""
    per_size: sparse.csr_array
    """By size and equation: one over the sum of the equation's sizes, for each of them."""

    def __len__(self) -> int:
        return len(self.rows)

    def slopes(self, duals: np.ndarray, values: np.ndarray) -> np.ndarray:
        """By size and state. A larger size works as a higher right-hand side would."""
        return np.asarray(self.per_size @ (duals.T[self.rows] * (self.flows @ values.T)))


@dataclass(frozen=True, eq=False)
class System:
    """One year of hours, in their order."""

    program: ParametricProgram
    """The factors of its limits are the `sizes`. Its costs are steady, and the `shed` columns' is highest."""
    sizes: np.ndarray
    parameters: np.ndarray
    weights: np.ndarray
    """The hours of a year that each step stands for."""
    shed: np.ndarray
    is_network: np.ndarray
    """By column, whether it is a flow that a copper plate would not limit."""
    resized: Resized
    failures: Failures
    stores: Stores
    """Built or not."""
    store_size: np.ndarray
    """The number of each one's size."""
    initial: np.ndarray
    """Each store's level at the start; NaN if it starts a year as it ends it."""

    @property
    def durations(self) -> np.ndarray:
        return np.asarray(self.stores.durations)

    @property
    def digest(self) -> bytes:
        failures = [one for one in vars(self.failures).values() if isinstance(one, np.ndarray)]
        own = [one for one in vars(self).values() if isinstance(one, np.ndarray)]
        return digest([np.frombuffer(self.program.digests[0], np.uint8), *own, *failures, *self.stores])

    @property
    def cost(self) -> np.ndarray:
        return self.program.costs.steady(np.zeros(0))
