"""The paper's three cases on wi312, an open stand-in for its Western Interconnection.

    case1  carbon at 58 $/t
    case2  carbon at 58 $/t, and transmission costs doubled
    case3  carbon at 18 $/t

Usage: python western_interconnection.py [CASE ...] [--small]
"""

import argparse

import pypsa_coopt as co

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("cases", nargs="*", default=["case1", "case2", "case3"])
parser.add_argument("--small", action="store_true", help="two years of three blocks, and two iterations")
arguments = parser.parse_args()
small = {"years": [2014, 2020], "blocks": 3} if arguments.small else {}

studies = {}
for case in arguments.cases:
    n = co.read_case("wi312", scenario=case, overrides=small)
    studies[case] = study = n.coopt.compare(iterations=2 if arguments.small else 10)
    print(study, end="\n\n")

print("Report:", co.write_report(studies, "results/western-interconnection"))
