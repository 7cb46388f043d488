"""Pairwise covering arrays: a few rows that hold every allowed pair of levels."""

from itertools import combinations

import numpy as np

_TRIES = 12


def covering_array(factors, excluded, seed):
    """Rows of `{factor: level}`, chosen greedily. `excluded` holds frozensets of two (factor, level)."""
    rng = np.random.default_rng(seed)
    levels = [(factor, level) for factor in factors for level in factors[factor]]
    pairs = [(a, b) for a, b in combinations(levels, 2) if a[0] != b[0] and frozenset((a, b)) not in excluded]
    missing, rows = set(map(frozenset, pairs)), []

    def completed(row, order):
        """Each further factor takes the level that adds the most missing pairs, if the rest can follow."""
        if not order:
            return row
        options = [(order[0], level) for level in factors[order[0]]]
        options = [one for one in options if not any(frozenset((one, other)) in excluded for other in row)]
        options.sort(key=lambda one: sum(frozenset((one, other)) in missing for other in row) + rng.random())
        return next(filter(None, (completed([*row, one], order[1:]) for one in options[::-1])), None)

    def gain(row):
        return missing.intersection(map(frozenset, combinations(row, 2)))

    # The pairs of the factors with the most levels are the hardest to fit in.
    pairs.sort(key=lambda pair: len(factors[pair[0][0]]) * len(factors[pair[1][0]]) + rng.random())
    for pair in reversed(pairs):
        if frozenset(pair) not in missing:
            continue
        others = [factor for factor in factors if factor not in dict(pair)]
        tries = [completed(list(pair), rng.permutation(others).tolist()) for _ in range(_TRIES)]
        if tries[0] is None:
            raise ValueError(f"No row can hold {pair[0]} and {pair[1]}, so exclude that pair too.")
        best = max(tries, key=lambda row: len(gain(row)))
        missing -= gain(best)
        rows.append({factor: dict(best)[factor] for factor in factors})
    return rows
