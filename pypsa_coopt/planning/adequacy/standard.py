"""Planning to a standard: solve, simulate, add cuts, and solve again, until fresh years confirm it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.errors import InputWarning
from pypsa_coopt.model.adequacy import CutRows, decided_sizes, define_eue_limits, yearly_sizes
from pypsa_coopt.model.build import Callback
from pypsa_coopt.planning.adequacy.limits import Standard
from pypsa_coopt.planning.adequacy.model import AdequacyModel
from pypsa_coopt.planning.adequacy.network import hours_to_simulate
from pypsa_coopt.planning.adequacy.year import Figures, YearlyStandard
from pypsa_coopt.planning.display import with_error
from pypsa_coopt.planning.options import SolveOptions
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.routing import compile_for
from pypsa_coopt.solver import precompile
from pypsa_coopt.solver.contract import Outcome, agrees
from pypsa_coopt.solver.deadline import Deadline

if TYPE_CHECKING:
    from pypsa import Network

_MOST_SOLVES, _MOST_RELAXATIONS = 100, 2
UNCONFIRMED = "The planning stopped before fresh years confirmed the standard of adequacy."


class FutureStandard:
    """The standard of one future, and the rows that it has written into that future's models."""

    def __init__(
        self,
        n: Network,
        modelled: Sequence[Network],
        standard: Standard,
        options: SolveOptions,
        callback: Callback | None,
        progress: Progress,
    ) -> None:
        self.standard, self._modelled, self._progress = standard, modelled, progress
        self._labels, self._fixed = yearly_sizes(modelled[0])
        with progress.step("building the model of adequacy"):
            self._model = AdequacyModel(n, hours_to_simulate(n, None), options, callback)
        if self._model.failing.empty:
            message = "No plant has a forced_outage_rate, so the standard of adequacy counts no failures."
            warnings.warn(message, InputWarning, stacklevel=2)
        for code in (precompile.KERNEL, precompile.SIMULATION):
            compile_for(code, progress)
        settings = PlanningData(n).settings
        given = settings.seed, settings.simulated_years
        self._years = [
            YearlyStandard(self._model, year, self._labels[year] >= 0, standard, given, options.resources)
            for year in self._labels
        ]
        self._written = b""

    def sizes(self, decisions: pd.Series) -> pd.DataFrame:
        return decided_sizes(self._labels, self._fixed, decisions)

    @cached_property
    def out_of_reach(self) -> dict[int, Figures]:
        """The years that miss the standard with all that exists, and in which nothing new can serve."""
        n, found = self._modelled[0], {}
        is_new = pd.concat({name: assets.is_extendable(n, name) for name in self._labels.index.unique(0)})
        whole = pd.concat({name: assets.fixed_size(n, name) for name in self._labels.index.unique(0)})
        sizes = self._fixed + (self._labels >= 0).mul(whole.replace(np.inf, 0.0), axis=0)
        for year in (one for one in self._years if not (is_new & (self._labels[one.year] >= 0)).any()):
            with self._progress.doing(f"simulating {year.year}"):
                if not self.standard.is_met(figures := year.confirm(sizes, is_last=True)):
                    found[year.year] = figures
        if 0 < len(found) < len(self._years):
            years = ", ".join(map(str, found))
            message = f"No plan has an {self.standard.text} in {years}, since nothing new can serve by then."
            warnings.warn(message, InputWarning, stacklevel=2)
        return found

    @property
    def years(self) -> list[YearlyStandard]:
        """Those that a plan can bring to the standard."""
        return [one for one in self._years if one.year not in self.out_of_reach]

    def _rows(self, share: float | None) -> tuple[dict[int, CutRows], bytes]:
        rows = {} if share is None else {one.year: one.rows(share) for one in self.years}
        return rows, b"".join(part.tobytes() for own in rows.values() for part in own)

    @property
    def has_new_rows(self) -> bool:
        return self._rows(1.0)[1] != self._written

    def write_rows(self, share: float | None) -> bool:
        """For that share of each target, or none at all. Returns whether they are other ones than before."""
        rows, content = self._rows(share)
        if is_changed := content != self._written:
            for n in self._modelled:
                define_eue_limits(n, rows)
        self._written = content
        return is_changed

    def count_untrained(self, decisions: pd.Series, step: str) -> int:
        """The planning years in which a plan fails on the training years."""
        sizes = self.sizes(decisions)
        with self._progress.doing(f"{step}: simulating for cuts"):
            return sum(not year.train(sizes) for year in self.years)

    def count_unconfirmed(self, decisions: pd.Series, step: str) -> int:
        sizes, count = self.sizes(decisions), 0
        for year in self.years:
            with self._progress.doing(f"{step}: simulating {year.year}"):
                found = year.confirm(sizes)
            self._progress.done(
                f"{step}, {year.year} in {found.simulated_years:,} fresh years: "
                f"LOLE {with_error(found.lole, found.lole_error)} days, "
                f"EUE {with_error(found.eue, found.eue_error)} MWh"
            )
            count += not self.standard.is_met(found)
        return count

    def table(self, decisions: pd.Series) -> pd.DataFrame:
        """A plan's figures in the years that confirmed it, or else in fresh ones."""
        sizes = self.sizes(decisions)
        rows = [self.out_of_reach.get(one.year) or one.confirm(sizes, is_last=True) for one in self._years]
        return pd.DataFrame(rows).assign(is_met=[self.standard.is_met(row) for row in rows])


class Step(NamedTuple):
    """One solve of a planner, for one future or for several at once."""

    name: str
    pinned: pd.Series | None
    futures: Sequence[FutureStandard | None]
    parts: Callable[[pd.Series], Sequence[pd.Series]]
    """From decisions to those of each future."""
    solve: Callable[[pd.Series | None, pd.Series | None, bool], Outcome]
    """With these pins and this start, and with or without the rows of the standard."""
    takes_starts: bool


def meet_standard(
    step: Step, start: pd.Series | None, known: Sequence[Outcome], time_limit: float | None
) -> Outcome:
    """A plan that is `known` to meet it is returned if the pins allow it, and none cheaper is found."""
    futures = [one for one in step.futures if one is not None]
    if hopeless := [one for one in futures if not one.years]:
        return _unmet(hopeless, "nothing can be built")
    outcome = _search(step, start, Deadline.after(time_limit))
    best = min(
        (one for one in known if agrees(one.decisions, step.pinned)),
        key=lambda one: one.objective,
        default=None,
    )
    if best is not None and (outcome.is_dearer_than(best.objective) or outcome.message == UNCONFIRMED):
        again = step.solve(best.decisions, best.decisions, False)
        if np.isfinite(again.objective):
            status = outcome.status if outcome.status in ("optimal", "time_limit") else "feasible"
            bound = -np.inf if outcome.status == "infeasible" else min(outcome.lower_bound, again.objective)
            return replace(again, status=status, lower_bound=bound, gave_up=outcome.gave_up)
    return outcome


def _search(step: Step, start: pd.Series | None, deadline: Deadline) -> Outcome:
    futures = [one for one in step.futures if one is not None]
    years = [year for one in futures for year in one.years]
    for year in years:
        year.begin()
    rounds = relaxations = 0
    for number in range(1, _MOST_SOLVES + 1):
        outcome = step.solve(step.pinned, start, True)
        rounds += outcome.rounds
        if not np.isfinite(outcome.objective):
            if outcome.status not in ("infeasible", "failed") or not any(
                len(year.rows().limits) for year in years
            ):
                return outcome
            if (relaxations := relaxations + 1) > _MOST_RELAXATIONS:
                return (
                    _unmet(futures, "what may be built does not suffice")
                    if outcome.status == "infeasible"
                    else outcome
                )
            for year in years:
                year.relax()
            continue
        outcome, start = replace(outcome, rounds=rounds), outcome.decisions if step.takes_starts else None
        pairs = [
            (one, part)
            for one, part in zip(step.futures, step.parts(outcome.decisions), strict=True)
            if one is not None
        ]
        # Every year of every future is tried, so that each learns from the plan.
        is_trained = not sum(one.count_untrained(part, step.name) for one, part in pairs)
        if is_trained and not sum(one.count_unconfirmed(part, step.name) for one, part in pairs):
            return outcome
        if deadline.left == 0 or number == _MOST_SOLVES:
            return replace(outcome, status="time_limit", message=UNCONFIRMED, gave_up=deadline.left > 0)
        if any(year.has_stalled for year in years) or not any(one.has_new_rows for one in futures):
            return _unmet(futures, "further builds do not lower the risk")
    return outcome


def _unmet(futures: Sequence[FutureStandard], cause: str) -> Outcome:
    limits = " or ".join(dict.fromkeys(one.standard.text for one in futures))
    advice = "Offer more candidates, or ease the standard."
    message = f"No plan was found with an {limits} in every year, since {cause}. {advice}"
    return Outcome("infeasible", np.inf, np.inf, pd.Series(dtype=float), message=message)
