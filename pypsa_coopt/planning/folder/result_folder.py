"""One result folder: its layout, its summaries, and the course of a run in it."""

from __future__ import annotations

import json
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, Literal, Self

from pypsa_coopt.atomic import write_text
from pypsa_coopt.errors import InputError, InputWarning, Problem
from pypsa_coopt.planning.folder.checkpoints import remove_checkpoint
from pypsa_coopt.planning.folder.lock import locked
from pypsa_coopt.planning.folder.own_files import OLDER, OwnFiles, refuse_obstacles

FORMAT_VERSION = 1
SUMMARY = "summary.json"
NETWORKS, TABLES, MAPS, EVALUATION = "networks", "tables", "maps", "evaluation"
WORKBOOK, PAGE = "tables.xlsx", "report.html"
PLAN_FILE = f"{NETWORKS}/plan.nc"
EVALUATION_SUMMARY = f"{EVALUATION}/{SUMMARY}"
SWEEP_POINTS = "sweep-points"
PREVIOUS, UNFINISHED = "previous", ".unfinished"
RESULTS = (SUMMARY, NETWORKS, TABLES, WORKBOOK, MAPS, PAGE, EVALUATION)
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


class ResultFolder:
    """Anyone may read it. To write, hold it: `with ResultFolder(out).held() as folder`."""

    def __init__(self, path: str | Path) -> None:
        if not isinstance(path, str | Path) and not hasattr(path, "__fspath__"):
            raise InputError(f"A result folder is named by a path, not by {path!r}.")
        self.path = Path(path)
        self._held: OwnFiles | None = None

    def has(self, name: str) -> bool:
        return (self.path / name).exists()

    def summary(self, name: str = SUMMARY) -> dict[str, Any]:
        path = self.path / name
        try:
            summary = json.loads(path.read_bytes())
        except FileNotFoundError:
            unfinished = "the run did not finish; run the same command again"
            hint = unfinished if self.has(UNFINISHED) else "not a result folder"
            raise InputError(Problem(f"no such file: {hint}", str(path))) from None
        except (OSError, ValueError) as error:
            raise InputError(Problem(f"cannot be read: {error}", str(path))) from error
        if not isinstance(summary, dict) or "format_version" not in summary:
            raise InputError(Problem("is not a summary of pypsa_coopt", str(path)))
        if summary["format_version"] != FORMAT_VERSION:
            cause = f"has format version {summary['format_version']}; upgrade pypsa_coopt to read it"
            raise InputError(Problem(cause, str(path)))
        return summary

    def holds(self) -> Literal["plan", "study", "hedge", "sweep"]:
        summary = self.summary()
        if "futures" in summary:
            return "hedge"
        return "study" if "scenarios" in summary else "sweep" if "varied" in summary else "plan"

    def solved_scenarios(self) -> list[str]:
        """Of a study, or the futures of a hedge."""
        summary = self.summary()
        every = summary["futures" if "futures" in summary else "scenarios"]
        solved = [name for name, stored in every.items() if stored.keys() & {"networks", "network"}]
        if not solved:
            raise InputError(Problem("holds no plan, since no scenario was solved", str(self.path)))
        return solved

    def failures(self) -> dict[str, str]:
        """Why each scenario of a study that has no plan has none."""
        scenarios = self.summary().get("scenarios", {}) if self.has(SUMMARY) else {}
        return {name: stored["message"] for name, stored in scenarios.items() if "networks" not in stored}

    def checked_plan_file(self, scenario: str, label: str) -> str:
        """The name of a plan that a later check derives from one of the scenario's."""
        summary = self.summary()
        stem = file_names(summary.get("scenarios") or summary.get("futures") or [scenario])[scenario]
        return f"{EVALUATION}/{stem}-{label}.nc"

    def checkpoint(self, stem: str) -> Path:
        return self.path / UNFINISHED / stem

    @contextmanager
    def held(self) -> Iterator[Self]:
        """Lock the folder against other runs."""
        with locked(self.path):
            self._held = files = OwnFiles(self.path)
            try:
                yield self
            finally:
                self._held = None
        if files.kept:
            more = f" and {len(files.kept) - 1} more" if len(files.kept) > 1 else ""
            message = (
                "Files that may hold your own work were in the way, and are now kept as "
                f"{self.path / files.kept[0]}{more}."
            )
            warnings.warn(message, InputWarning, stacklevel=1)

    def require_free(self, names: Iterable[str]) -> None:
        """Refuse now, before the work, if a file of the user's has one of these names."""
        self._files.require_free(names)

    def writing(self, name: str) -> AbstractContextManager[Path]:
        """Yields a scratch path, which becomes the file `name` if the block succeeds."""
        return self._files.writing(name)

    def write_text(self, name: str, text: str) -> None:
        with self.writing(name) as path:
            write_text(path, text)

    def write_summary(self, summary: Mapping[str, Any], name: str = SUMMARY) -> None:
        """A summary names other files, so write it after them."""
        self.write_text(name, summary_text(summary))

    def own_files(self, folder: str) -> list[str]:
        return self._files.names(f"{folder}/")

    def discard(self, names: Iterable[str]) -> None:
        """Take away those of these files that we wrote."""
        self._files.discard(names)

    @contextmanager
    def new_run(self, needs: Iterable[str], entries: Sequence[str] = RESULTS) -> Iterator[None]:
        """Around a run that writes the files `needs`, and ends by writing the summary.

        Earlier results move to `previous/` first, so that none can pass for new. If the run is refused with
        an `InputError`, everything moves back. `entries` are the files and folders that hold results: a
        folder that is new to us may have none of them.
        """
        files, mark = self._files, self.path / UNFINISHED
        if not files and not mark.is_dir():
            refuse_obstacles([self.path / entry for entry in entries if self.has(entry)])
        steps = self._way_for_new_results(entries)
        files.require_free([SUMMARY, *needs, f"{OLDER}/{SUMMARY}", *(t for s in steps for t in s.values())])
        had_mark, checkpoints = mark.is_dir(), set(mark.glob("*"))
        if steps:
            files.discard(files.names(f"{OLDER}/"))
        for step in steps:
            files.move(step)
        mark.mkdir(exist_ok=True)
        before, half_written = set(files.names()), set(self._results())
        try:
            yield
        except InputError:
            files.discard(set(files.names()) - before)
            for step in reversed(steps):
                files.move({target: name for name, target in reversed(step.items())})
            files.restore_record()
            self.remove_checkpoints(set(mark.glob("*")) - checkpoints)
            if had_mark:
                mark.mkdir(exist_ok=True)
            raise
        files.discard([*files.names(f"{OLDER}/"), *(half_written - files.written)])
        self.remove_checkpoints(mark.glob("*"))

    def _way_for_new_results(self, entries: Sequence[str]) -> list[dict[str, str]]:
        """The moves, in two steps. What the user put among a run's maps or tables stays with that run."""
        if not {SUMMARY, PAGE} & set(self._results()):
            return []  # What an interrupted run left half written does not displace `previous/`.
        folders = [self.path / entry for entry in entries if not (self.path / entry).is_symlink()]
        self._files.carry(
            path.relative_to(self.path).as_posix() for one in folders for path in one.rglob("*")
        )
        results = sorted(self._results(), key=lambda name: name != SUMMARY)
        self._files.carry(f"{PREVIOUS}/{name}" for name in results)
        older = {name: OLDER + name.removeprefix(PREVIOUS) for name in self.own_files(PREVIOUS)}
        return [older, {name: f"{PREVIOUS}/{name}" for name in results}]

    def _results(self) -> list[str]:
        lasting = (PREVIOUS, UNFINISHED, SWEEP_POINTS)
        return [name for name in self._files.names() if name.partition("/")[0] not in lasting]

    def remove_checkpoints(self, checkpoints: Iterable[Path]) -> None:
        for checkpoint in list(checkpoints):
            remove_checkpoint(checkpoint)
        with suppress(OSError):
            (self.path / UNFINISHED).rmdir()

    @property
    def _files(self) -> OwnFiles:
        assert self._held is not None, "Hold a result folder before changing it."
        return self._held


def summary_text(summary: Mapping[str, Any]) -> str:
    return json.dumps({**summary, "format_version": FORMAT_VERSION}, indent=2, allow_nan=False) + "\n"


def file_names(names: Iterable[str]) -> dict[str, str]:
    """For each of the user's names, a distinct one that every file system takes."""
    safe: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:60].strip("-") or "_"
        # Elsewhere these names stay, since stored results are found by them.
        if sys.platform == "win32" and _WINDOWS_DEVICE.fullmatch(stem):
            stem += "_"
        while stem.lower() in {taken.lower() for taken in safe.values()}:
            stem += "_"
        safe[name] = stem
    return safe
