"""The two-state chains, and the value of storage, on plain arrays."""

import numpy as np
import pytest
from scipy.optimize import linprog

from pypsa_coopt.solver.decomposition.parametric import Terms
from pypsa_coopt.solver.simulation.batch import year_keys
from pypsa_coopt.solver.simulation.compiled.arbitrage import arbitrage
from pypsa_coopt.solver.simulation.compiled.arrays import Events
from pypsa_coopt.solver.simulation.compiled.chains import draw
from pypsa_coopt.solver.simulation.system import Failures


def states(rates, repair_hours, years, step=1.0, room=None):
    """Whether one unit is out, by year and hour. None if there is too little room."""
    zero, none = np.zeros(1, dtype=np.int64), np.zeros(0, dtype=np.int64)
    unit = np.array([7], dtype=np.uint64), zero, np.ones(1)
    failures = Failures(
        np.array([rates]),
        np.array([repair_hours]),
        zero,
        zero,
        zero + 1,
        zero + 1,
        *unit,
        Terms.of(none),
        none,
        none,
    )
    room, starts = room or years * len(rates), np.zeros(years + 1, dtype=np.int64)
    hours, groups = np.zeros((2, room), dtype=np.int32)
    events = Events(starts, hours, groups, np.zeros(room), starts[1:].copy(), np.zeros((2, years)))
    if not draw(failures.chains(np.full(len(rates), step)), year_keys([0], range(years)), events):
        return None
    changes, lane = np.zeros((years, len(rates))), np.repeat(np.arange(years), np.diff(starts))
    changes[lane, hours[: len(lane)]] = events.change[: len(lane)]
    return changes.cumsum(axis=1) > 0.5


@pytest.mark.parametrize("step", [1.0, 3.0])
def test_a_unit_is_out_for_its_rate_and_its_repair_time(step):
    out = states(np.full(4000, 0.1), 12.0, 1600, step)
    failures = np.count_nonzero(out[:, 1:] & ~out[:, :-1])
    assert out.mean() == pytest.approx(0.1, rel=0.02)
    assert step * out[:, 1:].sum() / failures == pytest.approx(12, rel=0.02)


def test_the_share_that_is_out_follows_the_rate_in_every_hour():
    rates = np.array([0.3, 0.3, 0.02, 0.02, 0.6, 0.0, 0.0, 1.0, 1.0, 0.95, 0.1])
    found = states(rates, 48.0, 40_000).mean(axis=0)
    assert (abs(found - rates) <= 4 * np.sqrt(rates * (1 - rates) / 40_000)).all()


def test_too_many_events_are_refused_and_not_cut_off():
    assert states(np.full(1000, 0.5), 2.0, 4, room=100) is None


@pytest.mark.parametrize("seed", range(8))
def test_a_store_earns_the_optimum_of_its_linear_program(seed):
    rng, count = np.random.default_rng(seed), 30
    prices = rng.uniform(0, 1, count) * (rng.random(count) < 0.7)
    energy, power, intake, inflow, out, into = rng.uniform([2, 0.5, 0, 0, 0.7, 0.7], [6, 1.5, 1, 0.2, 1, 1])
    traits = np.array([[energy, energy / 2, power / out, intake * into, inflow, out, into]])
    earned = np.zeros(1)
    hours = np.flatnonzero(prices)
    arbitrage(hours, prices[hours, None], np.arange(count + 1.0), traits, earned)

    one = np.eye(count)
    balance = np.hstack([one / out, -into * one, one - np.eye(count, k=-1)])
    bounds = np.repeat([(0, power), (0, intake), (0, energy)], count, axis=0)
    best = linprog(np.r_[-prices, prices, 0 * prices], balance, inflow + energy / 2 * one[0], bounds=bounds)
    # An hour's inflow is taken in before the hour, where the program lets it pass straight through.
    assert -best.fun - inflow * prices.sum() <= earned[0] <= -best.fun + 1e-9
    if inflow * count < 1:
        assert earned[0] == pytest.approx(-best.fun, rel=0.03)
