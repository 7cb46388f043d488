"""What the physics check leaves in the `evaluation` folder of a result folder."""

from __future__ import annotations

from pypsa_coopt.planning.folder.result_folder import ResultFolder
from pypsa_coopt.planning.plan import write_plan
from pypsa_coopt.studies.physics.check import PhysicsCheck
from pypsa_coopt.studies.scenario_tables import save_tables, table_file

PHYSICS_FILES = (table_file("physics_steps"), table_file("physics"), table_file("physics_outcomes"))


def repaired_file(folder: ResultFolder, scenario: str, plan: str) -> str:
    return folder.checked_plan_file(scenario, f"{plan}-repaired")


def save_physics(check: PhysicsCheck, folder: ResultFolder) -> None:
    scenario = check.table["scenario"].iloc[0]
    planned = check.outcomes["plan"].map(check.table.set_index("plan")["hybrid_cost"]).astype(float)
    outcomes = check.outcomes.assign(planned_cost=planned)
    save_tables(
        folder, scenario, {"physics_steps": check.steps, "physics": check.table, "physics_outcomes": outcomes}
    )
    for plan in check.table["plan"]:
        if plan in check.repaired:
            write_plan(check.repaired[plan], folder, repaired_file(folder, scenario, plan))
        else:
            folder.discard([repaired_file(folder, scenario, plan)])
