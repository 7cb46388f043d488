"""The speed of `adequacy` and of planning to a standard, as whole processes. `rts` needs COOPT_REFERENCE."""

from __future__ import annotations

import json
import os
import runpy
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from benchmarks.commands import WI312, against, coopt, every_hour, settings, solve
from benchmarks.processes import Measured, measure
from benchmarks.rows import Line, print_rows

_ROOT = Path(__file__).parents[1]
# As published, the system is short for 0.002 hours a year, and 5% would take about a million years.
_LOAD_FACTOR = 1.1
_ASSETRA = ("assetra==2026.8.12", "xarray<2025")
_TITLES = {"lolh": "LOLH", "eue": "EUE", "lole": "LOLE"}


def _one_bus(out: Path) -> None:
    """RTS-GMLC without its battery, as a network and as plain arrays."""
    example = runpy.run_path(str(_ROOT / "examples" / "rts_gmlc.py"))
    download, read = Path(os.environ["COOPT_REFERENCE"]) / "data" / "rts_gmlc", example["read"]
    units = read(download, "gen.csv").set_index("GEN UID").query("Category not in ['Sync_Cond', 'Storage']")
    series = [read(download, f"DAY_AHEAD_{name}.csv").iloc[:, 4:] for name in example["SERIES"]]
    shares = (pd.concat(series, axis=1) / units["PMax MW"])[units.index].clip(upper=1).fillna(1.0)
    load = _LOAD_FACTOR * read(download, "DAY_AHEAD_regional_Load.csv").iloc[:, 4:].sum(axis=1).to_numpy()
    np.savez(out / "rts.npz", load=load, mw=(shares * units["PMax MW"]).T, rates=units["FOR"])

    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2020-01-01", periods=len(load), freq="h"))
    n.add("Bus", "all")
    n.add("Load", "all", bus="all", p_set=load)
    plants = {
        "p_nom": units["PMax MW"],
        "carrier": units["Category"],
        "p_max_pu": shares.set_axis(n.snapshots),
    }
    failures = {"forced_outage_rate": units["FOR"], "repair_hours": units["MTTR Hr"]}
    n.add("Generator", units.index, bus="all", marginal_cost=1.0, **plants, **failures)
    n.export_to_netcdf(out / "rts.nc")


def _simulate(folder: Path, *words: object) -> tuple[Measured, pd.Series]:
    run = coopt("adequacy", folder, "--no-report", *words)
    return run, pd.read_csv(folder / "evaluation" / "adequacy.csv").iloc[0]


def _figure(found: Any, metric: str) -> str:
    return f"{found[metric]:.3g} ± {found[f'{metric}_error']:.2g}"


def rts(out: Path) -> Iterator[Line]:
    """`assetra` needs an older xarray than PyPSA does, so it gets an environment of its own."""
    measure("-m", "venv", out / "assetra")
    python = out / "assetra" / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    measure("-m", "pip", "install", "--quiet", *_ASSETRA, python=python)
    _one_bus(out)
    solve(out / "rts", out / "rts.nc")
    run, ours = _simulate(out / "rts")
    years = ours["simulated_years"]
    base = measure(_ROOT / "benchmarks" / "assetra_run.py", out / "rts.npz", years, python=python)
    yield (
        f"`assetra` against `adequacy`, on RTS-GMLC's {years:,} years",
        against(base, run),
        "10 times or more",
    )
    for metric, title in _TITLES.items():
        target = "none, as its failures last one hour" if metric == "lole" else "the same"
        yield title, f"{_figure(base.result, metric)} against {_figure(ours, metric)}", target


@cache
def _years(out: Path, count: int, year: int) -> Measured:
    every_hour(out)
    return _simulate(out / "hours", "--year", year, "--most-years", count, "--tolerance", 0)[0]


def thousand(out: Path) -> Iterator[Line]:
    """The first year has the most risk. The last has none, so its load is also raised for the credits."""
    for year in (2014, 2032):
        run = _years(out, 1000, year)
        figure = f"{against(run, every_hour(out))}; {run.peak_gb:.1f} GB"
        yield f"1,000 years of wi312 in {year}, against its solve on every hour", figure, "1 time, in 3 GB"


def tenfold(out: Path) -> Iterator[Line]:
    base, run = _years(out, 1000, 2014), _years(out, 10_000, 2014)
    figure = f"{against(run, base)}; {run.peak_gb:.2f} GB against {base.peak_gb:.2f} GB"
    yield "Ten times the years", figure, "10 times, in the same memory"


def standard(out: Path) -> Iterator[Line]:
    base = solve(out / "blocks", *WI312)
    for lole in (0.1, 0.02):
        run = solve(out / f"lole-{lole}", *WI312, *settings(max_lole=lole))
        summary = json.loads(run.output)
        figure = (
            f"{against(run, base)}; {summary['status']}, for {summary['standard']['cost'] / 1e6:,.1f} M$ more"
        )
        yield f"wi312 to an LOLE of {lole}, against no standard", figure, "6 times"


if __name__ == "__main__":
    print_rows({row.__name__: row for row in (rts, thousand, tenfold, standard)}, __doc__)
