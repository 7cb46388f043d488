"""Plan on a PyPSA network of hourly snapshots, with a constraint of your own. The data is invented."""

# %% network
import numpy as np
import pandas as pd
import pypsa

import pypsa_coopt as co

hours = pd.date_range("2030-01-01", periods=8760, freq="h")
day = np.sin((hours.hour.to_numpy() - 6) * np.pi / 12)  # 1 at noon, -1 at midnight
noise = pd.Series(np.random.default_rng(0).normal(size=8760), index=hours)
weather = noise.ewm(halflife=12).mean()  # spells of a day or two

n = pypsa.Network(name="Coast and hills")
n.set_snapshots(hours)
n.add("Bus", ["coast", "hills", "plain"], x=[-0.4, -2.5, -3.6], y=[39.5, 41.7, 38.6])
n.add("Line", ["north", "south"], bus0=["hills", "plain"], bus1="coast", x=20, s_nom=300)
n.add("Line", "tie", bus0="hills", bus1="plain", x=30, s_nom=200)
n.add("Load", "city", bus="coast", p_set=pd.Series(1000 + 200 * day, index=hours))
n.add("Generator", "gas", bus="coast", carrier="gas", p_nom=1300, marginal_cost=90)

# %% planning
n.coopt.set_horizon([2030], final_years=25, discount_rate=0.05, currency="EUR")
profiles = pd.DataFrame({"wind": (0.4 + 1.6 * weather).clip(0, 1), "sun": 0.8 * day.clip(0)})
n.coopt.add_candidate_generators(
    ["wind", "sun"],
    bus=["hills", "plain"],
    technology=["wind", "pv"],
    capex=[1.8e6, 0.8e6],
    profiles=profiles,
)
n.coopt.add_candidate_lines(
    ["north 2", "south 2"], from_bus=["hills", "plain"], to_bus="coast", max_mw=500, cost=200e6
)
n.coopt.cluster_blocks(blocks=6, rescale_profiles=True)


# %% callback
def land_limit(n: pypsa.Network, snapshots: pd.Index) -> None:
    """At most 600 MW of new solar, over all decision years."""
    solar = n.generators.query("carrier == 'pv' and p_nom_extendable").index
    n.model.add_constraints(n.model["Generator-p_nom"].sel(name=solar).sum() <= 600, name="land")


on_blocks = n.coopt.optimize(extra_functionality=land_limit)
true_cost = co.evaluate(on_blocks, land_limit).totals["true_cost"].item()
print(f"Planned on blocks, by their estimate: {on_blocks.total_cost / 1e6:,.0f} M EUR")
print(f"The same plan over every hour:        {true_cost / 1e6:,.0f} M EUR")

# %% hours
n.coopt.update_settings(resolution="hours")
plan = n.coopt.optimize(extra_functionality=land_limit, gap=1e-7)
print(f"Planned on every hour:                {plan.total_cost / 1e6:,.0f} M EUR")

# %% week
plan.save("results/own-network")  # co.Plan.load opens it again

week = co.dispatch(plan, 2030, slice("2030-03-04", "2030-03-10"), land_limit)
output = week.generators_t.p.loc[2030].T.groupby(week.generators["carrier"]).sum().T
colours = {"wind": "#0072b2", "pv": "#e69f00", "gas": "#999999"}
chart = output[list(colours)].clip(lower=0).plot.area(color=colours, figsize=(9, 3.2), lw=0)
chart.set(title="A week of the plan", xlabel="", ylabel="MW")
chart.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
chart.figure.savefig("results/own-network/week.png", dpi=130, bbox_inches="tight")
