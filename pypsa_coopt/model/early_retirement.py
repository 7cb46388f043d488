"""Early retirement. An existing asset keeps its one dispatch, and its size in each year is a variable."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_coopt.core import retirement
from pypsa_coopt.core.assets import RETIRING_COLUMN, SIZE, number, sized_components, stated_size, text
from pypsa_coopt.core.horizon import horizon_of, warn_of
from pypsa_coopt.core.retirement import HELD, SOLVED, share_in_service, size_in, stored_sizes
from pypsa_coopt.core.storage import OWNER
from pypsa_coopt.core.timeline import Timeline
from pypsa_coopt.errors import InputError
from pypsa_coopt.model.amendments.rows import ABSENT, Rows
from pypsa_coopt.model.expressions import like, size_terms, sum_by, zero

if TYPE_CHECKING:
    from linopy import LinearExpression, Variable
    from pypsa import Network

_IN_PROPORTION = r"fix-.*-(lower|upper)|p-ramp_limit_(up|down)|energy_balance"
"""PyPSA's rows whose constant is a share of the size, an inflow or an initial state."""


class RetirementSchedule:
    """The MW that some assets of a component are due to have in service.

    A plant is one asset, or the units that follow each other where a case's storage changes its size.
    """

    def __init__(self, timeline: Timeline, component: str, names: pd.Index) -> None:
        static = timeline.n.c[component].static.loc[names]
        self.whole = stated_size(timeline.n, component)[names]
        self.share = share_in_service(timeline, component).loc[names]
        self.plant = text(static, OWNER).mask(text(static, OWNER) == "", names.to_series()).rename("plant")
        self.due = self.in_service(self.whole.to_numpy()[:, None])
        """By plant and year."""
        growth = (1.0 + timeline.data.settings.discount_rate) ** (
            np.array(timeline.years) - timeline.years[0]
        )
        self._price = number(static, retirement.COST, 0.0).to_numpy()[:, None] / growth

    def in_service(self, sizes: pd.DataFrame | np.ndarray) -> pd.DataFrame:
        return (self.share * sizes).groupby(self.plant).sum()

    @property
    def closing(self) -> pd.DataFrame:
        """By plant and year, the MW that leave as scheduled."""
        return (self.due.shift(axis=1, fill_value=0.0) - self.due).clip(lower=0.0)

    @property
    def price(self) -> pd.DataFrame:
        """xi(y) * retirement_cost, by plant and year. Nothing is earned in a year of scheduled closing."""
        price = pd.DataFrame(self._price, self.plant.index, self.due.columns).groupby(self.plant).first()
        return price.mask((self.closing > 0) & (price < 0), 0.0)

    def retired(self, sizes: pd.DataFrame) -> pd.DataFrame:
        """By plant and year, the fewest MW that must retire to leave these sizes."""
        out = self.due - self.in_service(sizes)
        return (out - out.shift(axis=1, fill_value=0.0)).clip(lower=0.0)


def define_retirement(timeline: Timeline) -> list[LinearExpression]:
    """0 <= size(a, y) <= p_nom(a), for each asset that may retire, and each year in which it is due to serve

    Returns the cost, sum(xi(y) * retirement_cost(g) * retired(g, y)).
    """
    n, costs = timeline.n, []
    retirement.drop_sizes(n, SOLVED)
    _name_what_cannot_retire(timeline)
    for component, names in retirement.retirable(timeline):
        schedule, held = (
            RetirementSchedule(timeline, component, names),
            stored_sizes(timeline, component, HELD).loc[names],
        )
        lower, upper = held.fillna(0.0), held.where(held.notna(), schedule.whole, axis=0)
        for year in timeline.years:
            if len(serving := names[schedule.share[year] > 0]):
                bounds = (
                    xr.DataArray(side.loc[serving, year].rename_axis("name")) for side in (lower, upper)
                )
                n.model.add_variables(*bounds, name=f"{component}-{size_in(component, year)}")
        # PyPSA writes a solution only to columns that exist.
        retirement.store_sizes(n, component, held * np.nan, SOLVED)
        if (lower == upper).all(axis=None):
            costs.append(zero(n.model) + float((schedule.retired(held) * schedule.price).sum().sum()))
        else:
            costs += _define_no_return(timeline, component, schedule)
    return costs


def _define_no_return(
    timeline: Timeline, component: str, schedule: RetirementSchedule
) -> list[LinearExpression]:
    """0 <= out(g, y - 1) + retired(g, y) - out(g, y) <= closing(g, y), where out = due - in service

    What has retired stays out, but it may be the part of a plant that was due to close first.
    """
    model, plants, costs = timeline.n.model, schedule.due.index, []
    if horizon_of(timeline.n) is None:
        raise InputError("early_retirement needs a planning horizon. Call n.coopt.set_horizon(...) first.")
    before: LinearExpression | float = 0.0
    for year in timeline.years:
        due, closing, price = (
            xr.DataArray(table[year]) for table in (schedule.due, schedule.closing, schedule.price)
        )
        retired = model.add_variables(0.0, due, name=f"{component}_retired_{year}")
        out = 0 * retired + due
        if (name := f"{component}-{size_in(component, year)}") in model.variables:
            members = {"group": schedule.plant, "name": schedule.plant.index, "weight": schedule.share[year]}
            out = out - sum_by(model[name], pd.DataFrame(members), plants)
        lapsed = retired - out + before
        model.add_constraints(lapsed >= 0.0, name=f"{component}-retirement-{year}-lower")
        model.add_constraints(lapsed <= closing, name=f"{component}-retirement-{year}-upper")
        costs.append((retired * price).sum())
        before = out
    return costs


def _name_what_cannot_retire(timeline: Timeline) -> None:
    for component, obstacle in retirement.obstacles(timeline):
        is_part = text(timeline.n.c[component].static, RETIRING_COLUMN)[obstacle.index] != ""
        for cause in obstacle[(obstacle != "") & ~is_part].unique():
            names = obstacle.index[(obstacle == cause) & ~is_part]
            warn_of(component, names, f"has fixed O&M, but cannot retire early, since {cause}")


def limit_to_what_is_left(timeline: Timeline) -> None:
    """Each constant of an asset's own rows is multiplied by size(a, y) / p_nom(a)

    That covers its limits on output, ramps and level, and its inflow. Totals such as `e_sum_max` stay.
    """
    n = timeline.n
    for component, names in retirement.retirable(timeline):
        # A committed unit's rows hold its status, and `_commit_whole_units` limits that.
        committed = names[number(n.c[component].static, "committable", 0.0)[names] > 0]
        families = pd.Index(list(n.model.constraints))
        for name in families[families.str.fullmatch(f"{component}-({_IN_PROPORTION})")]:
            rows = Rows.take(n.model, name)
            in_proportion(timeline, component, rows, timeline.year_of, committed).add_to(n.model, name)
        _commit_whole_units(timeline, component, committed)
        if component == "StorageUnit" and "StorageUnit-spill" in n.model.variables:
            _limit_spill(timeline, names)


def in_proportion(
    timeline: Timeline, component: str, rows: Rows, years: np.ndarray, but: pd.Index | None = None
) -> Rows:
    """Rows by time and asset, with constant * size(a, y) / p_nom(a) for the constant of one that may retire.

    `years` has the planning year of each time.
    """
    if not any(f"{component}-{size_in(component, y)}" in timeline.n.model.variables for y in timeline.years):
        return rows
    names = rows.template.indexes["name"]
    labels = retiring_labels(timeline, component).reindex(names).loc[:, years].to_numpy().T
    chosen = (labels != ABSENT) & rows.present & ~names.isin([] if but is None else but)
    whole = np.where(chosen, stated_size(timeline.n, component)[names], 1.0)
    factors = np.where(chosen, -rows.rhs, 0.0) / whole
    return replace(
        rows,
        labels=np.concatenate([rows.labels, np.where(chosen, labels, ABSENT)[..., None]], axis=-1),
        coefficients=np.concatenate([rows.coefficients, factors[..., None]], axis=-1),
        rhs=np.where(chosen, 0.0, rows.rhs),
    )


def retiring_labels(timeline: Timeline, component: str) -> pd.DataFrame:
    """By asset and year, the label of the size of what may retire; `ABSENT` for all others."""
    extendable = timeline.n.c[component].static[f"{SIZE[component]}_extendable"]
    return size_terms(timeline, component)[0].mask(extendable, ABSENT, axis=0)


def _commit_whole_units(timeline: Timeline, component: str, names: pd.Index) -> None:
    """unit(a) * status(a, y, p) <= size(a, y), where a unit is a module, or else the whole asset"""
    if names.empty:
        return
    static, status = timeline.n.c[component].static, timeline.n.model[f"{component}-status"].sel(name=names)
    unit = static["p_nom_mod"].where(static["p_nom_mod"] > 0, static["p_nom"])
    most = pd.DataFrame([static["p_nom"] / unit] * len(timeline.snapshots))
    _limit(timeline, component, status, most, f"{component}-status-left")


def _limit_spill(timeline: Timeline, names: pd.Index) -> None:
    """spill(s, y, p) <= inflow(s, y, p) * size(s, y) / p_nom(s)"""
    spill = timeline.n.model["StorageUnit-spill"]
    spill = spill.sel(name=names.intersection(spill.indexes["name"]))
    _limit(timeline, "StorageUnit", spill, timeline.series("StorageUnit", "inflow"), "StorageUnit-spill-left")


def _limit(timeline: Timeline, component: str, variable: Variable, most: pd.DataFrame, name: str) -> None:
    labels, limit = variable.labels.transpose("snapshot", "name"), like(variable, most).to_numpy()
    own = labels.to_numpy()[..., None]
    rows = Rows(labels, own, np.ones(own.shape), "<=", limit, own[..., 0] != ABSENT)
    in_proportion(timeline, component, rows, timeline.year_of).add_to(timeline.n.model, name)


def retired(n: Network) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """By component, the MW that retire in the solution and their present cost, by plant and year.

    A plant goes by the name of its first asset.
    """
    timeline = Timeline(n)
    for component, _, static in sized_components(n):
        sizes = stored_sizes(timeline, component, HELD).fillna(stored_sizes(timeline, component, SOLVED))
        if len(names := static.index[sizes.notna().any(axis=1)]):
            schedule = RetirementSchedule(timeline, component, names)
            mw = schedule.retired(retirement.solved_sizes(timeline, component).loc[names])
            first = names.to_series().groupby(schedule.plant).first().to_numpy()
            yield component, mw.set_axis(first), (mw * schedule.price).set_axis(first)
