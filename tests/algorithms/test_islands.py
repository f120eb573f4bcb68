import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BBO, SPHERE, assert_same_runs
from hypothesis import given
from hypothesis import strategies as st
from own_algorithms import PBIL, Hops

import jaxeda
import jaxeda_problems as problems
import programs
from jaxeda import Islands
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.operators.migration import best_offers, neighbours

KEY = jax.random.key(0)
GA, ONES = jaxeda.GA(population_size=20), problems.onemax(200)
NEIGHBOURS = jax.jit(neighbours, static_argnums=(1, 2))


def test_the_topologies():
    def of(islands, topology):
        return np.sort(NEIGHBOURS(KEY, islands, topology)).tolist()

    assert of(4, "ring") == [[3], [0], [1], [2]]
    assert of(3, "full") == [[1, 2], [0, 2], [0, 1]]
    assert of(12, "torus")[5] == [1, 4, 6, 9] and of(12, "torus")[0] == [1, 3, 4, 8]
    assert (of(8, "torus")[0], of(5, "torus")[0], of(2, "torus")) == ([1, 3, 4], [1, 4], [[1], [0]])
    drawn = np.ravel(of(9, "random"))
    assert sorted(drawn) == list(range(9)) and np.all(drawn != np.arange(9))


@given(st.integers(0, 2**32 - 1))
def test_an_island_takes_the_best_of_its_neighbours_offers(seed):
    costs = np.sort(np.random.default_rng(seed).random((6, 2), np.float32))
    sources = np.asarray(NEIGHBOURS(KEY, 6, "torus"))
    points, taken = jax.jit(best_offers)(sources, -costs[:, :, None], costs)
    np.testing.assert_array_equal(taken, [np.sort(costs[row], None)[:2] for row in sources])
    np.testing.assert_array_equal(points[:, :, 0], -taken)


def test_the_best_of_an_island_reach_the_next_one_when_the_interval_is_over(x64):
    islands = Islands(BBO, islands=3, migration_interval=2)
    state, tell = jax.jit(islands.init)(KEY, SPHERE.space.prepared()), jax.jit(islands.tell)
    for arrives in (False, True, False):
        points = np.asarray(islands.ask(state).points)
        costs = np.sum(points**2, axis=1)
        state, _ = tell(jax.random.fold_in(KEY, state.generation), state, costs)
        order = np.argsort(costs.reshape(3, 20), kind="stable")[:, :2]
        best = points.reshape(3, 20, 4)[np.arange(3)[:, None], order]
        first = islands.ask(state).points.reshape(3, 20, 4)[:, :2]
        assert np.array_equal(first, np.roll(best, 1, axis=0)) == arrives


def with_and_without(algorithm, problem, **options):
    sides = [Islands(algorithm, migration_interval=5, migrants=count) for count in (2, 0)]
    return [jaxeda.run(side, problem, seeds=6, **options).costs for side in sides]


def test_migration_helps_the_ga_on_onemax():
    together, apart = with_and_without(GA, ONES, max_generations=100)
    assert together.max() < apart.min()


@pytest.mark.thorough
def test_migration_helps_irboa_on_a_sphere():
    irboa = jaxeda.IrBOA(population_size=100, initial_clusters=1)
    together, apart = with_and_without(irboa, problems.classic("sphere", 10), max_generations=60)
    assert np.median(together) < np.median(apart) / 2


@pytest.mark.parametrize("migration", ["individuals", "linked_genes"])
@pytest.mark.thorough
def test_islands_of_a_users_algorithm_on_both_paths_and_under_constraints(migration):
    islands = Islands(
        PBIL(), islands=4, topology="random", migration_interval=3, migration=migration
    )
    problem = jaxeda.Problem(
        lambda x: x.sum(), jaxeda.Bits(30), True, constraints=lambda x: x[:10].sum() - 4
    )
    alone, batched = (
        jaxeda.run(islands, problem, seeds=2, max_generations=61, batched=b) for b in (False, True)
    )
    assert_same_runs(alone, batched)
    assert alone.best_value.tolist() == [24, 24] and alone.diagnostics["chances"].shape == (2, 30)
    assert alone.evaluations[0] == 61 * 80 + (20 * 4 if migration == "linked_genes" else 0)


def test_linked_genes_are_a_part_of_the_senders_string_in_the_receivers():
    islands = Islands(GA, islands=3, migration_interval=1, migrants=1, migration="linked_genes")
    state = jax.jit(islands.init)(KEY, ONES.space)
    strings = np.asarray(islands.ask(state).points).reshape(3, 21, -1)
    state, _ = jax.jit(islands.tell)(KEY, state, jnp.arange(63.0))
    batch, leaders = islands.ask(state), strings[:, 0]
    patterns = [a ^ b for a in leaders for b in leaders]
    for own, donor, mixed in zip(
        leaders, np.roll(leaders, 1, 0), batch.points[20::21], strict=True
    ):
        assert any(np.array_equal(mixed, np.where(pattern, donor, own)) for pattern in patterns[1:])
    assert batch.valid.all() and not np.array_equal(batch.points[20::21], leaders)


def test_a_grid_reaches_the_inner_settings_and_x0_comes_first():
    grid = {"mutation_rate": [0.1], "migrants": [1]}
    x0 = [[3.0, 3, 3, 3], [0, 0, 0, 0]]
    study = jaxeda.sweep(Islands(BBO, islands=2), SPHERE, grid=grid, x0=x0, max_evaluations=100)
    result = study["Islands mutation_rate=0.1 migrants=1", "sphere"]
    assert (result.fun, result.found_at[0]) == (0, 2)
    assert (
        result.description["algorithm"]["settings"]["algorithm"]["settings"]["mutation_rate"] == 0.1
    )


def test_an_optimizer_of_islands_loads_without_their_code(tmp_path):
    optimizer = jaxeda.Optimizer(SPHERE.space, algorithm=Islands(BBO, islands=2))
    optimizer.tell(optimizer.ask().sum(axis=1))
    optimizer.save(tmp_path / "saved")
    np.testing.assert_array_equal(jaxeda.Optimizer.load(tmp_path / "saved").ask(), optimizer.ask())


def test_migrants_are_never_dropped_in_silence():
    with pytest.raises(ValueError, match=r"Hops cannot take migrants. Pass migrants=0"):
        Islands(Hops())
    for islands, message in [
        (Islands(BBO, migrants=21), "migrants must be at most 20"),
        (
            Islands(jaxeda.RBOA(population_size=20, selection_ratio=0.9), migrants=3),
            "at most 2, the new",
        ),
        (Islands(BBO, migration="linked_genes"), "needs bits"),
        (Islands(BBO, islands=10**9), "of memory"),
        (Islands(GA), "needs a Bits space"),
    ]:
        with pytest.raises(ValueError, match=message):
            jaxeda.run(islands, SPHERE, max_generations=1)


def test_migration_adds_one_wait_to_a_round(x64):
    def waits(**settings):
        job = ProblemJob(Islands(GA, migration_interval=2, **settings), ONES, 10**6)
        return programs.waits_by_round(job, 2, rounds=4)

    assert (waits(migrants=0), waits(topology="full")) == ([1] * 4, [2] * 4)
