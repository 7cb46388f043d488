"""A town whose evening peak outgrows its line: more line, or a battery? The data is invented."""

# %% network
import numpy as np
import pandas as pd
import pypsa

import pypsa_coopt as co

hours = pd.date_range("2030-01-01", periods=8760, freq="h")
hour, day = hours.hour.to_numpy(), hours.day_of_year.to_numpy()
summer = -np.cos(2 * np.pi * (day + 10) / 365)  # 1 in June, -1 in December
clouds = np.random.default_rng(0).uniform(0.5, 1, 365)[day - 1]
sun = np.sin((hour - 6) * np.pi / 12).clip(0) * (0.8 + 0.2 * summer) * clouds
demand = 400 + 40 * summer + 250 * np.exp(-(((hour - 19) / 2) ** 2))

n = pypsa.Network(name="Evening peak")
n.set_snapshots(hours)
n.add("Bus", ["town", "plant"], x=[-112.1, -113.4], y=[33.4, 35.2])
n.add("Line", "plant-town", bus0="plant", bus1="town", x=20, s_nom=500)
n.add("Load", "demand", bus="town", p_set=pd.Series(demand, index=hours))
n.add("Generator", "gas", bus="plant", carrier="gas", p_nom=800, marginal_cost=70)

n.coopt.set_horizon([2030], final_years=20, discount_rate=0.05)
n.coopt.update_settings(value_of_lost_load=10_000, currency="$")
profiles = pd.DataFrame({"solar": sun}, index=hours)
n.coopt.add_candidate_generators("solar", bus="town", technology="pv", capex=0.9e6, profiles=profiles)
n.coopt.add_candidate_lines("second line", from_bus="plant", to_bus="town", max_mw=500, cost=500e6)


# %% without
def show(title: str, plan: co.Plan) -> None:
    print(f"\n{title}: {plan.total_cost / 1e6:,.0f} M$")
    for build in pd.concat([plan.generation, plan.transmission]).itertuples():
        print(f"  {build.name}: {build.mw:,.0f} MW")


n.coopt.update_settings(resolution="hours")
without = n.coopt.optimize(gap=1e-8)
show("Without storage", without)

# %% battery
n.coopt.add_candidate_storage(
    "battery",
    bus="town",
    technology="lithium",
    capex=300e3,  # per MW
    energy_capex=200e3,  # per MWh
    duration=4,  # MWh per MW
    charge_efficiency=0.88,
    vom=1,  # per MWh given
)
plan = n.coopt.optimize(gap=1e-8)
show("With a battery on offer", plan)

# %% chart
plan.save("results/storage")

days = co.dispatch(plan, 2030, slice("2030-06-20", "2030-06-22"))
series = {
    "demand": days.loads_t.p["demand"],
    "line": days.lines_t.p0["plant-town"],
    "battery": days.storage_units_t.p.sum(axis=1),
}
chart = pd.DataFrame(series).loc[2030].plot(color=["#000000", "#0072b2", "#e69f00"], figsize=(9, 3.2))
chart.set(title="Three days in June", xlabel="", ylabel="MW")
chart.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
chart.figure.savefig("results/storage/days.png", dpi=130, bbox_inches="tight")

# %% days
n.coopt.update_settings(resolution="days", days=12)
on_days = n.coopt.optimize(gap=1e-8)
show("Planned on 12 days", on_days)
true_cost = co.evaluate(on_days).totals["true_cost"].item()
print(f"That plan over every hour: {true_cost / 1e6:,.0f} M$")
