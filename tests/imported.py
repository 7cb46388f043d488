"""Solving imported networks, and finding their flows by where they came from."""

import warnings

import pandas as pd

from pypsa_coopt import InputWarning


def quietly(function, *args, **options):
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return function(*args, **options)


def stock_optimum(n):
    """What PyPSA finds without the plugin."""
    status = n.optimize(include_objective_constant=False, log_to_console=False)
    assert status == ("ok", "optimal")
    return n.objective


def run_power_flow(n):
    """PyPSA's linear power flow at the dispatch that the file gave."""
    for static in (n.generators, n.links):
        if "power_flow_mw" in static:
            static["p_set"] = static["power_flow_mw"].fillna(static["p_set"])
    n.lpf()


def flows_by_origin(n):
    flows = [
        n.c[component].dynamic["p0"].iloc[0].reindex(static.index).fillna(0.0).set_axis(static["origin"])
        for component in ("Line", "Transformer")
        if "origin" in (static := n.c[component].static)
    ]
    return pd.concat(flows).drop("", errors="ignore")


def noted(n, phrase):
    """The one import note that has this phrase."""
    [note] = [note for note in n.meta["import_notes"] if phrase in note]
    return note
