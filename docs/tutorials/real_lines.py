"""From the paper's lines to real circuits that withstand outages. The data is invented."""

# %% network
import pypsa

import pypsa_coopt as co

n = pypsa.Network(name="A triangle")
n.set_snapshots(["peak", "night"])
n.snapshot_weightings[:] = 8760 / 2
n.add("Bus", ["dam", "village", "city"], v_nom=230, x=[-120, -120.9, -122.3], y=[47.9, 47, 47.6])
n.add("Line", "direct", bus0="dam", bus1="city", x=20, s_nom=400)
n.add("Line", ["east", "west"], bus0=["dam", "village"], bus1=["village", "city"], x=20, s_nom=400)
n.add("Load", "demand", bus="city", p_set=[1000, 700])
n.add("Generator", "hydro", bus="dam", carrier="hydro", p_nom=1200, marginal_cost=5)
n.add("Generator", "gas", bus="city", carrier="gas", p_nom=1000, marginal_cost=60)

n.coopt.set_horizon([2030], final_years=30, discount_rate=0.05)
n.coopt.update_settings(currency="$")
n.coopt.add_candidate_lines(
    ["direct 2", "east 2"],
    from_bus="dam",
    to_bus=["city", "village"],
    max_mw=300,  # of one circuit, as are the cost and the reactance
    cost=[300e6, 100e6],
    x_pu=20 / (230**2 / 100),  # 20 ohms at 230 kV, on a base of 100 MVA
    max_circuits=3,
)


# %% hybrid
def solve(title: str) -> co.Plan:
    plan = n.coopt.optimize()
    print(f"\n{title}: {plan.total_cost / 1e6:,.0f} M$, {plan.status}")
    for build in plan.transmission.itertuples():
        print(f"  {build.name}: {build.circuits:.2f} circuits")
    return plan


hybrid = solve("As in the paper")

# %% real
n.coopt.update_settings(whole_circuits=True, candidate_kvl=True)
real = solve("Whole circuits that obey KVL")

# %% screen
outages = co.screen_outages(real)
print("\nOverloads:")
for outage in outages[outages["status"] == "overloads"].itertuples():
    print(f"  Without {outage.outage}, {outage.worst_line} is loaded to {outage.worst_loading:.0%}")

# %% secure
n.coopt.update_settings(security="n-1")
secure = solve("Also secure against outages")
print(f"  The proven bound is {secure.lower_bound / 1e6:,.0f} M$")

# %% check
grid = co.export_grid(secure)
worst = 0.0
for name in grid.lines.index:
    after = grid.copy()
    after.remove("Line", name)
    after.lpf()
    worst = max(worst, (after.lines_t.p0.abs() / after.lines["s_nom"]).max(axis=None))
print(f"\nPyPSA's worst loading after any outage: {worst:.0%}")
