import numpy as np
import pandas as pd
import pytest

from pypsa_coopt.model.outages.factors import Factors
from pypsa_coopt.model.outages.losses import Outages
from pypsa_coopt.model.outages.screening import worst_outages
from pypsa_coopt.model.outages.topology import Topology

CASES = [(seed, joint) for seed in range(5) for joint in (False, True)]


def grid(seed):
    rng = np.random.default_rng(seed)
    ends = np.array([*((bus, (bus + 1) % 6) for bus in range(6)), (0, 3), (1, 4), (1, 4), (5, 6), (7, 8)])
    return ends, rng.uniform(1, 5, len(ends)), rng.choice([0.4, 1, 2.5], len(ends))


def factors(ends, per_circuit, circuits, joint=False):
    """If `joint`, the branches 0 and 2 are one piece, and 8 is 7 with phase shifters."""
    numbers = np.arange(len(ends))
    branches = pd.DataFrame({"piece": numbers, "known": numbers, "has_shifter": False})
    if joint:
        branches.loc[2, "piece"], branches.loc[8] = 0, (7, 7, True)
    outages = Outages(branches.assign(component="Corridor", source="candidate", spared=""))
    topology = Topology(ends, per_circuit * circuits, numbers < 0, np.ones(9, dtype=bool))
    return Factors(topology, outages.losses(circuits))


def angles_across(ends, susceptance, injections):
    incidence = np.eye(9)[ends[:, 0]] - np.eye(9)[ends[:, 1]]
    return incidence @ np.linalg.pinv(incidence.T * susceptance @ incidence) @ injections


@pytest.mark.parametrize("seed", range(5))
def test_loadings_are_those_of_a_power_flow_without_the_circuit(seed):
    ends, per_circuit, circuits = grid(seed)
    found, injections = factors(ends, per_circuit, circuits), np.array([5, -1, -2, 3, -4, 1, -2, 2, -2.0])
    flows = per_circuit * circuits * angles_across(ends, per_circuit * circuits, injections)
    assert found.splitting.tolist() == [branch for branch in (9, 10) if circuits[branch] <= 1]
    for column, outage in enumerate(found.outages):
        left = circuits - (np.arange(len(ends)) == outage) * np.minimum(circuits, 1)
        expected = per_circuit * circuits * angles_across(ends, per_circuit * left, injections)
        after = flows + found.moved[:, column] * flows[outage]
        assert after[left > 0] == pytest.approx(expected[left > 0])


@pytest.mark.parametrize(("seed", "joint"), CASES)
def test_slopes_are_those_of_a_small_step(seed, joint):
    ends, per_circuit, circuits = grid(seed)
    circuits = circuits * 0.99
    if joint:
        circuits[7], per_circuit[8] = 0.4, per_circuit[7]
    here, everything = factors(ends, per_circuit, circuits, joint), np.arange(len(ends))
    branches, columns = np.nonzero(here.by_outage(np.abs(here.moved)))
    pairs = branches, here.outages[columns]
    slopes = here.slopes(*pairs, everything)
    assert (len(slopes) > len(branches)) == joint
    for grown in everything:
        there = factors(ends, per_circuit, circuits + 1e-7 * (everything == grown) / per_circuit, joint)
        step = there.between(*pairs).moved - here.between(*pairs).moved
        assert slopes[:, grown] == pytest.approx(step / 1e-7, abs=1e-5)


@pytest.mark.parametrize(
    ("plain", "steered", "left"), [(0.4, 0.4, (0, 0)), (0.4, 2.5, (0, 1.9)), (2, 1, (1, 1))]
)
def test_circuits_with_phase_shifters_make_up_an_outage_to_one_circuit(plain, steered, left):
    ends, per_circuit, _ = grid(0)
    per_circuit[8], circuits = per_circuit[7], np.r_[np.ones(7), plain, steered, 1, 1]
    found, injections = (
        factors(ends, per_circuit, circuits, True),
        np.array([5, -1, -2, 3, -4, 1, -2, 2, -2.0]),
    )
    flows = per_circuit * circuits * angles_across(ends, per_circuit * circuits, injections)
    left = np.r_[np.ones(7), left, 1, 1]
    expected = per_circuit * circuits * angles_across(ends, per_circuit * left, injections)
    after = flows + found.by_outage(found.moved * flows[found.lost])[:, found.outages == 7][:, 0]
    assert after[left > 0] == pytest.approx(expected[left > 0])


@pytest.mark.parametrize(("seed", "joint"), CASES)
def test_screening_misses_no_overload(seed, joint):
    found, rng = factors(*grid(seed), joint), np.random.default_rng(seed)
    flows, ratings = rng.uniform(-1, 1, (40, 11)), rng.uniform(1, 1.5, (2, 40, 11))
    after = flows[:, :, None] + np.array([found.by_outage(found.moved * hour[found.lost]) for hour in flows])
    expected = {
        (hour, branch, sign, found.outages[(sign * after[hour, branch]).argmax()])
        for sign, rating in zip((1, -1), ratings, strict=True)
        for hour, branch in np.argwhere((sign * after).max(axis=2) > rating)
    }
    screened = {
        (hour, one.branch, one.sign, outage)
        for one in worst_outages(flows, tuple(ratings), found, 0.1)
        for hour, outage in zip(one.hours[one.is_broken], one.outages[one.is_broken], strict=True)
    }
    assert expected and screened == expected
