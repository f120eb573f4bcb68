"""`P3`, `AdaptiveP3` and their parts, beside plain NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import jitted
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster import hierarchy
from scipy.stats import entropy

import bit_functions
import jaxeda
import jaxeda_problems as problems
import programs
from jaxeda.algorithms.adaptive_p3 import linkage, moves
from jaxeda.algorithms.p3.level_clusters import learn_clusters
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.kernels.packing import nth_one, pack, unpack
from jaxeda.models import pyramid

moves, pyramid = jitted(moves), jitted(pyramid)
SEEDS = st.integers(0, 2**31 - 1)
KEY = jax.random.key(0)
TRAPS = bit_functions.disguised(bit_functions.traps(60), seed=0)


def pyramid_of(strings, capacity=64):
    built = pyramid.empty_pyramid(strings.shape[1], 2, capacity)
    for string in strings:
        built, _ = pyramid.store(built, string == 1, jnp.int32(0), True)
    return built


def members_of(built):
    return np.asarray(unpack(built.columns[0].T, int(built.sizes[0]))).T


@given(SEEDS)
def test_nth_one_finds_every_one(seed):
    bits = np.random.default_rng(seed).permutation(np.arange(150) < 40)
    assert nth_one(pack(bits), jnp.arange(40)).tolist() == np.flatnonzero(bits).tolist()


def test_a_level_holds_no_string_twice_and_overwrites_its_oldest():
    strings = np.eye(40, dtype=int)
    built = pyramid_of(strings[[0, 1, 0, 2, 1, 3, 4]], capacity=4)
    np.testing.assert_array_equal(members_of(built), strings[[4, 1, 2, 3]])
    assert not pyramid.store(built, strings[2] == 1, jnp.int32(1), True)[1]
    assert pyramid.store(built, strings[0] == 1, jnp.int32(1), True)[1]


def test_a_donor_is_drawn_evenly_from_the_candidates():
    strings = np.eye(40, dtype=int)
    differing = pyramid.dissenters(pyramid_of(strings), jnp.int32(0), np.zeros(40, bool))
    candidates = differing[:, 3] | differing[:, 20] | differing[:, 39]
    given = [pyramid.donation(jnp.uint32(word), differing, candidates) for word in range(3)]
    np.testing.assert_array_equal(given, strings[[3, 20, 39]])


@given(SEEDS)
def test_p3s_clusters_are_those_of_scipys_average_linkage(seed):
    random = np.random.default_rng(seed)
    sources = random.integers(0, 2, (200, 3)).repeat(3, axis=1)
    strings = sources ^ (random.random((200, 9)) < 0.2)
    strings[:, 8] = 1 - strings[:, 7]

    def h(*columns):
        return entropy(np.unique(strings[:, columns], axis=0, return_counts=True)[1])

    distances = [2 - (h(i) + h(j)) / h(i, j) for i in range(9) for j in range(i + 1, 9)]
    nodes = hierarchy.to_tree(hierarchy.linkage(np.maximum(distances, 0), "average"), rd=True)[1]
    expected = {tuple(sorted(node.pre_order())) for node in nodes[:-1]} - {(7,), (8,)}
    found = jax.jit(learn_clusters)(KEY, pack(strings.T).T, jnp.int32(200))
    clusters = [tuple(np.flatnonzero(row)) for row in unpack(found.subsets[: found.used], 9)]
    assert set(clusters) == expected
    assert clusters == sorted(clusters, key=len)


def test_a_level_of_one_member_has_no_clusters():
    assert (
        jax.jit(learn_clusters)(
            KEY, pack(np.eye(9, 200, dtype=int) * (np.arange(200) == 0)).T, jnp.int32(1)
        ).used
        == 0
    )


def test_p3_climbs_by_single_flips_and_skips_tested_bits():
    seen = []

    def ones(x):
        seen.append(x.copy())
        return float(x.sum())

    jaxeda.maximize(ones, jaxeda.Bits(30), algorithm=jaxeda.P3(), host=True, target=30)
    current, flipped = seen[0], []
    for trial in seen[1:]:
        flipped += np.flatnonzero(trial != current).tolist()
        current = max(current, trial, key=np.sum)
    assert len(set(flipped)) == len(flipped) == len(seen) - 1
    assert current.all()


@given(SEEDS)
def test_kinship_is_the_correlation_among_the_members_and_the_string(seed):
    random = np.random.default_rng(seed)
    strings = random.integers(0, 2, (41, 50))
    strings[:, 9] = 1 - strings[:, 4]
    differing = pyramid.dissenters(pyramid_of(strings[1:]), jnp.int32(0), strings[0] == 1)
    kin = linkage.kinship(differing, linkage.head_counts(differing), 40, jnp.int32(4))
    correlation = np.corrcoef((strings != strings[0]).T)[4]
    assert np.flatnonzero(kin.twins).tolist() == [4, 9]
    expected = correlation * np.abs(correlation)
    np.testing.assert_allclose(kin.closeness / kin.closeness[4], expected, atol=1e-6)


@given(SEEDS)
def test_merges_are_single_linkage_on_the_links(seed):
    random = np.random.default_rng(seed)
    partners = random.integers(0, np.maximum(np.arange(12), 1))
    strengths = random.random(12)
    distances = np.full((12, 12), 2.0)
    distances[partners, np.arange(12)] = 1 - strengths
    expected = hierarchy.linkage(distances[np.triu_indices(12, 1)], "single")[:, :2]
    np.testing.assert_array_equal(np.sort(linkage.merges_of(partners, strengths)), expected)


def walk_from_ten_ones(is_stuck):
    """How many bits each of 3,000 moves clears, and how many it sets."""
    bits = np.arange(1000) < 10
    drawn = unpack(moves.mutations(KEY, pack(bits), pack(bits & False), is_stuck, 1000, 3000), 1000)
    return np.asarray(drawn[:, bits].sum(axis=1)), np.asarray(drawn[:, ~bits].sum(axis=1))


def test_a_stuck_walk_trades_one_for_two():
    free, stuck = walk_from_ten_ones(is_stuck=False), walk_from_ten_ones(is_stuck=True)
    assert np.mean((free[0] == 1) & (free[1] == 2)) < 0.01
    assert np.mean((stuck[0] == 1) & (stuck[1] == 2)) > 0.3


def test_the_walk_has_swaps_and_jumps_with_a_heavy_tail():
    cleared, set_ = walk_from_ten_ones(is_stuck=False)
    sizes = cleared + set_
    assert sizes.min() == 1
    assert np.mean((cleared == 1) & (set_ == 1)) > 0.1
    # With a chance of k^-1.5, each factor of four in size halves the count.
    counts, _ = np.histogram(sizes, [6, 24, 96, 384])
    np.testing.assert_allclose(counts[1:] / counts[:-1], 0.5, atol=0.15)


@pytest.mark.thorough
@pytest.mark.parametrize("algorithm", [jaxeda.P3(), jaxeda.AdaptiveP3()], ids=["p3", "default"])
def test_disguised_traps_are_solved_cheaply_and_their_blocks_reported(algorithm):
    result = jaxeda.run(algorithm, TRAPS, seeds=3, target=60, max_evaluations=20_000)
    assert result.best_value.tolist() == [60] * 3
    assert result.diagnostics["population_size"].shape == (3,)
    assert result.diagnostics["merges"].shape == (3, 59, 2)
    blocks = np.random.default_rng(0).permutation(60).reshape(12, 5)
    later = jaxeda.run(algorithm, TRAPS, seeds=3, max_evaluations=20_000)
    for merges in later.diagnostics["merges"]:
        nodes = [{variable} for variable in range(60)]
        for first, second in merges:
            nodes.append(nodes[first] | nodes[second])
        assert sum(set(block) in nodes for block in blocks) >= 11


def test_the_walker_alone_climbs_cheaply_and_keeps_no_pyramid():
    alone = jaxeda.AdaptiveP3(max_linkage_bits=0)
    result = jaxeda.run(alone, problems.leading_ones(60), seeds=5, target=60, max_evaluations=1500)
    assert result.best_value.tolist() == [60] * 5
    assert not result.diagnostics["merges"].any()


@pytest.mark.parametrize("bits", [1000, 20_000, 1_000_000])
def test_the_defaults_memory_grows_in_step_with_the_bits(bits):
    state = jax.eval_shape(lambda: jaxeda.AdaptiveP3().init(KEY, jaxeda.Bits(bits)))
    assert sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(state)) < 800 * bits


def test_a_round_of_the_default_waits_at_most_3_times(x64):
    assert (
        max(programs.waits_by_round(ProblemJob(jaxeda.AdaptiveP3(), TRAPS, 10**6), 2, rounds=100))
        <= 3
    )
