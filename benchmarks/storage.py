"""Plain PyPSA models with storage, as whole processes at a gap of 1e-6. Needs COOPT_REFERENCE and HiPO.

`wi312-hours` runs only if named. It plans on every hour to a gap of 1e-3, with and without the batteries of
`examples/batteries.py`.
"""

from __future__ import annotations

import argparse
import math
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks.storage_runs import SMALLEST, Run, Runs

_MODELS = (SMALLEST, "west12-4h", "west12-hourly", "france-50-year", "france-80-week")
_AUTO_WITHIN = 1.5
_HEADER = (
    "| Measure | Seconds | GB | Against, seconds | Ratio | Target | Met |\n|---|--:|--:|--:|--:|---|---|"
)


def _line(label: str, ours: Run, other: Run, ratio: str, target: str, met: bool) -> str:
    verdict = "a run failed" if ours.failed or other.failed else "yes" if met else "no"
    against = f"{'over ' * other.capped}{other.seconds:.0f}"
    return (
        f"| {label} | {ours.seconds:.0f} | {ours.peak_gb:.1f} | {against} | {ratio} | {target} | {verdict} |"
    )


def _faster(label: str, ours: Run, other: Run, times: float) -> str:
    ratio = other.seconds / ours.seconds
    text = f"{'over ' * other.capped}{ratio:.1f}"
    return _line(label, ours, other, text, f"{times:g} times faster", ratio >= times)


def _at_most(label: str, ours: Run, other: Run, times: float, gb: float = math.inf) -> str:
    ratio = ours.seconds / other.seconds
    text = f"{'under ' * other.capped}{ratio:.1f}"
    target = f"at most {times:g} times the time" + (f", in {gb:g} GB" if gb < math.inf else "")
    return _line(label, ours, other, text, target, ratio <= times and ours.peak_gb <= gb)


def _france_50(runs: Runs, cap: float | None) -> Iterator[str]:
    ours = runs.solve(model := "france-50-year")
    yield _faster(f"`{model}`, against the trial", ours, runs.trial(model), 2.5)
    yield _faster(f"`{model}`, against stock PyPSA with HiPO", ours, runs.hipo(model, cap), 5)


def _france_80(runs: Runs) -> Iterator[str]:
    ours = runs.solve(model := "france-80-week")
    if not ours.failed:
        stock = runs.hipo(model, cap=10 * ours.seconds)
        yield _faster(f"`{model}`, against stock PyPSA with HiPO", ours, stock, 10)


def _west12(runs: Runs) -> Iterator[str]:
    ours = runs.solve(model := "west12-hourly")
    yield _faster(f"`{model}`, against the trial", ours, runs.trial(model), 4)


def _five_years(runs: Runs) -> Iterator[str]:
    one = runs.solve("west12-hourly")
    yield _at_most("Five years of `west12-hourly`, against one", runs.solve("west12-five-years"), one, 7)


def _three_hours(runs: Runs) -> Iterator[str]:
    daily = runs.solve("france-50-year")
    label = "`france-50-year` in 2,920 snapshots, against 365"
    yield _at_most(label, runs.solve("france-50-3h"), daily, 12, gb=10)


def _compare(runs: Runs) -> Iterator[str]:
    one = runs.solve(model := "france-50-year")
    yield _at_most(
        f"`compare` with 3 iterations on `{model}`, against one solve", runs.compare(model), one, 4
    )


def _auto(runs: Runs, model: str) -> Iterator[str]:
    """Another method matters only if it beats `auto` by more than the target allows, so it stops there."""
    auto = runs.solve(model)
    if auto.failed:
        return
    same = {auto.result["method"]}
    if same == {"interior"} and model != SMALLEST:  # On a long model, `decomposed` is that solver too.
        same.add("decomposed")
    for method in ("direct", "decomposed", "interior"):
        if method not in same:
            other = runs.solve(model, method, cap=auto.seconds / _AUTO_WITHIN)
            yield _at_most(f"`auto` on `{model}`, against `{method}`", auto, other, _AUTO_WITHIN)


def _wi312(runs: Runs) -> Iterator[str]:
    without, offered = runs.wi312("without"), runs.wi312("with")
    ratio = f"{offered.seconds / without.seconds:.1f}"
    yield _line("`wi312` on every hour with batteries, against without", offered, without, ratio, "", True)


def _rows(cap: float | None) -> dict[str, Callable[[Runs], Iterator[str]]]:
    """The slow baselines come last."""
    return {
        "west12": _west12,
        "compare": _compare,
        "five-years": _five_years,
        "three-hours": _three_hours,
        **{f"auto-{model}": partial(_auto, model=model) for model in _MODELS},
        "france-50": partial(_france_50, cap=cap),
        "france-80": _france_80,
        "wi312-hours": _wi312,
    }


def main() -> None:
    names = list(_rows(None))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names[:-1], help="rows, in this order")
    parser.add_argument("--cap", type=float, help="seconds for HiPO on france-50-year; by default, no limit")
    options = parser.parse_args()
    rows, table = _rows(options.cap), [_HEADER]
    with tempfile.TemporaryDirectory() as scratch:
        runs = Runs(Path(scratch))
        runs.warm_up()
        for name in options.only:
            for line in rows[name](runs):
                print(line, flush=True)
                table.append(line)
    print("", *table, sep="\n")


if __name__ == "__main__":
    main()
