import numpy as np
import pypsa

from pypsa_coopt.planning.build import build_model
from pypsa_coopt.planning.loops import build_long_model


def meshed(phase_shift=0.0):
    n = pypsa.Network()
    n.set_snapshots(range(2))
    n.add("Bus", list("ABCD"))
    ends = {"bus0": list("ABCAB"), "bus1": list("BCADD")}
    n.add("Line", list("vwxyz"), **ends, x=[1, 2, -0.5, 4, 5], s_nom=9, active=[True] * 4 + [False])
    n.add("Transformer", "t", bus0="C", bus1="D", x=0.1, s_nom=5, phase_shift=phase_shift)
    n.add("Generator", "g", bus="A", p_nom=9, marginal_cost=1)
    return n


def rows(model):
    arrays = model.matrices
    return sorted(map(tuple, np.column_stack([arrays.A.toarray(), arrays.b]).round(6).tolist()))


def test_the_rows_are_those_of_pypsa():
    n = meshed()
    long = build_long_model(n)
    assert rows(long) == rows(build_model(meshed()))
    assert long.constraints["Kirchhoff-Voltage-Law"].size
    assert not n.cycle_matrix().empty
