"""Drawing the failures and repairs of two-state units.

A unit's random numbers follow from its key, the seed and the number of the simulated year alone. So they are
the same in every plan that has the unit, and whoever draws them.
"""

import numpy as np

from pypsa_coopt.solver.jit import compiled, entry_point
from pypsa_coopt.solver.simulation.compiled.arrays import Chains, Events

_STEP = np.uint64(0x9E3779B97F4A7C15)


@entry_point
def draw(chains: Chains, years: np.ndarray, events: Events) -> bool:
    """Fill the events of the years that these keys name. False if they have too little room."""
    count, room = chains.hazards.shape[2], len(events.hour)
    hours = np.empty(room // len(years) * 2, np.int32)
    units, places = np.empty(len(hours), np.int32), np.empty(count + 1, np.int64)
    for lane in range(len(years)):
        found, start = _draw_year(chains, years[lane], hours, units), events.starts[lane]
        if found < 0 or start + found > room:
            return False
        places[:] = 0
        for event in range(found):
            places[hours[event] + 1] += 1
        for hour in range(count):
            places[hour + 1] += places[hour]
        for event in range(found):
            place, unit = start + places[hours[event]], units[event] >> 1
            places[hours[event]] += 1
            events.hour[place], events.group[place] = hours[event], chains.group[unit]
            events.change[place] = chains.share[unit] if units[event] & 1 else -chains.share[unit]
        events.cursor[lane], events.starts[lane + 1] = start, start + found
    return True


@compiled
def _draw_year(chains: Chains, year: np.uint64, hours: np.ndarray, units: np.ndarray) -> int:
    """Each event's hour, and twice its unit, plus one for a failure. Returns their number, or -1."""
    found = 0
    for unit in range(len(chains.key)):
        kind, state, hour = chains.kind[unit], _mixed(chains.key[unit] ^ year), 0
        is_out = int(_uniform(state) < chains.first[kind])
        while hour < chains.hazards.shape[2]:
            if hour or is_out:
                if found == len(hours):
                    return -1
                hours[found], units[found] = hour, 2 * unit + is_out
                found += 1
            state += _STEP
            hour = _passing(chains.hazards[is_out, kind], hour, -np.log(_uniform(state)))
            is_out = 1 - is_out
    return found


@compiled
def _passing(hazards: np.ndarray, hour: int, amount: float) -> int:
    """The first later hour by which the hazard has grown by this amount, or the end."""
    low, high, goal = hour, len(hazards), hazards[hour] + amount
    while high - low > 1:
        middle = (low + high) >> 1
        is_past = hazards[middle] > goal
        low, high = low if is_past else middle, middle if is_past else high
    return high


@compiled
def _mixed(state: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64 (Steele, Lea and Flood 2014)."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@compiled
def _uniform(state: np.uint64) -> float:
    """Above 0 and below 1."""
    return (float(_mixed(state) >> np.uint64(12)) + 0.5) / 2.0**52


@compiled
def seek(events: Events, lane: int, hour: int) -> None:
    """Bring a lane's `out` to this hour, from any other."""
    at = events.cursor[lane]
    while at < events.starts[lane + 1] and events.hour[at] <= hour:
        events.out[events.group[at], lane] += events.change[at]
        at += 1
    while at > events.starts[lane] and events.hour[at - 1] > hour:
        at -= 1
        events.out[events.group[at], lane] -= events.change[at]
    events.cursor[lane] = at
