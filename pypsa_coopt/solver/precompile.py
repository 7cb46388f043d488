"""Compiling in a second process while this one builds the model. Both would hold the interpreter's lock."""

from __future__ import annotations

import atexit
import os
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from pypsa_coopt.solver.deadline import clock_stopped

KERNEL, INTERIOR, SIMULATION = "kernel", "interior.compiled", "simulation.compiled"
"""The folders of compiled code."""
_WARM_UP_IN = {KERNEL: "kernel.warm_up", INTERIOR: "interior.segment", SIMULATION: "simulation.warm_up"}
_children: dict[str, subprocess.Popen[bytes]] = {}


def is_compiled(code: str) -> bool:
    return (marker := _marker(code)) is not None and marker.exists()


def start(code: str) -> None:
    """It hands the code over through the cache, so it is of no use where there is none."""
    if code not in _children and (marker := _marker(code)) is not None and not marker.exists():
        environment, nowhere = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}, subprocess.DEVNULL
        with suppress(OSError):
            command = [sys.executable, "-P", "-m", __name__, code]
            _children[code] = subprocess.Popen(
                command, env=environment, stdin=nowhere, stdout=nowhere, stderr=nowhere
            )
            atexit.register(_children[code].kill)


def finish(code: str) -> None:
    """Load the code. Whatever no other process has compiled is compiled here."""
    if code in _children:
        with clock_stopped():
            _children[code].wait()
    import_module(f"{__package__}.{_WARM_UP_IN[code]}").warm_up()
    if (marker := _marker(code)) is not None:
        with suppress(OSError):
            marker.touch()


def _marker(code: str) -> Path | None:
    from pypsa_coopt.solver.jit_cache import marker_of  # Numba takes a second to import.

    return marker_of(f"{__package__}.{code}")


if __name__ == "__main__":
    for name in sys.argv[1:] or _WARM_UP_IN:
        finish(name)
