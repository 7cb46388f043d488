"""One co-optimization, with the seconds of each phase. Usage: CASE WORKERS [SCENARIO]"""

import json
import sys
import tempfile
import time
from dataclasses import asdict

import pypsa_coopt as co


def main(case: str, workers: str, scenario: str | None = None) -> None:
    marks = [time.perf_counter()]
    import pypsa  # noqa: F401

    from pypsa_coopt.planning.options import SolveOptions
    from pypsa_coopt.planning.planner import Planner

    marks.append(time.perf_counter())
    n = co.read_case(case, scenario)
    marks.append(time.perf_counter())
    with Planner(n, SolveOptions("decomposed", workers=int(workers), progress=False)) as planner:
        marks.append(time.perf_counter())
        _, plan = planner.plan("cooptimized")
    with tempfile.TemporaryDirectory() as folder:
        plan.save(folder)
    marks.append(time.perf_counter())

    seconds = {
        "import": marks[1] - marks[0],
        "read": marks[2] - marks[1],
        "build": marks[3] - marks[2],
        **asdict(planner.solver.timings),
        "solve": plan.solver["seconds"],
        "write": marks[4] - marks[3] - plan.solver["seconds"],
    }
    print(json.dumps({**seconds, "rounds": plan.solver["rounds"], "total_cost": plan.total_cost}))


if __name__ == "__main__":
    main(*sys.argv[1:])
