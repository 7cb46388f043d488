"""Five minutes: a town, a windy ridge with no line to it, and two ways to plan.

The generation planner builds no wind, since no line could carry it. The transmission planner builds
no line, since nothing is there to connect. Planning both together finds the pair. The data is invented.
"""

import pandas as pd
import pypsa

import pypsa_coopt as co

n = pypsa.Network(name="Remote wind")
n.set_snapshots(["windy", "breezy", "calm"])
n.snapshot_weightings[:] = 8760 / 3

n.add("Bus", ["town", "plant", "ridge"], x=[-111.9, -110.8, -106.2], y=[40.8, 39.6, 41.9])
n.add("Line", "plant-town", bus0="plant", bus1="town", x=0.1, s_nom=700)
n.add("Load", "demand", bus="town", p_set=1000)
n.add("Generator", "combined cycle", bus="plant", carrier="gas", p_nom=900, marginal_cost=60)
n.add("Generator", "peaker", bus="town", carrier="gas", p_nom=400, marginal_cost=90)

n.coopt.set_horizon([2030, 2035], lead_time=5, final_years=30, discount_rate=0.05, value_of_lost_load=10_000)
wind = pd.DataFrame(
    {"ridge wind": [0.9, 0.5, 0.1], "town wind": [0.5, 0.2, 0.0]}, index=["windy", "breezy", "calm"]
)
n.coopt.add_candidate_generators(
    ["ridge wind", "town wind"],
    bus=["ridge", "town"],
    technology="wind",
    capex=1.4e6,
    fom=40_000,
    profiles=wind,
)
n.coopt.add_candidate_lines(
    ["ridge-town", "plant-town 2"],
    from_bus=["ridge", "plant"],
    to_bus="town",
    max_mw=500,
    cost=[400e6, 100e6],
)

study = n.coopt.compare()
print(study)
for title, plan in (("In turn", study.sequential), ("Together", study.cooptimized)):
    builds = pd.concat([plan.generation, plan.transmission])
    print(f"\n{title}:\n{builds[['name', 'in_service', 'mw']].round().to_string(index=False)}")
print("\nReport:", co.write_report(study, "results/quick-start"))
