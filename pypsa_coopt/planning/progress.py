"""What a run says while it works. `screen` decides where it goes."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING

from pypsa_coopt.core.money import Currency
from pypsa_coopt.planning.screen import SCREEN, Activity

if TYPE_CHECKING:
    from pypsa_coopt.solver.contract import Outcome, Round

_SMALLEST_GAP = 1e-10


def relative_gap(upper: float, lower: float) -> float:
    if not (math.isfinite(upper) and math.isfinite(lower)):
        return math.inf
    return max(upper - lower, 0.0) / max(abs(upper), 1.0)


def gap_text(gap: float) -> str:
    return f"gap {gap:.1e}" if math.isfinite(gap) else "no bound proven"


def _gap_of(state: Round) -> str:
    proven = relative_gap(state.upper_bound, state.lower_bound)
    if math.isinf(proven) and math.isfinite(state.estimated_gap):
        return f"estimated {gap_text(state.estimated_gap)}"
    return gap_text(proven)


class Progress:
    """Says nothing unless `shown`. `prefix` names the scenario."""

    def __init__(self, shown: bool, prefix: str = "", currency: str = "$") -> None:
        self._shown = shown
        self._prefix = f"{prefix}: " if prefix else ""
        self._currency = Currency(currency)
        self._notices: set[tuple[str, str]] = set()

    def say(self, text: str) -> None:
        """A line that stays."""
        self._write(text)

    def done(self, text: str) -> None:
        """A line for a finished piece of work. On a terminal, the bar stands in for it."""
        self._write(text, passing=True)

    def doing(self, text: str) -> AbstractContextManager[Activity]:
        """Around work that can take more than a few seconds, so that it is not silent."""
        return SCREEN.showing(self._prefix + text) if self._shown else nullcontext(Activity(text))

    @contextmanager
    def solving(self, step: str, gap: float) -> Iterator[Callable[[Round], None]]:
        """Yields what a solver reports its rounds to. The bar fills with the proven digits of `gap`."""
        with self.doing(step) as activity:

            def report(state: Round) -> None:
                proven = relative_gap(state.upper_bound, state.lower_bound)
                shown = proven if math.isfinite(proven) else state.estimated_gap
                activity.detail = f"round {state.number}, {_gap_of(state)}"
                if shown < 1:
                    digits, wanted = (math.log(max(value, _SMALLEST_GAP)) for value in (shown, gap))
                    activity.share = min(digits / wanted, 1.0)
                self.round(step, state)

            yield report

    def round(self, step: str, state: Round) -> None:
        if state.notice and (step, state.notice) not in self._notices:
            self._notices.add((step, state.notice))
            self.say(f"{step}: {state.notice}")
        lower, upper = state.lower_bound, state.upper_bound
        bounds = f"lower bound {self._money(lower)}, best plan {self._money(upper)}"
        gap = _gap_of(state)
        self._write(f"{step}, round {state.number} ({state.seconds:.1f} s): {bounds}, {gap}", logging.DEBUG)

    def finished(self, step: str, status: str, outcome: Outcome, seconds: float) -> None:
        rounds = f"{outcome.rounds} rounds, " if outcome.rounds > 1 else ""
        text = f"{step} {status.replace('_', ' ')} ({rounds}{seconds:.1f} s)"
        if not math.isfinite(outcome.objective):
            self.done(text)
            return
        gap = gap_text(relative_gap(outcome.objective, outcome.lower_bound))
        self.done(f"{text}: {self._money(outcome.objective)}, {gap}")
        if outcome.message:
            self.say(outcome.message)

    def _money(self, amount: float) -> str:
        if not math.isfinite(amount):
            return "none"
        unit, write = self._currency.column(amount)
        return f"{write(amount)} {unit}"

    def _write(self, text: str, level: int = logging.INFO, passing: bool = False) -> None:
        if self._shown:
            SCREEN.write(self._prefix + text, level, passing)
