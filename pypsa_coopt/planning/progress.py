"""Progress on standard error."""

from __future__ import annotations

import math
import sys
import time

from pypsa_coopt.solver.contract import Outcome, Round

_SECONDS_BETWEEN_LOG_LINES = 2.0


def relative_gap(upper: float, lower: float) -> float:
    if not (math.isfinite(upper) and math.isfinite(lower)):
        return math.inf
    return max(upper - lower, 0.0) / max(abs(upper), 1.0)


class Progress:
    """Rewrites one line on a terminal. In a log, it writes a solve's first round and then a few more."""

    def __init__(self, shown: bool, prefix: str = "") -> None:
        self._shown = shown
        self._prefix = f"{prefix}: " if prefix else ""
        self._last_line = -math.inf

    def say(self, text: str) -> None:
        self._write(text, "\n")

    def round(self, step: str, state: Round) -> None:
        text = f"{step}, round {state.number}: {_bounds(state.lower_bound, state.upper_bound)}"
        if sys.stderr.isatty():
            self._write(text, "\r")
        elif time.monotonic() - self._last_line >= _SECONDS_BETWEEN_LOG_LINES:
            self.say(text)

    def finished(self, step: str, status: str, outcome: Outcome, seconds: float) -> None:
        rounds = f"round {outcome.rounds}, " if outcome.rounds else ""
        bounds = _bounds(outcome.lower_bound, outcome.objective)
        self.say(f"{step} {status.replace('_', ' ')} ({rounds}{seconds:.1f} s): {bounds}")
        if outcome.message and math.isfinite(outcome.objective):
            self.say(outcome.message)

    def _write(self, text: str, end: str) -> None:
        if self._shown:
            erase = "\x1b[K" if sys.stderr.isatty() else ""
            print(f"{self._prefix}{text}{erase}", end=end, file=sys.stderr, flush=True)
            self._last_line = time.monotonic()


def _bounds(lower: float, upper: float) -> str:
    return f"lower bound {lower:.7g}, upper {upper:.7g}, gap {relative_gap(upper, lower):.1e}"
