"""The files of a checkpoint, which `planning.journal` or a simulation fills."""

from __future__ import annotations

import re
import shutil
from contextlib import suppress
from pathlib import Path

from pypsa_coopt.atomic import PARTIAL_PREFIX

INDEX = "journal.json"
SIMULATED = "simulated.years"
"""The checkpoint of `adequacy`. No scenario's has a dot in its name."""


def solve_folder(checkpoint: Path, number: int) -> Path:
    return checkpoint / f"solve-{number}"


def remove_checkpoint(checkpoint: Path) -> None:
    """The index goes first. Anything in the folder that neither writes stays."""
    if not checkpoint.is_dir():
        return
    (checkpoint / INDEX).unlink(missing_ok=True)
    for path in list(checkpoint.iterdir()):
        if re.fullmatch(r"solve-\d+", path.name):
            shutil.rmtree(path, ignore_errors=True)
        elif path.name.startswith(PARTIAL_PREFIX) or re.fullmatch(r"[0-9a-f]{32}(-\d+){3}\.npz", path.name):
            path.unlink()
    with suppress(OSError):
        checkpoint.rmdir()
