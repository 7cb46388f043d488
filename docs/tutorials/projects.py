"""Choose among named projects on RTS-GMLC, and make the case for each. Usage: projects.py CASE"""

# %% solve
import sys

import pandas as pd

import pypsa_coopt as co

n = co.read_case(sys.argv[1])
plan = n.coopt.optimize(gap=1e-3)
print(
    f"{plan.status}: {plan.total_cost / 1e6:,.0f} M$, and no plan is under {plan.lower_bound / 1e6:,.0f} M$"
)
print(plan.transmission[["name", "in_service", "mw"]].to_string(index=False))

# %% benefits
benefits = co.project_benefits(plan, most=3)
columns = ["cost", "benefit", "benefit_error", "out_held", "out_replanned"]
print()
print((benefits.projects.set_index("project")[columns] / 1e6).round().to_string(na_rep=""))

# %% kinds
kinds = benefits.kinds.query("project == '(portfolio)'").set_index("kind")["benefit"]
print()
print((kinds / 1e6).round().to_string(header=False))
regions = benefits.regions.query("project == '(portfolio)'").set_index("region")
print((regions[["benefit", "pays_by_benefit", "pays_by_load"]] / 1e6).round().to_string())

# %% late
late = pd.DataFrame({"name": ["Balch reconductoring"], "in_service_year": [2035]})
delayed = n.coopt.optimize(builds=late, gap=1e-3)
print(
    f"\nIf it is late: {delayed.total_cost / 1e6:,.0f} M$, and at least {delayed.lower_bound / 1e6:,.0f} M$"
)

# %% alternatives
near = co.alternatives(plan, within=0.002, projects=["Balch reconductoring", "Chifa-Chuhsi 2"], gap=1e-3)
print()
print(near.ranges[["project", "built_mw", "least_mw", "most_mw", "always_built"]].to_string(index=False))
