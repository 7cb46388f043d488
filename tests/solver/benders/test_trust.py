import numpy as np
import pytest

from pypsa_coopt.solver.benders.trust import MoveLimits, TrustRegion
from pypsa_coopt.solver.highs import UnboundedError


def test_a_move_limit_doubles_on_a_straight_path_and_shrinks_at_a_turn():
    limits = MoveLimits(np.full(3, 4.0), shrinking=0.5)
    for move in ([4, 2, 1], [4, -1, 1]):
        limits.update(np.array(move, dtype=float))
    assert limits.sizes.tolist() == [8, 1, 4]


@pytest.mark.parametrize(("share", "grows"), [(1.0, True), (-1.0, False)])
def test_steps_that_keep_their_promise_widen_the_region_and_others_narrow_it(share, grows):
    trust = TrustRegion(is_free=np.zeros(2, dtype=bool))
    first, length = trust.radii[1], trust.step_length
    for _ in range(4):
        trust.update(trust.radii * [1, 0], share, confined=True)
    assert (trust.radii[1] > first, trust.step_length > length) == (grows, grows)
    assert trust.radii[0] > trust.radii[1] != first


def test_a_region_that_keeps_growing_ends_as_unbounded():
    trust = TrustRegion(is_free=np.zeros(1, dtype=bool))
    with pytest.raises(UnboundedError):
        for _ in range(100):
            trust.update(trust.radii, 1.0, confined=True)
