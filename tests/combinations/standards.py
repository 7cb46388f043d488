"""A trial whose plants fail, planned to a standard, and what must hold of its simulation."""

from functools import cache
from unittest import mock

import pandas as pd
import pytest
from combinations import judge
from combinations.covering import covering_array
from combinations.factors import FACTORS, Level, pairs_listed
from combinations.outcome import QUIET

import pypsa_coopt as co
from pypsa_coopt.solver.simulation import batch

STANDARD_FACTORS = {name: levels for name, levels in FACTORS.items() if name not in ("rows", "then")} | {
    "standard": {
        "days": Level(settings={"max_lole": 0.02}),
        "energy": Level(settings={"max_eue_share": 2e-4}),
    },
    "mode": {"cooptimized": Level(), "sequential": Level(trial={"mode": "sequential"})},
}


@cache
def standard_array(number):
    return covering_array(STANDARD_FACTORS, pairs_listed("refuses", "is_idle_with"), number)


def judge_standard(trial):
    failing = {"forced_outage_rate": [0.1, 0.08, None, None, 0.05, 0.05], "repair_hours": 4, "unit_mw": 60}
    trial.tables["technologies"] = trial.tables["technologies"].assign(**failing)
    # With a turbine on offer beside each load, the standard can always be met.
    offered, buses = trial.tables["candidate_generators"], sorted(set(trial.tables["loads"]["bus"]))
    beside = offered.loc[["turbine"] * len(buses)].assign(bus=buses, max_mw=2000, lifetime=float("nan"))
    trial.tables["candidate_generators"] = pd.concat(
        [offered, beside.set_axis(pd.Index(buses, name="generator"))]
    )

    def planned(**settings):
        return trial.network(**settings).coopt.optimize(trial.method, mode=trial.mode, iterations=1, **QUIET)

    try:
        plan = planned(simulated_years=512)
    except co.SolveError:
        with pytest.raises(co.SolveError):  # A share may be out of reach.
            planned(max_lole=366, max_eue_share=1, simulated_years=10)
        return
    first = 1 * (trial.settings["lead_time"] > 0)
    assert plan.adequacy["is_met"].iloc[first:].all()
    if trial.mode == "cooptimized" and plan.status == "optimal" and not trial.is_searched:
        slack = 2 * plan.solver["gap"] * plan.total_cost
        judge.in_order(
            "the standard costs less than nothing",
            plan.total_cost - plan.cost_of_standard - slack,
            plan.total_cost,
        )

    options = {"most_years": 1024, "tolerance": 0, **QUIET}
    found = co.adequacy(plan, **options)
    for planned, again in zip(plan.adequacy.itertuples(), found.years.itertuples(), strict=True):
        assert again.lole == pytest.approx(planned.lole, abs=5 * (again.lole_error + planned.lole_error))
    assert found.regions["eue"].sum() == pytest.approx(found.years["eue"].sum())
    with mock.patch.object(batch, "screen", lambda *arguments: arguments[-1].fill(False)):
        assert co.adequacy(plan, **options).years["eue"].tolist() == pytest.approx(
            found.years["eue"].tolist(), rel=1e-3
        )
