"""The network is the only state: save it, open it with stock PyPSA, and it plans the same.

Usage: python netcdf_round_trip.py CASE
"""

import sys
import tempfile
from pathlib import Path

import pypsa

import pypsa_coopt as co

n = co.read_case(sys.argv[1] if len(sys.argv) > 1 else "wi312")
plan = n.coopt.optimize()

with tempfile.TemporaryDirectory() as folder:
    file = Path(folder) / "solved.nc"
    n.export_to_netcdf(file)
    reopened = pypsa.Network(file)  # This needs no plugin.

print(reopened.statistics.optimal_capacity(components="Generator").drop("load shedding").round())
print(f"Solved:       {plan.total_cost:,.0f} $")
print(f"From file:    {reopened.coopt.plan().costs.sum():,.0f} $")
print(f"Solved again: {reopened.coopt.optimize().total_cost:,.0f} $")
