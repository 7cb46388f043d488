"""The section that shows plans hour by hour: prices, congestion, the hardest week, and weather years."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle

import numpy as np
import pandas as pd

from pypsa_coopt.planning.hours.views import LINE, PATH
from pypsa_coopt.report import style, wording
from pypsa_coopt.report.maps.symbols import symbols_for
from pypsa_coopt.report.page import reshape
from pypsa_coopt.report.page.curves import Curve, Curves, Ticks, points, scale_for, tick_labels
from pypsa_coopt.report.page.exhibits import Exhibit, MoneyUnit, exhibit, fitting_unit
from pypsa_coopt.report.results import PLAN_TITLES, Scenario, Tables, rows_of

_MOST_TECHNOLOGIES, _MOST_LINES = 6, 12
_TECHNOLOGY_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.SKY, style.PINK, style.GREY, style.YELLOW)
_OFF_SCALE = 3


def hour_by_hour(scenario: Scenario, tables: Tables, money: MoneyUnit) -> list[list[Curves | Exhibit | None]]:
    """The rows of the section."""
    prices, weeks, outputs, congestion = (
        rows_of(tables, name, scenario)
        for name in ("price_duration", "hardest_week", "hardest_week_output", "congestion_hours")
    )
    rows: list[list[Curves | Exhibit | None]] = []
    if scenario.views:
        rows.append([_durations(prices[prices["plan"] == key], prices, money) for key in scenario.views])
        rows.append([_congested(congestion, kind, list(scenario.views), money) for kind in (PATH, LINE)])
    for key in scenario.views:
        week = weeks[weeks["plan"] == key]
        rows.append([_week(week, outputs[outputs["plan"] == key], outputs), _week_prices(week, money)])
    titles = {
        "weather_years": ("Each weather year", "The plans were made for these years together."),
        "other_weather_years": (
            "Other weather years",
            "A trial on years that differ from those planned for. No other figure on this page is of them.",
        ),
    }
    for name, (title, caption) in titles.items():
        if len(years := rows_of(tables, name, scenario)):
            totals = years.groupby(["weather_year", "plan"], sort=False).agg(
                cost_usd=("cost_usd", "sum"), most_shed_mwh=("shed_mwh", "max")
            )
            caption += (
                " The cost is that of all planning years, capital included, if each had this weather. "
                "Shedding is that of the worst planning year."
            )
            shown = totals.reset_index().sort_values("weather_year", kind="stable")
            rows.append([exhibit(shown, title, caption, money)])
    return rows


def _durations(own: pd.DataFrame, everyone: pd.DataFrame, money: MoneyUnit) -> Curves | None:
    """All plans share a scale, which leaves out rare peaks that would flatten the rest."""
    if own["price_usd_per_mwh"].isna().all():
        return None
    prices = everyone["price_usd_per_mwh"]
    usual = prices[everyone["hours_share"] >= 0.02].max()
    scale = scale_for(prices.min(), usual if prices.max() > _OFF_SCALE * usual > 0 else prices.max())
    curves = [
        Curve(
            str(year or "Price"), colour, points(100 * rows["hours_share"], rows["price_usd_per_mwh"], scale)
        )
        for (year, rows), colour in zip(own.dropna().groupby("year"), cycle(style.PALETTE))
    ]
    caption = "The mean of the buses' prices, weighted by their demand, and not discounted."
    if (peak := own["price_usd_per_mwh"].max()) > scale[-1]:
        caption += f" The highest, {wording.significant(peak)}, is off the scale."
    title = f"Price duration, {PLAN_TITLES[own['plan'].iloc[0]].lower()} plan"
    across: Ticks = [(share, f"{share}%") for share in range(0, 101, 25)]
    label = "Share of hours with at least this price"
    return Curves(title, money.currency.per("MWh"), curves, tick_labels(scale), across, label, caption)


def _congested(congestion: pd.DataFrame, kind: str, plans: list[str], money: MoneyUnit) -> Exhibit | None:
    rows = congestion[congestion["kind"] == kind]
    if rows.empty:
        return Exhibit("Hours at the rating", "No line reaches its rating.", [], []) if kind == LINE else None
    wide = (
        rows.pivot(index=["name", "year"], columns="plan", values="hours").reindex(columns=plans).fillna(0.0)
    )
    wide = wide.loc[wide.max(axis=1).sort_values(ascending=False, kind="stable").index]
    table = reshape.without_unknown_years(wide.reset_index().rename(columns={"name": kind}))
    if kind == PATH:
        title, caption = "Hours of congestion", "Hours a year in which the path has a shadow price."
    else:
        title = "Hours at the rating"
        caption = "Hours a year. A tie can leave a line at its rating when more capacity would gain nothing."
    return exhibit(table, title, caption, money, _MOST_LINES)


def _week(week: pd.DataFrame, output: pd.DataFrame, everyone: pd.DataFrame) -> Curves:
    hours = week.set_index("hour")
    largest = everyone["output_mw"].abs().groupby(everyone["technology"]).sum().nlargest(_MOST_TECHNOLOGIES)
    mw = output.pivot(index="hour", columns="technology", values="output_mw").reindex(hours.index).fillna(0.0)
    layers = [(name, colour, mw[name]) for name, colour in _colours(largest.index).items() if name in mw]
    layers.append(("All others", style.GRID, mw.drop(columns=largest.index, errors="ignore").sum(axis=1)))
    layers.append(("Load shed", style.VERMILION, hours["shed_mw"]))
    values = np.array([layer for *_, layer in layers], dtype=float)
    highest = max(values.clip(min=0.0).sum(axis=0).max(), hours["demand_mw"].max())
    unit = fitting_unit(highest, ("MW", "GW"))
    scale = scale_for(values.clip(max=0.0).sum(axis=0).min() / unit.size, highest / unit.size)
    x = np.linspace(0, 100, len(hours))
    curves = list(_stacked(x, [(name, colour, mw / unit.size) for name, colour, mw in layers], scale))
    curves.append(Curve("Demand", style.INK, points(x, hours["demand_mw"] / unit.size, scale)))
    first = week.iloc[0]
    reason = (
        f"shed most ({wording.energy(hours['shed_mw'].sum())})"
        if hours["shed_mw"].any()
        else "have the most demand beyond what weather-driven plants could give; no hour sheds load"
    )
    caption = (
        f"Of all the years, these {len(hours)} hours in a row {reason}. They start at hour {first['hour']:,}"
        f"{wording.in_year(first['year'])}, in weather year {first['weather_year']}."
    )
    title = f"Hardest week, {PLAN_TITLES[first['plan']].lower()} plan"
    return Curves(title, unit.label, curves, tick_labels(scale), _days(week), "Day of the year", caption)


def _colours(technologies: Iterable[str]) -> dict[str, str]:
    """Those of the maps, unless two would share one, since areas have no shape to tell them apart."""
    symbols, free, chosen = symbols_for(technologies), list(_TECHNOLOGY_COLOURS), {}
    for name, symbol in symbols.items():
        if symbol.colour in free:
            chosen[name] = free.pop(free.index(symbol.colour))
    return {name: chosen.get(name) or free.pop() for name in symbols}


def _stacked(
    x: np.ndarray, layers: Sequence[tuple[str, str, pd.Series]], scale: Sequence[float]
) -> Iterator[Curve]:
    """Output is stacked upwards, and consumption downwards."""
    above, below = np.zeros((2, len(x)))
    for name, colour, values in layers:
        for edge, part in ((above, values.clip(lower=0.0)), (below, values.clip(upper=0.0))):
            if part.any():
                outline = np.r_[edge + part.to_numpy(), edge[::-1]]
                yield Curve(name, colour, points(np.r_[x, x[::-1]], outline, scale), is_area=True)
                edge += part.to_numpy()
                name = ""


def _week_prices(week: pd.DataFrame, money: MoneyUnit) -> Curves | None:
    prices = week["price_usd_per_mwh"]
    if prices.isna().all():
        return None
    scale = scale_for(prices.min(), prices.max())
    curve = Curve("", style.BLUE, points(np.linspace(0, 100, len(week)), prices, scale))
    unit = money.currency.per("MWh")
    return Curves("Price in that week", unit, [curve], tick_labels(scale), _days(week), "Day of the year")


def _days(week: pd.DataFrame) -> Ticks:
    places = np.linspace(0, 100, len(week))
    return [(x, str(hour // 24 + 1)) for x, hour in zip(places, week["hour"], strict=True) if hour % 24 == 0]
