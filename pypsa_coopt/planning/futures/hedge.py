"""A plan for several futures, and what it is worth."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pypsa_coopt.core.money import Currency
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.settings import Settings
from pypsa_coopt.errors import InputError, Problem
from pypsa_coopt.planning import display
from pypsa_coopt.planning.folder.result_folder import NETWORKS, ResultFolder, file_names
from pypsa_coopt.planning.futures.inputs import probabilities_of
from pypsa_coopt.planning.library_logs import quiet_libraries
from pypsa_coopt.planning.options import COOPTIMIZED, SEQUENTIAL
from pypsa_coopt.planning.plan import Plan, model_text, not_failed_text, standard_text, write_plan
from pypsa_coopt.planning.progress import gap_text
from pypsa_coopt.planning.record import json_number
from pypsa_coopt.solver.criterion import Criterion

HEDGED = "hedged"
COMMITTED, IN_EVERY_FUTURE, IN_SOME_FUTURES = "committed", "in every future", "in some futures"
_INFEASIBLE = "infeasible"
# Of a whole cost. Smaller differences are rounding errors, even between exact solves.
_ROUNDING = 1e-9


class Regrets(NamedTuple):
    """Of committing to the plan for one future (rows), in each future (columns)."""

    costs: pd.DataFrame
    bounds: pd.DataFrame


class Difference(NamedTuple):
    """Between two costs, each of which is known only within its gap."""

    amount: float
    margin: float

    @property
    def is_clear(self) -> bool:
        return abs(self.amount) > self.margin


def criterion_of(settings: Settings, probabilities: pd.Series, alone: pd.Series) -> tuple[Criterion, float]:
    """Also returns what its value has on top of the objective."""
    weights = probabilities.to_numpy(dtype=float)
    if settings.criterion == "regret":
        costs = alone.to_numpy(dtype=float)
        return Criterion.regret(weights, costs), float(weights @ costs)
    return Criterion.expected(weights, settings.risk_weight, settings.risk_level), 0.0


@dataclass(frozen=True, repr=False, eq=False)
class Hedge:
    """One plan for several futures. What it decides up to `commit_until` is the same in all of them."""

    status: str
    """As for a `Plan`."""
    objective: float
    """The criterion's value: the expected cost, its mix with CVaR, or the worst regret."""
    lower_bound: float
    """Proven for the `objective`: for a sequential plan, that of its last step."""
    plans: Mapping[str, Plan]
    """By future, the cheapest plan given the commitments."""
    commit_until: int
    """The last year of the decisions that are committed."""
    method: str
    """`direct`, `decomposed` or `interior`."""
    method_reason: str
    """Why that method was used."""
    _regrets: Regrets
    iterations: Sequence[float] = ()
    """For a sequential plan, the objective after each iteration."""
    stop_reason: str = ""
    """Why those ended."""
    _cooptimized: tuple[float, float] = (math.nan, math.nan)

    @cached_property
    def probabilities(self) -> pd.Series:
        """By future."""
        return probabilities_of({name: plan.network for name, plan in self.plans.items()})

    @property
    def total_cost(self) -> float:
        """The expected cost."""
        return float(self.probabilities @ self.costs.loc[HEDGED])

    @property
    def gap(self) -> float:
        """The proven gap of the `objective`, relative to the expected cost."""
        return max(self.objective - self.lower_bound, 0.0) / max(abs(self.total_cost), 1.0)

    @property
    def alone(self) -> pd.Series:
        """What each future costs if it is known from the start."""
        return pd.Series(np.diag(self._regrets.costs), self.probabilities.index)

    @cached_property
    def costs(self) -> pd.DataFrame:
        """A column for the future that comes. The rows are `hedged`, and then `for NAME`, which commits
        to the builds for that future alone and adapts later. Where those leave no plan, it is infinite.
        """
        hedged = pd.DataFrame({name: plan.total_cost for name, plan in self.plans.items()}, [HEDGED])
        others = self._regrets.costs.add_prefix("for ", axis=0)
        return pd.concat([hedged, others]).rename_axis(index="plan", columns="future")

    @property
    def regrets(self) -> pd.DataFrame:
        """The `costs`, less what each future costs `alone`."""
        return self.costs - self.alone

    @property
    def value_of_information(self) -> float:
        """What knowing the future from the start would save on average."""
        return information(self).amount

    @property
    def value_of_hedging(self) -> float:
        """By the criterion, what this plan saves against the best of those for one future."""
        return hedging(self).amount

    @property
    def cooptimization_benefit(self) -> float:
        """For a sequential plan, how much lower the `objective` is when planned together."""
        return cooptimization(self).amount

    @cached_property
    def builds(self) -> pd.DataFrame:
        """The rows of each `future`'s `generation` and `transmission`, by `role`. Their `need` is
        `committed`, or says whether the asset is built later `in every future`, or only `in some futures`.
        """
        parts = [
            getattr(plan, role).assign(future=name, role=role)
            for name, plan in self.plans.items()
            for role in ("transmission", "generation")
        ]
        table = pd.concat([part for part in parts if len(part)] or parts[:2], ignore_index=True)
        table["need"] = needs(self, table, table["role"] == "transmission", ["component", "name"])
        first = ["future", "role", "need"]
        return table.reindex(
            columns=[*first, *dict.fromkeys(c for part in parts for c in part if c not in first)]
        )

    @property
    def commitments(self) -> pd.DataFrame:
        """What to decide now: those of the `builds` that are the same in every future."""
        own = self.builds[
            (self.builds["need"] == COMMITTED) & (self.builds["future"] == next(iter(self.plans)))
        ]
        return own.drop(columns=["future", "need"]).reset_index(drop=True)

    def summary(self) -> dict[str, Any]:
        """The plan as `summary.json` gives it."""
        first, settings = first_plan(self), settings_of(self)
        futures = {
            name: {
                "probability": self.probabilities[name],
                **plan.summary(),
                "alone": json_number(self.alone[name]),
            }
            for name, plan in self.plans.items()
        }
        in_turn = {
            "iterations": [
                {"iteration": at, "objective": cost} for at, cost in enumerate(self.iterations, 1)
            ],
            "stop_reason": self.stop_reason,
            "cooptimized": dict(
                zip(("objective", "lower_bound"), map(json_number, self._cooptimized), strict=True)
            ),
            "cooptimization_benefit": json_number(self.cooptimization_benefit),
        }
        return {
            "status": self.status,
            "objective": self.objective,
            "lower_bound": json_number(self.lower_bound),
            "gap": json_number(self.gap),
            "total_cost": self.total_cost,
            "value_of_information": json_number(self.value_of_information),
            "value_of_hedging": json_number(self.value_of_hedging),
            "futures": futures,
            "planned_for": {name: _stored_row(self._regrets, name) for name in self.plans},
            **(in_turn if first.mode == SEQUENTIAL else {}),
            **{key: getattr(settings, key) for key in ("criterion", "risk_weight", "risk_level", "commit")},
            "commit_until": self.commit_until,
            **{key: first.summary()[key] for key in ("mode", "resolution", "currency", "note")},
            "model": model_text(first, alone=True),
            "method": self.method,
            "method_reason": self.method_reason,
        }

    @quiet_libraries()
    def save(self, out: str | Path) -> None:
        """Write `summary.json` and each future's solved network to a result folder.

        Earlier results in the folder move to its `previous/`.
        """
        with ResultFolder(out).held() as folder, folder.new_run(network_files(self.plans).values()):
            write_hedge(self, folder)

    @classmethod
    def load(cls, out: str | Path) -> Hedge:
        """Open the result folder of `pypsa-coopt hedge`."""
        folder = ResultFolder(out)
        if (kind := folder.holds()) != "hedge":
            raise InputError(Problem(f"holds a {kind}, not a plan for several futures", str(out)))
        if "message" in (stored := folder.summary()):
            raise InputError(Problem(f"holds no plan: {stored['message']}", str(out)))
        tables = [
            pd.DataFrame(
                {
                    name: {f: _number(cell[key], cell["status"]) for f, cell in row.items()}
                    for name, row in stored["planned_for"].items()
                }
            ).T
            for key in ("total_cost", "lower_bound")
        ]
        together = stored.get("cooptimized", {})
        return cls(
            stored["status"],
            stored["objective"],
            -math.inf if stored["lower_bound"] is None else stored["lower_bound"],
            {name: Plan.load(folder.path / own["network"]) for name, own in stored["futures"].items()},
            stored["commit_until"],
            stored["method"],
            stored["method_reason"],
            Regrets(*tables),
            [row["objective"] for row in stored.get("iterations", ())],
            stored.get("stop_reason", ""),
            (_number(together.get("objective")), _number(together.get("lower_bound"))),
        )

    def __repr__(self) -> str:
        return display.as_text(*hedge_parts(self))

    def _repr_html_(self) -> str:
        return display.as_html(*hedge_parts(self))


def first_plan(hedge: Hedge) -> Plan:
    return next(iter(hedge.plans.values()))


def settings_of(hedge: Hedge) -> Settings:
    return PlanningData(first_plan(hedge).network).settings


def is_committed(hedge: Hedge, builds: pd.DataFrame, is_transmission: pd.Series | bool) -> pd.Series:
    return (builds["decision_year"] <= hedge.commit_until) & (
        is_transmission | (settings_of(hedge).commit == "all")
    )


def needs(hedge: Hedge, builds: pd.DataFrame, is_transmission: pd.Series, keys: list[str]) -> np.ndarray:
    """For the builds of each `future`. The `keys` tell one project from another."""
    committed = is_committed(hedge, builds, is_transmission)
    futures = builds.groupby([committed, *keys])["future"].transform("nunique")
    return np.select([committed, futures == len(hedge.plans)], [COMMITTED, IN_EVERY_FUTURE], IN_SOME_FUTURES)


def widest_gap(hedge: Hedge) -> float:
    """In money, of any of the `regrets`."""
    costs, bounds = hedge._regrets
    own = [plan.total_cost - plan.lower_bound for plan in hedge.plans.values()]
    gaps = (costs - bounds).fillna(0.0).to_numpy()
    return float(np.max(np.maximum(gaps.max(axis=0), own) + np.diag(gaps))) + _ROUNDING * abs(
        hedge.total_cost
    )


def objectives(hedge: Hedge, costs: pd.DataFrame) -> pd.Series:
    """The criterion's value for each row of costs by future."""
    criterion, shift = criterion_of(settings_of(hedge), hedge.probabilities, hedge.alone)
    values = [
        math.inf if np.isposinf(row).any() else criterion.value(row) - shift
        for row in costs.to_numpy(dtype=float)
    ]
    return pd.Series(values, costs.index, float)


def information(hedge: Hedge) -> Difference:
    gaps = hedge.alone - np.diag(hedge._regrets.bounds)
    gaps += [plan.total_cost - plan.lower_bound for plan in hedge.plans.values()]
    amount = hedge.total_cost - float(hedge.probabilities @ hedge.alone)
    return _difference(hedge, amount, float(hedge.probabilities @ gaps))


def hedging(hedge: Hedge) -> Difference:
    """Infinite if the commitments of each future's plan leave some other future with none."""
    best, bound = (objectives(hedge, table).min(skipna=False) for table in hedge._regrets)
    return _difference(hedge, best - hedge.objective, 0.0 if math.isinf(best) else best - bound)


def cooptimization(hedge: Hedge) -> Difference:
    objective, bound = hedge._cooptimized
    return _difference(hedge, hedge.objective - objective, objective - bound)


def _difference(hedge: Hedge, amount: float, other_gap: float) -> Difference:
    margin = other_gap + hedge.objective - hedge.lower_bound + _ROUNDING * abs(hedge.total_cost)
    return Difference(float(amount), math.inf if math.isnan(margin) else margin)


def _stored_row(regrets: Regrets, planned: str) -> dict[str, dict[str, Any]]:
    return {
        name: {
            "status": _INFEASIBLE if math.isinf(cost) else "unknown" if math.isnan(cost) else "solved",
            "total_cost": json_number(cost),
            "lower_bound": json_number(regrets.bounds.at[planned, name]),
        }
        for name, cost in regrets.costs.loc[planned].items()
    }


def _number(stored: float | None, status: str = "unknown") -> float:
    if stored is not None:
        return stored
    return {_INFEASIBLE: math.inf, "solved": -math.inf}.get(status, math.nan)


def network_files(futures: Iterable[str]) -> dict[str, str]:
    return {name: f"{NETWORKS}/{stem}-{HEDGED}.nc" for name, stem in file_names(futures).items()}


def write_hedge(hedge: Hedge, folder: ResultFolder) -> None:
    summary = hedge.summary()
    for name, file in network_files(hedge.plans).items():
        write_plan(hedge.plans[name], folder, file)
        summary["futures"][name]["network"] = file
    folder.write_summary(summary)


def criterion_text(settings: Settings) -> str:
    if settings.criterion == "regret":
        return "worst regret"
    if not settings.risk_weight:
        return "expected cost"
    tail = f"mean cost in the dearest {100 * (1 - settings.risk_level):.4g}% of futures"
    return (
        tail
        if settings.risk_weight == 1
        else f"expected cost, with a weight of {settings.risk_weight:g} on the {tail}"
    )


def proof_text(hedge: Hedge) -> str:
    first, how = first_plan(hedge), f"{gap_text(hedge.gap)}, {hedge.method}"
    if hedge.status != "optimal":
        why = "stopped at the time limit" if hedge.status == "time_limit" else "feasible"
        return f"NOT PROVEN OPTIMAL {model_text(first, alone=True)}: {why}, {how}"
    return (
        f"{'last step optimal' if first.mode == SEQUENTIAL else 'optimal'} "
        f"{model_text(first, alone=True)}; {how}"
    )


def hedge_parts(hedge: Hedge) -> display.Parts:
    first, settings = first_plan(hedge), settings_of(hedge)
    unit, money = Currency(first.currency).column(hedge.total_cost)

    def cell(amount: float) -> str:
        return money(amount) if math.isfinite(amount) else "no plan" if amount > 0 else "unknown"

    def worth(title: str, found: Difference) -> str:
        if math.isnan(found.amount):
            return ""
        if math.isinf(found.amount):
            return f"{title}: the plan for any one future leaves another with no plan at all."
        doubt = "" if found.is_clear else ", which is smaller than the gaps, so it may be nothing"
        return f"{title}: {money(found.amount)} {unit}{doubt}."

    own = hedge.commitments[hedge.commitments["component"] != "Store"]
    mw = own.groupby("role")["mw"].sum().reindex(["transmission", "generation"], fill_value=0.0)
    kind = "Hedged plan" if first.mode == COOPTIMIZED else f"Hedged {first.mode} plan"
    above = [
        (
            f"{kind} for {len(hedge.plans)} futures. Least {criterion_text(settings)}: "
            f"{money(hedge.objective)} {unit} ({proof_text(hedge)})"
        ),
        (
            f"Commits to {mw['transmission']:,.0f} MW of transmission and {mw['generation']:,.0f} "
            f"MW of generation by {hedge.commit_until}."
        ),
    ]
    table = pd.DataFrame(
        {
            "future": list(hedge.plans),
            "probability": [f"{share:g}" for share in hedge.probabilities],
            f"cost ({unit})": list(map(cell, hedge.costs.loc[HEDGED])),
        }
    )
    if hedge.alone.notna().any():
        table = table.assign(
            alone=list(map(cell, hedge.alone)), regret=list(map(cell, hedge.regrets.loc[HEDGED]))
        )
    below = [
        worth("Value of hedging", hedging(hedge)),
        worth("Value of information", information(hedge)),
        worth("Planning together would save", cooptimization(hedge)),
    ]
    return (
        above,
        table,
        [
            *below,
            standard_text(list(hedge.plans.values()), hedge.probabilities.tolist()),
            not_failed_text(first),
            first.note,
        ],
    )
