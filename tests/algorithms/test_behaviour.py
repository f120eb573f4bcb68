"""What is particular to each algorithm."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

import jaxeda
import jaxeda_problems as problems
from jaxeda import Bits, Box, Problem

BLOCKS = np.random.default_rng(0).permutation(40).reshape(10, 4)


def shuffled_traps(x):
    ones = x[BLOCKS].sum(axis=1)
    return jnp.where(ones == 4, 4, 3 - ones).sum()


TRAPS = Problem(shuffled_traps, Bits(40), maximize=True)


def test_irboa_reports_its_clusters_and_networks():
    def two_basins(x):
        return jnp.minimum(jnp.sum((x - 3) ** 2), jnp.sum((x + 3) ** 2))

    result = jaxeda.run(
        jaxeda.IrBOA(initial_clusters=6), Problem(two_basins, Box(-5, 5, 2)), max_generations=4
    )
    assert result.diagnostics["clusters"].tolist() == [2]
    assert result.diagnostics["edges"].shape == (1, 6, 2, 2)


@pytest.mark.parametrize(
    "settings",
    [{"max_parents": 3}, {"model": "decision_graphs", "replacement": "restricted_tournament"}],
)
def test_boa_recovers_the_blocks_of_shuffled_traps(settings):
    boa = jaxeda.BOA(population_size=6000, **settings)
    edges = jaxeda.run(boa, TRAPS, max_generations=4).diagnostics["edges"][0]
    within = [edges[np.ix_(block, block)] for block in BLOCKS]
    assert all(connected_components(part, directed=False)[0] == 1 for part in within)
    assert sum(part.sum() for part in within) >= 55  # of the 60 possible
    assert jaxeda.run(boa, TRAPS, max_generations=60, target=40).fun == 40


@pytest.mark.parametrize("algorithm", [jaxeda.GOMEA(), jaxeda.MuPPetS()], ids=["gomea", "muppets"])
@pytest.mark.thorough
def test_linkage_learners_solve_shuffled_traps(algorithm):
    result = jaxeda.run(algorithm, TRAPS, seeds=2, max_evaluations=2e6, target=40)
    assert result.best_value.tolist() == [40, 40]


@pytest.mark.thorough
def test_gene_group_migration_beats_migrating_individuals():
    traps = problems.mixed_traps(6)
    shared = {
        "islands": 30,
        "population_size": 200,
        "crossover_rate": 0.3,
        "mutation_rate": 1 / 1800,
    }
    linked, whole = (
        jaxeda.run(kind(**shared), traps, max_generations=1200)
        for kind in (jaxeda.GePIM, jaxeda.IslandGA)
    )
    assert linked.x.mean() > 0.9 > 0.7 > whole.x.mean()
    assert linked.diagnostics["size"].tolist() == [300]


def test_rboa_recovers_the_subproblems_of_a_block_separable_function():
    blocks = np.array([[0, 4, 7], [1, 2, 8], [3, 5, 6]])

    def valleys(x):
        return 100 * jnp.sum(jnp.diff(x[blocks]) ** 2) + x @ x

    problem = Problem(valleys, Box(-1, 1, 9))
    result = jaxeda.run(jaxeda.RBOA(complexity_penalty=1.5), problem, seeds=2, max_generations=6)
    assert result.diagnostics["subproblems"].tolist() == [[0, 1, 1, 3, 0, 3, 3, 0, 1]] * 2


def test_boa_es_solves_the_deceptive_function_where_uniform_recombination_fails():
    problem, stops = (
        problems.deceptive(12),
        {"seeds": 2, "max_evaluations": 100_000, "target": 5.99},
    )
    assert np.all(jaxeda.run(jaxeda.BOAES(), problem, **stops).status == "target")
    assert jaxeda.run(jaxeda.SelfAdaptiveES(recombination="uniform"), problem, **stops).fun < 5.9


def halves(key, values, bins):
    return jnp.median(values, axis=0)[:, None]


@pytest.mark.parametrize(
    "algorithm",
    [
        jaxeda.BOAES(bins=1, step_rule="linear"),
        jaxeda.BOAES(bins=16, discretiser="k_means", recombination="univariate"),
        jaxeda.BOAES(
            bins=2,
            discretiser=halves,
            recombination=lambda key, numbers, count: numbers[:count],
            step_rule=lambda key, steps, rate: 0.9 * steps,
        ),
        jaxeda.SelfAdaptiveES(selection="comma", recombination="uniform"),
        jaxeda.BBO(curve="sinusoidal", elites=2, random_immigrant=True, mutation_rate=0.1),
        jaxeda.GAGUR(one_feature=True, rates="rank", population_size=200),
    ],
)
@pytest.mark.thorough
def test_variants_descend_a_bowl(algorithm):
    stops = {"max_evaluations": 30_000, "target": 0.05}
    assert jaxeda.run(algorithm, problems.classic("sphere", 3), **stops).fun < 0.05


def test_elitism_never_loses_the_best():
    def best_member(elites):
        bbo = jaxeda.BBO(population_size=10, mutation_rate=0.3, elites=elites)

        def step(state, key):
            state = bbo.tell(key, state, bbo.ask(state).points.sum(axis=1))[0]
            return state, state.costs.min()

        keys = jax.random.split(jax.random.key(0), 50)
        return jax.lax.scan(step, bbo.init(keys[0], Bits(30)), keys)[1]

    assert np.diff(best_member(1)).max() <= 0 < np.diff(best_member(0)).max()


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        (jaxeda.BOAES, {"bins": 6}, "power of two"),
        (jaxeda.BBO, {"elites": 50}, "elites must be below"),
        (jaxeda.BOA, {"max_parents": 30}, "at most 16"),
        (jaxeda.GA, {"selection": "rulette"}, "Did you mean 'roulette'"),
        (jaxeda.SelfAdaptiveES, {"selection": "comma", "offspring_size": 3}, "offspring_size"),
        (jaxeda.SelfAdaptiveES, {"step_rule": "one_fifth", "population_size": 5}, "one_fifth"),
    ],
)
def test_settings_that_do_not_fit_together(kind, settings, message):
    with pytest.raises(ValueError, match=message):
        kind(**settings)
