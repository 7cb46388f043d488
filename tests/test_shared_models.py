"""A shared model is the one that PyPSA would have built."""

import linopy.testing
import pypsa
from paper_cases import paper_network
from pypsa.optimization.optimize import OptimizationAccessor
from shared_models import BUILT, key_of, sharing

from pypsa_coopt.core.copies import detached_copy
from pypsa_coopt.core.internals import without_loops

ARGUMENTS = {
    "multi_investment_periods": True,
    "include_objective_constant": False,
    "consistency_check": False,
}


def test_a_second_network_gets_an_equal_model_of_its_own_and_pypsa_changes_nothing_else(tmp_path):
    built = []

    def create_model(accessor, **arguments):
        built.append(accessor)
        return OptimizationAccessor.create_model.__wrapped__(accessor, **arguments)

    first, shared = paper_network(), sharing(create_model, tmp_path)
    first.calculate_dependent_values()
    second, before, key = detached_copy(first), dict(vars(first)), key_of(first, {})
    for n in (first, second):
        with without_loops(n):
            shared(n.optimize, **ARGUMENTS)
    assert len(built) == 1 and first.model is not second.model
    linopy.testing.assert_model_equal(first.model, second.model)
    assert {name for name, value in vars(first).items() if value is not before.get(name)} <= set(BUILT)
    assert key_of(first, {}) == key


def test_any_change_gives_another_key():
    n = pypsa.Network(snapshots=range(2))
    n.add("Bus", "A")
    n.add("Generator", "gas", bus="A", p_nom=1, p_max_pu=[0.9, 0.5])
    keys = [key_of(n, {}), key_of(n, ARGUMENTS)]
    columns = {"p_nom": n.generators, "gas": n.generators_t.p_max_pu, "stores": n.snapshot_weightings}
    for column, table in columns.items():
        table[column] = table[column] + 1e-15
        keys.append(key_of(n, {}))
    assert len(set(keys)) == 5
