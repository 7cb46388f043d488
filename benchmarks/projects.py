"""The speed of proofs, `benefits` and `alternatives`, as whole processes. Needs COOPT_REFERENCE."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import pandas as pd

from benchmarks.commands import WI312, against, coopt, every_hour, settings, solve
from benchmarks.processes import Measured, measure
from benchmarks.rows import Line, print_rows

_ROOT = Path(__file__).parents[1]
# Of a time limit, what a process needs before and after its solve.
_OTHER_SECONDS = 8
_BATTERY_BUSES = (103, 117, 122, 215, 303, 313)


def _proof(run: Measured, base: Measured) -> str:
    summary = json.loads(run.output)
    gap = 1 - summary["lower_bound"] / summary["total_cost"]
    return f"{against(run, base)}; {summary['status']}, {summary['total_cost'] / 1e6:,.1f} M$, gap {gap:.1e}"


def small(out: Path) -> Iterator[Line]:
    cases = sorted(file.parent for file in (_ROOT / "tests" / "cases" / "projects").glob("*/case.toml"))
    for case in (_ROOT / "pypsa_coopt" / "formats" / "template", *cases):
        hybrid = settings(whole_circuits="false", candidate_kvl="false", security="none")
        real = settings(whole_circuits="true", candidate_kvl="true", security="n-1")
        base, run = solve(out / "hybrid", case, *hybrid), solve(out / case.name, case, *real, "--gap", 1e-4)
        yield f"`{case.name}` with whole real circuits and N-1", _proof(run, base), "1e-4, in 3 times"


@cache
def _rts(out: Path) -> Path:
    download, tables = Path(os.environ["COOPT_REFERENCE"]) / "data" / "rts_gmlc", out / "rts-tables"
    shutil.rmtree(tables, ignore_errors=True)
    measure(_ROOT / "examples" / "rts_gmlc.py", download, tables, "--tables")
    return Path(shutil.copytree(_ROOT / "examples" / "rts_projects", tables, dirs_exist_ok=True))


def _in_time(out: Path, case: Path, gap: float, *words: str) -> str:
    base = every_hour(out)
    limits = ("--gap", gap, "--time-limit", round(base.seconds - _OTHER_SECONDS))
    return _proof(solve(out / f"{case.name}-plan", case, *words, *limits), base)


def rts(out: Path) -> Iterator[Line]:
    yield "RTS-GMLC, 3 years of 10 blocks, 30 projects", _in_time(out, _rts(out), 1e-3), "1e-3, in 1 time"


def days(out: Path) -> Iterator[Line]:
    case = Path(shutil.copytree(_rts(out), out / "rts-batteries", dirs_exist_ok=True))
    batteries = pd.DataFrame({"storage": [f"battery {bus}" for bus in _BATTERY_BUSES], "bus": _BATTERY_BUSES})
    batteries = batteries.assign(technology="Battery", capex=900_000, duration=4, max_mw=500)
    batteries.assign(charge_efficiency=0.85).to_csv(case / "candidate_storage.csv", index=False)
    with (case / "technologies.csv").open("a", encoding="utf-8") as technologies:
        technologies.write("Battery,0,storage,0.9\n")
    figure = _in_time(out, case, 1e-2, *settings(resolution="days", days=6))
    yield "The same on 6 days with batteries", figure, "1e-2, in 1 time"


def shares(out: Path) -> Iterator[Line]:
    base, run = every_hour(out), coopt("benefits", out / "hours", "--no-failures", "--no-report")
    count = len(pd.read_csv(out / "hours" / "evaluation" / "project_benefits.csv")) - 1
    yield f"Shares of all {count} corridors of wi312, on every hour", against(run, base), "1 time"


def ranges(out: Path) -> Iterator[Line]:
    base, run = solve(out / "blocks", *WI312), coopt("alternatives", out / "blocks", "--no-report")
    yield "Ranges of 20 corridors on wi312's blocks", against(run, base), "15 times"


if __name__ == "__main__":
    print_rows({row.__name__: row for row in (small, rts, days, shares, ranges)}, __doc__)
