"""Is an HVDC line from Wyoming to the Southwest worth building on wi312?

The candidate follows TransWest Express as it was proposed in April 2015: 3,000 MW of direct current over
725 miles, from Carbon County, Wyoming, to Boulder City, Nevada, for an estimated 3 billion dollars
(http://www.ccwyed.net/projects/transwest-express-transmission-project/).

Assumed: the two buses that stand for its terminals, at most two such lines, no losses, the case's lead
time, and the estimate taken as it is, in the case's dollars.

Usage: python hvdc_wyoming.py [--small]
"""

import argparse

import pypsa_coopt as co

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--small", action="store_true", help="two years of two blocks, to a gap of 0.1%%")
arguments = parser.parse_args()
small = {"years": [2014, 2020], "blocks": 2} if arguments.small else {}
gap = 1e-3 if arguments.small else None

n = co.read_case("wi312", scenario="case1", overrides=small)
without = n.coopt.optimize(gap=gap)

NAME = "Wyoming-Southwest HVDC"
n.coopt.add_candidate_lines(
    [NAME],
    from_bus="Rock River 345",
    to_bus="Boulder City 345",
    kind="dc",
    max_mw=3000,
    cost=3e9,
    max_circuits=2,
)
offered = n.coopt.optimize(gap=gap)

built = offered.transmission.query("name == @NAME")
if built.empty:
    print("The plan does not build the line.")
else:
    print(built[["decision_year", "in_service", "mw", "circuits"]].to_string(index=False))
least = max(without.lower_bound - offered.total_cost, 0.0)
most = without.total_cost - offered.lower_bound
print(f"Offering it saves between {least / 1e6:,.0f} and {most / 1e6:,.0f} M$, by the proven bounds.")
print(offered.note)
