"""What a run says while it works. `screen` decides where it goes."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING

from pypsa_coopt.core.money import Currency
from pypsa_coopt.planning.screen import SCREEN, Activity

if TYPE_CHECKING:
    from pypsa_coopt.solver.contract import Outcome, Round

_SMALLEST_GAP = 1e-10
_SECONDS_BETWEEN_MILESTONES = 2.0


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
        self._next_milestone, self.shift = 0.0, 0.0
        """What the solver's costs have on top of the objective that is shown."""

    def say(self, text: str) -> None:
        """A line that stays."""
        self._write(text)

    def done(self, text: str) -> None:
        """A line for a finished piece of work. On a terminal, the bar stands in for it."""
        self._write(text, passing=True)

    def doing(self, text: str) -> AbstractContextManager[Activity]:
        """Around work that can take more than a few seconds, so that it is not silent."""
        return SCREEN.showing(self._prefix + text) if self._shown else nullcontext(Activity(text))

    def step(self, text: str) -> AbstractContextManager[Activity]:
        """As `doing`, with a line when it is done."""
        return SCREEN.step(self._prefix + text) if self._shown else nullcontext(Activity(text))

    @contextmanager
    def solving(self, step: str, gap: float) -> Iterator[Callable[[Round], None]]:
        """Yields what a solver reports its rounds to. The bar fills with the proven digits of `gap`."""
        last, since = None, time.monotonic()
        with self.doing(step) as activity:

            def report(state: Round) -> None:
                nonlocal last, since
                if last is not None and last.stage != state.stage:
                    if last.stage:
                        cost, seconds = self._money(last.estimated_cost), time.monotonic() - since
                        self.done(
                            f"{step}, {last.stage} ({last.number} rounds, {seconds:.1f} s): about {cost}"
                        )
                    since = time.monotonic()
                last, proven = state, relative_gap(state.upper_bound, state.lower_bound)
                activity.detail = f"round {state.number}, {_gap_of(state)}"
                if state.stage:
                    activity.detail = (
                        f"{state.stage}, round {state.number}, about {self._money(state.estimated_cost)}"
                    )
                if (shown := proven if math.isfinite(proven) else state.estimated_gap) < 1:
                    digits, wanted = (math.log(max(value, _SMALLEST_GAP)) for value in (shown, gap))
                    activity.share = min(digits / wanted, 1.0)
                self._round(step, state, activity)

            yield report

    def _round(self, step: str, state: Round, activity: Activity) -> None:
        if state.notice and (step, state.notice) not in self._notices:
            self._notices.add((step, state.notice))
            self.say(f"{step}: {state.notice}")
        seconds = f"({time.monotonic() - activity.start:.1f} s)"
        bounds = f"lower bound {self._money(state.lower_bound)}, best plan {self._money(state.upper_bound)}"
        text = (
            f"{activity.detail} {seconds}"
            if state.stage
            else f"round {state.number} {seconds}: {bounds}, {_gap_of(state)}"
        )
        if is_shown := state.is_milestone and time.monotonic() >= self._next_milestone:
            self._next_milestone = time.monotonic() + _SECONDS_BETWEEN_MILESTONES
        self._write(f"{step}, {text}", logging.INFO if is_shown else logging.DEBUG)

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
        return f"{write(amount - self.shift)} {unit}"

    def _write(self, text: str, level: int = logging.INFO, passing: bool = False) -> None:
        if self._shown:
            SCREEN.write(self._prefix + text, level, passing)
