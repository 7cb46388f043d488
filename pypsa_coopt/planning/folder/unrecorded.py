"""Recognising our files in a folder without a record, as release 0.1 wrote them.

Nobody can tell whether the user has edited such a file, so it may be moved, but is never destroyed.
"""

from __future__ import annotations

import json
from pathlib import Path

_BY_NAME = (
    "summary.json",
    "report.html",
    "tables.xlsx",
    "tables/README.txt",
    "networks/plan.nc",
    *(f"networks/*-{plan}.nc" for plan in ("cooptimized", "generation_only", "sequential")),
    "evaluation/summary.json",
    *(f"evaluation/{table}.csv" for table in ("hourly", "costs", "policies", "refinement")),
    *(f"evaluation/{table}.csv" for table in ("physics", "physics_steps")),
    *(f"evaluation/*-{plan}.nc" for plan in ("refined", "repaired")),
    *(f"sweep.{suffix}" for suffix in ("csv", "png", "svg")),
    "sweep-points/*/point.json",
    "sweep-points/*/cuts/*",
)
_BY_CONTENT = {"tables/*.csv": b"scenario,", "maps/*.png": b"Software\0pypsa_coopt"}
_HEAD_BYTES = 256


def recognised_files(root: Path) -> list[str]:
    """Relative to `root`. Empty if nothing shows that the folder holds our results."""
    found = []
    for folder in (root, root / "previous"):
        if _is_ours(folder):
            found += [path for pattern in _BY_NAME for path in folder.glob(pattern) if _is_plain(path)]
            for pattern, mark in _BY_CONTENT.items():
                found += [path for path in folder.glob(pattern) if _is_plain(path) and mark in _head(path)]
        if not _is_summary(folder / "summary.json"):
            found = [path for path in found if path != folder / "summary.json"]
    return [path.relative_to(root).as_posix() for path in found]


def _is_ours(folder: Path) -> bool:
    readme = folder / "tables" / "README.txt"
    has_report = readme.is_file() and b"Columns that end in _usd" in readme.read_bytes()
    was_interrupted = (folder / ".unfinished").is_dir() or (folder / "sweep-points").is_dir()
    return has_report or was_interrupted or _is_summary(folder / "summary.json")


def _is_summary(path: Path) -> bool:
    try:
        summary = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return False
    kinds = ("scenarios", "total_cost", "varied")
    return isinstance(summary, dict) and "format_version" in summary and any(key in summary for key in kinds)


def _is_plain(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)
