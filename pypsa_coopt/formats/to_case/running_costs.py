"""A generator's marginal cost and emissions, as a heat rate, a fuel and a variable cost."""

import numpy as np
import pandas as pd

from pypsa_coopt.case.notes import unique_names
from pypsa_coopt.core.assets import text
from pypsa_coopt.core.fleet import Fleet
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.technologies import MMBTU_PER_MWH, MOTOR_LOAD
from pypsa_coopt.core.years import by_year, renamed
from pypsa_coopt.formats.to_case.profiles import agree
from pypsa_coopt.formats.to_case.source import Source, stacked


def running_costs(
    source: Source, fleet: Fleet, static: pd.DataFrame, kind: pd.Series
) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    """The columns `heat_rate`, `fuel` and `vom`, the `fuels` table, and each generator's tons per MMBtu.

    What a generator's fuel does not explain is its `vom`. If that varies within a year, all of the
    generator's cost becomes a fuel of its own, with a profile.
    """
    timeline, fuels = source.timeline, _fuels(source)
    producing = timeline.series("Generator", "p_max_pu")[static.index] >= 0
    cost = timeline.series("Generator", "marginal_cost")[static.index]
    source.notes.about(
        static.index[((cost != 0) & ~producing).any()], "In a case, consuming has no cost. That is new for"
    )
    cost = cost.where(producing & (kind != MOTOR_LOAD))
    fuel = text(static, "source_fuel").where(lambda names: names.isin(fuels.index), "")
    heat_rate = by_year(static, "source_heat_rate", source.years, 0.0)
    rest = (
        cost
        - timeline.spread(heat_rate) * _prices(source, fuels).reindex(columns=fuel, fill_value=0.0).to_numpy()
    )
    vom = source.yearly(rest, "max").round(10)
    varies = ~agree(vom.to_numpy(), source.yearly(rest, "min").to_numpy()).all(axis=1)

    intensity = fleet.emission_intensity[static.index].where(producing)
    needs_heat = (heat_rate == 0) & (
        (source.yearly(intensity.abs(), "max") > 0) | np.reshape(varies, (-1, 1))
    )
    efficiency = source.yearly(timeline.series("Generator", "efficiency")[static.index], "mean")
    if needs_heat.any(axis=None):
        heat_rate = heat_rate.mask(needs_heat, MMBTU_PER_MWH / efficiency.where(efficiency > 0, 1.0))
        fuel = fuel.mask(needs_heat.any(axis=1), "")
        vom = vom.mask(needs_heat.any(axis=1), source.yearly(cost, "max"), axis=0)
        varies |= needs_heat.any(axis=1) & (source.yearly(cost, "max") > source.yearly(cost, "min")).any(
            axis=1
        )

    # A plant with a heat rate and no fuel would look like a slip, so a steady cost becomes a fuel too.
    own = static.index[varies | needs_heat.any(axis=1)]
    own_fuels = _own_fuels(
        source, (cost / timeline.spread(heat_rate).where(lambda h: h > 0))[own], fuels.index
    )
    fuel[own], vom.loc[own] = own_fuels.index.tolist(), 0.0

    columns = [
        source.settled(heat_rate, "heat_rate", renamed(static, "source_heat_rate", "heat_rate")),
        fuel.rename("fuel"),
        source.settled(vom, "vom", renamed(static, "source_vom", "vom")),
    ]
    table = pd.concat(columns, axis=1).replace({"heat_rate": {0.0: np.nan}, "vom": {0.0: np.nan}})
    return table, stacked([fuels, own_fuels]), _emission_rates(source, intensity, heat_rate)


def _fuels(source: Source) -> pd.DataFrame:
    fuels = PlanningData(source.n).fuels
    profile = text(fuels, "profile")
    return fuels.assign(profile=profile.where(profile.isin(list(source.profiles.values)), ""))


def _prices(source: Source, fuels: pd.DataFrame) -> pd.DataFrame:
    shapes = np.array([source.profiles.values[name] for name in fuels["profile"]], dtype=float)
    prices = source.timeline.spread(by_year(fuels, "price", source.years, 0.0))
    return prices * shapes.reshape(len(fuels), len(prices)).T


def _own_fuels(source: Source, prices: pd.DataFrame, taken: pd.Index) -> pd.DataFrame:
    fits = [source.profiles.scaled(values.to_numpy(), "", f"{name} price") for name, values in prices.items()]
    names = unique_names((f"{name} fuel" for name in prices), taken)
    sizes = pd.DataFrame([size for size, _ in fits], index=names, columns=source.years, dtype=float)
    return source.settled(sizes, "price").assign(profile=[profile for _, profile in fits])


def _emission_rates(source: Source, intensity: pd.DataFrame, heat_rate: pd.DataFrame) -> pd.Series:
    """NaN for a generator that burns nothing, to which any rate is the same."""
    rates = intensity / source.timeline.spread(heat_rate.where(heat_rate > 0))
    source.notes.about(
        rates.columns[~agree(rates.max().to_numpy(), rates.min().to_numpy())],
        "A technology has one emission rate, so these, whose efficiency varies, emit at their mean",
    )
    return rates.mean()
