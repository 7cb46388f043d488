"""The case's README. Every figure of the build in it is computed here."""

from typing import Any

import jinja2
import pandas as pd

from pypsa_coopt.case.case import Case
from pypsa_coopt.core.years import by_year
from pypsa_coopt.temporal.weather.generate import regional_series

from .assemble import Build
from .demand import ABROAD_TWH
from .dispatch import Year, path_matrix
from .paths import UNRATED_MW
from .sources import INPUTS, stated
from .weather_fit import calibration

_AT_LIMIT_MW = 0.1


def render_readme(built: Build, hourly: pd.DataFrame, year: Year) -> str:
    """Fill the template from the case, its hours, and the dispatch of its first year."""
    case, weather = built.case, built.case.weather or {}
    modelled = regional_series(weather, weather["seed"])
    fit = calibration(built.measured, modelled)
    abroad = case.buses["state"].isin(list(ABROAD_TWH))
    prices = year.prices.mean().groupby(case.buses["area"]).mean()
    values = {
        "case": case,
        "lines": case.lines["kind"].value_counts(),
        "regions": case.buses["region"].value_counts(),
        "abroad": int(abroad.sum()),
        "corridors": len(stated("missing_lines")),
        "several_circuits": int((case.lines.query("kind == 'preserved'")["parallel_circuits"] > 1).sum()),
        "buses_at_765": int((case.buses["source_kv"] == 765).sum()),
        "profiles": hourly.shape[1],
        "flow_errors": _flow_errors(built.grid.flow_errors),
        "paths": _paths(case, year),
        "fleet": _fleet(case, year),
        "candidates": _candidates(case, hourly),
        "calibration": _calibration(fit),
        "correlations": _correlations(built.measured, modelled),
        "benchmarks": _benchmarks(case, year),
        "block_error": _block_error(case),
        "curtailed_gwh": year.curtailed.sum().sum() / 1e3,
        "load_twh": year.demand.sum().sum() / 1e6,
        "peak_gw": year.demand.sum(axis=1).max() / 1e3,
        "us_peak_gw": year.demand.loc[:, ~abroad].sum(axis=1).max() / 1e3,
        "prices": prices,
    }
    text = (INPUTS / "README.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, keep_trailing_newline=True)
    environment.filters["whole"] = "{:,.0f}".format
    return environment.from_string(text).render(values)


def _markdown(first: str, columns: dict[str, tuple[pd.Series, str]]) -> str:
    """A table from a heading, values and a format for each column. A missing value is left blank."""
    cells = {name: values.map(spec.format, na_action="ignore") for name, (values, spec) in columns.items()}
    table = pd.concat(cells, axis=1).astype(object).fillna("")
    align = ["---", *("---" if spec == "{}" else "--:" for _, spec in columns.values())]
    rows = [[first, *columns], align, *table.itertuples()]
    return "\n".join("| " + " | ".join(row) + " |" for row in rows)


def _flow_errors(errors: pd.DataFrame) -> str:
    columns = {
        "AC lines": (errors["ac_lines"], "{:,.0f}"),
        "Mean error, MW": (errors["mean"], "{:,.1f}"),
        "Largest, MW": (errors["largest"], "{:,.1f}"),
        "Of total flow": (errors["relative"], "{:.1%}"),
    }
    return _markdown("After this step", columns)


def _paths(case: Case, year: Year) -> str:
    paths, flows = case.paths, year.flows @ path_matrix(case).T
    full = (flows > paths["max_mw"] - _AT_LIMIT_MW) | (-flows > paths["reverse_max_mw"] - _AT_LIMIT_MW)
    columns = {
        "From": (paths["from_areas"].str.replace("+", ", "), "{}"),
        "To": (paths["to_areas"].str.replace("+", ", "), "{}"),
        "Lines": (case.path_lines["path"].value_counts()[paths.index], "{:d}"),
        "Rating": (paths["max_mw"], "{:,.0f}"),
        "Reverse": (paths["reverse_max_mw"].mask(paths["reverse_max_mw"] == UNRATED_MW), "{:,.0f}"),
        "Mean flow": (flows.mean(), "{:,.0f}"),
        "Hours at a limit": (full.mean(), "{:.0%}"),
    }
    return _markdown("Path", columns)


def _fleet(case: Case, year: Year) -> str:
    technology = case.generators["technology"]
    gw = by_year(case.generators, "capacity_mw", case.settings.years).groupby(technology).sum() / 1e3
    columns = {f"GW {when}": (gw[when], "{:.1f}") for when in gw.columns}
    columns["TWh 2014"] = (year.output.sum().groupby(technology).sum() / 1e6, "{:.1f}")
    columns["Capacity credit"] = (case.technologies["capacity_credit"][gw.index], "{:.2f}")
    return _markdown("Technology", columns)


def _candidates(case: Case, hourly: pd.DataFrame) -> str:
    options = case.candidate_generators
    groups = options.assign(output=options["profile"].map(hourly.mean())).groupby("technology")

    def span(column: str, scale: float, spec: str) -> tuple[pd.Series, str]:
        low, high = ((groups[column].agg(end) * scale).map(spec.format) for end in ("min", "max"))
        return low.where(low == high, low + " to " + high), "{}"

    columns = {
        "Buses": (groups.size(), "{:d}"),
        "Limit, GW": (groups["max_mw"].sum() / 1e3, "{:,.0f}"),
        "Capacity factor or availability": span("output", 1, "{:.2f}"),
        "$/kW in 2014": span("capex", 1e-3, "{:,.0f}"),
        "$/kW in 2026": span("capex_2026", 1e-3, "{:,.0f}"),
    }
    return _markdown("Candidate", columns)


def _calibration(fit: pd.DataFrame) -> str:
    columns = {
        "Mean": (fit["mean"], "{:.3f}"),
        "Modelled": (fit["model_mean"], "{:.3f}"),
        "Month error": (fit["months"], "{:.1%}"),
        "Hour error": (fit["hours"], "{:.1%}"),
        "Day to day": (fit["persistence"], "{:.2f}"),
        "Modelled day to day": (fit["model_persistence"], "{:.2f}"),
        "Correlation error": (fit["correlation"], "{:.3f}"),
    }
    return _markdown("Series", columns)


def _correlations(measured: pd.DataFrame, modelled: pd.DataFrame) -> str:
    pairs = [
        ("wind PNW", "wind MT"),
        ("wind MT", "wind WY"),
        ("wind WY", "wind CO"),
        ("wind PNW", "load PNW"),
        ("wind WY", "load SoCal"),
        ("solar SCE", "load SoCal"),
        ("load PNW", "load AZ"),
    ]

    def column(hours: pd.DataFrame) -> tuple[pd.Series, str]:
        return pd.Series({f"{a}, {b}": hours[a].corr(hours[b]) for a, b in pairs}), "{:.2f}"

    return _markdown("Hourly correlation of", {"Measured": column(measured), "Modelled": column(modelled)})


def _benchmarks(case: Case, year: Year) -> str:
    table, plants = stated("benchmarks"), case.generators
    twh, state = year.output.clip(lower=0).sum() / 1e6, plants["bus"].map(case.buses["state"])

    def modelled(row: Any) -> float:
        inside = ~state.isin(list(ABROAD_TWH)) if row.states == "US" else state == row.states
        if pd.notna(row.technologies):
            inside &= plants["technology"].isin(row.technologies.split("+"))
        return float(twh[inside].sum())

    columns = {
        "wi312": (table.apply(modelled, axis=1), "{:.0f}"),
        "Published": (table["published_twh"], "{:.0f}"),
        "Source": (table["source"], "{}"),
    }
    return _markdown("Generation in 2014, TWh", columns)


def _block_error(case: Case) -> str:
    assert case.block_error is not None
    profiles, errors = (case.weather or {})["profiles"], case.block_error
    kind = errors["profile"].map(lambda name: profiles[name]["kind"])
    is_candidate = errors["profile"].isin(case.candidate_generators["profile"])
    groups = {
        "Load": errors["profile"].isin(case.loads["profile"]),
        "Candidate wind": is_candidate & (kind == "wind"),
        "Candidate PV": is_candidate & (kind == "solar"),
    }
    size = pd.DataFrame({name: errors["error"][rows].abs() for name, rows in groups.items()})
    return _markdown(
        "Error in annual energy", {"Mean": (size.mean(), "{:.1%}"), "Largest": (size.max(), "{:.1%}")}
    )
