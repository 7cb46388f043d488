"""Measure whole processes, one at a time, and print a table of the figures.

wi312 is always measured, and so is `paper-size` if COOPT_REFERENCE names the reference folder.
The rows on every hour take longest, so they are measured only if `--only` names them.
`benchmarks.targets` has the plain solve on every hour, caps, outages and real lines.
"""

from __future__ import annotations

import argparse
import json
import math
import os
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from benchmarks.processes import Measured, measure
from benchmarks.stock import SETTINGS
from benchmarks.targets import HOURS, REAL, describe

_SPEED_TARGET = 100
_FEW_BLOCKS, _SMALL_CAP = 3, 90
_PHASES = ("import", "read", "build", "subproblems", "master", "write")

Row = tuple[str, str]


@dataclass
class Subject:
    """A case, and the measurements that several rows share."""

    case: str
    scenario: list[str]
    scratch: Path
    options: argparse.Namespace

    def command(self, name: str, *options: object, case: str | Path | None = None) -> Measured:
        out = tempfile.mkdtemp(dir=self.scratch)
        return measure("-m", "pypsa_coopt", name, case or self.case, *options, "--json", "--out", out)

    @property
    def chosen(self) -> list[str]:
        return [part for name in self.scenario for part in ("--scenario", name)]

    @cached_property
    def solve(self) -> Measured:
        return self.command("solve", *self.chosen)

    @cached_property
    def on_hours(self) -> Measured:
        return self.command("solve", *self.chosen, *HOURS)

    @cached_property
    def phases(self) -> tuple[Measured, dict[str, float]]:
        run = measure("-m", "benchmarks.phases", self.case, 2, *self.scenario)
        return run, run.result


def solve(subject: Subject) -> Iterator[Row]:
    run, plan = subject.solve, json.loads(subject.solve.output)
    yield "One co-optimization", f"{run.seconds:.1f} s, {run.peak_gb:.2f} GB, gap {plan['gap']:.0e}"
    whole, phases = subject.phases
    yield f"Seconds to {', '.join(_PHASES)}", ", ".join(f"{phases[name]:.1f}" for name in _PHASES)
    yield "Rounds", str(phases["rounds"])
    yield "Reading and building, of the whole", f"{(phases['read'] + phases['build']) / whole.seconds:.0%}"


def workers(subject: Subject) -> Iterator[Row]:
    two = subject.phases[1]
    one = measure("-m", "benchmarks.phases", subject.case, 1, *subject.scenario).result
    if one["total_cost"] != two["total_cost"]:
        raise RuntimeError(f"One worker found {one['total_cost']!r}, and two {two['total_cost']!r}")
    yield (
        "Subproblems, two workers against one",
        f"{one['subproblems'] / two['subproblems']:.2f} times faster",
    )


def study(subject: Subject) -> Iterator[Row]:
    run = subject.command("study", *subject.chosen, "--no-checks")
    (summary,) = json.loads(run.output)["scenarios"].values()
    solves, ratio = 2 * len(summary["iterations"]) + 1, run.seconds / subject.solve.seconds
    yield "A scenario's study, with its report", f"{run.seconds:.0f} s for {solves} solves: {ratio:.1f} times"


def blocks(subject: Subject) -> Iterator[Row]:
    larger = Path(tempfile.mkdtemp(dir=subject.scratch))
    measure("-m", "benchmarks.more_blocks", subject.case, larger)
    run, base = subject.command("solve", *subject.chosen, case=larger), subject.solve
    ratios = f"{run.seconds / base.seconds:.1f} times the time, {run.peak_gb / base.peak_gb:.1f} the memory"
    yield "200 blocks a year against 20", ratios


def hours_weather(subject: Subject) -> Iterator[Row]:
    yield from _against_hours(subject, "Ten weather years", "--set", "weather_years=10")


def hours_whole(subject: Subject) -> Iterator[Row]:
    yield from _against_hours(subject, "Whole real circuits", *REAL, "--set", "whole_circuits=true")


def hours_shifters(subject: Subject) -> Iterator[Row]:
    for degrees in (30, 10):
        shifters = ("--set", "phase_shifter_cost=25000", "--set", f"phase_shifter_degrees={degrees}")
        yield from _against_hours(subject, f"Phase shifters of {degrees} degrees", *REAL, *shifters)


def _against_hours(subject: Subject, label: str, *options: str) -> Iterator[Row]:
    if subject.scenario:
        run = subject.command("solve", *subject.chosen, *HOURS, *options)
        yield label, f"{describe(run)}: {run.seconds / subject.on_hours.seconds:.1f} times the plain solve"


def start(subject: Subject) -> Iterator[Row]:
    times = [measure("-m", "pypsa_coopt", *words).seconds for words in (["--help"], ["check", subject.case])]
    yield "`--help`, `check`", ", ".join(f"{seconds:.1f} s" for seconds in times)


def settings(subject: Subject) -> Iterator[Row]:
    """Few settings finish the whole case, so they are ranked on a small version of it."""
    if subject.case == "wi312":
        small = Path(tempfile.mkdtemp(dir=subject.scratch)) / "case"
        measure("-m", "pypsa_coopt", "cluster", subject.case, small, "--set", f"blocks={_FEW_BLOCKS}")
        ours = subject.command("solve", *subject.chosen, case=small)
        for setting in SETTINGS:
            verdict = _baseline(small, setting, subject.scenario, ours, _SMALL_CAP)
            yield f"Stock with {_FEW_BLOCKS} blocks a year, {setting}", verdict


def stock(subject: Subject) -> Iterator[Row]:
    ours = subject.solve
    cap = subject.options.cap or math.ceil(_SPEED_TARGET * ours.seconds)
    for setting in subject.options.settings:
        yield (
            f"Stock `n.optimize()`, {setting}",
            _baseline(subject.case, setting, subject.scenario, ours, cap),
        )


def _baseline(case: str | Path, setting: str, scenario: list[str], ours: Measured, cap: float) -> str:
    run = measure("-m", "benchmarks.stock", case, setting, *scenario, cap=cap)
    if run.capped:
        return f"more than {cap:.0f} s: more than {int(cap / ours.seconds)} times ours"
    result = run.result
    if result["status"] != "optimal":
        return f"ended as {result['status']} after {run.seconds:.0f} s"
    error = abs(result["total_cost"] / json.loads(ours.output)["total_cost"] - 1)
    return f"{run.seconds:.0f} s, {error:.0e} from our cost: {run.seconds / ours.seconds:.0f} times ours"


MEASURES: dict[str, Callable[[Subject], Iterator[Row]]] = {
    measure.__name__: measure
    for measure in (
        *(start, solve, workers, study, blocks, settings, stock),
        *(hours_weather, hours_whole, hours_shifters),
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only",
        nargs="+",
        choices=MEASURES,
        default=[name for name in MEASURES if not name.startswith("hours")],
    )
    parser.add_argument(
        "--cases", nargs="+", choices=["wi312", "wi312-frozen", "paper-size"], default=["wi312", "paper-size"]
    )
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=["hipo"], help="of the baseline")
    parser.add_argument("--cap", type=float, help="seconds for each baseline; by default, 100 times our own")
    options = parser.parse_args()

    cases = {"wi312": ("wi312", ["case1"])}
    if reference := os.environ.get("COOPT_REFERENCE"):
        cases["paper-size"] = (str(Path(reference) / "cases" / "paper-size"), [])
        cases["wi312-frozen"] = (str(Path(reference) / "cases" / "wi312-frozen"), ["case1"])
    table: dict[str, dict[str, str]] = {}
    with tempfile.TemporaryDirectory() as scratch:
        subjects = {
            name: Subject(*cases[name], Path(scratch), options) for name in options.cases if name in cases
        }
        for measured in options.only:
            for name, subject in subjects.items():
                for label, value in MEASURES[measured](subject):
                    table.setdefault(label, {})[name] = value
                    print(f"{name}: {label}: {value}", flush=True)
    print(f"\n| Measure | {' | '.join(subjects)} |\n|---|{'---|' * len(subjects)}")
    for label, values in table.items():
        print(f"| {label} | {' | '.join(values.get(name, '') for name in subjects)} |")


if __name__ == "__main__":
    main()
