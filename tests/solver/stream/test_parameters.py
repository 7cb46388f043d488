import numpy as np
import pytest

from pypsa_coopt.solver.stream.parameters import counterexamples, follow, new_parameters


def parameters(count, snapshots=16):
    return np.column_stack([np.ones(snapshots), np.random.default_rng(0).random((snapshots, count))])


def test_a_number_follows_the_first_of_the_parameters_that_it_is_a_scaling_and_shift_of():
    given = parameters(40)
    given[:, 30] = 2 - 5 * given[:, 7]
    values = np.column_stack([given[:, 30], 3 * given[:, 9], np.full(16, 4.0), np.zeros(16)])
    coefficients, unmatched = follow(values, given)
    assert not unmatched.any()
    assert [row.nonzero()[0].tolist() for row in coefficients.toarray()] == [[0, 7], [9], [0], []]
    np.testing.assert_allclose(given @ coefficients.T, values, atol=1e-12)


def test_sums_are_followed_only_where_the_snapshots_outnumber_the_parameters():
    for count, is_followed in ((5, True), (40, False)):
        given = parameters(count)
        assert follow(given[:, [1]] + given[:, [2]], given)[1].tolist() == [not is_followed]


def test_products_kinks_and_single_hours_follow_nothing():
    given = parameters(5)
    values = np.column_stack([given[:, 1] * given[:, 2], given[:, 1].clip(0.5), np.arange(16) == 3])
    assert follow(values, given)[1].all()
    assert new_parameters(np.column_stack([given[:, 2], values, 1 - values]), given).tolist() == [1, 2, 3]


@pytest.mark.parametrize("count", [2, 40])
@pytest.mark.parametrize("seed", range(10))
def test_with_the_counterexamples_whatever_is_followed_is_right_in_all_hours(seed, count):
    """The quantities are clipped to zero in most hours. With few parameters, sums are followed too."""
    draws, profiles = np.random.default_rng(seed), parameters(count, 300)
    pairs = profiles[:, 1:] @ draws.normal(size=(count, 4))
    clipped = np.hstack([(pairs - np.quantile(pairs, share, axis=0)).clip(0.0) for share in (0.98, 0.995)])
    hours = np.hstack([profiles, clipped])
    numbers = np.hstack(
        [3 - 2 * clipped, clipped[:, :4] + clipped[:, 4:]] if count == 2 else [3 - 2 * clipped]
    )

    def is_right(rows):
        coefficients, unmatched = follow(numbers[rows], hours[rows])
        return np.allclose((hours @ coefficients.T)[:, ~unmatched], numbers[:, ~unmatched]), unmatched.any()

    found = counterexamples(hours[:16], hours)
    assert is_right(np.arange(16))[0] is False and len(found) <= 2 * clipped.shape[1]
    assert is_right(np.r_[:16, found]) == (True, False)
