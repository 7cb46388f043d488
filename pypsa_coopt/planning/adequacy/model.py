"""From a network and the sizes of a plan to the systems that are simulated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.core import assets
from pypsa_coopt.core.failure_columns import DERATED, RATE, UNIT
from pypsa_coopt.core.storage import OWNER
from pypsa_coopt.model.build import Callback
from pypsa_coopt.model.expressions import FLOW
from pypsa_coopt.planning.adequacy import stores
from pypsa_coopt.planning.adequacy.hour import Hour, HourModel
from pypsa_coopt.planning.adequacy.network import for_emergencies
from pypsa_coopt.planning.adequacy.steps import Steps
from pypsa_coopt.planning.adequacy.units import failing_assets, hourly_rates, units_of
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.solver import precompile
from pypsa_coopt.solver.arrays import picker
from pypsa_coopt.solver.decomposition.parametric import NONE, ParametricProgram, Terms
from pypsa_coopt.solver.decomposition.presolve import Presolve, Ranges
from pypsa_coopt.solver.resources import on_one_thread
from pypsa_coopt.solver.simulation.compiled.arrays import INFLOW, Stores
from pypsa_coopt.solver.simulation.system import SHED_COST, Failures, System
from pypsa_coopt.temporal.network_hours import Year

if TYPE_CHECKING:
    from pypsa import Network

# Loads of other carriers yield to electricity, and come before keeping storage full.
_OTHER_LOAD_COST = 30.0


@dataclass(frozen=True, eq=False)
class PlannedYear:
    """One planning year of one plan."""

    steps: Sequence[Steps]
    systems: Sequence[System]
    """These two are by weather year."""
    loads: Terms
    """What each bus can shed."""
    supply: np.ndarray
    delivered: np.ndarray
    """MW of electricity, for a unit of each plant's column, and of each store's output."""
    largest_mw: float
    """Of the units that can fail."""

    @property
    def demand_mwh(self) -> np.ndarray:
        """By bus, the mean of the weather years."""
        return np.asarray(
            np.mean([one.weights @ self.loads.at(one.parameters, one.sizes) for one in self.systems], axis=0)
        )


class AdequacyModel:
    """Built once for a network, and then given the sizes of any plan of it."""

    @on_one_thread()
    def __init__(
        self, n: Network, years: Sequence[Year], options: SolveOptions, callback: Callback | None
    ) -> None:
        self.failing, self.years = failing_assets(n), {year.year: year for year in years}
        for code in (precompile.KERNEL, precompile.SIMULATION):
            precompile.start(code)
        self.n = for_emergencies(n)
        self._hours = HourModel(self.n, years, options, callback)
        self.assets, self.buses = self._hours.assets, pd.Index(self._hours.shedders)

    @on_one_thread()
    def planned(self, year: int, given: pd.DataFrame, load_factor: float = 1.0) -> PlannedYear:
        """`given` is as `sizes_in` has it. The factor multiplies all electric loads."""
        table = given.reindex(self.assets, fill_value=0.0)
        hour, sizes = self._hours.hour(year, table.max(axis=1)), table[year].replace(np.inf, 1.0)
        raw, failing = _RawHour(hour), self.assets.get_indexer(self.failing.index)
        self._lift_minimums(raw, sizes.to_numpy())
        shed = hour.columns["Generator-p"][self._hours.shedders.index].to_numpy()
        raw.cost[shed] = SHED_COST
        raw.scale[np.r_[hour.balances[self.buses], hour.places("Shedding-p-upper")]] = load_factor
        raw.add_relief(hour.balances, self.buses)
        storage, columns = self._add_stores(raw)
        is_network = np.zeros(len(raw.cost), dtype=bool)
        for component, variable in FLOW.items():
            own = hour.columns.get(variable, pd.Series(dtype=np.int64))
            is_network[own] = assets.is_transmission(self.n, component)[own.index]

        program, lowest = raw.program(), sizes.to_numpy().copy()
        lowest[failing] = 0.0
        group = 1 * is_network
        group[np.r_[shed, columns.ravel()]] = 2 + np.arange(len(shed) + columns.size)
        presolve = Presolve(program, Ranges(raw.extremes, lowest, sizes.to_numpy()), group)
        merged = picker(presolve.merged, np.ones(len(group)), len(presolve.columns))
        is_first = np.isin(np.arange(len(group)), presolve.columns)
        resized = replace(
            hour.resized,
            rows=np.searchsorted(presolve.rows, hour.resized.rows),
            flows=sparse.csr_array(
                hour.resized.flows @ (merged * is_first[:, None]).tocsr()[: hour.resized.flows.shape[1]]
            ),
        )

        units, systems = units_of(self.n, self.failing, table[year], year), []
        steps = [Steps(self.years[year], one) for one in self.years[year].hours.weather_years]
        losses = self._losses(hour, program.limits, presolve, failing[units["asset"].unique()])
        for own in steps:
            failures = self._failures(own, units, *losses)
            built, initial = self._stores(own, storage, presolve.merged[columns], sizes, failures)
            systems.append(
                System(
                    program=presolve.program,
                    sizes=sizes.to_numpy(),
                    parameters=raw.parameters[own.rows],
                    weights=own.weights,
                    shed=presolve.merged[shed],
                    is_network=is_network[presolve.columns],
                    resized=resized,
                    failures=failures,
                    stores=built,
                    store_size=self.assets.get_indexer(storage),
                    initial=initial,
                )
            )
        loads = presolve.program.limits.select(sum(presolve.program.matrix.shape) + presolve.merged[shed])
        fed = program.matrix[hour.balances[self.buses].to_numpy()].sum(axis=0)
        supply = (fed * (group == 0)).clip(min=0.0)[presolve.columns]
        owners = pd.concat({one: assets.text(self.n.c[one].static, OWNER) for one in stores.OUTPUT})
        is_owned = owners.reindex(storage).to_numpy() != ""
        delivered = np.where(is_owned, 1.0, fed[columns[:, 0]])
        return PlannedYear(
            steps, systems, loads, supply, delivered, float(np.max(units["mw"].to_numpy(), initial=0.0))
        )

    def _lift_minimums(self, raw: _RawHour, sizes: np.ndarray) -> None:
        """Every plant may stop. One whose profile includes its outages gives more while it is up."""
        hour, ones = raw.hour, np.ones(len(sizes))
        lower = hour.places(r"(Generator|Link|Process)-(fix|ext)-p-lower").to_numpy()
        raw.scale[lower[hour.program.limits.select(lower).range(raw.extremes, ones, ones)[0] >= 0]] = 0.0
        derated = self.failing[
            (self.failing[DERATED] == 1) & (self.failing.index.get_level_values(0) == "Generator")
        ]
        upper = hour.places(r"Generator-(fix|ext)-p-upper")
        rate = derated[RATE].droplevel(0).reindex(upper.index).dropna()
        rows = upper[rate.index].to_numpy()
        highest = hour.program.limits.select(rows).range(raw.extremes, ones, ones)[1]
        raw.scale[rows] = np.maximum(1 / np.maximum(np.maximum(1 - rate, highest), 1e-9), 1.0)

    def _add_stores(self, raw: _RawHour) -> tuple[pd.MultiIndex, np.ndarray]:
        """Those in service, and their three columns. The model's own are held at zero."""
        names, columns, matrix = [], [np.zeros((0, 3), dtype=np.int64)], raw.hour.program.matrix
        for component, variable in stores.OUTPUT.items():
            output = raw.hour.columns.get(variable, pd.Series(dtype=np.int64))
            if len(output := output[stores.carries_energy(self.n, component)[output.index]]):
                given = matrix[:, output.to_numpy()]
                intake = raw.hour.columns.get(f"{component}-p_store", output)[output.index].to_numpy()
                taken = matrix[:, intake] if component == "StorageUnit" else -given
                raw.dropped += [*output, *intake]
                columns.append(np.column_stack([raw.add_columns(one) for one in (given, taken, given)]))
                names += [(component, name) for name in output.index]
        return pd.MultiIndex.from_tuples(names, names=[None, None]), np.vstack(columns)

    def _losses(
        self, hour: Hour, limits: Terms, presolve: Presolve, built: np.ndarray
    ) -> tuple[Terms, np.ndarray, np.ndarray]:
        """A generator loses its output, and a link its flow in both directions."""
        rows, sizes = [], []
        for component, sides in (("Generator", "upper"), ("Link", "upper|lower"), ("Process", "upper|lower")):
            own = hour.places(rf"{component}-(fix|ext)-p-({sides})")
            numbers = self._hours.numbers(component, own.index)
            rows += own[np.isin(numbers, built)].tolist()
            sizes += numbers[np.isin(numbers, built)].tolist()
        moved = sparse.coo_array(presolve.stacking[:, rows])
        amounts = limits.combined(picker(np.array(rows, dtype=np.int64)[moved.col], moved.data, len(limits)))
        return amounts, np.array(sizes, dtype=np.int64)[moved.col], moved.row.astype(np.int64)

    def _failures(
        self, steps: Steps, units: pd.DataFrame, losses: Terms, sizes: np.ndarray, targets: np.ndarray
    ) -> Failures:
        numbers, built = self.assets.get_indexer(self.failing.index), units["asset"].unique()
        kind, rates, repair = hourly_rates(self.n, self.failing, steps)
        kind_of, group_of = np.full((2, len(self.assets)), -1)
        kind_of[numbers], group_of[numbers[built]] = kind, np.arange(len(built))
        return Failures(
            rates=rates,
            repair_hours=repair,
            kind_of=kind_of,
            group_of=group_of,
            group_mw=units.groupby("asset")["mw"].sum().to_numpy(),
            whole_mw=self.failing[UNIT].fillna(np.inf).to_numpy()[built],
            unit_key=units["key"].to_numpy(copy=True),
            unit_size=numbers[units["asset"]],
            unit_share=units["share"].to_numpy(copy=True),
            losses=losses,
            loss_size=sizes,
            loss_target=targets,
        )

    def _stores(
        self, steps: Steps, storage: pd.MultiIndex, columns: np.ndarray, sizes: pd.Series, failures: Failures
    ) -> tuple[Stores, np.ndarray]:
        """Also their initial levels. These and the inflow shrink with a store that retires in part."""
        size = sizes[storage].to_numpy(dtype=float, copy=True)
        traits, table = stores.traits_of(self.n, storage, steps)
        rating, initial, whole = (np.zeros(len(storage)) for _ in range(3))
        for component in storage.unique(0):
            own = storage.get_level_values(0) == component
            names = storage.get_level_values(1)[own]
            rating[own] = stores.ratings(self.n, component, sizes)[names]
            initial[own] = stores.initial_levels(self.n, component)[names]
            whole[own] = assets.fixed_size(self.n, component)[names]
        whole = np.where(whole > 0, whole, np.where(size > 0, size, np.inf))
        if len(fed := np.flatnonzero(table[:, traits[INFLOW]].any(axis=0))):
            inflows = table[:, traits[INFLOW, fed]] / whole[fed]
            traits[INFLOW, fed], table = table.shape[1] + np.arange(len(fed)), np.hstack([table, inflows])
        group = failures.group_of[self.assets.get_indexer(storage)]
        table, durations = np.ascontiguousarray(table), steps.durations.copy()
        return Stores(columns, group, size, rating, traits, table, durations), initial * size / whole


class _RawHour:
    """An hour's program while columns are added, each from 0 to a parameter or without a limit."""

    def __init__(self, hour: Hour) -> None:
        self.hour, self.parameters, self.dropped = hour, hour.parameters, list[int]()
        self.cost, self.scale = np.zeros(len(hour.program.costs)), np.ones(len(hour.program.limits))
        self._columns, self._bounds = [hour.program.matrix], list[int]()

    @property
    def extremes(self) -> np.ndarray:
        return np.array([self.parameters.min(axis=0), self.parameters.max(axis=0)])

    def add_columns(
        self, entries: sparse.sparray, cost: float = 0.0, most: np.ndarray | None = None
    ) -> np.ndarray:
        count, first = entries.shape[1], self.parameters.shape[1]
        self._columns.append(entries)
        self._bounds += [-1] * count if most is None else list(range(first, first + count))
        self.parameters = self.parameters if most is None or not count else np.hstack([self.parameters, most])
        self.cost = np.r_[self.cost, np.full(count, cost)]
        return np.arange(len(self.cost) - count, len(self.cost))

    def add_relief(self, balances: pd.Series, shedding: pd.Index) -> None:
        """A negative load may be curtailed, and a load of another carrier may go unserved."""
        limits, height = self.hour.program.limits, len(self.hour.program.at_least)
        sizes = np.zeros(limits.factor.max(initial=0) + 1)
        least, most = limits.select(balances.to_numpy()).range(self.extremes, sizes, sizes)
        for sign, cost, chosen in (
            (-1.0, 0.0, least < 0),
            (1.0, _OTHER_LOAD_COST, (most > 0) & ~balances.index.isin(shedding)),
        ):
            rows = balances.to_numpy()[chosen]
            amounts = (sign * self.scale[rows] * limits.select(rows).at(self.parameters, sizes)).clip(min=0.0)
            self.add_columns(picker(rows, np.full(len(rows), sign), height).T, cost, amounts)

    def program(self) -> ParametricProgram:
        own, bounds = self.hour.program, np.array(self._bounds, dtype=np.int64)
        (height, width), count = own.matrix.shape, len(bounds)
        places = np.r_[
            np.arange(height + width),
            np.full(count, -1),
            height + width + np.arange(width),
            np.full(count, -1),
        ]
        scale = self.scale.copy()
        scale[np.add.outer([height, height + width], np.array(self.dropped, dtype=np.int64))] = 0.0
        limits = own.limits.combined(picker(places, scale[places], len(own.limits)))
        given = picker(
            np.r_[np.full(len(places) - count, -1), bounds], np.ones(len(places)), self.parameters.shape[1]
        )
        limits = Terms(
            sparse.hstack([limits.coefficients, given], format="csr"),
            np.r_[limits.parameter, np.arange(given.shape[1])],
            np.r_[limits.factor, np.full(given.shape[1], NONE)],
            limits.infinite + np.r_[np.zeros(len(places) - count), np.where(bounds < 0, np.inf, 0.0)],
        )
        matrix = sparse.hstack(self._columns, format="csr")
        return ParametricProgram(matrix, own.at_least, own.at_most, Terms.of(self.cost), limits)
