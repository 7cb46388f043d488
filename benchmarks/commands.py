"""Commands of `pypsa-coopt` that several benchmarks measure. Each solve runs once."""

import shutil
from functools import cache
from pathlib import Path

from benchmarks.processes import Measured, measure

WI312 = ("wi312", "--scenario", "case1")


def settings(**values: object) -> list[str]:
    return [word for key, value in values.items() for word in ("--set", f"{key}={value}")]


def coopt(*words: object) -> Measured:
    return measure("-m", "pypsa_coopt", *words)


@cache
def solve(folder: Path, *words: object) -> Measured:
    shutil.rmtree(folder, ignore_errors=True)
    return coopt("solve", *words, "--json", "--out", folder)


def every_hour(out: Path) -> Measured:
    return solve(out / "hours", *WI312, *settings(resolution="hours"))


def against(run: Measured, base: Measured) -> str:
    return f"{run.seconds:.1f} s against {base.seconds:.1f} s: {run.seconds / base.seconds:.2f} times"
