"""The speed of `hedge`: whole processes, one at a time. Needs COOPT_REFERENCE and HiPO, and about an hour."""

from __future__ import annotations

import itertools
import json
import shutil
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import pypsa_coopt as co
from benchmarks.processes import Measured, measure
from benchmarks.rows import Line, print_rows
from benchmarks.stock import SETTINGS
from benchmarks.storage_models import model_file
from benchmarks.storage_runs import STOCK
from pypsa_coopt.formats.sources import locate
from pypsa_coopt.solver.resources import cores

_HOURS, _PLAN_ONLY = ("--set", "resolution=hours"), ("--no-compare", "--no-report")
_SCENARIOS, _FASTER = 10, 10


@cache
def _command(folder: Path, *words: object) -> Measured:
    shutil.rmtree(folder, ignore_errors=True)
    return measure("-m", "pypsa_coopt", *words, "--json", "--out", folder)


def _against(run: Measured, base: Measured) -> str:
    summary = json.loads(run.output)
    return (
        f"{run.seconds:.0f} s against {base.seconds:.0f} s: {run.seconds / base.seconds:.1f} times, in "
        f"{run.peak_gb:.1f} GB; {summary['status']}, {summary['objective'] / 1e6:,.0f} M$"
    )


def _one_future(out: Path) -> Measured:
    return _command(out / "middle", "solve", "wi312", "--scenario", "middle", *_HOURS)


def plan(out: Path) -> Iterator[Line]:
    one, three = _one_future(out), _command(out / "plan", "hedge", "wi312", *_HOURS, *_PLAN_ONLY)
    yield (
        "The hedged plan for three futures on every hour, against one future",
        _against(three, one),
        "3 times, 6 GB",
    )


def whole(out: Path) -> Iterator[Line]:
    one, three = _one_future(out), _command(out / "whole", "hedge", "wi312", *_HOURS, "--no-report")
    yield "The same with the plans alone and the table of regrets", _against(three, one), "10 times"


def twelve(out: Path) -> Iterator[Line]:
    three = _command(out / "three", "hedge", "wi312", *_PLAN_ONLY)
    many = _command(out / "twelve", "hedge", _twelve_futures(out / "case"), *_PLAN_ONLY)
    yield "Twelve futures on blocks, against three", _against(many, three), "5 times"


def stochastic(out: Path) -> Iterator[Line]:
    file = _ten_scenarios(out)
    ours = _command(out / "stochastic", "hedge", file, *_PLAN_ONLY)
    options = json.dumps({**SETTINGS["hipo"], "threads": cores()})
    stock = measure("-c", STOCK, file, options, cap=_FASTER * ours.seconds)
    cost, theirs = json.loads(ours.output)["objective"], stock.result.get("total_cost")
    ratio = f"{'over ' * stock.capped}{stock.seconds / ours.seconds:.1f} times faster"
    agreement = "HiPO was stopped" if theirs is None else f"the costs differ by {abs(cost / theirs - 1):.0e}"
    figure = (
        f"{ours.seconds:.0f} s against {stock.seconds:.0f} s: {ratio}, in {ours.peak_gb:.1f} GB; {agreement}"
    )
    yield (
        "A stochastic network of 10 scenarios with storage, against PyPSA with HiPO",
        figure,
        "10 times faster",
    )
    whole = _command(out / "one-model", "solve", file)
    difference = abs(cost / json.loads(whole.output)["total_cost"] - 1)
    yield (
        "`solve` on PyPSA's own model of it",
        f"{whole.seconds:.0f} s; the costs differ by {difference:.0e}",
        "the same cost",
    )


def _twelve_futures(folder: Path) -> Path:
    """wi312 with each of its three loads, its low and its high gas price, and two carbon prices."""
    shutil.copytree(locate("wi312"), folder, dirs_exist_ok=True)
    changes, rows = pd.read_csv(folder / "changes.csv"), []
    settings = (folder / "case.toml").read_text(encoding="utf-8").partition("[scenarios")[0]
    for load, gas, carbon in itertools.product(("low", "middle", "high"), ("low", "high"), (18, 98)):
        name = f"{load}-{gas}-{carbon}"
        settings += f"[scenarios.{name}]\nprobability = {1 / 12}\ncarbon_price_2020 = {carbon}\n"
        chosen = changes["scenario"] == changes["table"].map({"loads": load, "fuels": gas})
        rows.append(changes[chosen].assign(scenario=name))
    pd.concat(rows).to_csv(folder / "changes.csv", index=False)
    (folder / "case.toml").write_text(settings, encoding="utf-8")
    return folder


def _ten_scenarios(out: Path) -> Path:
    """Twelve Western zones. Each scenario has its own demand, and the weather shifted by whole days."""
    n, draws = co.read_case(model_file("west12-8h", out)), np.random.default_rng(0)
    day = round(24 / n.snapshot_weightings["stores"].iloc[0])
    n.set_scenarios(dict.fromkeys(map(str, range(_SCENARIOS)), 1 / _SCENARIOS))
    for name in n.scenarios:
        loads, weather = n.loads_t.p_set, n.generators_t.p_max_pu
        loads.loc[:, name] = loads[name].to_numpy() * draws.uniform(0.9, 1.1)
        weather.loc[:, name] = np.roll(weather[name].to_numpy(), day * draws.integers(-15, 15), axis=0)
    n.export_to_netcdf(file := out / "ten-scenarios.nc")
    return file


ROWS: dict[str, Callable[[Path], Iterator[Line]]] = {
    row.__name__: row for row in (plan, whole, twelve, stochastic)
}


if __name__ == "__main__":
    print_rows(ROWS, __doc__)
