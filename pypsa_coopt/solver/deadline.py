"""Time limits, on a clock that stands still while code is compiled."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

_FEWEST_SPARE_SECONDS = 30.0


class OutOfTimeError(Exception):
    """The deadline has passed."""


class _Clock:
    """The monotonic clock, less the time for which any thread has stopped it."""

    def __init__(self) -> None:
        self._lock, self._stops, self._stopped_at, self._lost = threading.Lock(), 0, 0.0, 0.0

    def now(self) -> float:
        with self._lock:
            return (self._stopped_at if self._stops else time.monotonic()) - self._lost

    @contextmanager
    def stopped(self) -> Iterator[None]:
        with self._lock:
            if not self._stops:
                self._stopped_at = time.monotonic()
            self._stops += 1
        try:
            yield
        finally:
            with self._lock:
                self._stops -= 1
                if not self._stops:
                    self._lost += time.monotonic() - self._stopped_at


_clock = _Clock()
clock_stopped = _clock.stopped


@dataclass(frozen=True)
class Deadline:
    """A moment on this process's clock. Another process is given the seconds that are `left`."""

    moment: float = math.inf
    spare: float = 0.0
    """The seconds of its `overtime`."""

    @classmethod
    def after(cls, seconds: float | None) -> Deadline:
        if seconds is None:
            return cls()
        return cls(_clock.now() + seconds, max(seconds, _FEWEST_SPARE_SECONDS))

    @classmethod
    def of(cls, time_limit: TimeLimit) -> Deadline:
        return time_limit if isinstance(time_limit, Deadline) else cls.after(time_limit)

    def within(self, seconds: float) -> Deadline:
        return replace(self, moment=min(self.moment, _clock.now() + seconds))

    def share(self, share: float) -> Deadline:
        """For a step that may take this share of what is left."""
        return self.within(share * self.left)

    def overtime(self) -> Deadline:
        """For dispatching or pricing a plan that is in hand, which would be lost otherwise."""
        return Deadline(max(self.moment, _clock.now() + self.spare))

    @property
    def left(self) -> float:
        return max(self.moment - _clock.now(), 0.0)

    def check(self) -> None:
        if self.left == 0:
            raise OutOfTimeError


TimeLimit = Deadline | float | None
"""Seconds from now, or the deadline of the solve that this one is a part of."""
