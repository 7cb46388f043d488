"""A candidate on the network: one extendable asset for each year in which it can be decided."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_coopt.core.assets import SIZE, number, sized_components, text
from pypsa_coopt.core.horizon import REPLACED, WAITING, Horizon, horizon_of, warn_of
from pypsa_coopt.core.storage import STORAGE
from pypsa_coopt.core.years import by_year
from pypsa_coopt.errors import InputError, Problem

if TYPE_CHECKING:
    from pypsa import Network

CAPITAL = "source_capital"
"""Dollars per MW by decision year, before `transmission_cost_factor`."""
_TOTALS = (
    "e_sum_min",
    "e_sum_max",
    "p_set",
    "marginal_cost_quadratic",
    "state_of_charge_initial",
    "e_initial",
)


def add_assets(n: Network, component: str, static: pd.DataFrame) -> None:
    """`n.add` for a table. It refuses a name in use, which `n.add` would skip."""
    taken = static.index[static.index.isin(n.c[component].static.index) | static.index.duplicated()]
    if not taken.empty:
        raise InputError(Problem("this name is already in use", component, value=name) for name in taken)
    if not len(static):
        return
    known = static.columns.intersection(n.c[component].defaults.index)
    n.add(component, static.index, **{name: static[name] for name in known})
    c = n.c[component]
    ours = static.drop(columns=known)
    columns = {name: _extended(c.static, name, ours[name]) for name in ours}
    kept = c.static.drop(columns=ours.columns, errors="ignore")
    c.static = pd.concat([kept, pd.DataFrame(columns, index=kept.index)], axis=1)


def _extended(static: pd.DataFrame, name: str, values: pd.Series) -> pd.Series:
    """A column with values for the new rows. Text columns stay all text, as netCDF needs."""
    numeric = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    if numeric and (name not in static or pd.api.types.is_numeric_dtype(static[name])):
        column = number(static, name)
    else:
        column, values = text(static, name), text(values.to_frame(name), name)
    column.loc[values.index] = values
    return column


def as_vintages(
    candidates: pd.DataFrame, horizon: Horizon | None, cost_factor: float = 1.0, size: str = "p_nom"
) -> pd.DataFrame:
    """A row `NAME@YEAR` for each candidate and decision year d with d + lead time <= last year [14, 38].

    A vintage whose lifetime holds no planning year is left out. A candidate that has no vintage keeps one
    inactive row, under its own name, as each does while there is no horizon.
    """
    named = candidates.assign(candidate=candidates.index, **{size: 0.0, f"{size}_extendable": False})
    inactive = named.assign(decision_year=np.nan, build_year=0, active=False, capital_cost=0.0)
    if horizon is None:
        return inactive.assign(**{WAITING: 1.0})
    years = np.array(horizon.years)
    lead_time = number(candidates, "lead_time", horizon.lead_time).to_numpy(dtype=int)
    ready = years + lead_time[:, None]
    first_service = np.append(years, -1)[np.searchsorted(years, ready)]
    offered = first_service >= number(candidates, "first_year", 0.0).to_numpy()[:, None]
    offered &= first_service - ready < number(candidates, "lifetime", np.inf).to_numpy()[:, None]
    row, column = np.nonzero(offered)

    vintages = named.iloc[row].assign(
        decision_year=years[column].astype(float),
        build_year=ready[row, column],
        active=True,
        **{f"{size}_extendable": True},
    )
    vintages.index = pd.Index(
        [f"{name}@{year}" for name, year in zip(vintages.index, years[column], strict=True)]
    )
    vintages[REPLACED] = horizon.replacement_factor(vintages)
    vintages["capital_cost"] = _levelled_capital(vintages, horizon) * cost_factor
    never = inactive[~offered.any(axis=1)]
    return pd.concat([part for part in (vintages, never) if len(part)] or [vintages])


def _levelled_capital(vintages: pd.DataFrame, horizon: Horizon) -> np.ndarray:
    capital = by_year(vintages, CAPITAL, horizon.years).to_numpy()
    decided = np.searchsorted(horizon.years, vintages["decision_year"])
    levelling = horizon.levelling(vintages)
    return capital[np.arange(len(vintages)), decided] * levelling


def overnight_capital(vintages: pd.DataFrame, horizon: Horizon) -> pd.Series:
    """The dollars per MW for one build that each `capital_cost` stands for in its decision year."""
    return vintages["capital_cost"] / horizon.levelling(vintages)


def charge_replacements(n: Network) -> None:
    """For the vintages that release 0.2 stored, whose `capital_cost` lacks them."""
    if (horizon := horizon_of(n)) is None:
        return
    for _, _, static in sized_components(n):
        lacks = (
            number(static, "decision_year").notna() & number(static, REPLACED).isna() & (CAPITAL in static)
        )
        if (factor := np.where(lacks, horizon.replacement_factor(static), 1.0)).max() > 1:
            static["capital_cost"] *= factor
            static[REPLACED] = number(static, REPLACED).mask(lacks, factor)


def renew_vintages(
    n: Network, component: str, old: Horizon, new: Horizon, factors: tuple[float, float] = (1.0, 1.0)
) -> None:
    """Offer the candidates under a new horizon, and lines under a new cost factor, with the user's edits.

    Each new vintage is a copy of the old one decided in the same year, or else of the nearest before.
    """
    static = n.c[component].static
    # A column of the user's own may be called `candidate` too.
    ours = static[(text(static, "candidate") != "") & (CAPITAL in static)]
    for is_line, before in ours.groupby((text(ours, "kind") != STORAGE) & (component == "Link"), sort=False):
        _renew(n, component, before, (old, new), factors if is_line else (1.0, 1.0))
    n.c[component].static.drop(columns=WAITING, errors="ignore", inplace=True)


def _renew(
    n: Network,
    component: str,
    before: pd.DataFrame,
    horizons: tuple[Horizon, Horizon],
    factors: tuple[float, float],
) -> None:
    (old, new), extendable = horizons, f"{SIZE[component]}_extendable"
    candidates = before.drop_duplicates("candidate").set_index("candidate")
    fresh = as_vintages(candidates, new, factors[1], SIZE[component])
    templates = before.loc[_nearest_vintages(before, fresh)]

    _warn_of_copied_totals(n, component, templates)
    renewed = templates.set_axis(fresh.index)
    for column in ("decision_year", "build_year", extendable, "active", "capital_cost", REPLACED):
        renewed[column] = fresh[column]
    edited = (templates["decision_year"].notna().to_numpy()) & fresh["decision_year"].notna().to_numpy()
    was, now = templates[edited], renewed[edited]
    edits = was["capital_cost"] - _levelled_capital(was, old) * factors[0]
    edits = overnight_capital(was.assign(capital_cost=edits), old).to_numpy()
    renewed.loc[edited, "capital_cost"] += edits * new.levelling(now)
    for column in (extendable, "active"):
        renewed.loc[edited, column] = was[column].to_numpy()

    add_copies(n, component, renewed, templates.index, replacing=before.index)


def _warn_of_copied_totals(n: Network, component: str, templates: pd.DataFrame) -> None:
    """What the user has set on one vintage in MW or MWh holds once more for each of its copies."""
    c, size = n.c[component], SIZE[component]
    copied = templates.index[templates.index.duplicated()].unique()
    for attr in c.defaults.index.intersection([f"{size}_min", f"{size}_set", *_TOTALS]):
        default, values = c.defaults.at[attr, "default"], c.static.loc[copied, attr]
        is_set = values.notna() & (values != default)
        if attr in c.dynamic:
            is_set |= copied.isin(c.dynamic[attr].columns)
        cause = f"its {attr} now holds for each of several vintages; set it again on those that you mean"
        warn_of(component, copied[is_set], cause)


def add_copies(
    n: Network, component: str, static: pd.DataFrame, sources: pd.Index, replacing: pd.Index | None = None
) -> None:
    """Add assets, each with the series of its source."""
    c, series = n.c[component], {}
    for attr, values in c.dynamic.items():
        if (varying := sources.isin(values.columns)).any():
            series[attr] = values[sources[varying]].set_axis(static.index[varying], axis=1)
    if replacing is not None:
        n.remove(component, replacing)
    add_assets(n, component, static)
    for attr, values in series.items():
        joined = pd.concat([c.dynamic[attr], values], axis=1)
        c.dynamic[attr] = joined.set_axis(n.snapshots).rename_axis(columns="name")


def _nearest_vintages(before: pd.DataFrame, fresh: pd.DataFrame) -> np.ndarray:
    keys = ["candidate", "decision_year"]
    pairs = fresh[keys].reset_index(names="new").merge(before[keys].reset_index(names="old"), on="candidate")
    age = (pairs["decision_year_x"] - pairs["decision_year_y"]).fillna(0.0)
    ranked = pairs.assign(later=age < 0, distance=age.abs()).sort_values(["later", "distance"], kind="stable")
    return ranked.drop_duplicates("new").set_index("new").loc[fresh.index, "old"].to_numpy()
