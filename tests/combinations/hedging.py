"""A trial as two futures, and what must hold of the one plan for both."""

from functools import cache, partial
from unittest import mock

import pandas as pd
from combinations import judge, physics
from combinations.covering import covering_array
from combinations.factors import FACTORS, Level, pairs_listed
from combinations.outcome import Outcome, attempt, operation_of

import pypsa_coopt as co
from pypsa_coopt.planning.hours.accounts import Accounts

OF_A_HEDGE = {
    "criterion": {
        "expected": Level(),
        "CVaR": Level(settings={"risk_weight": 0.6, "risk_level": 0.5}),
        "regret": Level(settings={"criterion": "regret"}),
    },
    "commit": {"all": Level(), "transmission": Level(settings={"commit": "transmission"})},
    "mode": {
        "cooptimized": Level(),
        "compared": Level(trial={"is_compared": True}),
        "sequential": Level(trial={"mode": "sequential"}),
    },
}
HEDGING_FACTORS = {
    name: levels for name, levels in FACTORS.items() if name not in ("rows", "then")
} | OF_A_HEDGE
PROBABILITIES = {"boom": 0.3, "slump": 0.7}


@cache
def hedging_array(number):
    return covering_array(HEDGING_FACTORS, pairs_listed("refuses", "is_idle_with"), number)


def _in_future(name, year, tables):
    """Demand and the price of gas differ in the last year, and the cost of wind from the start."""
    load, gas, wind = (1.2, 1.5, 0.8) if name == "boom" else (0.8, 0.7, 1.0)
    tables["loads"].loc[["d0", "d1", "d2"], f"mw_{year}"] *= load
    tables["fuels"][f"price_{year}"] = tables["fuels"]["price"] * [1, gas]
    tables["candidate_generators"].loc["far wind", "capex"] *= wind
    return tables


def _hedged(trial, method, mode, compare, **changes):
    year = trial.settings["years"][-1]
    futures = {name: trial.network(partial(_in_future, name, year), **changes) for name in PROBABILITIES}
    return attempt(co.hedge, futures, PROBABILITIES, method=method, mode=mode, iterations=1, compare=compare)


def reference_hedge(trial):
    """As `reference_of`. None where the trial's own solve is that very one."""
    if trial.method == "direct" and not trial.is_searched and trial.mode == "cooptimized":
        return None
    relaxed = {"candidate_kvl": False, "security": "none"} if trial.is_searched else {}
    return _hedged(trial, "direct", "cooptimized", False, **relaxed)


def judge_hedge(trial, reference):
    heard, add_up = [], Accounts.of
    is_compared = trial.is_compared and not trial.is_searched  # A search proves nothing of the regrets.

    def listening(stretches, **options):
        heard.append(list(stretches))
        return add_up(heard[-1], **options)

    with mock.patch.object(Accounts, "of", listening):
        hedge = _hedged(trial, trial.method, trial.mode, is_compared)
    if isinstance(hedge, co.SolveError):
        if not (trial.is_searched and "found no real circuits" in str(hedge)):
            judge.no_plan_exists(Outcome(trial, reference or hedge, hedge))
        return
    _agrees_with_the_direct_method(trial, hedge, reference or hedge)
    _commitments_are_the_same(hedge)
    for at, plan in enumerate(hedge.plans.values()):
        outcome = Outcome(trial, plan, plan)
        for check in (judge.cost_terms_add_up, *trial.checks):
            check(outcome)
        for year in plan.network.periods:
            for check in physics.CHECKS:
                check(outcome, operation_of(plan, year, heard[at] if heard else []))
    if is_compared:
        slack = 4 * max(plan.solver["gap"] for plan in hedge.plans.values()) * hedge.costs.loc["hedged"].max()
        assert min(hedge.value_of_hedging, hedge.value_of_information, hedge.regrets.min(axis=None)) >= -slack


def _agrees_with_the_direct_method(trial, hedge, reference):
    """A regret is compared as a share of the whole cost, and holds the gaps of the plans alone."""
    assert isinstance(reference, co.Hedge), f"the direct method finds no plan: {reference}"
    gap, scale = next(iter(hedge.plans.values())).solver["gap"], hedge.costs.loc["hedged"].max()
    is_regret = trial.settings.get("criterion") == "regret"
    slack = (judge.ROUNDING + 2 * gap * is_regret) * scale
    assert hedge.lower_bound <= hedge.objective
    if not (is_regret and trial.is_searched):
        assert hedge.objective >= reference.lower_bound - slack, "the objective is below the optimum"
        is_other_model = trial.mode == "sequential" or trial.is_tightened
        assert is_other_model or hedge.lower_bound <= reference.objective + slack, "a false bound"
    if hedge.status == "optimal":
        assert hedge.objective - hedge.lower_bound <= (gap + judge.ROUNDING) * scale, f"a gap of {hedge.gap}"
    else:
        rounds = judge.is_streamed in trial.checks or hedge.method == "interior"
        assert hedge.status == "feasible", f"ended as {hedge.status}"
        assert trial.is_searched or (rounds and trial.settings.get("whole_circuits")), f"unproven: {hedge}"


def _commitments_are_the_same(hedge):
    def decided(plan):
        parts = [plan.transmission]
        if plan.network.coopt.settings.get("commit") != "transmission":
            parts += [plan.generation, plan.retirements.rename(columns={"year": "decision_year"})]
        rows = pd.concat([part[["name", "decision_year", "mw"]] for part in parts])
        return rows[rows["decision_year"] <= hedge.commit_until].groupby("name")["mw"].sum()

    ours, theirs = map(decided, hedge.plans.values())
    assert (ours.sub(theirs, fill_value=0.0).abs() < 1e-5).all(), f"they commit to {ours} and to {theirs}"
