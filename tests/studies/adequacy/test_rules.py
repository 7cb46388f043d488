"""The rules of an hour, on paper. A rate of 0 or 1 in each hour leaves nothing to chance."""

import numpy as np
import pandas as pd
import pytest
from failing_cases import grid, judged, planned, plant

import pypsa_coopt as co


def fails_in(n, name, hours):
    is_out = np.isin(np.arange(len(n.snapshots)), hours) * 1.0
    rates = n.generators_t.get("forced_outage_rate", pd.DataFrame(index=n.snapshots))
    n.generators_t["forced_outage_rate"] = rates.assign(**{name: is_out})


def by_region(found):
    return found.regions.set_index("region")["eue"].round(3).to_dict()


def test_a_shortfall_is_shared_by_load_as_far_as_the_lines_allow():
    """Of 60 MW, d must bear 15, which is more than its share. The rest falls on a, b and c as 1 to 2 to 6."""
    n = grid({"a": 20, "b": 40, "c": 120, "d": 20}, [("a", "b", 500), ("b", "c", 500), ("c", "d", 5)])
    plant(n, "only", "a", 140)
    found = judged(n)
    assert by_region(found) == {"a": 5, "b": 10, "c": 30, "d": 15}
    row = found.years.iloc[0]
    assert row[["eue", "eue_error", "lole", "simulated_years", "network_share"]].tolist() == pytest.approx(
        [60, 0, 1, 1, 0]
    )
    assert "nothing fails" in found.basis["text"].iloc[0]


def test_storage_carries_its_energy_and_has_no_foresight():
    """Each bus is an island with 10 MW of load, whose plant is out in the hours 2 to 4, and 6.

    a: 20 MWh give 18. In hour 5 it charges the spare 5 MW to 4 MWh, which give 3.6. So 40 - 21.6 are lost.
    b: a reservoir starts with 5 MWh and gains 2 an hour, 19 by hour 6.
    c: a store behind links gives half of 30 MWh, and then half of the 5 that it takes in hour 5.
    d: a standing loss of half takes 20 MWh to 10, which last an hour, and later 5 to 2.5.
    """
    n = grid(dict.fromkeys("abcd", 10), hours=14)
    for bus in "abcd":
        plant(n, bus, bus, 15 if bus != "d" else 40, 0.5)
        fails_in(n, bus, [2, 3, 4, 6])
    cyclic = {"p_nom": 10, "max_hours": 2, "cyclic_state_of_charge": True}
    n.add("StorageUnit", "a", bus="a", efficiency_store=0.8, efficiency_dispatch=0.9, **cyclic)
    n.add(
        "StorageUnit", "b", bus="b", p_nom=10, max_hours=10, p_min_pu=0, inflow=2, state_of_charge_initial=5
    )
    n.add("Bus", "cavern", carrier="H2")
    n.add("Store", "c", bus="cavern", e_nom=30, e_cyclic=True)
    n.add("Link", ["in", "out"], bus0=["c", "cavern"], bus1=["cavern", "c"], p_nom=40, efficiency=[1, 0.5])
    n.add("StorageUnit", "d", bus="d", standing_loss=0.5, **cyclic | {"p_min_pu": -1})
    found = judged(n, 2)
    assert by_region(found) == {"a": 18.4, "b": 21, "c": 22.5, "d": 25}
    assert found.years["lole"].item() == 1
    event = found.events.set_index("time")
    assert event["shed_mw"].sum() == pytest.approx(86.9)
    assert event.loc["01 Jan 03:00", ["demand_mw", "capacity_mw", "available_mw"]].tolist() == [40, 105, 20]


def test_the_store_that_lasts_longest_discharges_first():
    """So both can give their full power in the second hour."""
    n = grid({"a": [0, 10, 20, 0, 0]})
    plant(n, "plant", "a", 30, 0.5)
    fails_in(n, "plant", [1, 2])
    n.add("StorageUnit", ["short", "long"], bus="a", p_nom=10, max_hours=[1, 2], cyclic_state_of_charge=True)
    assert judged(n, 2).years["eue"].item() == 0


def test_a_cyclic_store_gets_no_free_energy_at_the_start_of_a_year():
    """It can take 10 MWh a year, against a need of 30, however large it is."""
    n = grid({"a": [0, 20, 20, 20]})
    plant(n, "plant", "a", 10)
    n.add("StorageUnit", "cavern", bus="a", p_nom=50, max_hours=100, cyclic_state_of_charge=True)
    assert judged(n).years["eue"].item() == pytest.approx(20)


def test_what_does_not_bear_on_physics_is_set_aside_and_named():
    """Without the limits, 100 MW serve 120. A negative load may be curtailed, and heat may go unserved."""
    n = grid({"a": [120, 5, 120], "b": [-30, -30, 0]}, [("a", "b", 10)])
    n.add("Generator", "sink", bus="b", p_nom=30, p_max_pu=0, p_min_pu=-1)
    n.add("Carrier", "gas", co2_emissions=1)
    plant(n, "slow", "a", 50, ramp_limit_up=0.1, committable=True, p_min_pu=0.5)
    n.add("Bus", ["well", "heat"], carrier=["methane", "heat"])
    n.add("Generator", "well", bus="well", p_nom=1000)
    n.add("Link", "turbine", bus0="well", bus1="a", p_nom=200, efficiency=0.5)
    n.add("Link", "boiler", bus0="a", bus1="heat", p_nom=50)
    n.add("Load", "heat", bus="heat", p_set=5)
    n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense="<=", constant=30)
    plan = planned(n)
    plan.network.remove("Generator", "sink")
    plan.network.generators.loc["slow", "p_nom"] = 10.0
    plan.network.links.loc["turbine", ["forced_outage_rate", "repair_hours", "p_nom"]] = 0.0, 1.0, 180.0
    found = judged(plan)
    assert found.years["eue"].item() == pytest.approx(10 + 20)
    text = found.basis["text"].item()
    assert all(
        part in text
        for part in ("unit commitment", "ramp limits", "'cap'", "minimum outputs", "other carriers")
    )


def test_a_link_that_fails_loses_both_directions_and_a_callback_is_kept():
    n = grid({"a": [0, 30], "b": [30, 0], "c": 8}, [("b", "c", 100)])
    plant(n, "a", "a", 50, p_max_pu=[1, 0])
    plant(n, "b", "b", 50, p_max_pu=[0, 1])
    n.add(
        "Link",
        "tie",
        bus0="a",
        bus1="b",
        p_nom=40,
        p_min_pu=-1,
        forced_outage_rate=0.5,
        repair_hours=1,
        unit_mw=20,
    )

    def narrow(n, _):
        n.model.add_constraints(n.model["Line-s"] <= 0, name="closed")

    row = judged(planned(n, extra_functionality=narrow), 3200, extra_functionality=narrow).years.iloc[0]
    assert row["eue"] == pytest.approx(2 * (8 + 10 / 2 + 30 / 4), abs=3.5 * row["eue_error"])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (
            {"forced_outage_rate": 5},
            "Generator 'g', column forced_outage_rate, value '5.0': must be a number from 0 to 1",
        ),
        ({"forced_outage_rate": -0.1}, "Generator 'g', column forced_outage_rate.* from 0 to 1"),
        (
            {"forced_outage_rate": "often"},
            "Generator 'g', column forced_outage_rate, value 'often': must be a number",
        ),
        ({"repair_hours": np.nan}, "Generator 'g', column forced_outage_rate.* needs a repair_hours"),
        ({"unit_mw": 0}, "Generator 'g', column unit_mw.* above 0 MW"),
        ({"unit_mw": 1e-4}, "Generator 'g', column unit_mw.* give larger units"),
        ({"outage_profile": "cold"}, "Generator 'g', column outage_profile, value 'cold': no such profile"),
    ],
)
def test_a_fault_on_a_network_names_the_asset(one_plant, columns, message):
    plan = one_plant()
    plan.network.generators = plan.network.generators.assign(
        **{key: pd.Series({"g": value}) for key, value in columns.items()}
    )
    with pytest.raises(co.InputError, match=message):
        judged(plan)


@pytest.fixture(scope="module")
def one_plant(tmp_path_factory):
    n, file = grid({"a": [5, 6]}), tmp_path_factory.mktemp("plan") / "plan.nc"
    plant(n, "g", "a", 10, 0.1)
    planned(n).save(file)
    return lambda: co.Plan.load(file)


def test_coefficients_that_change_by_hour_are_refused():
    n = grid({"a": [5, 6], "b": 1})
    plant(n, "g", "a", 10, 0.1)
    n.add("Link", "tie", bus0="a", bus1="b", p_nom=5, efficiency=[0.9, 0.8])
    with pytest.raises(co.InputError, match=r"cannot be simulated hour by hour.*coefficients that change"):
        judged(n)


def test_a_schedule_for_some_hours_limits_a_plant_only_in_those():
    """The battery's 10 MWh are there for the one short hour, though its schedule has it empty by then."""
    n = grid({"a": [50, 50, 50]})
    plant(n, "gas", "a", 100, p_set=[np.nan, 20, np.nan])
    levels = {"state_of_charge_initial": 10, "state_of_charge_set": [0, np.nan, np.nan]}
    n.add("StorageUnit", "battery", bus="a", p_nom=10, **levels)
    found = judged(n)
    assert found.years[["lolh", "eue"]].iloc[0].tolist() == pytest.approx([1, 20])
    assert "the schedules of links and storage" in found.basis["text"].item()
