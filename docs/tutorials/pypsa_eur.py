"""Take a PyPSA-Eur network from its file to a report. Usage: pypsa_eur.py NETWORK.nc"""

# %% solve
import sys

import pypsa_coopt as co

n = co.read_case(sys.argv[1])
n.coopt.update_settings(currency="EUR")  # only the label
plan = n.coopt.optimize(gap=1e-6, time_limit=3600)

# %% proof
print(f"Status: {plan.status}, by the method {plan.method}")
print(f"Cost:   {plan.total_cost:,.0f} EUR")
print(f"Bound:  {plan.lower_bound:,.0f} EUR, a gap of {plan.gap:.1e}")
print(plan.method_reason)

# %% results
builds = plan.generation.groupby("technology")["mw"].sum()
print(builds.round().to_string(header=False))
print(f"New transmission: {plan.transmission['mw'].sum():,.0f} MW")

prices = n.buses_t.marginal_price.loc[:, n.buses["carrier"] == "AC"]
hours = n.snapshot_weightings["objective"]
print((hours @ prices / hours.sum()).round(2).to_string(header=False))

# %% report
plan.save("results/pypsa-eur")  # co.Plan.load opens it again
co.write_report(plan, "results/pypsa-eur")
