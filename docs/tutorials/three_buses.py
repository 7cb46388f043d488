"""A town, a windy ridge with no line to it, and two ways to plan. The data is invented."""

# %% network
import pandas as pd
import pypsa

import pypsa_coopt as co  # adds the accessor n.coopt

n = pypsa.Network(name="Remote wind")
n.set_snapshots(["windy", "breezy", "calm"])
n.snapshot_weightings[:] = 8760 / 3

n.add("Bus", ["town", "plant", "ridge"], x=[-111.9, -110.8, -106.2], y=[40.8, 39.6, 41.9])
n.add("Line", "plant-town", bus0="plant", bus1="town", x=0.1, s_nom=700)
n.add("Load", "demand", bus="town", p_set=1000)
n.add("Generator", "combined cycle", bus="plant", carrier="gas", p_nom=900, marginal_cost=60)
n.add("Generator", "peaker", bus="town", carrier="gas", p_nom=400, marginal_cost=90)

# %% candidates
n.coopt.set_horizon([2030, 2035], lead_time=5, final_years=30, discount_rate=0.05)
n.coopt.update_settings(value_of_lost_load=10_000, currency="$")

wind = pd.DataFrame(
    {"ridge wind": [0.9, 0.5, 0.1], "town wind": [0.5, 0.2, 0.0]},
    index=["windy", "breezy", "calm"],
)
n.coopt.add_candidate_generators(
    ["ridge wind", "town wind"],
    bus=["ridge", "town"],
    technology="wind",
    capex=1.4e6,  # per MW
    fom=40_000,  # per MW and year
    profiles=wind,
)
n.coopt.add_candidate_lines(
    ["ridge-town", "plant-town 2"],
    from_bus=["ridge", "plant"],
    to_bus="town",
    max_mw=500,
    cost=[400e6, 100e6],  # per circuit
)

# %% compare
study = n.coopt.compare()

for title, plan in (("In turn", study.sequential), ("Together", study.cooptimized)):
    print(f"{title}: {plan.total_cost / 1e6:,.1f} M$")
    for build in pd.concat([plan.generation, plan.transmission]).itertuples():
        print(f"  {build.name}: {build.mw:,.0f} MW from {build.in_service}")
print(f"Planning together saves {study.saving / 1e6:,.1f} M$")

co.write_report(study, "results/three-buses")
