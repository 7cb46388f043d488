"""Add the plugin, and a constraint of your own, to a PyPSA network that you already have."""

import pandas as pd
import pypsa

import pypsa_coopt as co

# Your network. This one is invented.
n = pypsa.Network()
n.set_snapshots(["noon", "evening"])
n.snapshot_weightings[:] = 8760 / 2
n.add("Bus", ["coast", "valley", "desert"])
n.add(
    "Line",
    ["north", "south", "tie"],
    bus0=["valley", "desert", "desert"],
    bus1=["coast", "coast", "valley"],
    x=0.1,
    s_nom=400,
)
n.add("Load", "city", bus="coast", p_set=pd.Series([900, 1000], n.snapshots))
n.add(
    "Generator",
    ["coast gas", "valley gas"],
    bus=["coast", "valley"],
    carrier="gas",
    p_nom=600,
    marginal_cost=[80, 50],
)

# The planning data. It lives on the network.
n.coopt.set_horizon([2030, 2036], lead_time=6, final_years=30, discount_rate=0.05, value_of_lost_load=10_000)
sun = pd.DataFrame({"desert sun": [0.7, 0.0]}, index=["noon", "evening"])
n.coopt.add_candidate_generators("desert sun", bus="desert", technology="pv", capex=900e3, profiles=sun)
n.coopt.add_candidate_lines("south 2", from_bus="desert", to_bus="coast", max_mw=400, cost=150e6)
n.coopt.add_path("into the coast", ["north", "south"], max_mw=550)
n.coopt.add_reserve_region(
    "system", n.buses.index, 0.15, reserve_shortage_penalty=100_000, capacity_credit={"gas": 1.0, "pv": 0.2}
)


def solar_land_limit(n: pypsa.Network, snapshots: pd.Index) -> None:
    """At most 800 MW of new solar, over all decision years."""
    solar = n.generators.query("carrier == 'pv' and p_nom_extendable").index
    n.model.add_constraints(n.model["Generator-p_nom"].sel(name=solar).sum() <= 800, name="solar land")


# The plugin's driver takes your callback, with either method.
plan = n.coopt.optimize(extra_functionality=solar_land_limit)
print(plan, plan.generation, sep="\n")


# Or stay with stock PyPSA, and call the plugin from your callback.
def both(n: pypsa.Network, snapshots: pd.Index) -> None:
    co.extra_functionality(n, snapshots)
    solar_land_limit(n, snapshots)


n.optimize(
    multi_investment_periods=True,
    extra_functionality=both,
    include_objective_constant=False,
    log_to_console=False,
)
print(f"The driver found {plan.total_cost:,.0f} $, and stock PyPSA {n.objective:,.0f} $")
