"""What is combined. A new capability adds one entry to `FACTORS`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import count

import pandas as pd
from combinations import judge
from combinations.covering import covering_array
from combinations.trial import MESH, NAN, Trial, table
from tuned import storage_streamed_from


@dataclass(frozen=True)
class Level:
    edit: Callable | None = None
    """Changes a trial, given a random generator."""
    settings: Mapping = field(default_factory=dict)
    trial: Mapping = field(default_factory=dict)
    """Attributes of the trial."""
    check: Callable | None = None
    """Judges the outcome, beside the checks that every plan gets."""
    refuses: Mapping = field(default_factory=dict)
    """By factor, the levels with which the manual says that it is refused."""
    is_idle_with: Mapping = field(default_factory=dict)
    """By factor, the levels with which it would change nothing."""


def _cap(trial, rng):
    demand = 8760 * trial.tables["loads"]["mw"].sum()
    trial.settings[f"emission_cap_{trial.settings['years'][1]}"] = rng.uniform(0.02, 0.3) * demand


def _share(trial, rng):
    """For the system or a state. The highest may be out of reach."""
    year, share = trial.settings["years"][-1], rng.uniform(0.3, 0.8)
    states = rng.choice(["", "", "MT"])
    limit = {f"limit_{year}": share}
    trial.tables["policies"] = table("policy", ["target"], kind="renewable_share", states=states, **limit)


def _cap_and_share(trial, rng):
    _cap(trial, rng)
    _share(trial, rng)


def _few_binaries(trial, rng):
    """Branch and bound would take most of the time."""
    lines = trial.tables["candidate_lines"]
    lines["max_circuits"] = rng.permutation([2, 1, 1])
    lines["lead_time"] = rng.permutation([NAN, 3, 3])


def _emergency_ratings(trial, rng):
    lines = trial.tables["lines"]
    lines["parallel_circuits"] = [*rng.choice([1, 1, 2], 5), 1]
    lines.loc["l0", "emergency_mw"] = 1.5 * lines.loc["l0", "max_mw"]


def _existing_storage(trial, rng, **columns):
    trial.tables["storage"] = table("storage", ["old"], bus=rng.choice(MESH), capacity_mw=32.0, **columns)


def _unit(trial, rng):
    losses = {"charge_efficiency": 0.8, "standing_loss": rng.choice([0, 0.01])}
    _existing_storage(trial, rng, technology="battery", energy_mwh=rng.choice([16, 64, 320]), **losses)
    trial.tables["storage"][f"capacity_mw_{trial.settings['years'][-1]}"] = rng.choice([20, 32])


def _reservoir(trial, rng):
    water = {"energy_mwh": rng.choice([40, 200]), "inflow_mw": rng.choice([24, 60]), "profile": "river"}
    pumps = {"charge_mw": rng.choice([0, 12]), "charge_efficiency": 0.8}
    _existing_storage(trial, rng, technology="hydro", discharge_efficiency=0.9, **water, **pumps)


def _candidate_storage(trial, rng, **duration):
    trial.tables["candidate_storage"] = table(
        "storage",
        ["pack"],
        bus=rng.choice([*MESH, "far"]),
        technology="battery",
        capex=rng.uniform(1e5, 4e5),
        energy_capex=rng.uniform(3e4, 1e5),
        max_mw=rng.choice([60, NAN]),
        charge_efficiency=0.85,
        discharge_efficiency=0.95,
        standing_loss=rng.choice([0, 0.01]),
        vom=rng.choice([0, 1]),
        **duration,
    )


def _retirement(trial, rng):
    """Half of the coal plant closes by the last year anyway."""
    plants = trial.tables["generators"]
    plants["retirement_cost"] = rng.uniform(0, 5e4, len(plants))
    plants[f"capacity_mw_{trial.settings['years'][-1]}"] = plants["capacity_mw"] * [0.5, 1, 1]


def _lifetimes(trial, rng):
    """After a lead time the shortest serves no year. Storage must serve one, or its routes go untried."""
    for name in sorted(trial.tables):
        if name.startswith("candidate"):
            lifetimes = [8 if name == "candidate_storage" else 4, 8, 12, 30, NAN]
            trial.tables[name]["lifetime"] = rng.choice(lifetimes, len(trial.tables[name]))


def _large_or_not(trial, rng):
    """A small model with whole numbers is left to HiGHS."""
    trial.is_large = rng.random() < 0.7


def _in_other_rows(tables):
    """Each plant and load as a quarter and three quarters, and all in reverse order."""
    for name in tables.keys() & {"generators", "candidate_generators", "storage", "loads"}:
        whole, parts = tables[name], []
        for share in (0.25, 0.75):
            sizes = share * whole.filter(like="mw")
            parts.append(whole.assign(**sizes).rename(index=f"{{}} {share}".format))
        tables[name] = pd.concat(parts)
    return {name: rows if name == "buses" else rows[::-1] for name, rows in tables.items()}


_STORAGE = ["unit", "reservoir", "fixed duration", "free duration"]
_LARGE = {"method": "decomposed", "is_large": True}

FACTORS = {
    "resolution": {
        "blocks": Level(refuses={"storage": _STORAGE}),
        "days": Level(settings={"resolution": "days", "days": 3}),
        "hours": Level(settings={"resolution": "hours"}),
    },
    "route": {
        "direct": Level(),
        "decomposed": Level(trial={"method": "decomposed"}),
        "large": Level(trial=_LARGE),
        "streamed storage": Level(
            trial={**_LARGE, "tuning": storage_streamed_from(0)},
            check=judge.is_streamed,
            is_idle_with={"storage": ["none", "free duration"], "resolution": ["blocks"]},
        ),
        "interior": Level(
            _large_or_not,
            trial={"method": "interior", "tuning": {"segment_variables": 2}},
            check=judge.is_by_interior_point,
        ),
    },
    "policies": {"none": Level(), "cap": Level(_cap), "share": Level(_share), "both": Level(_cap_and_share)},
    "circuits": {"fractions": Level(), "whole": Level(settings={"whole_circuits": True})},
    "lines": {
        "hybrid": Level(),
        "exact": Level(
            _few_binaries,
            settings={"candidate_kvl": True, "kvl_method": "exact"},
            refuses={"circuits": ["fractions"]},
            is_idle_with={
                "outages": ["n-1"]
            },  # So that the seeds keep their rows. `projects.py` has that pair.
        ),
        "search": Level(settings={"candidate_kvl": True, "kvl_method": "search"}),
    },
    "shifters": {
        "none": Level(),
        "offered": Level(
            settings={"phase_shifter_cost": 10_000, "phase_shifter_degrees": 4},
            is_idle_with={"lines": ["hybrid"]},
        ),
    },
    "outages": {
        "none": Level(),
        "n-1": Level(_emergency_ratings, {"security": "n-1", "emergency_factor": 1.2}),
    },
    "storage": {
        "none": Level(),
        "unit": Level(_unit),
        "reservoir": Level(_reservoir),
        "fixed duration": Level(partial(_candidate_storage, duration=2)),
        "free duration": Level(partial(_candidate_storage, min_duration=1)),
    },
    "retirement": {"none": Level(), "early": Level(_retirement, {"early_retirement": True})},
    "lifetimes": {
        "none": Level(),
        "stated": Level(_lifetimes),
        "annuities": Level(_lifetimes, {"annuity_years": 25}),
    },
    "weather years": {"one": Level(), "two": Level(trial={"weather_years": 2})},
    "rows": {"whole": Level(), "split": Level(trial={"rewrite": _in_other_rows})},
    "then": {
        "nothing": Level(),
        "compare": Level(trial={"is_compared": True}, check=judge.more_choice_never_costs_more),
        "evaluate": Level(check=judge.evaluation_gives_the_cost_of_the_builds),
        "save": Level(check=judge.saved_plan_opens_the_same),
    },
}
"""A trial's levels are applied in this order."""


def pairs_listed(*kinds):
    """Those that the levels name under `refuses` or `is_idle_with`."""
    return {
        frozenset([(factor, name), (other, one)])
        for factor, levels in FACTORS.items()
        for name, level in levels.items()
        for kind in kinds
        for other, names in getattr(level, kind).items()
        for one in names
    }


@cache
def array(number):
    return covering_array(FACTORS, pairs_listed("refuses", "is_idle_with"), number)


def levels_of(seed, array=array):
    """The seeds go through the rows of one covering array after another."""
    for number in count():
        if seed < len(array(number)):
            return array(number)[seed]
        seed -= len(array(number))


def trial_of(seed, levels, factors=FACTORS):
    """A factor that `levels` leaves out changes nothing."""
    trial = Trial(seed)
    for factor in factors:
        level = factors[factor][levels[factor]] if factor in levels else Level()
        trial.settings |= level.settings
        vars(trial).update(level.trial)
        if level.edit:
            level.edit(trial, trial.rng(factor))
        if level.check:
            trial.checks.append(level.check)
    return trial
