"""The parts of the algorithms for permutations, and what the default finds."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import fuse_from, jitted
from jax.tree_util import Partial
from scipy.optimize import linear_sum_assignment

import jaxeda
from jaxeda import Permutation, Problem
from jaxeda.algorithms import p4
from jaxeda.algorithms.guided_annealing import effects, elite, moves, screening, structure, walker

DIM = 12  # as in the tests of the guarantees, whose programs are then shared
RANDOM, KEY = np.random.default_rng(0), jax.random.key(0)
ORDER = RANDOM.permutation(DIM).astype(np.int32)
TABLE = RANDOM.integers(1, 100, (DIM, DIM)).astype(float)


def linear_cost(table, sort, x):
    """Each is a plain sum over the features of one sort."""
    table = jnp.asarray(table)
    sums = [
        (table + table.T)[x, jnp.roll(x, -1)].sum(),
        table[x, jnp.roll(x, -1)].sum(),
        table[x, jnp.arange(DIM)].sum(),
        jnp.triu(table[x][:, x], 1).sum(),
    ]
    return jnp.stack(sums)[sort]


def true_effects():
    low = np.tril(TABLE - TABLE.T, -1)  # of the higher item's coming first
    means = np.concatenate([np.triu(TABLE + TABLE.T, 1) + low, TABLE, TABLE]).reshape(-1, 1)
    return effects.unknown_effects(DIM, 1)._replace(means=jnp.asarray(means, jnp.float32))


@jax.jit
def forecasts_and_changes(kind):
    """Of some thousand moves: by screening, by their terms, and in truth."""
    own = walker.new_walker(jnp.asarray(ORDER), 1, 1)._replace(effects=true_effects())
    mood = effects.Mood(jnp.ones(1, jnp.float32), *jnp.array([0, 0, 1e9], jnp.float32))
    rows = moves.random_moves(KEY, kind, 100, DIM)
    screened = screening._scores(KEY, own, kind, rows, mood, np.False_).reshape(-1)
    each = moves.Moves(*(jnp.broadcast_to(a, (100, DIM)).reshape(-1, 1) for a in rows))
    forms = walker._joined(moves.link_terms(kind, each, ORDER)), moves.insertion_terms(each, ORDER)
    sums = [own.effects.forecast(moves.sort_of(kind), terms, mood)[0].sum(1) for terms in forms]
    cost = Partial(linear_cost, TABLE, moves.sort_of(kind))
    trials = moves.applied(kind, each, ORDER)
    changes = jax.vmap(cost)(trials) - cost(jnp.asarray(ORDER))
    return -screened, jnp.where(kind == moves.INSERTION, sums[1], sums[0]), changes, trials


@pytest.mark.parametrize("kind", range(len(moves.KINDS)), ids=moves.KINDS)
def test_the_terms_of_a_move_add_up_to_its_change(kind):
    screened, summed, changes, trials = map(np.asarray, forecasts_and_changes(np.int32(kind)))
    is_move = np.isfinite(screened)
    assert is_move.mean() > 0.6 and np.all(np.sort(trials) == np.arange(DIM))
    np.testing.assert_array_equal(np.any(trials != ORDER, axis=1), is_move)
    np.testing.assert_allclose(screened[is_move], changes[is_move], atol=1e-20)
    np.testing.assert_array_equal(summed[is_move], changes[is_move])


def solve(fn, **options):
    options = {"seeds": 2, "max_evaluations": 20_000} | options
    return jaxeda.minimize(Problem(fn, Permutation(DIM)), **options)


def least_over_subsets(first, step, last=lambda item: 0):
    """The exact optimum of a cost that is built item by item, by dynamic programming."""
    best = {(frozenset([item]), item): cost for item, cost in first.items()}
    for _ in range(DIM - 1):
        before, best = best, {}
        for (used, end), cost in before.items():
            for item in set(range(DIM)) - used:
                key, own = (used | {item}, item), cost + step(used, end, item)
                best[key] = min(own, best.get(key, np.inf))
    return min(cost + last(end) for (_, end), cost in best.items())


def shortest_tour(table):
    return least_over_subsets({0: 0}, lambda _, a, b: table[a][b], lambda end: table[end][0])


OPTIMA = {
    "adjacency": (0, lambda: shortest_tour((TABLE + TABLE.T).tolist())),
    "position": (2, lambda: TABLE[linear_sum_assignment(TABLE)].sum()),
    "order": (
        3,
        lambda: least_over_subsets(
            dict.fromkeys(range(DIM), 0), lambda used, _, b: sum(TABLE[a, b] for a in used)
        ),
    ),
}


@pytest.mark.xdist_group("guided-annealing")
@pytest.mark.parametrize("name", OPTIMA)
def test_the_default_names_the_structure_and_finds_the_optimum(name, monkeypatch):
    fuse_from(monkeypatch, 10**6)
    sort, optimum = OPTIMA[name]
    result = solve(Partial(linear_cost, TABLE, np.int32(sort)))
    assert result.fun == optimum()
    assert result.diagnostics["structure"].tolist() == [name] * 2
    assert np.all(result.diagnostics["explained"][:, structure.STRUCTURES.index(name)] > 0.9)
    np.testing.assert_allclose(result.diagnostics["move_shares"].sum(axis=1), 1, rtol=1e-6)


@pytest.mark.xdist_group("guided-annealing")
def test_a_huge_penalty_does_not_hide_the_costs(monkeypatch):
    """The items 0 to 3 must keep out of the first six places."""
    fuse_from(monkeypatch, 10**6)
    table = TABLE.copy()
    table[:4, :6] += 1e12
    result = solve(Partial(linear_cost, table, np.int32(2)))
    assert result.best_value.tolist() == [table[linear_sum_assignment(table)].sum()] * 2


@pytest.mark.parametrize(
    ("kind", "donor", "expected"),
    [
        (structure.POSITION, "bcadfegh", {"bcadefgh", "abcdfegh"}),
        (structure.ADJACENCY, "defhgacb", None),
        (structure.ADJACENCY, "hfgedbca", {"acbdefgh", "abcdegfh"}),
    ],
)
def test_linked_groups_are_donated_whole(kind, donor, expected):
    """The donor may be turned or reversed. A trial that has no such group is not asked for."""
    letters, rising = np.array(list("abcdefgh")), np.arange(8, dtype=np.int32)
    given = np.array([ord(letter) - ord("a") for letter in donor], np.int32)
    turns = np.arange(20, dtype=np.int32)
    trials, are_new = map(np.asarray, jitted(elite).donations(rising, given, np.array(kind), turns))
    found = {"".join(letters[trial]) for trial in trials[are_new]}
    assert np.all(np.sort(trials) == rising) and not are_new[16:].any()
    assert found >= (expected or {"acbdefgh", "abcdefhg"}) and "abcdefgh" not in found


def test_a_new_start_keeps_what_the_elite_agree_on():
    orders = np.tile(ORDER, (3, 1))
    orders[1, :4], orders[2] = np.roll(ORDER[:4], 1), ORDER[::-1]
    members = elite.Elite(orders, np.array([1, 2, np.inf], np.float32))
    position, loss = np.array(structure.POSITION), np.zeros((), np.float32)
    starts = np.asarray(jitted(elite).sampled(KEY, members, position, loss, 400))
    assert np.all(starts[:, 4:] == ORDER[4:]) and len(np.unique(starts, axis=0)) > 15
    offered = jax.jit(elite.Elite.offered)
    for cost, costs in ((1.5, [1, 1.5, 2]), (2, [1, 2, np.inf]), (0, [0, 1, 2])):
        assert offered(members, ORDER, np.float32(cost)).costs.tolist() == costs


def test_the_dependencies_of_p4_are_the_published_ones():
    keys = RANDOM.random((9, 5), np.float32)
    found = np.asarray(jitted(p4).dependencies(keys, np.array(7, np.int32)))
    for i, j in itertools.permutations(range(5), 2):
        share = np.mean(keys[:7, i] < keys[:7, j])
        entropy = -sum(p * np.log2(p) for p in (share, 1 - share) if p)
        expected = (1 - entropy) * (1 - np.mean((keys[:7, i] - keys[:7, j]) ** 2))
        assert found[i, j] == pytest.approx(expected, abs=1e-5)


def test_the_keys_of_p4_keep_their_order():
    keys, subset = np.asarray(jitted(p4).encoded(KEY, ORDER)), np.arange(DIM) % 2 == 0
    np.testing.assert_array_equal(keys.argsort(), ORDER)
    squeezed = np.asarray(jitted(p4).rescaled(keys, subset, np.array(3)))[subset]
    np.testing.assert_array_equal(squeezed.argsort(), keys[subset].argsort())
    np.testing.assert_allclose([squeezed.min(), squeezed.max()], [3 / DIM, 4 / DIM], rtol=1e-6)


@pytest.mark.parametrize(
    "algorithm",
    [
        jaxeda.GA(population_size=51, crossover="pmx", mutation="swap"),
        jaxeda.IslandGA(population_size=20, islands=3, migrants=2, crossover="cycle"),
        jaxeda.NSGA2(population_size=40),
    ],
    ids=lambda algorithm: type(algorithm).__name__,
)
def test_the_genetic_algorithms_sort(algorithm):
    result = solve(lambda x: jnp.abs(x - ORDER).sum(), algorithm=algorithm, target=0)
    np.testing.assert_array_equal(result.x, ORDER)


@pytest.mark.parametrize("settings", [{"crossover": "pmx"}, {"mutation": "swap"}])
def test_operators_of_orders_are_refused_for_bits(settings):
    with pytest.raises(ValueError, match="is not for bits"):
        jaxeda.minimize(jnp.sum, jaxeda.Bits(37), algorithm=jaxeda.GA(**settings))
