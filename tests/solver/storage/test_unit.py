"""One unit of storage on its own, and the bids that it makes."""

import numpy as np
import pytest
from scipy import sparse

from pypsa_coopt.solver.program import Program
from pypsa_coopt.solver.storage import bids
from pypsa_coopt.solver.storage.bidders import Bidder
from pypsa_coopt.solver.storage.unit import IN, OUT, UnitProgram


def battery(hours, energy=1.0, efficiency=0.8):
    """level(t) = level(t - 1) + efficiency * in(t) - out(t), in a circle, at 1 MW"""
    same = sparse.eye_array(hours, format="csr")
    matrix = sparse.hstack(
        [-same, efficiency * same, same[np.roll(np.arange(hours), 1)] - same], format="csr"
    )
    nothing, upper = np.zeros(3 * hours), np.repeat([1.0, 1.0, energy], hours)
    program = Program(nothing, nothing, upper, matrix, nothing[:hours], nothing[:hours], nothing > 0)
    return UnitProgram.of(program, np.arange(3 * hours).reshape(3, hours))


def least_cost(schedule, prices):
    """That its own prices allow of any year."""
    return schedule.floor + np.minimum(schedule.costs + np.array([-prices, prices]), 0.0).sum()


def test_at_given_prices_it_buys_low_and_sells_high_and_proves_it():
    """It buys 1 MWh at 10, and sells 0.8 MWh at 50."""
    prices = np.array([10.0, 50.0])
    schedule = battery(2).operate(np.zeros((3, 2)), prices, np.zeros(2), np.zeros(2))
    assert schedule.output == pytest.approx([-1.0, 0.8], abs=1e-6)
    assert least_cost(schedule, prices) == pytest.approx(-30.0, abs=1e-5)


def test_a_further_limit_holds():
    most = np.array([[1.0, 0.4], [1.0, 0.0]])
    schedule = battery(2).operate(np.zeros((3, 2)), np.array([10.0, 50.0]), np.zeros(2), np.zeros(2), most)
    assert schedule.output == pytest.approx([-0.5, 0.4], abs=1e-6)


def charged(bid, output):
    """What a bid asks for this output, in each hour."""
    before = np.cumsum(bid.widths, axis=0) - bid.widths
    taken = np.clip(output - (bid.pinned[OUT] - bid.pinned[IN]) - bid.start - before, 0.0, bid.widths)
    return bid.fee + bid.prices[0] * bid.start + (bid.prices * taken).sum(axis=0)


@pytest.mark.parametrize("seed", range(5))
def test_the_relaxed_bid_overcharges_no_year_and_the_elastic_one_nothing_for_its_own(seed):
    rng, unit = np.random.default_rng(seed), battery(24, energy=3.0)
    costs, weights = np.zeros((3, 24)), rng.uniform(1, 3, 24)
    costs[OUT] = 2.0 * weights
    one, other = (unit.operate(costs, *rng.uniform([-5, 0, -1], [60, 30, 1], (24, 3)).T) for _ in range(2))
    bidder = Bidder(0, 0, weights, unit, np.zeros(1, dtype=int), np.ones(1), costs / weights, np.zeros(0))
    for year in (one, other):
        asked = weights @ charged(bids.relaxed(bidder, one), year.output)
        assert asked <= (costs * year.values).sum() + 1e-6
    elastic = bids.elastic(bidder, bids.Iterate(one, *rng.uniform(1, 50, (2, 24))))
    assert weights @ charged(elastic, one.output) == pytest.approx(0.0, abs=1e-6)
