import os
import subprocess
import sys

import networkx as nx
import numpy as np
import pypsa
import pytest

import pypsa_coopt as co
from pypsa_coopt.core.derived import pypsa_optimizes_angles
from pypsa_coopt.model.build import build_model
from pypsa_coopt.model.kvl.loops import CONSTRAINT
from pypsa_coopt.model.options import ModelOptions


def equations(model):
    """The rows of KVL, each with its right-hand side, and scaled to length 1."""
    arrays, labels = model.matrices, model.constraints[CONSTRAINT].labels.to_numpy().ravel()
    chosen = np.isin(arrays.clabels, labels)
    rows = np.column_stack([arrays.A.tocsr()[chosen].toarray(), arrays.b[chosen]])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def tangled(seed):
    """Two AC islands and a DC one, with parallel, switched-off and negative branches, and transformers."""
    rng, n = np.random.default_rng(seed), pypsa.Network()
    for island, carrier in (("north", "AC"), ("south", "AC"), ("sea", "DC")):
        n.add("Bus", [f"{island} {i}" for i in range(20)], carrier=carrier)
        edges = np.array(nx.random_regular_graph(4, 20, seed).edges)
        edges = np.vstack([edges, edges[:3], edges[:3, ::-1]])
        for kind, part in (("Line", edges[::2]), ("Transformer", edges[1::2])):
            bus0, bus1 = ([f"{island} {i}" for i in side] for side in part.T)
            names, size = [f"{island} {kind} {i}" for i in range(len(part))], len(part)
            x, r, active = rng.normal(2, 1.5, size), rng.uniform(1, 2, size), rng.random(size) > 0.1
            n.add(kind, names, bus0=bus0, bus1=bus1, x=x, r=r, s_nom=9, active=active)
    n.add("Generator", "g", bus="north 0", p_nom=9, marginal_cost=1)
    return n


def over_two_periods(n):
    n.set_investment_periods([2030, 2040])
    n.lines.loc[n.lines.index[::5], "build_year"] = 2040
    n.transformers.loc[n.transformers.index[::7], ["build_year", "lifetime"]] = [2000, 35]


def with_shifts(n):
    n.transformers["phase_shift"] = np.arange(len(n.transformers)) % 3 * 2.0
    n.transformers.loc[n.transformers.index[::4], ["phase_shift_min", "phase_shift_max"]] = [-5.0, 9.0]


def with_shifts_by_scenario(n):
    with_shifts(n)
    n.set_scenarios(["wet", "dry"])
    n.transformers.loc[("dry", n.transformers.index[1][1]), "phase_shift"] = 7.0


@pytest.mark.parametrize(
    ("change", "method"),
    [
        (over_two_periods, "paton"),
        pytest.param(with_shifts, "bfs-refined", marks=pytest.mark.long),
        (with_shifts_by_scenario, "bfs-refined"),
    ],
)
@pytest.mark.slow
def test_our_loops_allow_the_same_flows_as_those_of_pypsa(change, method):
    n, stock = tangled(0), tangled(0)
    if change is not over_two_periods and not pypsa_optimizes_angles(n):
        pytest.skip("this release of PyPSA leaves phase shifts out of its loops")
    change(n)
    change(stock)
    ours = equations(build_model(n, options=ModelOptions(cycle_basis_method=method)))
    stock.optimize.create_model(multi_investment_periods=n.has_periods, include_objective_constant=False)
    theirs = equations(stock.model)
    assert ours.shape == theirs.shape
    assert np.linalg.matrix_rank(ours) == np.linalg.matrix_rank(np.vstack([ours, theirs])) == len(theirs) > 50


@pytest.mark.parametrize("driver", ["ours", "pypsa"])
@pytest.mark.slow
def test_a_phase_shift_moves_the_flow_on_every_release_of_pypsa(driver):
    n = pypsa.Network()
    n.add("Bus", ["a", "b"], v_nom=100.0)
    n.add("Line", "l", bus0="a", bus1="b", x=10.0, s_nom=100.0)
    n.add("Transformer", "t", bus0="a", bus1="b", x=0.1, s_nom=100.0, phase_shift=5.0)
    n.add("Generator", "g", bus="a", p_nom=200.0, marginal_cost=10.0)
    n.add("Load", "town", bus="b", p_set=100.0)
    if driver == "ours":
        grid = co.export_grid(n.coopt.optimize(progress=False))
        grid.lpf()
        assert grid.transformers_t.p0["t"].item() == pytest.approx(n.transformers_t.p0["t"].item())
    else:
        n.optimize(extra_functionality=co.extra_functionality, include_objective_constant=False)
    assert n.transformers_t.p0["t"].item() == pytest.approx((100 - np.radians(5) / 1e-3) / 2)


@pytest.mark.slow
@pytest.mark.parametrize("seeds", ["12", pytest.param("13", marks=pytest.mark.long)])
def test_the_model_is_the_same_in_every_process(tmp_path, seeds):
    tangled(0).export_to_netcdf(tmp_path / "n.nc")
    script = """
import pypsa
from pypsa_coopt.model.build import build_model
from pypsa_coopt.planning.journal import fingerprint
n = pypsa.Network("n.nc")
print(fingerprint(n, build_model(n), {}))
"""
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", script], cwd=tmp_path, env={**os.environ, "PYTHONHASHSEED": seed}
        )
        for seed in seeds
    }
    assert len(printed) == 1
