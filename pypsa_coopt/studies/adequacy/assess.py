"""Simulating the failures of finished plans."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.errors import InputError, InputWarning
from pypsa_coopt.model.build import Callback
from pypsa_coopt.planning.adequacy.counting import Questions
from pypsa_coopt.planning.adequacy.limits import ONE_DAY_IN_TEN_YEARS, Standard
from pypsa_coopt.planning.adequacy.model import AdequacyModel, PlannedYear
from pypsa_coopt.planning.adequacy.network import hours_to_simulate, lifted_rules, sizes_in
from pypsa_coopt.planning.adequacy.sampling import EUE, Risk, Sampler, Stopping
from pypsa_coopt.planning.adequacy.tally import METRICS, NETWORK, SYSTEM, Tally, credit_estimate, per_year
from pypsa_coopt.planning.display import year_name
from pypsa_coopt.planning.futures.hedge import Hedge
from pypsa_coopt.planning.options import SolveOptions, check_callback, check_count
from pypsa_coopt.planning.plan import Plan
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.routing import compile_for
from pypsa_coopt.planning.study import Study
from pypsa_coopt.solver import precompile
from pypsa_coopt.solver.arrays import picker
from pypsa_coopt.solver.deadline import Deadline
from pypsa_coopt.studies.adequacy.calibration import is_too_safe, load_factor
from pypsa_coopt.studies.adequacy.credits import Credits, credits_of
from pypsa_coopt.studies.adequacy.event import worst_event
from pypsa_coopt.studies.adequacy.result import COLUMNS, LINE, Adequacy
from pypsa_coopt.studies.hourly.evaluate import checked_weather_years, each_plan
from pypsa_coopt.studies.lines.variants import regions_of

_REGIONS = slice(NETWORK + 1, None)


@dataclass(frozen=True)
class AdequacyRequest:
    """The options of `adequacy`, which documents them."""

    stopping: Stopping
    seed: int = 0
    years: Sequence[int] | None = None
    weather_years: Sequence[int] | None = None
    saved: Path | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.stopping.tolerance, Real) and 0 <= float(self.stopping.tolerance) < 1):
            raise InputError(
                f"tolerance must be at least 0 and below 1, such as 0.05, not {self.stopping.tolerance!r}"
            )
        if self.stopping.most_years is not None:
            check_count("most_years", self.stopping.most_years)
        if not (isinstance(self.seed, int | np.integer) and 0 <= self.seed < 2**63):
            raise InputError(f"seed must be a whole number of 0 or more, not {self.seed!r}")


def adequacy(
    result: Plan | Study | Hedge,
    extra_functionality: Callback | None = None,
    *,
    plans: Iterable[str] | None = None,
    years: Iterable[int] | None = None,
    weather_years: Iterable[int] | None = None,
    tolerance: float = 0.05,
    most_years: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    checkpoint: str | Path | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> Adequacy:
    """Simulate many years in which plants fail and are repaired, and count the load that is lost.

    Each hour sheds the least load that the plan's network allows. Plants and storage fail by their
    `forced_outage_rate`, `repair_hours` and `unit_mw`.

    Parameters
    ----------
    result
        A plan, a study or a hedge, whose network has hours.
    extra_functionality
        The callback that the plan was made with. Its constraints on single hours are kept.
    plans
        For a study, some of `cooptimized`, `generation_only` and `sequential`; by default the first and last.
    years
        Some of the planning years; by default all.
    weather_years
        By default all those of an hourly table, or those of a weather model that the plan was made on.
    tolerance
        Stop once the standard error of EUE is this share of it.
    most_years
        Stop after so many simulated years. The default is from 1,000 to 100,000, by the network's size.
    seed
        With the same seed, a unit fails in the same hours in every plan.
    time_limit
        Seconds for each planning year, after which no further round of years starts.
    checkpoint
        A folder for the finished batches of years. A later call with it goes on from those.
    workers, client
        Local threads (by default, one per core), or a Dask client. Neither changes the result.
    progress
        Whether to write progress to standard error.

    Returns
    -------
    Adequacy
        LOLE, LOLH and EUE by year and region, capacity credits, and each year's worst event.
    """
    check_callback(extra_functionality)
    options = SolveOptions(time_limit=time_limit, workers=workers, client=client, progress=progress)
    chosen = None if years is None else list(years) if isinstance(years, Iterable) else [years]
    saved = None if checkpoint is None else Path(checkpoint)
    request = AdequacyRequest(
        Stopping(tolerance, most_years, options.time_limit),
        seed,
        chosen,
        checked_weather_years(weather_years),
        saved,
    )
    return assess(list(each_plan(result, plans)), request, options, extra_functionality)


def assess(
    plans: Sequence[tuple[str, str, Plan]],
    request: AdequacyRequest,
    options: SolveOptions,
    callback: Callback | None = None,
) -> Adequacy:
    """Each plan comes with its scenario and its key."""
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in COLUMNS}
    for scenario, key, plan in plans:
        progress = Progress(options.progress, f"{scenario}, {key}")
        for name, table in _Assessment(plan, request, options.for_plan(plan), callback, progress).tables():
            parts[name] += [table.assign(scenario=scenario, plan=key)] if len(table) else []
    tables = {
        name: pd.concat(parts[name] or [pd.DataFrame()], ignore_index=True)
        .reindex(columns=list(columns))
        .astype(columns)
        for name, columns in COLUMNS.items()
    }
    return Adequacy(**tables, note=plans[0][2].note)


class _Assessment:
    def __init__(
        self,
        plan: Plan,
        request: AdequacyRequest,
        options: SolveOptions,
        callback: Callback | None,
        progress: Progress,
    ) -> None:
        self._n, self._request, self._options, self._progress = plan.network, request, options, progress
        with progress.step("building the model"):
            years = hours_to_simulate(self._n, request.weather_years)
            if unknown := [one for one in request.years or () if one not in [year.year for year in years]]:
                known = ", ".join(str(year.year) for year in years)
                raise InputError(f"{unknown[0]!r} is not a planning year; they are {known}.")
            years = [year for year in years if not request.years or year.year in request.years]
            self._model = AdequacyModel(self._n, years, options, callback)
        if self._model.failing.empty:
            message = "No plant has a forced_outage_rate, so nothing fails, and the risk is understated."
            warnings.warn(message, InputWarning, stacklevel=2)
        for code in (precompile.KERNEL, precompile.SIMULATION):
            compile_for(code, progress)
        self._sizes, self._regions = sizes_in(self._n), regions_of(self._n)
        self._standard = Standard.of(PlanningData(self._n).settings) or ONE_DAY_IN_TEN_YEARS
        self._imprecise, self._unseen = list[int](), False

    def tables(self) -> Iterator[tuple[str, pd.DataFrame]]:
        for year in self._model.years:
            yield from ((name, table.assign(year=year)) for name, table in self._year(year).items())
        yield "basis", pd.DataFrame({"text": [" ".join(self._basis())]})

    def _year(self, year: int) -> dict[str, pd.DataFrame]:
        model, request, start = self._model, self._request, time.perf_counter()
        deadline = Deadline.after(request.stopping.time_limit)
        with self._progress.doing(f"simulating {year_name(year)}") as activity:

            def report(years: int, error: float) -> None:
                activity.detail = f"{years:,} years" + (
                    f", EUE to {error:.1%}" if math.isfinite(error) else ""
                )

            planned = model.planned(year, self._sizes)
            demand, (region, names) = planned.demand_mwh, pd.factorize(self._regions[model.buses], sort=True)
            sizes = self._sizes[year].reindex(model.assets, fill_value=0.0)
            credits = credits_of(model, self._n, year, sizes, self._regions, demand)
            regions = picker(region, np.ones(len(region)), len(names))
            asked = Questions(sparse.csr_array(regions), credits.sizes, credits.loads)
            sampler = self._sampler(planned, asked)
            risk = sampler.risk(tallies := sampler.until(request.stopping, report))
            event = worst_event(sampler, tallies)
        self._progress.done(
            f"{year_name(year)}: simulated {risk.years:,} years ({time.perf_counter() - start:.1f} s)"
        )
        hardest = sampler.hardest_steps(tallies)
        del sampler
        factor, at_risk = self._for_credits(year, credits, tallies, hardest, deadline)

        table = _risk_table(risk)
        by_region = table.iloc[_REGIONS].assign(region=names, demand_mwh=demand @ regions)
        lolh, eue = per_year(tallies, "by_bus")
        months, hours = np.nonzero((by_time := per_year(tallies, "by_time"))[0])
        return {
            "years": self._system(year, table.iloc[[SYSTEM]].assign(demand_mwh=demand.sum()), risk, tallies),
            "regions": by_region[by_region["demand_mwh"] > 0],
            "buses": pd.DataFrame({"bus": model.buses, "lolh": lolh, "eue": eue})[eue > 0],
            "calendar": pd.DataFrame(
                {
                    "month": months + 1,
                    "hour": hours,
                    "lolh": by_time[0, months, hours],
                    "eue": by_time[1, months, hours],
                }
            ),
            "credits": _credit_table(credits, at_risk).assign(load_factor=factor),
            "events": event,
        }

    def _sampler(self, planned: PlannedYear, asked: Questions, steps: Sequence[np.ndarray] = ()) -> Sampler:
        request = self._request
        return Sampler(planned, asked, (request.seed, 0), self._options.resources, request.saved, steps)

    def _for_credits(
        self,
        year: int,
        credits: Credits,
        tallies: Sequence[Tally],
        hardest: list[np.ndarray],
        deadline: Deadline,
    ) -> tuple[float, Sequence[Tally]]:
        """A factor on load, and years with it that have enough shortfalls."""
        limits = self._standard.max_lole, ONE_DAY_IN_TEN_YEARS.max_lole
        lole = next(one for one in limits if 0 < one < math.inf)
        if not is_too_safe(tallies, lole):
            return 1.0, tallies

        def trial_at(factor: float) -> Sampler:
            return self._sampler(self._model.planned(year, self._sizes, factor), Questions(), hardest)

        with self._progress.step(f"{year_name(year)}: raising the load, for the capacity credits"):
            if (factor := load_factor(trial_at, lole, deadline)) is None:
                return 1.0, tallies
            asked = Questions(sizes=credits.sizes, loads=credits.loads)
            sampler = self._sampler(self._model.planned(year, self._sizes, factor), asked)
            most = min(sum(one.years for one in tallies), sampler.usual_years() * len(tallies))
            return factor, sampler.until(Stopping(self._request.stopping.tolerance, most, deadline.left))

    def _system(self, year: int, row: pd.DataFrame, risk: Risk, tallies: Sequence[Tally]) -> pd.DataFrame:
        mean, error = (part[:, EUE] for part in risk.estimate)
        self._unseen |= bool(np.isfinite(risk.bound[SYSTEM, EUE]))
        if mean[SYSTEM] and error[SYSTEM] > self._request.stopping.tolerance * mean[SYSTEM] > 0:
            self._imprecise.append(year)
        share = np.clip(mean[NETWORK] / (mean[SYSTEM] or np.nan), 0.0, 1.0)
        # The variance of network - share * system, where copper = system - network.
        system, copper, network = np.square(error[: NETWORK + 1] * (mean[: NETWORK + 1] != 0))
        variance = network + share**2 * system - share * (system + network - copper)
        return row.assign(
            network_share=share,
            network_share_error=np.sqrt(max(variance, 0.0)) / (mean[SYSTEM] or np.nan),
            solved_share=sum(one.solved for one in tallies)
            / sum(one.years * len(one.short) for one in tallies),
            simulated_years=risk.years,
            standard=self._standard.text,
            verdict=self._standard.verdict(SimpleNamespace(**row.iloc[0])),
        )

    def _basis(self) -> Iterator[str]:
        model, data = self._model, PlanningData(self._n)
        count = len(next(iter(model.years.values())).hours.weather_years)
        weather = f"{count} weather year{'s' * (count > 1)}"
        yield f"The errors are standard errors of the failures alone, over {weather}."
        if data.weather and not len(data.hourly):
            yield "The weather years are synthetic and share their peaks, so weather risk is understated."
        if model.failing.empty:
            yield "No plant has a forced_outage_rate, so nothing fails."
        if lifted := list(lifted_rules(self._n)):
            yield f"To serve load, the simulation sets aside {', '.join(lifted)}."
        if (~self._n.c["Load"].static["bus"].isin(model.buses)).any():
            yield "Loads of other carriers yield to electricity, and are not counted."
        if self._unseen:
            yield (
                "Where no shortfall was seen, the bound holds at 95% confidence, "
                "for events no worse than a day without the largest unit."
            )
        if self._imprecise:
            years = " and ".join(map(year_name, self._imprecise))
            wanted = 100 * self._request.stopping.tolerance
            yield f"In {years}, the simulation reached its limit before EUE's error was down to {wanted:g}%."


def _risk_table(risk: Risk) -> pd.DataFrame:
    """A row for each area."""
    parts = {"": risk.estimate.mean, "_error": risk.estimate.error, "_upper": risk.bound}
    return pd.DataFrame(
        {metric + part: values[:, at] for at, metric in enumerate(METRICS) for part, values in parts.items()}
    )


def _credit_table(credits: Credits, tallies: Sequence[Tally]) -> pd.DataFrame:
    """Of the lines, those that the plan builds, and the others that have a credit."""
    elcc, error = credit_estimate(tallies)
    table = credits.table.assign(elcc=elcc + 0.0, elcc_error=error)
    return table[(table["kind"] != LINE) | table["builds"] | (table["elcc"].abs() > 1e-6)].sort_values(
        "kind", ascending=False, kind="stable"
    )
