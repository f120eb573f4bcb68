import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import jitted
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import linkage
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import squareform
from scipy.stats import entropy

from jaxeda.algorithms.boa import discrete_network
from jaxeda.core.compat import enable_x64
from jaxeda.kernels.packing import pack, unpack
from jaxeda.models import bit_counts, decision_graphs, linkage_tree

bit_counts, decision_graphs = map(jitted, (bit_counts, decision_graphs))
discrete_network, linkage_tree = map(jitted, (discrete_network, linkage_tree))
KEY = jax.random.key(0)
seeds = st.integers(0, 2**31)


def arranged(bits):
    return bit_counts.arrange(pack(jnp.asarray(bits, jnp.int32)), np.shape(bits)[1])


def linked_bits(seed, count=333):
    random = np.random.default_rng(seed)
    a, b, c = (random.random((3, count)) < [[0.5], [0.4], [0.7]]).astype(int)
    clean = np.stack([a, b, c, a & b, a | c, np.where(a, b, c)], axis=1)
    return clean ^ (random.random(clean.shape) < 0.05)


def k2(child, cells):
    counts = (np.bincount(child[cells == cell], minlength=2) for cell in set(cells))
    return sum(
        math.lgamma(m0 + 1) + math.lgamma(m1 + 1) - math.lgamma(m0 + m1 + 2) for m0, m1 in counts
    )


def test_the_k2_example(x64):
    sample = arranged([[0, 0], [0, 0], [0, 0], [1, 1]])
    no_edge = 2 * bit_counts.cell_score(sample, jnp.int32(3), jnp.int32(1))
    one_edge = no_edge + bit_counts.split_gains(sample, sample.everyone, sample.columns[1])[0]
    np.testing.assert_allclose(np.exp([no_edge, one_edge]), [1 / 400, 1 / 160])
    assert discrete_network.learn_k2(sample, 1).edges.sum() == 1


learn_k2 = jax.jit(lambda bits: discrete_network.learn_k2(arranged(bits), 2))


@given(seeds)
def test_k2_search_agrees_with_rescoring_everything(seed):
    bits, edges = linked_bits(seed), np.zeros((6, 6), bool)

    def score(child, parents):
        return k2(bits[:, child], bits[:, parents] @ 2 ** np.arange(parents.sum()))

    while True:
        gains, paths = np.zeros((6, 6), np.float32), np.isfinite(shortest_path(edges))
        for child, parent in np.argwhere(~paths & ~edges.T & (edges.sum(axis=0) < 2)[:, None]):
            gains[child, parent] = score(child, edges[:, child] | (np.arange(6) == parent)) - score(
                child, edges[:, child]
            )
        if gains.max() <= 0:
            break
        edges[np.unravel_index(gains.argmax(), (6, 6))[::-1]] = True
    with enable_x64(True):
        np.testing.assert_array_equal(learn_k2(bits).edges, edges)


def grow_graphs(bits, price, merges):
    """Greedy splits and merges that rescore every candidate. Returns the edges and the leaves."""
    leaves, edges = np.zeros(bits.shape, int).T, np.zeros((6, 6), bool)
    while True:
        paths, options = np.isfinite(shortest_path(edges)), []
        for child, own in enumerate(leaves):
            score = k2(bits[:, child], own)
            for leaf, parent in itertools.product(set(own), np.flatnonzero(~paths[child])):
                split = np.where((own == leaf) & (bits[:, parent] == 1), own.max() + 1, own)
                options.append((k2(bits[:, child], split) - score - price, child, parent, split))
            for first, second in itertools.combinations(set(own), 2) if merges else ():
                merged = np.where(own == first, second, own)
                options.append((k2(bits[:, child], merged) - score + price, child, child, merged))
        gain, child, parent, changed = max(options, key=lambda option: option[0])
        if gain <= 0:
            return edges, leaves
        leaves[child], edges[parent, child] = changed, parent != child


@pytest.mark.parametrize("merges", [False, True])
def test_decision_graphs_agree_with_rescoring_everything(merges, x64):
    learn = jax.jit(
        lambda bits: decision_graphs.learn_decision_graphs(arranged(bits), 0.5, 16, merges=merges)
    )
    merged = 0
    for seed in range(4):
        bits = linked_bits(seed)
        graphs, (edges, leaves) = learn(bits), grow_graphs(bits, 0.5 * np.log(len(bits)), merges)
        np.testing.assert_array_equal(graphs.edges, edges)
        for child, own, table in zip(bits.T, leaves, np.asarray(graphs.tables), strict=True):
            shares = sorted(
                child[own == leaf].mean() for leaf in set(own) if child[own == leaf].any()
            )
            np.testing.assert_allclose(np.sort(table[table > 0]), shares, rtol=1e-6)
        merged += np.sum(
            np.asarray(graphs.operation_counts) + 1 - [len(set(own)) for own in leaves]
        )
    assert (merged > 0) == merges


@pytest.mark.parametrize("model", ["k2", "graphs"])
def test_samples_follow_the_data(model):
    bits = linked_bits(0, 20_000)
    sample = arranged(np.pad(bits, ((0, 0), (29, 0))))  # across a word boundary
    if model == "k2":
        strings = discrete_network.sample_k2(KEY, discrete_network.learn_k2(sample, 5), 50_000)
    else:
        graphs = decision_graphs.learn_decision_graphs(sample, 0.5, 32)
        strings = decision_graphs.sample_decision_graphs(KEY, graphs, 50_000)
    drawn = np.asarray(unpack(strings, 35))
    assert not drawn[:, :29].any()
    found, wanted = (
        np.bincount(b @ 2 ** np.arange(6), minlength=64) / len(b) for b in (drawn[:, 29:], bits)
    )
    assert np.abs(found - wanted).sum() / 2 < 0.03


def test_mutual_information_agrees_with_scipy(x64):
    bits = linked_bits(0, 100)
    found = linkage_tree.mutual_information(pack(jnp.asarray(bits)), jnp.int32(70), 6)
    for i, j in itertools.product(range(6), repeat=2):
        a, b = bits[:70, i], bits[:70, j]
        expected = (
            entropy(np.bincount(a)) + entropy(np.bincount(b)) - entropy(np.bincount(2 * a + b))
        )
        assert found[i, j] == pytest.approx(expected, abs=1e-12)


@given(seeds)
def test_the_tree_is_scipys_average_linkage(seed):
    distances = np.random.default_rng(seed).random(37 * 36 // 2)
    clusters = [frozenset([i]) for i in range(37)]
    for first, second, *_ in linkage(distances, "average").astype(int):
        clusters.append(clusters[first] | clusters[second])
    tree = linkage_tree.build_tree(jax.random.key(seed), 1 - squareform(distances))
    assert {frozenset(np.flatnonzero(row)) for row in unpack(tree.subsets, 37)} == set(clusters)


def test_equal_similarities_still_give_a_whole_tree():
    tree = linkage_tree.build_tree(KEY, np.zeros((37, 37)))
    assert sorted(tree.merges.ravel().tolist()) == list(range(72))
