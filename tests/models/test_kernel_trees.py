import math

import jax
import numpy as np

from jaxeda.algorithms.mboa.kernel_trees import learn_trees, sample_trees, split_gains
from jaxeda.models.graph import reachability

IS_CHOICE = np.array([False, True, False, False])


def points_in_two_clusters():
    """Variable 0 is high exactly if the choice is 1, and 3 follows 0. Variable 2 is alone."""
    random = np.random.default_rng(0)
    choice = random.integers(0, 3, 400)
    first = 10 * (choice == 1) + random.random(400)
    return np.column_stack(
        [first, choice, random.random(400), random.random(400) - 5 * (first > 5)]
    )


def test_a_gain_is_the_change_of_the_bayesian_dirichlet_score(x64):
    random = np.random.default_rng(1)
    values, members, tests = (
        random.random(30),
        random.random(30) < 0.7,
        random.random((30, 5)) < 0.5,
    )
    high = values > values[members].mean()

    def score(chosen):
        ones, count = int(high[chosen].sum()), int(chosen.sum())
        return -math.log((count + 1) * math.comb(count, ones))

    expected = [score(members & test) + score(members & ~test) - score(members) for test in tests.T]
    np.testing.assert_allclose(
        split_gains(1.0 * tests, values, members, None), expected, atol=1e-12
    )


def test_samples_keep_what_belongs_together(x64):
    @jax.jit
    def learned_and_sampled(points):
        trees = learn_trees(points, IS_CHOICE, 1.5, 8)
        return trees.edges, sample_trees(jax.random.key(0), trees, points, IS_CHOICE, 1.0, 2000)

    edges, new = map(np.array, learned_and_sampled(points_in_two_clusters()))
    assert not np.any(edges & np.array(reachability(edges)).T)
    assert not edges[2].any() and not edges[:, 2].any()
    assert np.mean((new[:, 0] > 5) == (new[:, 1] == 1)) > 0.9
    assert np.mean((new[:, 0] > 5) == (new[:, 3] < -2)) > 0.9
    np.testing.assert_allclose(np.bincount(new[:, 1].astype(int)) / 2000, 1 / 3, atol=0.07)
    assert set(new[:, 1]) == {0, 1, 2} and len(set(new[:, 2])) > 1900
