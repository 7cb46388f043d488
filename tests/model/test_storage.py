"""Storage from a case, over a cheap hour with 50 MW to spare and a dear one that lacks 50 MW."""

import warnings
from functools import partial

import pytest
from hourly_cases import LOADS
from paper_cases import nonzero_costs, solve
from paper_islands import Islands
from storage_cases import PLANTS, TECHNOLOGIES, row, storage_case, storage_network

from pypsa_coopt import InputError, InputWarning
from pypsa_coopt.formats.sources import network_for

pytestmark = pytest.mark.filterwarnings("ignore::pypsa_coopt.InputWarning")
WITHOUT = 4000
SHARED = {
    "settings": {"reserve_margin": 3.2, "reserve_shortage_penalty": 1000},
    "profiles": {"river": [1, 0]},
    "technologies": TECHNOLOGIES + "rare,storage,0,,20",
}
"""Only a case with a region needs the reserve. A limited technology serves one case."""
ISLANDS = Islands(partial(storage_network, **SHARED), generators=PLANTS, loads=LOADS)


def existing(**columns):
    return ISLANDS.add(storage=row(**{"capacity_mw": 50, "energy_mwh": 100, **columns}))


def offer(**columns):
    return row(capex=5, energy_capex=2, **columns)


def offered(**columns):
    return ISLANDS.add(candidate_storage=offer(**columns))


@pytest.mark.parametrize(
    ("case", "saving"),
    [
        (existing(), 50 * 40),
        (existing(capacity_mw=20), 20 * 40),
        (existing(energy_mwh=30), 30 * 40),
        (existing(charge_mw=10), 10 * 40),
        (existing(charge_efficiency=0.8), 40 * 50 - 500),
        (existing(discharge_efficiency=0.5, energy_mwh=40), 20 * 50 - 400),
        (existing(standing_loss=0.1), 45 * 50 - 500),
        (existing(vom=3), 50 * 37),
        (existing(fom=7), 50 * 40 - 350),
        (existing(charge_mw=0, inflow_mw=10), 20 * 50),
        (existing(capacity_mw=0, capacity_mw_2031=50), 0),
    ],
)
def test_existing_storage(case, saving):
    assert case().total_cost == pytest.approx(WITHOUT - saving)


LAKE = existing(capacity_mw=30, energy_mwh=25, charge_mw=0, inflow_mw=100, profile="river")


def test_a_reservoir_keeps_its_inflow_for_the_dear_hour_and_spills_the_rest():
    assert LAKE().total_cost == pytest.approx(WITHOUT - 30 * 10 - 25 * 50)


@pytest.mark.slow
def test_sizes_and_costs_change_by_year():
    sizes = row(capacity_mw=10, capacity_mw_2031=50, energy_mwh=30, vom_2031=5, fom=1, fom_2031=2)
    plan = solve(storage_network(settings={"years": [2030, 2031]}, storage=sizes))
    assert plan.total_cost == pytest.approx(2 * WITHOUT - 10 * 40 - 30 * 35 + 10 + 100)
    assert nonzero_costs(plan)["fixed_om"] == pytest.approx(110)


@pytest.mark.parametrize(
    ("case", "mw", "mwh", "gain"),
    [
        (offered(duration=1), 50, None, 50 * (40 - 5 - 2)),
        (offered(duration=4), 50, None, 50 * (40 - 5 - 8)),
        (offered(duration=0.5), 100, None, 2000 - 100 * 6),
        (offered(duration=4, max_mwh=40), 10, None, 10 * 27),
        (offered(duration=1, technology="scarce"), 20, None, 20 * 33),
        (offered(duration=1, fom=34), 0, None, 0),
        (offered(), 50, 50, 50 * 33),
        (offered(min_duration=3), 50, 150, 50 * 29),
        (offered(max_mwh=10), 10, 10, 10 * 33),
        (offered(max_mw=10, vom=2, fom=1), 10, 10, 10 * 30),
        (offered(technology="rare"), 20, 20, 20 * 33),
        (offered(charge_efficiency=0.8), 50, 40, 2000 - 500 - 250 - 80),
        (offered(discharge_efficiency=0.8), 50, 50, 2000 - 500 - 250 - 100),
    ],
)
def test_candidate_storage(case, mw, mwh, gain):
    plan = case()
    assert plan.total_cost == pytest.approx(WITHOUT - gain)
    is_energy = plan.generation["component"] == "Store"
    assert plan.generation.loc[~is_energy, "mw"].sum() == pytest.approx(mw)
    assert plan.generation.loc[is_energy, "mw"].sum() == pytest.approx(mwh or 0)
    assert plan.transmission.empty


@pytest.mark.parametrize(
    "case",
    [
        ISLANDS.add(buses="bus,region\nA,all\nB,all", candidate_storage=offer(**{column: 1}))
        for column in ("duration", "min_duration")
    ],
)
def test_storage_earns_its_capacity_credit(case):
    """The reserve needs 150 * 4.2 = 630 MW. Plants give 600, so 60 MW of storage give the rest."""
    assert case().total_cost == pytest.approx(2000 + 60 * 7)


@pytest.mark.slow
def test_storage_counts_as_generation_when_planning_in_turn():
    islands = Islands(storage_network, generators=PLANTS, loads=LOADS)
    line = "line,from_bus,to_bus,max_mw,cost\nnew,A,B,10,100"
    cases = [islands.add(candidate_storage=one, candidate_lines=line) for one in (offer(duration=1), offer())]
    assert [case(mode="generation-only").total_cost for case in cases] == pytest.approx([2000 + 50 * 7] * 2)


@pytest.mark.slow
def test_a_call_offers_what_the_table_does_and_follows_a_new_horizon():
    def network(**tables):
        n = storage_network(**tables)
        cell = {"technology": "lithium", "capex": 5, "energy_capex": 2, "capacity_credit": 0.9}
        first, second = n.loads["bus"]
        n.coopt.add_candidate_storage(f"{first} cell", bus=first, duration=1, **cell)
        n.coopt.add_candidate_storage(f"{second} cell", bus=second, **cell)
        n.coopt.update_settings(final_years=3)
        return n

    islands = Islands(network, generators=PLANTS, loads=LOADS)
    cases = [islands.add(), islands.add()]
    assert [case().total_cost for case in cases] == pytest.approx([3 * 2000 + 50 * 7] * 2)


@pytest.mark.slow
def test_blocks_are_refused_by_naming_what_works():
    n = storage_network(settings={"resolution": "blocks"}, storage=row(capacity_mw=1, energy_mwh=1))
    with pytest.raises(InputError, match=r"'pack'.*\"days\" or resolution = \"hours\""):
        solve(n)
    n.coopt.update_settings(resolution="hours")
    assert solve(n).total_cost == pytest.approx(WITHOUT - 40)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"candidate_storage": row(capex=1)}, "energy_capex.*required where the plan chooses"),
        ({"candidate_storage": row(capex=1, duration=0)}, "above 0 hours"),
        ({"candidate_storage": row(capex=1, duration=1, min_duration=2)}, "below min_duration"),
        ({"storage": row(capacity_mw=1, energy_mwh=1, technology="gas")}, "must be of the kind storage"),
        ({"storage": row(capacity_mw=1, energy_mwh=1, profile="demand")}, "the profile multiplies it"),
        ({"storage": row(capacity_mw=1, energy_mwh=1, charge_efficiency=90)}, "charge_efficiency"),
        ({"generators": "generator,bus,technology,capacity_mw\ng,A,battery,1"}, "in the storage tables"),
    ],
)
def test_bad_rows_are_named(tables, cause):
    with (
        warnings.catch_warnings(action="ignore", category=InputWarning),
        pytest.raises(InputError, match=cause),
    ):
        network_for(storage_case((50, 150), **tables))
