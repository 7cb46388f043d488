"""Benders' method on three buses, from nothing. The data is invented."""

# %% data
import numpy as np
import pypsa
from scipy.optimize import linprog

import pypsa_coopt as co

# The plan x has the MW of the ridge's wind, of its line, and of more line to the gas plant.
yearly_cost = np.array([130e3, 50e3, 20e3])  # per MW
winds, hours = [0.9, 0.5, 0.1], 8760 / 3  # three snapshots, each a third of the year

# A dispatch z has the MW of wind, gas, the peaker and lost load.
running_cost = np.array([0, 60, 90, 1000]) * hours


# %% subproblem
def subproblem(x: np.ndarray, wind: float) -> tuple[float, np.ndarray]:
    """The cost of one snapshot under the plan x, and the slope of that cost in x."""
    # A z <= b + B x: the wind that blows, the ridge's line, and the gas plant's line.
    A = [[1, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0]]
    b, B = np.array([0, 0, 500]), np.diag([wind, 1, 1])
    sizes = [(0, None), (0, 900), (0, 400), (0, None)]
    dispatch = linprog(running_cost, A, b + B @ x, A_eq=[[1, 1, 1, 1]], b_eq=[1000], bounds=sizes)
    return dispatch.fun, dispatch.ineqlin.marginals @ B


# %% loop
cuts, limits, upper = [], [], np.inf
x = np.zeros(3)
for round_number in range(1, 100):
    cost = yearly_cost @ x
    for k, wind in enumerate(winds):
        value, slope = subproblem(x, wind)
        cost += value
        # The cut: theta[k] >= value + slope @ (any plan - x).
        cuts.append([*slope, *-np.eye(3)[k]])
        limits.append(slope @ x - value)
    if cost < upper:
        upper, best = cost, x

    # The master's variables are x and the three estimates theta. All are at least 0.
    master = linprog([*yearly_cost, 1, 1, 1], cuts, limits)
    lower, x = master.fun, master.x[:3]
    print(f"Round {round_number}: between {lower / 1e6:5,.0f} and {upper / 1e6:5,.0f} M$ a year")
    if upper - lower <= 1e-6 * upper:
        break
print("MW of wind, ridge line and plant line:", best.round().tolist())

# %% check
n = pypsa.Network(snapshots=range(3))
n.snapshot_weightings[:] = hours
n.add("Bus", ["town", "plant", "ridge"])
n.add("Load", "demand", bus="town", p_set=1000)
n.add("Generator", "gas", bus="plant", p_nom=900, marginal_cost=60)
n.add("Generator", ["peaker", "lost load"], bus="town", p_nom=[400, 1000], marginal_cost=[90, 1000])
n.add("Generator", "wind", bus="ridge", p_max_pu=winds, p_nom_extendable=True, capital_cost=130e3)
n.add("Link", "plant line", bus0="plant", bus1="town", p_nom=500)
n.add("Link", "ridge line", bus0="ridge", bus1="town", p_nom_extendable=True, capital_cost=50e3)
n.add("Link", "plant line 2", bus0="plant", bus1="town", p_nom_extendable=True, capital_cost=20e3)
plan: co.Plan = n.coopt.optimize(method="decomposed")
print(f"\npypsa_coopt: {plan.total_cost / 1e6:,.0f} M$ a year")
