"""Tables of what the plans build."""

from __future__ import annotations

import pandas as pd

from pypsa_coopt.core.assets import given_names, number, sized_components, text
from pypsa_coopt.core.emissions import atmosphere
from pypsa_coopt.core.retirement import COST
from pypsa_coopt.core.storage import OWNER
from pypsa_coopt.model.kvl.corridors import SHIFTER
from pypsa_coopt.report.capital import ANNUAL_CAPITAL, BUILD, CAPITAL, priced_builds
from pypsa_coopt.report.ledger import Ledger
from pypsa_coopt.report.results import Scenario, stack
from pypsa_coopt.report.tables.technologies import is_wind

WIND_TOTAL, GENERATION_TOTAL, TRANSMISSION_TOTAL = "Wind total", "Generation total", "Transmission total"
TOTAL = "Total"
_ENDS = ["from_bus", "to_bus"]


def cumulative_builds(scenario: Scenario) -> pd.DataFrame:
    """Every kind of power plant on offer, wind last, and then the totals."""
    offered = sorted(set(scenario.lead.on_offer["technology"]), key=lambda t: (is_wind(t), t.lower(), t))
    wind = [technology for technology in offered if is_wind(technology)]

    def built(ledger: Ledger) -> pd.Series:
        return ledger.generation.groupby("technology")["mw"].sum().reindex(offered, fill_value=0.0) / 1e3

    def totals(ledger: Ledger) -> pd.Series:
        gw = built(ledger)
        rows = {WIND_TOTAL: gw.loc[wind].sum()} if wind else {}
        lines = ledger.plan.transmission["mw"].sum() / 1e3
        return pd.Series({**rows, GENERATION_TOTAL: gw.sum(), TRANSMISSION_TOTAL: lines})

    return _with_totals(scenario.side_by_side(built, "gw"), scenario.side_by_side(totals, "gw"), "category")


def wind_by_state(scenario: Scenario) -> pd.DataFrame | None:
    """Every state in which wind is on offer."""
    offered = _wind(scenario.lead.on_offer)
    if offered.empty:
        return None
    state = scenario.lead.places["state"]
    states = sorted(set(offered["bus"].map(state)))

    def built(ledger: Ledger) -> pd.Series:
        wind = _wind(ledger.generation)
        return wind["mw"].groupby(wind["bus"].map(state)).sum().reindex(states, fill_value=0.0) / 1e3

    table = scenario.side_by_side(built, "gw")
    return _with_totals(table, table.sum().to_frame(TOTAL).T, "state")


def storage_builds(scenario: Scenario) -> pd.DataFrame | None:
    def built(ledger: Ledger) -> pd.Series:
        builds = ledger.plan.generation
        counts_tons = builds["bus"].isin(atmosphere(ledger.n).index)
        units = ledger.static("StorageUnit")
        hours = units["max_hours"].groupby(given_names(units)).first()
        per_size = builds["name"].map(hours).astype(float).where(builds["component"] == "StorageUnit", 1.0)
        stores = builds["component"].isin(["Store", "StorageUnit"]) & ~counts_tons
        return (builds["mw"] * per_size)[stores].groupby(builds["technology"][stores]).sum()

    table = scenario.side_by_side(built, "mwh")
    return table.rename_axis("technology").reset_index() if len(table) else None


def other_builds(scenario: Scenario) -> pd.DataFrame | None:
    table = scenario.side_by_side(lambda ledger: ledger.other_builds.groupby("technology")["mw"].sum(), "mw")
    return table.rename_axis("technology").reset_index() if len(table) else None


def builds_by_year(scenario: Scenario) -> pd.DataFrame:
    keys = ["decision_year", "in_service_year", "role", "technology"]

    def built(ledger: Ledger) -> pd.Series:
        lines = ledger.plan.transmission.assign(role="transmission", technology="Transmission")
        plants, others = ledger.generation.assign(role="generation"), ledger.other_builds.assign(role="other")
        every = pd.concat([plants, others, lines])
        return every.rename(columns={"in_service": "in_service_year"}).groupby(keys)["mw"].sum()

    return scenario.side_by_side(built, "mw").sort_index().reset_index()


def builds_by_corridor(scenario: Scenario) -> pd.DataFrame:
    """A corridor is a pair of buses, whichever way its lines point. The largest come first."""

    def built(column: str, unit: str) -> pd.DataFrame:
        return scenario.side_by_side(lambda ledger: corridors(ledger).groupby(_ENDS)[column].sum(), unit)

    table = built("mw", "mw")
    order = table.abs().max(axis=1).sort_values(ascending=False, kind="stable").index
    if any(ledger.plan.transmission["circuits"].notna().any() for ledger in scenario.ledgers.values()):
        table = table.join(built("circuits", "circuits").drop(columns="difference_circuits", errors="ignore"))
    table = table.reindex(order).reset_index()
    if scenario.lead.has("state"):
        for at, end in enumerate(("from", "to"), start=2):
            table.insert(at, f"{end}_state", table[f"{end}_bus"].map(scenario.lead.places["state"]))
    return table


def corridors(ledger: Ledger) -> pd.DataFrame:
    """The plan's transmission builds, each with its ends in alphabetical order."""
    lines = ledger.plan.transmission
    start, end = lines["from_bus"], lines["to_bus"]
    return lines.assign(from_bus=start.where(start <= end, end), to_bus=end.where(start <= end, start))


def generation_builds(scenario: Scenario) -> pd.DataFrame:
    def listed(ledger: Ledger) -> pd.DataFrame:
        builds = ledger.builds
        places = {area: builds["bus"].map(ledger.places[area]) for area in ("state", "region")}
        described = builds[["name", "technology", "bus"]].assign(**places)
        return (
            _dated(described, builds).assign(electric_mw=builds["electric_mw"]).join(_capital(ledger, builds))
        )

    return scenario.stacked(listed)


def transmission_builds(scenario: Scenario) -> pd.DataFrame:
    def listed(ledger: Ledger) -> pd.DataFrame:
        builds = ledger.plan.transmission
        dated = _dated(builds[["name", *_ENDS]], builds)
        return dated.join(builds.filter(["circuits", SHIFTER])).join(_capital(ledger, builds))

    return scenario.stacked(listed)


def retirements(scenario: Scenario) -> pd.DataFrame | None:
    if not scenario.lead.timeline.data.settings.early_retirement:
        return None

    def listed(ledger: Ledger) -> pd.DataFrame:
        retired = ledger.plan.retirements
        per_mw: dict[tuple[str, object], float] = {}
        for component, _, static in sized_components(ledger.n):
            owner = text(static, OWNER)
            names = owner.where(owner != "", static.index.to_numpy())
            rates = number(static, COST, 0.0).groupby(names).max()
            per_mw |= {(component, name): rate for name, rate in rates.items()}
        cost = retired["mw"] * [
            per_mw[key] for key in zip(retired["component"], retired["name"], strict=True)
        ]
        return retired.rename(columns={"mw": "retired_mw"}).assign(undiscounted_cost_usd=cost.astype(float))

    return stack({key: listed(ledger) for key, ledger in scenario.all_ledgers.items()}, "plan")


def projects(scenario: Scenario) -> pd.DataFrame:
    """Within each plan, the largest capital comes first."""

    def listed(ledger: Ledger) -> pd.DataFrame:
        builds = priced_builds(ledger)
        builds = builds.sort_values([CAPITAL, ANNUAL_CAPITAL, "mw"], ascending=False, ignore_index=True)
        dated = _dated(builds[["kind", "name", "technology", "bus", *_ENDS]], builds)
        return dated.assign(built_mwh=builds["mwh"]).join(
            builds[["circuits", SHIFTER, CAPITAL, ANNUAL_CAPITAL]]
        )

    return stack({key: listed(ledger) for key, ledger in scenario.all_ledgers.items()}, "plan")


def _capital(ledger: Ledger, builds: pd.DataFrame) -> pd.DataFrame:
    keys = builds.reindex(columns=BUILD, fill_value=False)
    priced = keys.merge(priced_builds(ledger), how="left", on=BUILD)
    return priced[[CAPITAL, ANNUAL_CAPITAL]].set_axis(builds.index)


def _dated(described: pd.DataFrame, builds: pd.DataFrame) -> pd.DataFrame:
    return described.assign(
        decision_year=builds["decision_year"], in_service_year=builds["in_service"], built_mw=builds["mw"]
    )


def _wind(builds: pd.DataFrame) -> pd.DataFrame:
    return builds[builds["technology"].isin(filter(is_wind, set(builds["technology"])))]


def _with_totals(rows: pd.DataFrame, totals: pd.DataFrame, label: str) -> pd.DataFrame:
    parts = [rows.assign(is_total=False), totals.assign(is_total=True)]
    return pd.concat([part for part in parts if len(part)]).rename_axis(label).reset_index()
