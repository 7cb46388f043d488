"""The result folder. `summary.json` names the networks, and is written after them."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pypsa_coopt.atomic import write_text
from pypsa_coopt.errors import InputError, Problem

FORMAT_VERSION = 1
SUMMARY = "summary.json"
NETWORKS = "networks"
PLAN_FILE = f"{NETWORKS}/plan.nc"
UNFINISHED = ".unfinished"
PREVIOUS = "previous"
RESULTS = (SUMMARY, NETWORKS, "tables", "tables.xlsx", "maps", "report.html", "evaluation")


def prepare(out: str | Path) -> None:
    """Make way for new results: those of an earlier run move to `previous/`, so none can pass for new."""
    out = Path(out)
    if out.exists() and not out.is_dir():
        raise InputError(Problem("is a file, and results need a folder", str(out)))
    present = [out / name for name in RESULTS if (out / name).exists()]
    if present and not (out / UNFINISHED).is_dir() and not _is_ours(out):
        cause = "is in the way, and is not a result of pypsa_coopt; choose another folder"
        raise InputError(Problem(cause, str(path)) for path in present)
    # The mark claims the folder while it has no summary.
    (out / UNFINISHED).mkdir(parents=True, exist_ok=True)
    for path in present:
        _move(path, out / PREVIOUS / path.name)


def _move(source: Path, target: Path) -> None:
    if source.is_dir() and not source.is_symlink():
        for child in list(source.iterdir()):
            _move(child, target / child.name)
        source.rmdir()
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)


def _is_ours(out: Path) -> bool:
    try:
        read_summary(out)
    except InputError:
        return False
    return True


def summary_text(summary: Mapping[str, Any]) -> str:
    return json.dumps({**summary, "format_version": FORMAT_VERSION}, indent=2, allow_nan=False) + "\n"


def write_summary(out: str | Path, summary: Mapping[str, Any]) -> None:
    write_text(Path(out) / SUMMARY, summary_text(summary))
    mark = Path(out) / UNFINISHED
    if mark.is_dir() and not any(mark.iterdir()):
        mark.rmdir()


def read_summary(out: str | Path) -> dict[str, Any]:
    path = Path(out) / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
    except FileNotFoundError:
        unfinished = (Path(out) / UNFINISHED).is_dir()
        hint = "the run did not finish; run the same command again" if unfinished else "not a result folder"
        raise InputError(Problem(f"no such file: {hint}", str(path))) from None
    except (OSError, ValueError) as error:
        raise InputError(Problem(f"cannot be read: {error}", str(path))) from error
    if not isinstance(summary, dict) or "format_version" not in summary:
        raise InputError(Problem("is not a summary of pypsa_coopt", str(path)))
    if summary["format_version"] != FORMAT_VERSION:
        cause = f"has format version {summary['format_version']}; upgrade pypsa_coopt to read it"
        raise InputError(Problem(cause, str(path)))
    return summary


def file_names(names: Iterable[str]) -> dict[str, str]:
    """For each of the user's names, a distinct one that every file system takes."""
    safe: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:60].strip("-") or "_"
        while stem.lower() in {taken.lower() for taken in safe.values()}:
            stem += "_"
        safe[name] = stem
    return safe
