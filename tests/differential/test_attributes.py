"""Every input of PyPSA means here what it means to PyPSA's own optimizer, or a message names it.

A new input of a new release fails the first test until `attribute_probes` has a place for it.
Building a model takes PyPSA far longer than solving these, so routes share a solve where they can.
"""

import re
import warnings
from dataclasses import dataclass, replace
from functools import cache, partial
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from attribute_islands import HOURS, by_island, culprits, inputs_of, network_of, stock_costs
from attribute_probes import COMPONENTS, NEVER_READ, PROBES, forms_of
from shapely import Point

import pypsa_coopt as co
from pypsa_coopt.case import notes
from pypsa_coopt.case.files.write import write_case
from pypsa_coopt.core import fixing
from pypsa_coopt.formats.netcdf import write_network
from pypsa_coopt.formats.to_case.convert import to_case
from pypsa_coopt.planning import options

GROUPS = ("linear", "commitment", "quadratic", "periods", "growth")
TOLERANCE = 1e-5
"""Of an island's cost. Each probe moves it by ten times as much, or more."""


def test_every_input_has_a_probe_in_each_of_its_forms_or_is_never_read():
    probed = {(probe.component, probe.attr, probe.form) for probe in PROBES if probe.changes}
    unhandled = [
        (component, attr, form)
        for component in COMPONENTS
        for attr in inputs_of(component).index.difference(["name", *NEVER_READ.get(component, "").split()])
        for form in forms_of(component, attr)
        if (component, attr, form) not in probed
    ]
    assert unhandled == []
    assert len({(probe.name, probe.group) for probe in PROBES}) == len(PROBES)


def probes_in(group):
    return [probe for probe in PROBES if probe.group in group.split("+")]


def network(probes, controls=()):
    islands = {probe.name: probe.island() for probe in probes}
    islands |= {f"{probe.name} control": probe.island(is_control=True) for probe in controls}
    return network_of(islands, has_periods=[*probes, *controls][0].group in ("periods", "growth"))


@cache
def reference(group):
    """PyPSA's cost of each island, and of its twin without the input."""
    probes = probes_in(group)
    if group == "growth":  # Carriers with limits on growth sway each other in PyPSA, so the twins stay apart.
        return pd.concat([stock_costs(network(probes)), stock_costs(network([], probes))])
    return stock_costs(network(probes, probes))


@pytest.mark.slow
@pytest.mark.parametrize("group", GROUPS)
def test_each_probe_changes_pypsas_optimum(group):
    costs = reference(group)
    moved = {
        p: abs(costs[p.name] / costs[f"{p.name} control"] - 1) > 10 * TOLERANCE for p in probes_in(group)
    }
    unfit = [probe.name for probe, has_moved in moved.items() if has_moved != probe.changes]
    assert not unfit, "\n".join(unfit)


@pytest.mark.slow
def test_what_is_never_read_leaves_pypsas_model_as_it_is():
    def model_of(n):
        matrices = n.optimize.create_model(include_objective_constant=False).matrices
        return [matrices.A.indices, matrices.A.data, matrices.b, matrices.c, matrices.lb, matrices.ub]

    n = network([probe for probe in probes_in("linear") if probe.form == "static"])
    changed = n.copy()
    changed.add("Shape", "area", geometry=Point(1, 2), component="Bus", idx=n.buses.index[0], type="point")
    changed.add(
        "ShuntImpedance", ["on", "off"], bus=n.buses.index[1], g=0.1, b=0.2, sign=1, active=[True, False]
    )
    for component in NEVER_READ.keys() - {"Shape", "ShuntImpedance"}:
        for attr in NEVER_READ[component].split():
            other = {str: "PV", float: 1.5, int: 1}[inputs_of(component).loc[attr, "typ"]]
            changed.c[component].static[attr] = other
    for found, expected in zip(model_of(changed), model_of(n), strict=True):
        np.testing.assert_array_equal(found, expected)


@dataclass(frozen=True)
class Outcome:
    total: float
    islands: pd.Series | None = None


def solved(n, method="direct"):
    plan = n.coopt.optimize(method=method, gap=1e-8, workers=1, progress=False)
    assert (plan.status, plan.method) == ("optimal", method)
    return plan


def costs_of(plan, years=1):
    costs = plan.costs_by_bus.sum(axis=1).droplevel("year")
    return Outcome(plan.total_cost / years, by_island(costs) / years)


def netcdf_direct_and_fixed(n, folder):
    write_network(n, folder / "n.nc")
    n = co.read_case(folder / "n.nc")
    yield "direct, from netCDF", costs_of(solved(n))
    fixing.hold(n, "generation")
    fixing.hold(n, "transmission")
    yield "fixed", costs_of(solved(n))


def in_blocks_and_evaluated(n, folder, method):
    """Each hour is a block of its own."""
    n.coopt.cluster_blocks(blocks=HOURS, peak_hours=0)
    plan = solved(n, method)
    yield method, costs_of(plan)
    yield "evaluated", Outcome(co.evaluate(plan, workers=1, progress=False).costs["true_cost"].sum())


def by_interior_point(n, folder):
    """The modules among the probes with periods would send a model this small to HiGHS."""
    with (
        mock.patch.object(options, "DEFAULT_TUNING", replace(options.DEFAULT_TUNING, large_variables=0)),
        mock.patch("pypsa_coopt.solver.interior.whole_numbers._MOST_SOLVES", 200),
    ):
        outcome = costs_of(solved(n, "interior"))
    yield "interior", outcome


def left_to_highs(n, folder):
    plan = n.coopt.optimize(method="interior", gap=1e-8, workers=1, progress=False)
    assert (plan.status, plan.method) == ("optimal", "direct")
    assert re.search("unit commitment|quadratic costs", plan.method_reason)
    yield "left to HiGHS", costs_of(plan)


def with_horizon(n, folder, years):
    n.coopt.set_horizon(years, final_years=1)
    yield "a year of the horizon", costs_of(solved(n), len(years))


def as_a_case(n, folder):
    write_case(to_case(n), folder / "case")
    with warnings.catch_warnings(action="ignore"):
        outcome = costs_of(solved(co.read_case(folder / "case")))
    yield "case", outcome


JOINED = ("linear+commitment", "quadratic", "periods", "growth")
"""The direct method takes the two largest groups in one network, which is hardly slower to build than one."""
ROUTES = {
    "case": (as_a_case, JOINED),
    "fixed": (netcdf_direct_and_fixed, JOINED),
    "decomposed, evaluated": (partial(in_blocks_and_evaluated, method="decomposed"), ("linear", "periods")),
    "evaluated": (partial(in_blocks_and_evaluated, method="direct"), ("commitment", "quadratic")),
    "interior": (by_interior_point, ("linear", "periods", "growth")),
    "left to HiGHS": (left_to_highs, ("commitment", "quadratic")),
    "one year": (partial(with_horizon, years=[2030]), ("linear", "quadratic")),
    "two years": (partial(with_horizon, years=[2030, 2031]), ("linear+commitment",)),
}
"""Unit commitment and quadratic costs cannot be decomposed, and a network with periods has its horizon."""
LONG = {
    ("one year", "linear"),
    ("evaluated", "commitment"),
    ("decomposed, evaluated", "periods"),
    ("interior", "growth"),
    ("left to HiGHS", "commitment"),
    ("left to HiGHS", "quadratic"),
}
"""CI takes each of these groups by other routes."""


def is_named(probe, messages):
    """A message names the input on this island, or says that one of the island's parts is left out."""
    about_it = [message for message in messages if f"{probe.name}:" in message]
    wording = [re.sub(r"[A-Z]\w+ \w+ (static|series|piecewise)[\w ]*:", "", message) for message in about_it]
    return any(re.search(rf"\b{probe.attr}\b|left out", words) for words in wording)


def faults(route, probes, folders):
    """What differs from PyPSA in silence."""
    with warnings.catch_warnings(record=True, action="always") as warned:
        outcomes = dict(route(network(probes), folders.mktemp("route")))
    messages = [str(warning.message) for warning in warned if warning.category is co.InputWarning]
    expected = pd.Series({probe.name: reference(probe.group)[probe.name] for probe in probes})
    assert len(expected) == len(probes)
    slack, silent = TOLERANCE * expected.min(), []
    for step, outcome in outcomes.items():
        found = expected if outcome.islands is None else outcome.islands
        for probe in probes:
            cost, right = found.get(probe.name, 0.0), expected[probe.name]
            if not abs(cost - right) <= slack and not is_named(probe, messages):
                silent.append(f"{probe.name}, {step}: {cost}, not {right}")
        if not abs(outcome.total - found.sum()) <= slack:
            silent.append(f"total, {step}: {outcome.total}, not {found.sum()}")
    return silent


@pytest.mark.slow
@pytest.mark.usefixtures("short_segments", "never_handed_over")
@pytest.mark.parametrize(
    ("route", "group"),
    [
        pytest.param(name, group, marks=pytest.mark.long if (name, group) in LONG else ())
        for name, (_, groups) in ROUTES.items()
        for group in groups
    ],
)
def test_each_input_costs_what_it_does_in_pypsa_or_is_named(route, group, tmp_path_factory, monkeypatch):
    monkeypatch.setattr(notes, "_NAMES_SHOWN", 10_000)
    check = partial(faults, ROUTES[route][0], folders=tmp_path_factory)
    found = check(probes_in(group))
    if found and all(fault.startswith("total") for fault in found):
        found += culprits(probes_in(group), check)
    assert not found, "\n".join(found)
