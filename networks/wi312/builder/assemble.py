"""The whole build, step by step."""

import tomllib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from pypsa_coopt.case.case import Case
from pypsa_coopt.case.make import make_case
from pypsa_coopt.temporal.hours import with_blocks
from pypsa_coopt.temporal.weather.generate import regional_series
from pypsa_coopt.temporal.weather.sites import SiteProfiles

from .areas import located
from .demand import build_loads
from .fleet import build_fleet
from .grid import Grid, build_grid, line_candidates, lines_for_outages
from .measured import measured_series
from .new_plants import priced, thermal_options
from .paths import build_paths
from .profiles import describe_profiles
from .renewables import LOCAL_WIND, TURBINES, pv_options, wind_options
from .sources import INPUTS, Source, read_source, stated
from .weather_fit import fit_weather


@dataclass(frozen=True)
class Build:
    """The case, and what the README reports of its making."""

    case: Case
    grid: Grid
    measured: pd.DataFrame


def build(wheel: Path, reference: Path, seed: int) -> Build:
    """Build wi312 from the powersimdata wheel and the reference data folder."""
    source = read_source(wheel)
    source = replace(source, buses=located(source.buses))
    grid, measured = build_grid(source, seed), measured_series(reference)
    case = _hourly_case(source, grid, measured, reference, seed)
    # Peaks are left to be worked out on reading, so that they follow a user's edits to the loads.
    return Build(replace(with_blocks(case), buses=case.buses), grid, measured)


def _hourly_case(source: Source, grid: Grid, measured: pd.DataFrame, reference: Path, seed: int) -> Case:
    """Everything but the blocks."""
    fleet = build_fleet(source, grid, reference)
    loads = build_loads(source, grid, fleet, measured)
    weather: dict[str, Any] = fit_weather(
        measured, source.buses.groupby("weather")[["lat", "lon"]].mean(), seed
    )
    regional = regional_series(weather, seed)

    thermal = thermal_options(grid.buses, loads, fleet)
    wind, wind_profiles = wind_options(grid.buses, reference)
    pv, pv_profiles = pv_options(grid.buses, reference, SiteProfiles(weather, regional, seed))
    shared = describe_profiles([*loads["profile"], *fleet["profile"], *thermal["profile"]], regional.mean())
    weather |= {
        "turbines": TURBINES,
        "local_wind": LOCAL_WIND,
        "profiles": shared | pv_profiles | wind_profiles,
    }

    settings = tomllib.loads((INPUTS / "case.toml").read_text(encoding="utf-8"))
    paths, path_lines = build_paths(grid)
    return make_case(
        settings,
        weather=weather,
        buses=grid.buses[["kv", "lat", "lon", "region", "state", "area", "source_kv"]],
        lines=lines_for_outages(grid),
        candidate_lines=line_candidates(grid),
        paths=paths,
        path_lines=path_lines,
        technologies=_technologies(wind),
        fuels=stated("fuels"),
        generators=fleet,
        candidate_generators=priced(pd.concat([thermal, pv, wind]), grid.buses, source),
        loads=loads,
        changes=pd.read_csv(INPUTS / "changes.csv"),
    )


def _technologies(wind: pd.DataFrame) -> pd.DataFrame:
    """Each wind option is a technology of its own, so that tables by technology show all nine."""
    failing = ["forced_outage_rate", "repair_hours", "unit_mw", "profile_includes_outages"]
    table = stated("technologies")[["kind", "capacity_credit", "emission_rate", "renewable", *failing]]
    options = sorted(set(wind["technology"]))
    return pd.concat([table, table.loc[["Wind onshore"] * len(options)].set_axis(options)])
