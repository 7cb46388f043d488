"""Running a command as a process of its own, and measuring it from outside."""

from __future__ import annotations

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import psutil

_SECONDS_BETWEEN_SAMPLES = 0.1
_UNPROVEN = 3


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_gb: float
    """The most that the process and all its children held at once."""
    output: str
    capped: bool

    @property
    def result(self) -> dict[str, Any]:
        """The JSON on the last line, before which HiGHS may have printed. Empty if the run was stopped."""
        return {} if self.capped else json.loads(self.output.splitlines()[-1])


def measure(
    *arguments: object,
    cap: float | None = None,
    environment: Mapping[str, str] | None = None,
    python: object = sys.executable,
) -> Measured:
    """Run Python with these arguments and further environment variables, and stop it after `cap` seconds."""
    command = [*map(str, (python, *arguments))]
    print("running:", *command[1:], file=sys.stderr, flush=True)
    with (
        tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as output,
        tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as errors,
    ):
        start, peak, capped = time.perf_counter(), 0, False
        process = psutil.Popen(
            command, stdout=output, stderr=errors, env={**os.environ, **(environment or {})}
        )
        while process.poll() is None:
            peak = max(peak, _resident_bytes(process))
            if cap is not None and time.perf_counter() - start > cap:
                capped = True
                process.kill()
            with contextlib.suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                process.wait(_SECONDS_BETWEEN_SAMPLES)
        seconds = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        if process.returncode not in (0, _UNPROVEN) and not capped:
            raise RuntimeError(f"{' '.join(command)} failed:\n{errors.read()[-2000:]}")
        print(f"  {seconds:.1f} s, {peak / 1e9:.2f} GB{', capped' * capped}", file=sys.stderr, flush=True)
        return Measured(seconds, peak / 1e9, output.read(), capped)


def _resident_bytes(process: psutil.Process) -> int:
    try:
        return sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
    except psutil.NoSuchProcess:
        return 0
