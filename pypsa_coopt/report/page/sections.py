"""Which tables and charts each section of the page shows for a scenario, and what their captions say."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from pypsa_coopt.model.policies import EMISSION_CAP, RENEWABLE_SHARE
from pypsa_coopt.report.page import benefits, charts, lines, reshape
from pypsa_coopt.report.page.curves import Curves
from pypsa_coopt.report.page.exhibits import Column, Exhibit, MoneyUnit, exhibit, fitting_unit
from pypsa_coopt.report.page.hourly import hour_by_hour
from pypsa_coopt.report.page.reshape import MOST_BARS, MOST_PATHS
from pypsa_coopt.report.results import PLAN_TITLES, Scenario, Tables, rows_of
from pypsa_coopt.report.tables.accounts import hourly_totals, resolution
from pypsa_coopt.report.tables.investments import TRANSMISSION_TOTAL
from pypsa_coopt.report.text.titles import title_of

_MOST_REGIONS, _MOST_CORRIDORS = 8, 20
_GAINS = {"gain_net_of_trade_usd": "first", "gain_by_location_usd": "second"}

Item = Exhibit | charts.Bars | charts.Convergence | Curves | None
Row = list[Item]
"""What stands side by side on a wide screen."""


@dataclass(frozen=True)
class Sections:
    """Each public method gives the rows of the section of that name."""

    scenario: Scenario
    tables: Tables
    money: MoneyUnit

    def convergence(self) -> list[Row]:
        if (study := self.scenario.study) is None:
            return []
        ours, alone = (
            f"{self.money.write(plan.total_cost)} {self.money.label}" if plan else "infeasible"
            for plan in (study.cooptimized, study.generation_only)
        )
        caption = (
            f"Co-optimized: {ours}. Generation-only: {alone}. "
            f"Sequential planning stopped: {study.stop_reason}."
        )
        chart = charts.convergence(study, self.money, resolution(self.scenario))
        return [[chart, self._table("iterations", "Iterations", caption)]]

    def builds(self) -> list[Row]:
        builds = self._rows("cumulative_builds")
        charted = builds[~builds["is_total"] | (builds["category"] == TRANSMISSION_TOTAL)]
        looks = dict(zip(self.scenario.ledgers, ("first", "second"), strict=False))
        mw = 1e3 * charted.set_index("category")[[f"{key}_gw" for key in looks]].set_axis(
            list(looks.values()), axis=1
        )
        unit = fitting_unit(float(mw.abs().to_numpy().max()), ("MW", "GW"))
        legend = {look: PLAN_TITLES[key] for key, look in looks.items()}
        chart = charts.bars("New capacity", reshape.largest(mw), unit, legend)
        table = self._table("cumulative_builds", "Cumulative builds", "All plants on offer, built or not.")
        return [[chart, table]]

    def costs(self) -> list[Row]:
        costs = self._rows("system_costs")
        terms = costs[~costs["is_total"]].set_index("term").rename(index=title_of)
        if self.scenario.study is None:
            chart = charts.bars("Cost by term", terms.iloc[:, :1].set_axis(["first"], axis=1), self.money, {})
        else:
            change = terms[["difference_usd"]].set_axis(["change"], axis=1)
            legend = {"change negative": "Costs less", "change positive": "Costs more"}
            chart = charts.bars("Co-optimized less sequential", change, self.money, legend, signed=True)
        return [[chart, self._table("system_costs", "System costs")], *self._region_costs()]

    def _region_costs(self) -> list[Row]:
        if not self.scenario.lead.has("region"):
            return []
        regions = self._rows("region_costs")
        if regions["region"].nunique() > _MOST_REGIONS:
            totals = regions[regions["is_total"]].drop(columns=["term", "is_total"])
            return [[exhibit(totals, "Costs by region", "The workbook gives each term.", self.money)]]
        shown: Row = [
            exhibit(rows.drop(columns="region"), f"Costs that arise in {region}", "", self.money)
            for region, rows in regions.groupby("region", sort=False)
        ]
        return [shown[at : at + 2] for at in range(0, len(shown), 2)]

    def gains(self) -> list[Row]:
        places = self.scenario.lead.places
        areas = [area for area in ("region", "state") if places[area].nunique() > 1]
        names = {"region": "who_gains", "state": "who_gains_by_state", "bus": "who_gains_by_bus"}
        if not len(self._rows("who_gains")) or len(places) == 1:
            return []
        rows = [self._gains_by(area, self._rows(names[area])) for area in areas or ["bus"]]
        if "region" in areas:
            caption = "Net cost is cost by location, plus net purchases, less congestion rent."
            rows.insert(1, [self._table("trade", "From cost by location to net cost", caption)])
        return rows

    def _gains_by(self, area: str, gains: pd.DataFrame) -> Row:
        chart, caption = None, ""
        if self.scenario.study is not None:
            gains = gains.sort_values("gain_net_of_trade_usd", key=abs, ascending=False, kind="stable")
            values = gains.set_index(area)[list(_GAINS)].rename(columns=_GAINS)
            legend = {"first": "Net of trade", "second": "By location"}
            chart = charts.bars(
                f"Gain from co-optimizing, by {area}",
                reshape.largest(values),
                self.money,
                legend,
                signed=True,
            )
            caption = "A gain is the sequential plan's cost less the co-optimized plan's."
        total = gains.drop(columns=area).sum().to_frame().T.assign(**{area: "System"}, is_total=True)
        table = pd.concat([gains.assign(is_total=False), total], ignore_index=True)
        return [chart, exhibit(table, f"Net cost by {area}", caption, self.money, MOST_BARS)]

    def hourly(self) -> list[Row]:
        if not len(hourly := self._rows("hourly")):
            return []
        totals = hourly_totals(hourly)
        totals["error_share"] = totals["estimated_cost_usd"] / totals["true_cost_usd"] - 1
        caption = "Error is the estimate's, as a share of the true cost."
        return [
            [exhibit(totals.reset_index(), "Whole plans", caption, self.money)],
            [self._table("hourly", "By planning year", "Costs include capital. Energy is per year.")],
            [
                self._table(
                    "hourly_costs", "By cost term", "Terms that the hours change.", reshape.changed_terms
                )
            ],
            [self._table("hourly_policies", "Emission caps", shape=reshape.policies(EMISSION_CAP, "t"))],
            [
                self._table(
                    "hourly_policies", "Renewable shares", shape=reshape.policies(RENEWABLE_SHARE, "share")
                )
            ],
            [
                self._table(
                    "refinement",
                    "Refining the blocks",
                    "Each round adds the hours misjudged most, and plans again.",
                )
            ],
        ]

    def hours(self) -> list[Row]:
        return [list(row) for row in hour_by_hour(self.scenario, self.tables, self.money)]

    def ladder(self) -> list[Row]:
        caption = (
            "Each step after the first tries the plans in a truer model, for which neither was made. "
            "A cost is blank where no dispatch is feasible."
        )
        return (
            [[self._table("ladder", "What is left of the saving", caption)]]
            if len(self._rows("ladder")) > 1
            else []
        )

    def lines(self) -> list[Row]:
        parts = (lines.benefits, lines.shifters, lines.outages)
        return [[item] for part in parts for item in part(self.scenario, self.tables, self.money)]

    def benefits(self) -> list[Row]:
        return [list(row) for row in benefits.portfolio(self.scenario, self.tables)]

    def alternatives(self) -> list[Row]:
        return [list(row) for row in benefits.alternatives(self.scenario, self.tables)]

    def assumptions(self) -> list[Row]:
        rows = [(list(row), False) for row in self._rows("assumptions").itertuples(index=False)]
        columns = [Column(title, "", is_numeric=False) for title in ("Topic", "Assumption")]
        return [[Exhibit("Load, retirements and policy", "", columns, rows)]] if rows else []

    def physics(self) -> list[Row]:
        caption = (
            "Hybrid is the plan as made, and the gap is the repaired plan's to the hybrid bound. Congested "
            "counts the lines at their rating. A cost is blank where no dispatch is feasible."
        )
        return [[self._table("physics", "New AC lines as real lines", caption)]]

    def details(self) -> list[Row]:
        mix = self._table(
            "generation_mix", "Generation mix", "Net energy delivered in a year.", reshape.by_year
        )
        curtailment = self._table(
            "curtailment",
            "Curtailment",
            "Energy curtailed in a year.",
            reshape.curtailed_by_year,
            "Nothing is curtailed.",
        )
        corridors = "The largest come first."
        return [
            [item]
            for item in (
                self._table(
                    "builds_by_year",
                    "Builds by year",
                    shape=reshape.without("role"),
                    empty="Nothing is built.",
                ),
                self._table(
                    "builds_by_corridor",
                    "Builds by corridor",
                    corridors,
                    most=_MOST_CORRIDORS,
                    empty="No transmission is built.",
                ),
                self._table(
                    "storage_builds",
                    "Storage builds",
                    "Stores are sized in energy, so no GW total holds them.",
                ),
                self._table(
                    "other_builds", "Other builds", "They make no electricity, so no GW total holds them."
                ),
                self._table("operation_by_year", "Demand, emissions and shortfalls by year", self._truer()),
                mix,
                self._table(
                    "emissions", "Emissions", "Emitted in a year.", reshape.by_year, "Nothing is emitted."
                ),
                curtailment,
                self._table(
                    "shedding",
                    "Load shedding",
                    self._truer(),
                    most=_MOST_CORRIDORS,
                    empty=f"No load is shed in the hours planned for.{self._truer()}",
                ),
                *self._limits(),
            )
        ]

    def _limits(self) -> Row:
        saves = "The shadow price, not discounted, is what"
        paths = (
            f"{saves} one more MW of rating would save in an hour at the limit; the yearly value adds it up "
            f"over those hours. Only each plan's {MOST_PATHS} most valuable paths of a year are shown."
        )
        truer = self._truer()
        blocks = "Errors in the annual mean of a profile, as a share of that mean."
        return [
            self._table(
                "reserves", "Planning reserve and shortage", f"{saves} one MW less of requirement would save."
            ),
            self._table(
                "congested_paths",
                "Congested paths",
                paths,
                reshape.dearest_paths,
                empty="No path reaches its rating.",
            ),
            self._table("emission_caps", "Emission caps", f"{saves} one more ton of cap would save.{truer}"),
            self._table(
                "renewable_shares",
                "Renewable shares",
                f"{saves} one MWh less of requirement would save.{truer}",
            ),
            self._table("block_error", f"Error of the {self.scenario.lead.sample_name}", blocks),
        ]

    def _truer(self) -> str:
        """For the caption of a table whose figures a later check may have overruled."""
        is_checked = any(
            len(self._rows(name)) for name in ("hourly", "real_lines_outcomes", "physics_outcomes")
        )
        return " These figures are as planned; the warnings give what the checks found." * is_checked

    def _rows(self, name: str) -> pd.DataFrame:
        return rows_of(self.tables, name, self.scenario)

    def _table(
        self,
        name: str,
        title: str,
        caption: str = "",
        shape: Callable[[pd.DataFrame], pd.DataFrame] = lambda rows: rows,
        empty: str = "",
        most: int = 60,
    ) -> Exhibit | None:
        """Without rows, the table says `empty`; it is left out if it has nothing to say."""
        rows = self._rows(name)
        if len(rows) and len(rows := shape(rows)):
            return exhibit(reshape.without_unknown_years(rows), title, caption, self.money, most)
        return Exhibit(title, empty, [], []) if empty and name in self.tables else None
