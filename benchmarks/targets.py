"""The speed that the solver aims at: whole processes, one at a time, against each other and against a unit.

The unit is `solve` on the 20 blocks of `wi312-frozen`, by the first release. That is taken from this clone's
history, and COOPT_REFERENCE must name the folder that has the case. All rows take about 40 minutes.
"""

from __future__ import annotations

import argparse
import io
import json
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import median

from benchmarks import capped
from benchmarks.processes import Measured, measure

_PROJECT = Path(__file__).parents[1]
_FIRST_RELEASE = "2dfde7d"
_CASE1, HOURS = ("--scenario", "case1"), ("--set", "resolution=hours")
REAL, _SECURE = ("--set", "candidate_kvl=true"), ("--set", "security=n-1")
_LONGEST = 10
"""A solve is stopped at this many times the one that it is set against."""

Line = tuple[str, str, str]
"""The measure, the figure and the target."""


@dataclass
class Runs:
    """Those that several rows share. Each leaves its results in a folder of `out`."""

    frozen: Path
    out: Path

    def command(self, folder: str, *words: object, cap: float | None = None) -> Measured:
        return measure("-m", "pypsa_coopt", *words, "--json", "--out", self.out / folder, cap=cap)

    def of_commit(self, commit: str, folder: str, *words: object) -> Measured:
        """From a new copy of the source, with nothing compiled."""
        archive = subprocess.run(["git", "archive", commit], cwd=_PROJECT, capture_output=True, check=True)
        with tempfile.TemporaryDirectory() as copy, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(copy, filter="data")
            environment = {"PYTHONPATH": copy, "NUMBA_CACHE_DIR": f"{copy}/cache"}
            return measure(
                "-P", "-m", "pypsa_coopt", *words, "--out", self.out / folder, environment=environment
            )

    @cached_property
    def unit(self) -> float:
        runs = (
            self.of_commit(_FIRST_RELEASE, f"unit-{at}", "solve", self.frozen, *_CASE1) for at in range(3)
        )
        return median(run.seconds for run in runs)

    @cached_property
    def frozen_hours(self) -> Measured:
        return self.command("frozen-hours", "solve", self.frozen, *_CASE1, *HOURS)

    @cached_property
    def blocks(self) -> Measured:
        return self.command("blocks", "solve", "wi312", *_CASE1)

    @cached_property
    def hours(self) -> Measured:
        return self.command("hours", "solve", "wi312", *_CASE1, *HOURS)

    def in_units(self, run: Measured) -> str:
        return f"{describe(run)}: {run.seconds / self.unit:.1f} units of {self.unit:.1f} s"

    def against(self, base: Measured, folder: str, *words: object) -> str:
        run = self.command(folder, *words, cap=_LONGEST * base.seconds)
        return f"{describe(run)}: {run.seconds / base.seconds:.1f} times {base.seconds:.0f} s"


def describe(run: Measured) -> str:
    summary = json.loads(run.output) if run.output.startswith("{") else {}
    cost = f"{summary['total_cost'] / 1e6:,.0f} M$, " if "total_cost" in summary else ""
    return f"{cost}{'stopped at ' * run.capped}{run.seconds:.0f} s, {run.peak_gb:.2f} GB"


def hours(runs: Runs) -> Iterator[Line]:
    yield "One co-optimization on every hour", runs.in_units(runs.frozen_hours), "3.5 units, 2.5 GB"


def evaluate(runs: Runs) -> Iterator[Line]:
    runs.command("evaluated", "solve", runs.frozen, *_CASE1)
    run = measure("-m", "pypsa_coopt", "evaluate", runs.out / "evaluated", "--no-report")
    yield "`evaluate` of one plan over every hour", runs.in_units(run), "0.5 units"


def caps(runs: Runs) -> Iterator[Line]:
    capped.main(case := str(runs.out / "capped-case"))
    for name, base, options in (("blocks", runs.blocks, ()), ("hours", runs.hours, HOURS)):
        figure = runs.against(base, f"capped-{name}", "solve", case, *_CASE1, *options)
        yield f"With binding caps, on {name}", figure, "2 times"


def study(runs: Runs) -> Iterator[Line]:
    figure = runs.against(runs.hours, "study-hours", "study", "wi312", *_CASE1, *HOURS)
    yield "A scenario's study on every hour", figure, "5 times"


def secure(runs: Runs) -> Iterator[Line]:
    for name, base, options in (("blocks", runs.blocks, ()), ("hours", runs.hours, HOURS)):
        figure = runs.against(base, f"secure-{name}", "solve", "wi312", *_CASE1, *_SECURE, *options)
        yield f"N-1, on {name}", figure, "4 times"


def real(runs: Runs) -> Iterator[Line]:
    figure = runs.against(runs.frozen_hours, "real", "solve", runs.frozen, *_CASE1, *HOURS, *REAL)
    yield "Real lines on every hour", figure, "812,000 M$, 2 times"


def first_run(runs: Runs) -> Iterator[Line]:
    run = runs.of_commit("HEAD", "first-run", "study", "wi312")
    yield "The README's study at the last commit, compiling included", runs.in_units(run), "10 units"


MEASURES: dict[str, Callable[[Runs], Iterator[Line]]] = {
    one.__name__: one for one in (hours, evaluate, first_run, caps, study, real, secure)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=MEASURES, default=list(MEASURES))
    parser.add_argument("--out", type=Path, help="a new folder in which to keep the results")
    options = parser.parse_args()
    if not (reference := os.environ.get("COOPT_REFERENCE")):
        parser.error("COOPT_REFERENCE must name the folder that has cases/wi312-frozen")
    measure("-m", "pypsa_coopt.solver.precompile")
    print("| Measure | Figure | At most |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        runs = Runs(Path(reference) / "cases" / "wi312-frozen", options.out or Path(scratch))
        for name in options.only:
            for line in MEASURES[name](runs):
                print(f"| {' | '.join(line)} |", flush=True)


if __name__ == "__main__":
    main()
