"""How the unserved energy of a simulated year changes with each size, and with the load at each bus.

These are the derivatives along the year's own failures, so both sides of a comparison have the same ones.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pypsa_coopt.solver.arrays import picker
from pypsa_coopt.solver.decomposition.parametric import NONE
from pypsa_coopt.solver.simulation.batch import Solved, trait
from pypsa_coopt.solver.simulation.compiled import arrays
from pypsa_coopt.solver.simulation.compiled.arbitrage import arbitrage
from pypsa_coopt.solver.simulation.prepared import PreparedSystem
from pypsa_coopt.solver.simulation.system import NOISE, SHED_COST

_LEAST_PRICE = 1e-7
_ENDLESS_MW = 1e12


class Slopes:
    """For one batch. A slope is in MWh a year for a unit of size or a MW of load."""

    def __init__(self, prepared: PreparedSystem, as_new_units: bool) -> None:
        """More of a size first makes its last unit whole, unless it comes `as_new_units`."""
        self._prepared, self._system, self._as_new_units = prepared, prepared.system, as_new_units
        program, count = self._system.program, len(self._system.sizes)
        target, parameter, factor, coefficient = map(
            np.concatenate, zip(*program.limits.entries, strict=True)
        )
        own = factor != NONE
        keys, product = np.unique(np.column_stack([target[own], parameter[own]]), axis=0, return_inverse=True)
        self._target, self._parameter = keys.T
        self._by_size = sparse.csr_array(
            (coefficient[own], (factor[own], product.ravel())), (count, len(keys))
        )
        self._feeds = program.matrix[:, self._system.stores.columns[:, arrays.DRAW]]
        self._store_prices: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def of(self, solved: Solved) -> tuple[np.ndarray, np.ndarray]:
        """By state: those in the sizes, and those in the loads. The stores' come from `of_stores`."""
        system = self._system
        program, duals = system.program, _cleaned(solved.duals / SHED_COST)
        reduced = _cleaned(solved.numbers[:, -len(program.costs) :] / SHED_COST - duals @ program.matrix)
        multipliers = np.hstack([duals, reduced.clip(min=0.0), reduced.clip(max=0.0)])
        products = multipliers.T[self._target] * system.parameters[solved.hour].T[self._parameter]
        by_size = self._by_size @ products
        if len(system.resized):
            by_size += system.resized.slopes(duals, solved.values + solved.origins)
        serves, weights = self._serving(solved), system.weights[solved.hour, None]
        if len(system.store_size):
            prices = (duals @ self._feeds) * weights * serves[system.store_size].T
            self._store_prices.append((solved.lane, solved.hour, prices))
        by_load = np.minimum(duals @ program.matrix[:, system.shed], 1.0)
        return (by_size * serves).T * weights, by_load * weights

    def _serving(self, solved: Solved) -> np.ndarray:
        """By size and state, the share that would serve of as much more as ends the shortfall.

        While the last unit is out, nothing serves until it is whole and another has begun.
        """
        failures = self._system.failures
        serves = 1 - np.vstack([failures.rates[:, solved.hour], np.zeros(len(solved.hour))])[failures.kind_of]
        if self._as_new_units:
            return serves
        sizes = np.flatnonzero(failures.group_of >= 0)
        groups = failures.group_of[sizes]
        mw, whole = failures.group_mw[groups, None], np.minimum(failures.whole_mw[groups, None], _ENDLESS_MW)
        last = (mw - NOISE) % whole + NOISE
        room, shed = (whole - last).clip(min=0.0), solved.values[:, self._system.shed].sum(axis=1)
        needed, new = np.where(shed > NOISE, shed, last), serves[sizes]
        is_out = (solved.out.T[groups] * mw + NOISE / 2) % whole > last
        if_up = new + (1 - new) * np.minimum(room / needed, 1.0)
        serves[sizes] = np.where(is_out, new * needed / (needed + room), if_up)
        return np.asarray(serves)

    def of_stores(self, lanes: int) -> np.ndarray:
        """By lane and size, from the states that `of` has seen. A store sells where energy is dearest."""
        system, stores = self._system, self._system.stores
        savings = np.zeros((lanes, len(stores.size)))
        if self._store_prices:
            lane, hour, prices = map(np.concatenate, zip(*self._store_prices, strict=True))
            prices /= system.durations[hour, None]
            elapsed, traits = np.r_[0.0, system.durations.cumsum()], self._store_traits()
            for one in np.unique(lane):
                rows = np.flatnonzero(lane == one)[np.argsort(hour[lane == one])]
                arbitrage(hour[rows], np.ascontiguousarray(prices[rows]), elapsed, traits, savings[one])
        return np.asarray(-savings @ picker(system.store_size, np.ones(len(stores.size)), len(system.sizes)))

    def _store_traits(self) -> np.ndarray:
        """Their means over the year, for a unit of size."""
        stores = self._system.stores
        mean = stores.table.mean(axis=0)[stores.traits]
        into, out = mean[arrays.EFFICIENCY_IN], mean[arrays.EFFICIENCY_OUT]
        energy, start = mean[arrays.ENERGY] - mean[arrays.FLOOR], np.ones(len(into))
        start[stores.size > 0] = self._prepared.start / trait(self._prepared.stores, arrays.ENERGY, 0).clip(
            min=1e-9
        )
        given, taken = mean[arrays.POWER_OUT] / out, mean[arrays.POWER_IN] * into
        return np.column_stack([energy, energy * start, given, taken, mean[arrays.INFLOW], out, into])


def _cleaned(prices: np.ndarray) -> np.ndarray:
    return np.where(abs(prices) > _LEAST_PRICE, prices, 0.0)
