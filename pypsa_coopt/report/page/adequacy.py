"""The section on adequacy: each year's verdict, when and where the risk falls, and what would help."""

from __future__ import annotations

import calendar
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_coopt.planning.adequacy.tally import HOURS, MONTHS
from pypsa_coopt.planning.plan import standard_text
from pypsa_coopt.report import style, wording
from pypsa_coopt.report.maps.basemap import Basemap
from pypsa_coopt.report.page.curves import Curve, Curves, points, scale_for, tick_labels
from pypsa_coopt.report.page.exhibits import BLANK, Column, Exhibit, fitting_unit
from pypsa_coopt.report.results import PLAN_TITLES, Scenario, Tables, rows_of
from pypsa_coopt.report.text.adequacy import judged_years
from pypsa_coopt.studies.adequacy.result import LINE, shown_risk

_MOST_ROWS, _MOST_LINES, _MOST_NAMED = 40, 12, 3
_LARGEST_RADIUS, _LEAST_RADIUS, _LEAST_SHARE = 45.0, 4.0, 1e-3
_TEXT_COLUMNS = ("Plan", "Year", "Region", "Verdict", "Technology", "Line")
_ELCC = "Marginal ELCC: the constant load that one more MW would carry at the same EUE, spread over"
_PLANT_CREDITS = (
    "Capacity credits",
    ["name", "region"],
    _MOST_ROWS,
    f"{_ELCC} its region. It exceeds 100% if the MW stands where the risk is. "
    "Technologies without a credit are left out.",
)
_LINE_CREDITS = (
    "Capacity credits of lines",
    ["name"],
    _MOST_LINES,
    f"{_ELCC} the whole system. It is far above 100% if the line feeds a small area that has the risk. "
    "These are the largest lines that have a credit.",
)


@dataclass(frozen=True)
class Heatmap:
    title: str
    rows: list[tuple[str, list[tuple[float, str]]]]
    """Each month's name, and by hour its share of the largest value and its tip."""
    caption: str


@dataclass(frozen=True)
class RiskMap:
    title: str
    base: Basemap
    base_number: int
    circles: list[tuple[float, float, float, str]]
    """Centre, radius and tip."""
    caption: str


Item = Exhibit | Curves | Heatmap | RiskMap


def adequacy(scenario: Scenario, tables: Tables, base: Basemap, base_number: int) -> list[list[Item]]:
    """The rows of the section. The pictures are of each plan's riskiest year."""
    if (years := judged_years(scenario, tables)).empty:
        return []
    basis = rows_of(tables, "adequacy_basis", scenario)
    costs = [
        f"{PLAN_TITLES[key]} plan: {text}"
        for key, one in scenario.ledgers.items()
        if (text := standard_text([one.plan]))
    ]
    caption = " ".join(
        [
            f"Against an {' or '.join(years['standard'].unique())}.",
            *dict.fromkeys(basis.get("text", [])),
            *costs,
        ]
    )
    rows: list[list[Item]] = [[_table(_keys(years).join(shown_risk(years)), "Each year's verdict", caption)]]
    if len(regions := rows_of(tables, "adequacy_regions", scenario)) and regions["region"].nunique() > 1:
        regions = regions.loc[regions["eue"].nlargest(_MOST_ROWS).index.sort_values()]
        caption = "Where a shortfall could fall in several places, it is shared in proportion to load."
        rows.append(
            [
                _table(
                    _keys(regions).assign(region=regions["region"]).join(shown_risk(regions)),
                    "By region",
                    caption,
                )
            ]
        )
    drawn = set()
    for plan, own in years.groupby("plan", sort=False):
        year, eue = int(own.loc[own["eue"].idxmax(), "year"]), own["eue"].max()
        of = f"{PLAN_TITLES[plan].lower()} plan{wording.in_year(year)}"
        times, buses, event = (
            _of(tables, f"adequacy_{name}", scenario, plan, year) for name in ("calendar", "buses", "events")
        )
        # Plans are the same until something is built.
        if len(times) and len(buses) and len(event) and (year, eue) not in drawn:
            rows += [[_heatmap(times, of), _map(buses, of, base, base_number)], _event(event, of)]
            drawn.add((year, eue))
        credits = _of(tables, "adequacy_credits", scenario, plan)
        rows += [[one] for one in _credits(credits, PLAN_TITLES[plan])]
    return rows


def _of(tables: Tables, name: str, scenario: Scenario, plan: str, year: int | None = None) -> pd.DataFrame:
    rows = rows_of(tables, name, scenario)
    return rows[(rows["plan"] == plan) & ((rows["year"] == year) | (year is None))] if len(rows) else rows


def _keys(rows: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"plan": rows["plan"].map(PLAN_TITLES), "year": rows["year"].map(_year)})


def _year(year: float) -> str:
    return f"{year:.0f}" if year else BLANK


def _table(cells: pd.DataFrame, title: str, caption: str) -> Exhibit:
    """Of cells that are text already. A unit stands in brackets."""
    names = [name.removesuffix(")").partition(" (") for name in cells.columns]
    titles = [(name[0].upper() + name[1:], unit) for name, _, unit in names]
    columns = [Column(name, unit, name not in _TEXT_COLUMNS) for name, unit in titles]
    rows = [
        ([wording.shortened(str(cell), 120) for cell in row], False) for row in cells.itertuples(index=False)
    ]
    return Exhibit(title, caption, columns, rows)


def _heatmap(times: pd.DataFrame, of: str) -> Heatmap:
    shares = np.zeros((MONTHS, HOURS))
    shares[times["month"].astype(int) - 1, times["hour"].astype(int)] = times["eue"] / times["eue"].sum()
    names, (month, hour) = calendar.month_abbr[1:], np.unravel_index(shares.argmax(), shares.shape)
    rows = [
        (
            name,
            [
                (share / shares.max(), f"{name}, {at}:00: {wording.percent(share)} of EUE")
                for at, share in enumerate(own)
            ],
        )
        for name, own in zip(names, shares, strict=True)
    ]
    caption = (
        f"The darkest is {names[month]} at {hour}:00, with {wording.percent(shares.max())} "
        "of the EUE. Hours are as the data counts them."
    )
    return Heatmap(f"When load is lost, {of}", rows, caption)


def _map(buses: pd.DataFrame, of: str, base: Basemap, base_number: int) -> RiskMap:
    eue = buses.set_index("bus")["eue"].sort_values(ascending=False, kind="stable")
    shares = eue / eue.sum()
    shown = eue[(shares >= _LEAST_SHARE) & eue.index.isin(base.buses.index)]
    radii = np.maximum(_LARGEST_RADIUS * np.sqrt(shown / eue.max()), _LEAST_RADIUS)
    circles = [
        (x, y, radius, f"{wording.shortened(bus, 48)}\n{wording.energy(mwh)} a year")
        for (x, y), radius, (bus, mwh) in zip(base.at(shown.index), radii, shown.items(), strict=True)
    ]
    worst = [
        f"{wording.shortened(bus, 48)} ({wording.percent(share)})"
        for bus, share in shares.head(_MOST_NAMED).items()
    ]
    return RiskMap(
        f"Where it is lost, {of}",
        base,
        base_number,
        circles,
        f"Areas are in proportion to EUE. Most falls on {wording.listing(worst)}.",
    )


def _event(event: pd.DataFrame, of: str) -> list[Item]:
    """Each step is drawn level, for as long as it lasts."""
    edges = 100 * np.r_[0.0, event["hours"].cumsum()] / event["hours"].sum()
    x, starts = np.repeat(edges, 2)[1:-1], np.flatnonzero(event["time"].str.endswith("00:00"))
    across = [(edges[at], event["time"].iloc[at][:-6].lstrip("0")) for at in starts[:: len(starts) // 7 + 1]]

    def chart(title: str, caption: str, lines: dict[str, tuple[str, str]]) -> Curves:
        mw = event[list(lines)].to_numpy(dtype=float)
        unit = fitting_unit(abs(mw).max(), ("MW", "GW"))
        scale, curves = scale_for(mw.min() / unit.size, mw.max() / unit.size), []
        for (column, (label, colour)), values in zip(
            lines.items(), np.repeat(mw.T, 2, axis=1) / unit.size, strict=True
        ):
            if column == "shed_mw":
                curves.append(
                    Curve(label, colour, points(np.r_[0, x, 100], np.r_[0, values, 0], scale), is_area=True)
                )
            elif values.any():
                curves.append(Curve(label, colour, points(x, values, scale)))
        return Curves(title, unit.label, curves, tick_labels(scale), across, "", caption)

    short = event[event["shed_mw"] > 0]
    lost = (
        f"{wording.energy((short['shed_mw'] * short['hours']).sum())} in "
        f"{wording.count(round(short['hours'].sum()), 'hour')}"
    )
    is_stranded = (short["available_mw"] >= short["demand_mw"]).any()
    supply = {
        "capacity_mw": ("Plants, with none out", style.GRID),
        "available_mw": ("Plants that are up", style.BLUE),
        "demand_mw": ("Demand", style.INK),
    }
    return [
        chart(
            f"The worst event, {of}",
            "Plants had enough in some short hours, but the lines could not bring it." * bool(is_stranded),
            supply,
        ),
        chart(
            "Load shed in that event",
            (
                f"{lost}, in weather year {event['weather_year'].iloc[0]:.0f}. "
                "More simulated years would find a worse one."
            ),
            {"shed_mw": ("Load shed", style.VERMILION), "storage_mw": ("Output of storage", style.GREEN)},
        ),
    ]


def _credits(credits: pd.DataFrame, plan: str) -> Iterator[Exhibit]:
    """A column for each year. Of many, those with the most MW."""
    if credits.empty or (credits := credits.dropna(subset="elcc")).empty:
        return
    credits = credits.assign(cell=list(map(_credit_text, credits["elcc"], credits["elcc_error"])))
    raised = [
        f"{wording.percent(factor - 1)}{wording.in_year(year)}"
        for year, factor in credits.groupby("year")["load_factor"].first().items()
        if factor > 1
    ]
    basis = f" For want of shortfalls, all loads were raised by {wording.listing(raised)}." * bool(raised)
    for is_line, own in credits.groupby(credits["kind"] == LINE):
        title, keys, most, caption = _LINE_CREDITS if is_line else _PLANT_CREDITS
        groups = own.groupby(keys)
        has_credit = groups["cell"].agg(lambda cells: (cells != "0").any())
        largest = groups["in_service_mw"].max()[has_credit].nlargest(most).index
        table = own.pivot_table("cell", keys, "year", "first").loc[largest].fillna(BLANK).sort_index()
        table = table.rename(columns=lambda year: f"{_year(year)} (%)").reset_index()
        if len(table):
            table = table.rename(columns={"name": "line" if is_line else "technology"})
            yield _table(table, f"{title}, {plan.lower()} plan", caption + basis)


def _credit_text(elcc: float, error: float) -> str:
    return f"{round(100 * elcc):,}" + f" ± {100 * error:.0f}" * bool(error >= 0.005)
