"""The model of a network's blocks, with every hour streamed through it."""

from __future__ import annotations

import warnings
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.assemble.snapshots import Key
from pypsa_coopt.core import assets
from pypsa_coopt.core.cycling import curtailable_plants
from pypsa_coopt.core.horizon import STORAGE_CYCLES
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.storage import OWNER
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.core.uprates import Uprates
from pypsa_coopt.errors import InputWarning
from pypsa_coopt.model import paths
from pypsa_coopt.model.build import Callback, build_model
from pypsa_coopt.model.outages.equipment import listed_outages
from pypsa_coopt.model.reserves import bus_peaks, bus_regions
from pypsa_coopt.planning.hours import storage
from pypsa_coopt.planning.hours.callback import WatchedCallback
from pypsa_coopt.planning.hours.parameters import HourlyParameters
from pypsa_coopt.planning.hours.stretches import HourTimeline, Stretch
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.solver.storage.bidders import UnitInService
from pypsa_coopt.solver.storage.memory import StorageMemory
from pypsa_coopt.solver.storage.solver import StorageSolver
from pypsa_coopt.solver.stream.dispatch import gathered
from pypsa_coopt.solver.stream.layout import NotStreamableError, SnapshotLayout
from pypsa_coopt.solver.stream.model import StreamedModel
from pypsa_coopt.solver.stream.solver import StreamedSolver
from pypsa_coopt.temporal.hours import with_peaks
from pypsa_coopt.temporal.network_hours import Year, with_samples
from pypsa_coopt.temporal.samples import Sample

if TYPE_CHECKING:
    from linopy import Model
    from pypsa import Network
    from xarray import DataArray

# Hours times assets: the tables of one stretch take some hundred bytes for each.
_STRETCH_SIZE = 3_000_000
_SHOWN_HOURS = 4
_PATH_SIDES = {paths.FORWARD: -1.0, paths.REVERSE: 1.0}


class StreamedHours:
    """Builds `n.model`. Raises `NotStreamableError` if that does not tell what the model of all hours is."""

    def __init__(
        self,
        n: Network,
        years: Sequence[Year],
        options: SolveOptions,
        callback: Callback | None,
        on_days: bool,
        has_storage: bool,
    ) -> None:
        """If `on_days`, the hours of `years` are the network's own representative days."""
        if any(year.uneven is not None for year in years):
            raise NotStreamableError("the snapshots' weightings are not all positive and in proportion")
        units = storage.UnitPrograms(n, years, on_days) if has_storage else None
        if PlanningData(n).days or all(year.has_no_blocks for year in years):
            years = [_with_few_blocks(year) for year in years]
            n = _with_own_peaks(n, with_samples(n, years, [year.blocks for year in years]))
        elif has_storage:
            n = with_samples(n, years, [year.blocks for year in years])
        self.n, self.years, self._options = n, years, options
        parameters = HourlyParameters(n, years)
        watched = None if callback is None else WatchedCallback(callback, years, parameters)
        build_model(n, watched, options.model, parameters.means)
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # The first model gave them.
            build_model(parameters.probe, watched, options.model, parameters.means)
        self.probe, self.periods, untied = parameters.probe, parameters.periods(), set[str]()
        self._units: list[list[UnitInService]] | None = None
        if units is not None:
            before = _families(n.model)
            storage.untie(n.model)
            storage.untie(self.probe.model)
            untied = {name for name, _ in before - _families(n.model)}
            self._units = [units.in_service(n.model, at, self.first_snapshot(at)) for at in range(len(years))]
        self._known = StorageMemory()
        if watched is not None:
            watched.check(n, options, untied)

    def open_solver(self, prices: Mapping[str, float] | None, coarse: bool) -> StreamedSolver:
        """The constraints that `prices` names are not imposed. What they hold is charged at those prices."""
        rows, resources = self.n.model.constraints, self._options.resources
        priced = {int(rows[name].labels): price for name, price in (prices or {}).items() if name in rows}
        shown, probed = SnapshotLayout.of(self.n.model), SnapshotLayout.of(self.probe.model)
        stream = partial(StreamedModel, shown, probed, self.periods, priced, resources.tuning)
        if self._units is None:
            return StreamedSolver(stream(), resources, coarse)
        return StorageSolver(stream, shown, self.periods, self._units, self._known, resources, coarse)

    def first_snapshot(self, number: int) -> int:
        """Its labels name the variables and rows of every hour of that year."""
        return int(self.periods[number].shown.positions[0])

    def stretches(
        self, solver: StreamedSolver, solved: Network, number: int, rows: np.ndarray | None = None
    ) -> Iterator[Stretch]:
        """The solver's last plan in some or all hours of year `number`. `solved` has its sizes."""
        year, snapshot = self.years[number], self.first_snapshot(number)
        variables, constraints = _FamilyLabels(), _FamilyLabels()
        for name, variable in self.n.model.variables.items():
            component = name.partition("-")[0]
            if component in solved.all_components and set(variable.dims) == {"snapshot", "name"}:
                variables.add(name, variable.labels, snapshot, solved.c[component].static.index)
        path_names = paths.path_ratings(solved, [])[0].index
        for name, family in self.n.model.constraints.items():
            if name.endswith("nodal_balance"):
                constraints.add(name, family.labels, snapshot, solved.c["Bus"].static.index)
            elif name in _PATH_SIDES:
                constraints.add(name, family.labels, snapshot, path_names)

        pieces = solver.dispatch(number, variables.labels, constraints.labels, rows)
        for hours, values, duals, costs in gathered(pieces, _STRETCH_SIZE // max(len(variables.labels), 1)):
            yield _stretch(solved, year, hours, variables.tables(values), constraints.tables(duals), costs)


def _with_few_blocks(year: Year) -> Year:
    """Representative days, or all hours, are too many snapshots to build. Any few show the model as well."""
    rows = np.unique(np.linspace(0, len(year.blocks) - 1, _SHOWN_HOURS).astype(int))
    weights = np.full(len(rows), year.blocks.weights.sum() / len(rows))
    return replace(year, blocks=Sample(year.blocks.profiles.iloc[rows], weights))


def _with_own_peaks(n: Network, few: Network) -> Network:
    """A reserve margin follows the highest demand in all snapshots of `n`, unless a bus has a `peak_mw`."""
    if len(bus_regions(n)):
        few.c["Bus"].static = with_peaks(few.c["Bus"].static, bus_peaks(Timeline(n)))
    return few


def _families(model: Model) -> set[tuple[str, tuple[int, int]]]:
    """With their labels, since one may be replaced by another of its name."""
    return {(name, family.range) for name, family in [*model.variables.items(), *model.constraints.items()]}


def remove_idle(n: Network, role: assets.Role | None = None) -> None:
    """Remove a solved network's assets of no size, which are most, unless others name them."""
    for component in ("Generator", "Link", "StorageUnit", "Store"):
        size = assets.solved_size(n, component)
        if component in STORAGE_CYCLES:  # The user's own may start full, or have an inflow, at no size.
            size = size.where(assets.text(n.c[component].static, OWNER) != "")
        named = [*paths.path_members(n)["name"], *Uprates(n).table["line"]] if component == "Link" else []
        is_kept = size.index.isin(named) | assets.given_names(n.c[component].static).isin(listed_outages(n))
        if component == "Generator":  # Storage's losses pay the curtailment penalty only beside such a plant.
            is_kept |= size.index.isin(curtailable_plants(n)[:1])
        if role is not None:
            is_kept |= ~assets.has_role(n, component, role)
        n.remove(component, size.index[(size == 0) & ~is_kept])


class _FamilyLabels:
    """Of several families in one snapshot, one after the other. -1 stands for an asset that has none."""

    def __init__(self) -> None:
        self.labels = np.zeros(0, dtype=np.int64)
        self._parts: dict[str, tuple[slice, pd.Index]] = {}

    def add(self, family: str, labels: DataArray, snapshot: int, names: pd.Index) -> None:
        found = labels.isel(snapshot=snapshot, drop=True).to_series().reindex(names, fill_value=-1)
        self._parts[family] = slice(len(self.labels), len(self.labels) + len(names)), names
        self.labels = np.r_[self.labels, found.to_numpy()]

    def tables(self, values: np.ndarray) -> dict[str, pd.DataFrame]:
        return {
            family: pd.DataFrame(values[:, part], columns=names, copy=False)
            for family, (part, names) in self._parts.items()
        }


def _stretch(
    solved: Network,
    year: Year,
    rows: np.ndarray,
    values: dict[str, pd.DataFrame],
    duals: dict[str, pd.DataFrame],
    costs: np.ndarray,
) -> Stretch:
    """Names the results as PyPSA does."""
    results: dict[Key, Callable[[], pd.DataFrame]] = {}
    timeline = HourTimeline(solved, year, rows, results)
    # A circle of references would keep every stretch's tables until the collector next runs in full.
    itself = weakref.proxy(timeline)
    for name in values:
        component, _, attr = name.partition("-")
        results[component, attr] = partial(values.__getitem__, name)
        if attr == "s":
            half_loss = values.get(f"{component}-loss", 0.0) / 2
            results[component, "p0"] = cache(partial(values[name].add, half_loss))
            results[component, "p1"] = cache(partial(values[name].rsub, half_loss))
        elif attr == "p" and component in ("Link", "Process"):
            for port in solved.c[component].static.filter(regex=r"^bus\d+$"):
                results[component, f"p{port[3:]}"] = partial(_at_port, itself, component, port[3:])
    if "StorageUnit-p_store" in values:
        results["StorageUnit", "p"] = partial(
            values["StorageUnit-p_dispatch"].sub, values["StorageUnit-p_store"]
        )
    results["Load", "p"] = lambda: itself.series("Load", "p_set")

    weight = year.weightings["objective"] * timeline.year_weights.iloc[0]
    balances = [table for name, table in duals.items() if name not in _PATH_SIDES]
    results["Bus", "marginal_price"] = cache(lambda: sum(balances) / weight)
    path_prices = pd.DataFrame(0.0, index=range(len(rows)), columns=paths.path_ratings(solved, [])[0].index)
    for name in _PATH_SIDES.keys() & duals.keys():
        path_prices += _PATH_SIDES[name] * duals[name] / weight
    return Stretch(
        year, rows, timeline, costs * year.hours.weights[rows], path_prices.set_axis(timeline.snapshots)
    )


def _at_port(timeline: Timeline, component: str, port: str) -> pd.DataFrame:
    """What a link or a process takes from the bus at a port."""
    dispatch = timeline.series(component, "p")
    if component == "Link" and port == "0":
        return dispatch
    attr = f"rate{port}" if component == "Process" else "efficiency" if port == "1" else f"efficiency{port}"
    is_used = timeline.n.c[component].static[f"bus{port}"] != ""
    return -dispatch * timeline.series(component, attr) * is_used
