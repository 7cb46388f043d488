"""Where progress goes: to standard error, and to the logger `pypsa_coopt`.

`pypsa.Network()` gives the root logger a console handler and the level INFO, so neither says what the user
wants. Only the logger `pypsa_coopt` does: its level chooses the lines, and a handler on it replaces ours.
"""

from __future__ import annotations

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import RenderableType

LOGGER = logging.getLogger("pypsa_coopt")
SILENT_SECONDS = 30.0
"""Off a terminal, a sign of life is given before a silence gets longer."""


@dataclass(eq=False)
class Activity:
    """Work that is under way. Whoever does it keeps `detail` and `share` up to date."""

    text: str
    detail: str = ""
    share: float | None = None
    start: float = field(default_factory=time.monotonic)


class Screen:
    """Shows the innermost activity: as a live bar on a terminal, and elsewhere as a line after a silence."""

    def __init__(self) -> None:
        self._activities: list[Activity] = []
        self._lock = threading.Lock()
        self._last_line = time.monotonic()
        self._has_bar = False

    def write(self, text: str, level: int = logging.INFO, passing: bool = False) -> None:
        """A `passing` line says what a live bar shows already, so only a verbose terminal gets it."""
        if not _wants(level):
            return
        self._last_line = time.monotonic()
        record = LOGGER.makeRecord(
            LOGGER.name, level, __file__, 0, text, (), None, extra={"passing": passing}
        )
        if LOGGER.handlers:
            LOGGER.handle(record)
            return
        if sys.stderr is not None and not (passing and self._has_bar and not is_verbose()):
            sys.stderr.write(f"{text}\n")
            sys.stderr.flush()
        if LOGGER.propagate and LOGGER.isEnabledFor(level):
            for handler in logging.root.handlers:
                if level >= handler.level and not _writes_to_console(handler):
                    handler.handle(record)

    def relay(self, text: str, level: int, passing: bool) -> None:
        """A line from another process. Its start says how the innermost activity is getting on."""
        with self._lock:
            for activity in self._activities[-1:] if passing or level < logging.INFO else []:
                activity.detail = text.partition(" (")[0]
        self.write(text, level, passing)

    @contextmanager
    def showing(self, text: str) -> Iterator[Activity]:
        activity = Activity(text)
        with self._lock:
            self._activities.append(activity)
            is_outermost = len(self._activities) == 1
        try:
            if not is_outermost or not _wants(logging.INFO):
                yield activity
            else:
                with self._bar(activity) if _is_terminal() and not LOGGER.handlers else self._heartbeat():
                    yield activity
        finally:
            with self._lock:
                self._activities.remove(activity)

    @contextmanager
    def step(self, text: str) -> Iterator[Activity]:
        """Shows an activity, and writes a line when it has succeeded."""
        with self.showing(text) as activity:
            yield activity
            self.write(f"{text} ({time.monotonic() - activity.start:.1f} s)", passing=True)

    def _innermost(self) -> Activity:
        with self._lock:
            return self._activities[-1]

    @contextmanager
    def _heartbeat(self) -> Iterator[None]:
        ended = threading.Event()

        def beat() -> None:
            while not ended.wait(SILENT_SECONDS / 30):
                activity, now = self._innermost(), time.monotonic()
                seconds = now - activity.start
                if now - self._last_line >= SILENT_SECONDS * 29 / 30:
                    state = ", ".join(filter(None, [activity.detail, f"{seconds:.0f} s"]))
                    self.write(f"{activity.text} ... ({state})", passing=True)

        self._last_line = time.monotonic()
        thread = threading.Thread(target=beat, daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()

    @contextmanager
    def _bar(self, outermost: Activity) -> Iterator[None]:
        from rich.console import Console
        from rich.live import Live

        live = Live(
            console=Console(stderr=True, force_jupyter=False, soft_wrap=True),
            get_renderable=lambda: _bar_line(self._innermost(), time.monotonic() - outermost.start),
            transient=True,
            redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),
        )
        self._has_bar = True
        try:
            with live:
                yield
        finally:
            self._has_bar = False


SCREEN = Screen()


def is_verbose() -> bool:
    return _wants(logging.DEBUG)


def _wants(level: int) -> bool:
    chosen = LOGGER.level or min(logging.root.level, logging.INFO)
    return level >= chosen and level > logging.root.manager.disable


def _is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def _writes_to_console(handler: logging.Handler) -> bool:
    stream = getattr(handler, "stream", None)
    name = str(getattr(stream, "name", "")).strip("<>")
    return stream is sys.stderr or stream is sys.stdout or name in ("stderr", "stdout")


def _bar_line(activity: Activity, seconds: float) -> RenderableType:
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    line = Table.grid(padding=(0, 1))
    line.add_row(
        Text(str(timedelta(seconds=int(seconds))), style="progress.elapsed"),
        ProgressBar(total=None if activity.share is None else 1.0, completed=activity.share or 0.0, width=14),
        Text(", ".join(filter(None, [activity.text, activity.detail]))),
    )
    return line
