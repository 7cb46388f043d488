"""The rule of storage, which knows nothing of later hours.

A store discharges only to lessen a shortfall, and charges whenever that adds to none. The one that can last
longest discharges first, and charges last (Evans, Tindemans and Angeli 2019).
"""

import numpy as np

from pypsa_coopt.solver.jit import compiled, entry_point
from pypsa_coopt.solver.simulation.compiled.arrays import (
    CHARGE,
    DRAW,
    EFFICIENCY_IN,
    EFFICIENCY_OUT,
    ENERGY,
    FLOOR,
    INFLOW,
    KEPT,
    POWER_IN,
    POWER_OUT,
    SPILL,
    Events,
    States,
    Stores,
)
from pypsa_coopt.solver.simulation.compiled.chains import seek

_NOISE = 1e-7
# Against a shortfall's cost of 1e4. No reward is as high as a cost, so no store is charged from another.
_DRAW_COST, _CHARGE_REWARD, _URGENCY = 0.5, 0.01, 20.0


@compiled
def _trait(stores: Stores, trait: int, store: int, hour: int) -> float:
    value = stores.table[hour, stores.traits[trait, store]]
    return value * stores.size[store] if trait <= INFLOW else value


@compiled
def _before_dispatch(stores: Stores, store: int, hour: int, level: float) -> float:
    inflow = _trait(stores, INFLOW, store, hour) * stores.durations[hour]
    return level * _trait(stores, KEPT, store, hour) + inflow


@compiled
def _most_charged(stores: Stores, store: int, hour: int, stored: float, share: float) -> float:
    room = max(_trait(stores, ENERGY, store, hour) - stored, 0.0)
    per_mw = _trait(stores, EFFICIENCY_IN, store, hour) * stores.durations[hour]
    return min(_trait(stores, POWER_IN, store, hour) * share, room / per_mw)


@compiled
def _top_up(stores: Stores, store: int, hour: int) -> float:
    stored = _before_dispatch(stores, store, hour, _trait(stores, ENERGY, store, hour))
    return _most_charged(stores, store, hour, stored, 1.0)


@compiled
def _after_dispatch(
    stores: Stores, store: int, hour: int, stored: float, given: float, taken: float
) -> float:
    gain = taken * _trait(stores, EFFICIENCY_IN, store, hour) - given / _trait(
        stores, EFFICIENCY_OUT, store, hour
    )
    return min(stored + gain * stores.durations[hour], _trait(stores, ENERGY, store, hour))


@entry_point
def find_top_ups(stores: Stores, top_ups: np.ndarray) -> None:
    """By hour, the charge that keeps each store full. The reference dispatch includes it."""
    for hour in range(len(top_ups)):
        for store in range(len(stores.size)):
            top_ups[hour, store] = _top_up(stores, store, hour)


@compiled
def set_stores(
    stores: Stores, hour: int, stored: np.ndarray, out: np.ndarray, upper: np.ndarray, cost: np.ndarray
) -> None:
    """The upper bounds and the costs of their columns."""
    for store in range(len(stores.size)):
        share, columns = max(1 - out[stores.group[store]], 0.0), stores.columns[store]
        power = _trait(stores, POWER_OUT, store, hour) * share
        per_mwh = _trait(stores, EFFICIENCY_OUT, store, hour) / stores.durations[hour]
        excess = max(stored[store] - _trait(stores, ENERGY, store, hour), 0.0)
        usable = max(stored[store] - excess - _trait(stores, FLOOR, store, hour), 0.0)
        spill = min(power, excess * per_mwh, upper[columns[SPILL]])
        upper[columns[SPILL]] = spill
        upper[columns[DRAW]] = min(min(power, upper[columns[DRAW]]) - spill, usable * per_mwh)
        upper[columns[CHARGE]] = min(
            _most_charged(stores, store, hour, stored[store], share), upper[columns[CHARGE]]
        )
        rank = 1 + _URGENCY / (1 + usable * per_mwh * stores.durations[hour] / stores.rating[store])
        cost[columns[DRAW]], cost[columns[CHARGE]] = _DRAW_COST * rank, -_CHARGE_REWARD * rank


@entry_point
def advance(
    stores: Stores, events: Events, proven: np.ndarray, hours: np.ndarray, levels: np.ndarray, states: States
) -> int:
    """Take each lane from its hour to the next that must be solved. Returns how many `states` that gives.

    A proven hour needs no solve if each store would charge just what the reference dispatch has for it.
    """
    count = 0
    for lane in range(len(hours)):
        level, stored, was_full = levels[lane], states.stored[count], states.was_full[count]
        was_full[:] = False
        for hour in range(hours[lane], proven.shape[1]):
            seek(events, lane, hour)
            is_settled = proven[lane, hour]
            for store in range(len(level)):
                stored[store] = _before_dispatch(stores, store, hour, level[store])
                share = max(1 - events.out[stores.group[store], lane], 0.0)
                charge = _most_charged(stores, store, hour, stored[store], share)
                is_settled &= abs(charge - _top_up(stores, store, hour)) <= _NOISE
            hours[lane] = hour + 1
            if not is_settled:
                states.lane[count], states.hour[count] = lane, hour
                count += 1
                break
            for store in range(len(level)):
                level[store] = _after_dispatch(
                    stores, store, hour, stored[store], 0.0, _top_up(stores, store, hour)
                )
                was_full[store] |= level[store] >= _trait(stores, ENERGY, store, hour) - _NOISE
    return count


@entry_point
def settle(stores: Stores, states: States, values: np.ndarray, levels: np.ndarray) -> None:
    """The levels after the dispatch of these states."""
    for row, hour in enumerate(states.hour):
        for store, columns in enumerate(stores.columns):
            given = values[row, columns[DRAW]] + values[row, columns[SPILL]]
            taken = values[row, columns[CHARGE]]
            levels[states.lane[row], store] = _after_dispatch(
                stores, store, hour, states.stored[row, store], given, taken
            )
