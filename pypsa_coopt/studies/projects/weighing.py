"""The solves that weigh one plan's projects, against one reference case."""

from __future__ import annotations

import warnings
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd

from pypsa_coopt.core import assets
from pypsa_coopt.core.horizon import horizon_of
from pypsa_coopt.core.planning_data import PlanningData
from pypsa_coopt.core.projects import AVOIDED_COST
from pypsa_coopt.core.uprates import is_uprate
from pypsa_coopt.errors import InputWarning
from pypsa_coopt.model.build import Callback
from pypsa_coopt.model.kvl.disjunction import obeys_kvl
from pypsa_coopt.model.outages.limits import POLE_FLOW
from pypsa_coopt.planning.options import COOPTIMIZED, SolveOptions
from pypsa_coopt.planning.plan import Plan, model_text
from pypsa_coopt.planning.progress import Progress
from pypsa_coopt.planning.record import PlanRecord
from pypsa_coopt.planning.scope import Streamed
from pypsa_coopt.studies.lines.variants import ENDS, NoDispatchError, Variants, built_lines
from pypsa_coopt.studies.projects import shares
from pypsa_coopt.studies.projects.accounts import AVOIDED, Account, Bookkeeper, Valuation, resistances
from pypsa_coopt.studies.projects.failures import FailureCosts

# Beyond these, adding the projects one at a time takes too many solves. Real lines are worth more of them.
_FEW_PROJECTS, _FEW_REAL_PROJECTS = 12, 40
_REFERENCE = "The reference case has none of these projects, and its generation is planned again"
_RELAXED = (
    "Without some of them there is no dispatch, so an imbalance costs the value of lost load, "
    "and a missed cap or share its shadow price."
)
_BY_SLOPES = (
    "Shares are Aumann-Shapley values, from {steps} steps in which all projects grow together. Their slopes "
    "come to {share:.1%} of the benefit, and each step's are adjusted to its true saving. A project's kinds "
    "and regions are those of taking it out, where that was done, and else in the portfolio's proportions."
)


@dataclass
class Weighed:
    """Tables by project. Savings have a column for each `kind`, and then for each `region`."""

    savings: pd.DataFrame
    errors: pd.Series
    load_shares: pd.Series
    basis: str
    held: dict[str, float] = field(default_factory=dict)
    replanned: dict[str, float] = field(default_factory=dict)
    """What the cost rises by if one project is taken out, with generation held or planned again."""
    outages: dict[str, pd.DataFrame] = field(default_factory=dict)


class Weighing:
    def __init__(
        self, plan: Plan, options: SolveOptions, callback: Callback | None, progress: Progress, failures: bool
    ) -> None:
        self._plan, self._options, self._callback, self._progress = plan, options, callback, progress
        self._built, self._stack = built_lines(plan.network), ExitStack()
        self._variants, self._dispatched = cache(self._open), cache(self._dispatch)
        self._projects = (
            self._built.groupby("project")["cost"]
            .sum()
            .sort_values(ascending=False, kind="stable")
            .index.tolist()
        )
        self._is_secured = PlanningData(plan.network).settings.security == "n-1"
        self._has_standard = not plan.adequacy.empty
        self._failures = FailureCosts(plan, options, callback, failures)

    def _open(self, is_relaxed: bool, with_outages: bool) -> Variants:
        with self._progress.step("building the model"):
            variants = Variants(
                self._plan,
                self._options,
                self._callback,
                is_relaxed=is_relaxed,
                replans=True,
                with_outages=with_outages,
            )
        return self._stack.enter_context(variants)

    def run(self, most: int | None, orders: int) -> Weighed:
        with self._stack:
            try:
                return self._weigh(False, most, orders)
            except NoDispatchError:
                self._progress.say(_RELAXED)
            try:
                return self._weigh(True, most, orders)
            except NoDispatchError as error:
                raise error.cause from None

    def _kept(self, projects: frozenset[str]) -> np.ndarray:
        return self._built["project"].isin(projects).to_numpy(dtype=float)

    def _weigh(self, is_relaxed: bool, most: int | None, orders: int) -> Weighed:
        variants, everything = self._variants(is_relaxed, True), frozenset(self._projects)
        keeper = Bookkeeper(
            variants, self._variants(is_relaxed, False) if self._is_secured else None, self._failures
        )
        # Only a co-optimized plan on its own has the best generation for its lines already.
        is_best = self._plan.mode == COOPTIMIZED and self._plan.status == "optimal" and not is_relaxed
        is_best &= not PlanRecord.read(self._plan.network).is_hedged and not self._has_standard

        @cache
        def account(projects: frozenset[str]) -> Account:
            what = f"with {len(projects)} of {len(everything)} projects"
            generation = variants.generation if is_best and projects == everything else None
            with self._progress.doing(what):
                return keeper.account(self._kept(projects), generation, what)

        reference, planned = account(frozenset()), account(everything)
        grows_together = self._grows_together(variants)
        last_slopes = shares.saving_slopes(variants, 1.0) if grows_together else np.zeros(0)
        valuation = Valuation(self._plan.network, planned)
        costs = cache(lambda projects: valuation.costs(account(projects)))
        is_slow = isinstance(variants.scope, Streamed) or len(everything) > _FEW_REAL_PROJECTS
        singly = self._projects[: 0 if most is None and is_slow and grows_together else most]
        if grows_together:
            with self._progress.doing("growing the projects together") as activity:
                own, summed = shares.by_slopes(
                    variants,
                    (reference.generation, planned.generation),
                    (reference.kinds.sum(), planned.kinds.sum()),
                    last_slopes,
                    lambda number: setattr(activity, "share", number / len(shares.STEPS)),
                )
            alone = {name: costs(everything - {name}) - costs(everything) for name in singly}
            savings = shares.spread_like(costs(frozenset()) - costs(everything), own, alone)
            errors = own * np.nan
            method = _BY_SLOPES.format(steps=len(shares.STEPS) - 1, share=summed / (own.sum() or 1.0))
        else:
            chosen = shares.orders_of(self._projects, orders)
            savings, errors = shares.by_orders(chosen, costs)
            count = "all" if errors.eq(0).all() else f"{len(chosen)} seeded"
            method = (
                f"Shares are Shapley values: each project's mean saving as it is added, in {count} orders."
            )
        basis = [
            f"{_REFERENCE}, {model_text(self._plan, alone=True)}.",
            method,
            *[_RELAXED] * is_relaxed,
            *self._unstudied(),
        ]
        found = Weighed(
            savings.add(self._avoided(valuation)).loc[self._projects],
            errors,
            valuation.load_shares,
            " ".join(basis),
        )
        for number, name in enumerate(singly, 1):
            with self._progress.doing(f"without project {number} of {len(singly)}"):
                found.replanned[name] = account(everything - {name}).kinds.sum() - planned.kinds.sum()
                self._take_out(name, found, is_relaxed)
        return found

    def _grows_together(self, variants: Variants) -> bool:
        """A pole cannot fail as a fraction."""
        if POLE_FLOW in variants.scope.models[0].variables:
            return False
        if obeys_kvl(variants.scope.modelled):
            return len(self._projects) > _FEW_REAL_PROJECTS
        return len(self._projects) > (1 if variants.scope.has_sample else _FEW_PROJECTS)

    def _take_out(self, name: str, found: Weighed, is_relaxed: bool) -> None:
        """With generation as planned. NaN if not even the relaxed model has a dispatch then."""
        found.held[name] = np.nan
        for variants in (self._variants(relaxed, True) for relaxed in (False, True)[is_relaxed:]):
            try:
                (cost, before), (without, after) = (
                    self._dispatched(variants, frozenset(self._projects) - gone)
                    for gone in (set[str](), {name})
                )
            except NoDispatchError:
                continue
            found.held[name] = without - cost
            if before is not None and after is not None:
                found.outages[name] = _relieved(before, after)
            return

    def _dispatch(self, variants: Variants, projects: frozenset[str]) -> tuple[float, pd.DataFrame | None]:
        cost = variants.cost(self._kept(projects), variants.generation, f"with {len(projects)} projects")
        return cost, variants.scope.outages(variants.solver)

    def _avoided(self, valuation: Valuation) -> pd.DataFrame:
        """A candidate's `avoided_cost` counts in the year in which it first serves, for up to one circuit."""
        n, built, horizon = self._plan.network, self._built, horizon_of(self._plan.network)
        links = pd.concat({"Link": n.c["Link"].static}).reindex(built.index)
        circuits = (built["mw"] / assets.number(links, "circuit_mw")).fillna(0.0)
        so_far = circuits.groupby(built["line"]).cumsum()
        share = so_far.clip(upper=1.0) - (so_far - circuits).clip(upper=1.0)
        discount = (1 + horizon.discount_rate) ** (horizon.years[0] - built["year"]) if horizon else 1.0
        amounts = (
            pd.to_numeric(assets.text(links, AVOIDED_COST), errors="coerce").fillna(0.0) * share * discount
        )
        return pd.DataFrame(
            {
                name: valuation.of(
                    pd.Series({AVOIDED: own.sum()}),
                    pd.concat([(own / 2).set_axis(built.loc[own.index, end]) for end in ENDS])
                    .groupby(level=0)
                    .sum(),
                )
                for name, own in amounts.groupby(built["project"])
            }
        ).T

    def _unstudied(self) -> list[str]:
        """What counts as nothing for want of data, in sentences."""
        n, said = self._plan.network, [self._failures.text]
        if self._has_standard:
            said.append("Generation is planned again without the standard of adequacy, in every variant.")
        if not self._is_secured:
            said.append('Congestion during outages is not studied, as that needs security = "n-1".')
        known = pd.concat(
            {c: resistances(n, c).notna() | is_uprate(n.c[c].static) for c in ("Line", "Transformer", "Link")}
        )
        if not any(resistances(n, c).notna().any() for c in ("Line", "Transformer", "Link")):
            said.append("Losses are not estimated, since no line has an r_pu.")
        elif len(lacking := self._built.loc[~known[self._built.index], "line"].unique()):
            said.append(
                f"{len(lacking):,} new line(s), such as {lacking[0]!r}, have no r_pu and count as lossless."
            )
            warnings.warn(f"{said[-1]} So the losses saved are overstated.", InputWarning, stacklevel=2)
        return said


def _relieved(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """The outages that cost more without a project, at shadow prices and over all years, the most first."""
    with_it, without = (table.dropna(subset="cost").groupby("outage") for table in (before, after))
    table = pd.DataFrame(
        {"limiting_line": without["limiting_line"].first(), "without_cost": without["cost"].sum()}
    )
    table["with_cost"] = with_it["cost"].sum().reindex(table.index, fill_value=0.0)
    rise = table["without_cost"] - table["with_cost"]
    is_relieved = rise > max(0.01 * rise.max(), 1e-6 * table["without_cost"].sum(), 0.0)
    return table.loc[rise[is_relieved].sort_values(ascending=False).index].reset_index()
