"""Small networks whose plants fail, and their exact risk, from every state of the units."""

from itertools import product

import numpy as np
import pandas as pd
import pypsa
from paper_cases import SETTINGS, TABLES, table
from scipy.optimize import linprog

import pypsa_coopt as co
from pypsa_coopt.case.make import make_case
from pypsa_coopt.formats.sources import network_for


def grid(loads, lines=(), hours=None):
    """`loads` has MW by bus, steady or by hour. A line is (bus, bus, MW), and may add its reactance."""
    n = pypsa.Network()
    hours = hours or max(np.size(mw) for mw in loads.values())
    n.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    for bus, mw in loads.items():
        n.add("Bus", bus)
        n.add("Load", bus, bus=bus, p_set=np.broadcast_to(np.asarray(mw, dtype=float), hours).copy())
        n.add("Generator", f"{bus} shedding", bus=bus, carrier="load", p_nom=1e5, marginal_cost=100)
    for start, end, mw, *x in lines:
        n.add("Line", start + end, bus0=start, bus1=end, s_nom=mw, x=x[0] if x else 1.0)
    return n


def plant(n, name, bus, mw, rate=np.nan, repair=10.0, **more):
    columns = {"carrier": "gas", "marginal_cost": 10, "forced_outage_rate": rate, "repair_hours": repair}
    n.add("Generator", name, bus=bus, p_nom=mw, **columns | more)


def case_network(settings, hourly, **tables):
    """A paper case with these hours."""
    given = {name: table(one) if isinstance(one, str) else one for name, one in {**TABLES, **tables}.items()}
    return network_for(make_case({**SETTINGS, **settings}, hourly=pd.DataFrame(hourly, dtype=float), **given))


def planned(n, **options):
    return n.coopt.optimize(progress=False, **options)


def judged(plan, years=None, **options):
    """Over exactly so many years, if they are given."""
    plan = planned(plan) if isinstance(plan, pypsa.Network) else plan
    exactly = {} if years is None else {"most_years": years, "tolerance": 0}
    return co.adequacy(plan, progress=False, **exactly, **options)


def assert_within_errors(row, errors=3.5, **exact):
    for metric, value in exact.items():
        assert abs(row[metric] - value) <= errors * row[f"{metric}_error"], (metric, row[metric], value)


def exact_on_one_bus(units, load):
    """LOLH and EUE, for units as (MW, rate) with whole MW."""
    chances = np.ones(1)
    for mw, rate in units:
        chances = np.convolve(chances, np.r_[rate, np.zeros(int(mw) - 1), 1 - rate])
    short = np.subtract.outer(np.asarray(load, dtype=float), np.arange(len(chances)))
    return ((short > 0) @ chances).sum(), (short.clip(min=0) @ chances).sum()


def least_shedding(supply, load, lines):
    """By angles. Buses are numbers, and a line is (bus, bus, MW, reactance), with None for a link's."""
    count, flows = len(load), np.zeros((len(lines), len(load)))
    for at, (start, end, _, _) in enumerate(lines):
        flows[at, [start, end]] = 1, -1
    x, one = np.array([line[3] or 0.0 for line in lines]), np.eye(count)
    balances = np.hstack([one, one, 0 * one, -flows.T])
    laws = np.hstack([0 * flows, 0 * flows, flows, -np.diag(x)])[x > 0]
    bounds = (
        [(0, mw) for mw in (*supply, *load)] + [(None, None)] * count + [(-one[2], one[2]) for one in lines]
    )
    cost = np.r_[np.zeros(count), np.ones(count), np.zeros(count + len(lines))]
    return linprog(
        cost, A_eq=np.vstack([balances, laws]), b_eq=np.r_[load, np.zeros(len(laws))], bounds=bounds
    ).fun


def exact_on_a_grid(units, loads, lines):
    """LOLH and EUE, for units as (bus, MW, rate), and `loads` by hour and bus."""
    levels, counts = np.unique(loads, axis=0, return_counts=True)
    bus, mw, rate = np.transpose(units)
    total = np.zeros(2)
    for is_out in map(np.array, product([False, True], repeat=len(units))):
        supply = np.bincount(bus.astype(int), mw * ~is_out, levels.shape[1])
        shed = np.array([least_shedding(supply, load, lines) for load in levels])
        total += np.where(is_out, rate, 1 - rate).prod() * np.array([shed > 1e-6, shed]) @ counts
    return total
