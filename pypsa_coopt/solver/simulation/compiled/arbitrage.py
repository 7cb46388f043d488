"""What a unit of storage saves at given prices of unserved energy."""

import numpy as np

from pypsa_coopt.solver.jit import compiled, entry_point

_MOST_LOTS = 64


@entry_point
def arbitrage(
    hours: np.ndarray, prices: np.ndarray, elapsed: np.ndarray, traits: np.ndarray, savings: np.ndarray
) -> None:
    """The most that each store can earn in one simulated year, whose price is 0 in all but these `hours`.

    `traits` has a row for each store: its energy, its level at the start, the energy that it can give, take
    and get as inflow in an hour, and its two efficiencies. `elapsed` is the time at which each hour starts.

    The store holds lots, each at what it would have cost. It sells the cheapest, and keeps the option of
    undoing that sale as a lot at that price. So no choice is ever regretted.
    """
    costs, sizes = np.empty(_MOST_LOTS + 1), np.empty(_MOST_LOTS + 1)
    for store in range(len(traits)):
        energy, start, given, taken, inflow, efficiency_out, efficiency_in = traits[store, :7]
        count, time, earned = _insert(costs, sizes, 0, 0.0, start, energy), 0.0, 0.0
        for row, hour in enumerate(hours):
            price = prices[row, store]
            if price <= 0:
                continue
            duration = elapsed[hour + 1] - elapsed[hour]
            free = taken * (elapsed[hour] - time) + inflow * (elapsed[hour + 1] - time)
            count = _insert(costs, sizes, count, 0.0, free, energy)
            sold, time = 0.0, elapsed[hour + 1]
            for lot in range(count):
                if costs[lot] < price * efficiency_out:
                    part = min(sizes[lot], given * duration - sold)
                    earned += part * (price * efficiency_out - costs[lot])
                    sizes[lot] -= part
                    sold += part
            count = _insert(costs, sizes, count, price * efficiency_out, sold, energy)
            count = _insert(costs, sizes, count, price / efficiency_in, taken * duration, energy)
        savings[store] = earned


@compiled
def _insert(costs: np.ndarray, sizes: np.ndarray, count: int, cost: float, size: float, energy: float) -> int:
    """In the order of cost. Only the cheapest lots that fit into the store are kept. Returns their number."""
    place = count
    while place and costs[place - 1] > cost:
        costs[place], sizes[place] = costs[place - 1], sizes[place - 1]
        place -= 1
    costs[place], sizes[place] = cost, size
    kept, room = 0, energy
    for lot in range(count + 1):
        part = min(sizes[lot], room)
        if part > 0:
            room -= part
            if kept and (costs[kept - 1] == costs[lot] or kept == _MOST_LOTS):
                sizes[kept - 1] += part
            else:
                costs[kept], sizes[kept] = costs[lot], part
                kept += 1
    return kept
