import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import jitted
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxeda.algorithms.muppets import viruses
from jaxeda.kernels import packing
from jaxeda.models import patterns
from jaxeda.operators import crossover, migration, mutation, replacement, selection

viruses, packing, patterns = map(jitted, (viruses, packing, patterns))
crossover, migration, mutation = map(jitted, (crossover, migration, mutation))
replacement, selection = map(jitted, (replacement, selection))
KEY = jax.random.key(0)
seeds = st.integers(0, 2**31)


def pack(bits):
    return packing.pack(jnp.asarray(np.asarray(bits, np.int32)))


def unpack(words, length):
    return np.asarray(packing.unpack(words, length))


def strings(*texts):
    return pack([[int(bit) for bit in text] for text in texts])


def test_the_papers_pattern_example():
    pattern = unpack(patterns.pairwise_patterns(strings("001100", "010101")), 6)
    assert (np.flatnonzero(pattern) + 1).tolist() == [2, 3, 6]


def test_the_papers_migration_example():
    islands = strings("01010101", "10101010")[:, None]
    odd_genes = strings("10101010", "00000000")[:, None]
    mixed = migration.migrate_gene_groups(islands, jnp.zeros((2, 1)), jnp.array([1, 0]), odd_genes)
    assert unpack(mixed[0, 0], 8).tolist() == [1] * 8


@given(seeds)
def test_migrations_agree_with_numpy(seed):
    random = np.random.default_rng(seed)
    members, masks = random.integers(0, 2, (4, 6, 45)), random.integers(0, 2, (4, 2, 45))
    costs, source = random.permutation(24).reshape(4, 6).astype(np.float32), np.array([2, 0, 3, 1])
    ranking, by_genes, whole, whole_costs = (
        costs.argsort(),
        members.copy(),
        members.copy(),
        costs.copy(),
    )
    for island, rank in itertools.product(range(4), range(2)):
        sender = source[island], ranking[source[island], rank]
        marked = masks[island, rank] == 1
        by_genes[island, ranking[island, rank], marked] = members[sender][marked]
        worst = island, ranking[island, 4 + rank]
        whole[worst], whole_costs[worst] = members[sender], costs[sender]
    arguments = pack(members), jnp.asarray(costs), jnp.asarray(source)
    np.testing.assert_array_equal(
        unpack(migration.migrate_gene_groups(*arguments, pack(masks)), 45), by_genes
    )
    moved, moved_costs = migration.migrate_individuals(*arguments, 2)
    np.testing.assert_array_equal(unpack(moved, 45), whole)
    np.testing.assert_array_equal(moved_costs, whole_costs)


@given(seeds, st.sampled_from(["random", "ring"]))
def test_every_island_sends_once_to_another(seed, topology):
    source = np.asarray(migration.senders(jax.random.key(seed), 5, topology))
    assert sorted(source) == list(range(5)) and np.all(source != np.arange(5))


def test_the_pool_fills_then_replaces_and_drops_short_patterns():
    new = pack(np.tri(9, 40, -1))  # 0 to 8 positions
    roomy = patterns.add_patterns(KEY, patterns.empty_pool(10, 40), new, min_size=3)
    assert roomy.size == 6
    assert sorted(unpack(roomy.patterns, 40).sum(axis=1)) == [0] * 4 + [3, 4, 5, 6, 7, 8]
    full = patterns.add_patterns(KEY, roomy, pack(np.ones((200, 40))), min_size=3)
    assert full.size == 10 and unpack(full.patterns, 40).all()


@pytest.mark.parametrize(
    ("rows", "length", "rate"), [(4099, 45, 0.02), (3000, 1, 0.3), (1500, 70, 0.5)]
)
def test_bit_flips_are_independent_and_spare_the_padding(rows, length, rate):
    start = np.random.default_rng(0).integers(0, 2, (rows, length))
    after = unpack(mutation.flip_bits(KEY, pack(start), length, rate), 96)
    assert not after[:, length:].any()
    flips = after[:, :length] ^ start
    assert np.abs(flips.mean(axis=0) - rate).max() < 4.5 * (rate * (1 - rate) / rows) ** 0.5
    assert flips.sum(axis=1).var() == pytest.approx(length * rate * (1 - rate), rel=0.2)


def test_bit_flips_at_rates_zero_and_one():
    zeros = pack(np.zeros((5, 45)))
    assert not unpack(mutation.flip_bits(KEY, zeros, 45, 0.0), 45).any()
    assert unpack(mutation.flip_bits(KEY, zeros, 45, 1.0), 45).all()


@pytest.mark.parametrize("kind", ["uniform", "single_point"])
def test_crossover_gives_complementary_children_at_its_rate(kind):
    members, pairs = pack([[0] * 45, [1] * 45]), jnp.tile(jnp.array([0, 1], jnp.int32), (5000, 1))
    children = unpack(crossover.cross(KEY, members, pairs, 45, 0.3, kind), 45).reshape(5000, 2, 45)
    assert np.all(children.sum(axis=1) == 1)
    crossed = children[children[:, 0].any(axis=1), 0]
    assert len(crossed) / 5000 == pytest.approx(0.3, abs=0.025)
    if kind == "uniform":
        assert np.abs(crossed.mean(axis=0) - 0.5).max() < 0.06
    else:
        assert np.all(np.abs(np.diff(crossed)).sum(axis=1) == 1)
        assert set(crossed.sum(axis=1)) == set(range(1, 45))


@pytest.mark.parametrize(("size", "distinct"), [(2, True), (3, True), (2, False)])
def test_tournaments_match_enumeration(size, distinct):
    costs = np.array([3.0, 0, 4, 1, 2])
    draws = (
        itertools.permutations(range(5), size)
        if distinct
        else itertools.product(range(5), repeat=size)
    )
    expected = np.bincount([min(draw, key=costs.__getitem__) for draw in draws], minlength=5)
    found = np.bincount(
        selection.tournament(KEY, jnp.asarray(costs), 40_000, size, distinct), minlength=5
    )
    np.testing.assert_allclose(found / 40_000, expected / expected.sum(), atol=0.01)


@pytest.mark.parametrize(
    ("costs", "shares"),
    [
        ([-1, -3, np.inf], [0.25, 0.75, 0]),
        ([5, 1, 4], [0, 0.8, 0.2]),
        ([2, 2, np.inf], [0.5, 0.5, 0]),
    ],
)
def test_roulette(costs, shares):
    found = np.bincount(selection.roulette(KEY, jnp.array(costs, float), 40_000), minlength=3)
    np.testing.assert_allclose(found / 40_000, shares, atol=0.01)


@pytest.mark.parametrize("count", [20, 300])
def test_mid_ranks_agree_with_scipy(count):
    costs = np.random.default_rng(0).integers(0, 9, count).astype(np.float32)
    np.testing.assert_array_equal(
        selection.mid_ranks(jnp.asarray(costs)), stats.rankdata(costs) - 1
    )


def test_restricted_tournaments_replace_only_the_nearest_and_only_if_better():
    members, children = strings("000000", "111111"), strings("000001", "011111")
    after, costs = replacement.restricted_tournaments(
        KEY, members, jnp.array([5.0, 1]), children, jnp.array([4.0, 2]), 30
    )
    assert costs.tolist() == [4, 1]
    np.testing.assert_array_equal(after, strings("000001", "111111"))


def test_replacing_the_worst_is_unconditional():
    ranked, new = jnp.array([1.0, 2, 3, 4]), jnp.array([9.0, 0, 7, 7])
    assert replacement.replace_worst(ranked, ranked, new, new, 2, jnp.bool_(False))[0].tolist() == [
        0,
        1,
        2,
        9,
    ]


def some_viruses(seed, count=12, length=45):
    random = np.random.default_rng(seed)
    genes = random.integers(0, 2 * length, (count, 2 * length))
    return viruses.Viruses(jnp.asarray(genes), jnp.asarray(random.integers(1, 2 * length, count)))


def listed(population):
    return [row[:length].tolist() for row, length in zip(*map(np.asarray, population), strict=True)]


@given(seeds)
def test_the_last_gene_of_a_virus_wins(seed):
    population, template = some_viruses(seed), np.arange(45) % 2
    expected = np.tile(template, (12, 1))
    for row, genes in zip(expected, listed(population), strict=True):
        for gene in genes:
            row[gene // 2] = gene % 2
    np.testing.assert_array_equal(unpack(viruses.infect(pack(template), population), 45), expected)


def test_a_donors_genes_override_the_random_ones():
    marks, donors = np.random.default_rng(0).integers(0, 2, (2, 20, 45))
    infected = viruses.infect(
        pack(np.zeros(45)), viruses.random_viruses(KEY, 45, pack(marks), pack(donors))
    )
    np.testing.assert_array_equal(unpack(infected, 45) * marks, donors * marks)


def test_cut_and_splice():
    genes = jnp.tile(jnp.arange(8), (30, 1))
    parents, costs = viruses.Viruses(genes, jnp.full(30, 5, jnp.int32)), jnp.zeros(30)
    breed = jax.jit(viruses.cut_and_splice)
    assert listed(breed(KEY, parents, costs, 0.0, 0.0)) == [[0, 1, 2, 3, 4]] * 30
    assert listed(breed(KEY, parents, costs, 0.0, 1.0)) == [[2, 3, 4, 0, 1, 2, 3, 4]] * 30
    pieces = listed(breed(KEY, parents, costs, 1.0, 0.0))
    assert all(
        head + tail == [0, 1, 2, 3, 4] for head, tail in zip(pieces[::2], pieces[1::2], strict=True)
    )
    crossed = listed(breed(KEY, parents, costs, 1.0, 1.0))
    assert all(
        sorted(a + b) == sorted([0, 1, 2, 3, 4] * 2)
        for a, b in zip(crossed[::2], crossed[1::2], strict=True)
    )


def test_virus_mutations():
    before = some_viruses(0)
    removed, altered, added = (
        listed(viruses.mutate_viruses(KEY, before, *rates)) for rates in np.eye(3).tolist()
    )
    for old, shorter, changed, longer in zip(listed(before), removed, altered, added, strict=True):
        assert len(old) == 1 or any(old[:i] + old[i + 1 :] == shorter for i in range(len(old)))
        assert np.sum(np.array(old) != changed) == 1
        assert longer[:-1] == old
