"""Sorting, crowding, hypervolume and the archive, against brute force and moocore."""

import itertools

import jax
import moocore
import numpy as np
import pytest
from helpers import front_by_brute_force
from hypothesis import given
from hypothesis import strategies as st

from jaxeda import parts
from jaxeda.core.compat import enable_x64
from jaxeda.kernels.archive import Archive
from jaxeda.kernels.lanes import on_path
from jaxeda.kernels.thinning import far_apart, on_coarser_grid
from jaxeda.operators.fronts import by_front_and_crowding
from jaxeda.protocol.outcome import Outcome

ranks_of, crowding_of = jax.jit(parts.pareto_ranks), jax.jit(parts.crowding_distances)
volume_of, offered = jax.jit(parts.hypervolume), jax.jit(Archive.offered)
SEEDS = st.integers(0, 2**32 - 1)


def drawn(seed, rows, objectives, levels=None):
    """With few levels there are many ties and repeats."""
    random = np.random.default_rng(seed)
    costs = random.random((rows, objectives))
    return np.floor(costs * (levels or random.choice([3, 10, 10**9])))


def peeled(costs):
    costs = np.where((costs < np.inf).all(axis=1, keepdims=True), costs, np.inf)
    ranks, left = np.zeros(len(costs), int), list(range(len(costs)))
    while left:
        left = [
            i
            for i in left
            if any(all(costs[j] <= costs[i]) and any(costs[j] < costs[i]) for j in left)
        ]
        ranks[left] += 1
    return ranks


@pytest.mark.parametrize("objectives", [2, 4])
@given(SEEDS)
def test_ranks_are_those_of_brute_force(objectives, seed):
    costs = drawn(seed, 37, objectives)
    costs[[3, 11, 20], [0, 1, 1]] = np.nan, np.inf, -np.inf
    with enable_x64(True):
        np.testing.assert_array_equal(ranks_of(costs), peeled(costs))


@pytest.mark.parametrize(("objectives", "batched"), [(2, False), (2, True), (3, True)])
def test_the_ranks_of_many_rows_are_those_of_moocore(objectives, batched, x64):
    lanes = np.stack([drawn(0, 1500, objectives, levels) for levels in (20, 10**9)])
    with on_path(batched):
        found = jax.jit(jax.vmap(parts.pareto_ranks))(lanes)
    expected = np.array([moocore.pareto_rank(costs) for costs in lanes])
    np.testing.assert_array_equal(found, expected - expected.min())


def crowded(costs):
    distances = np.zeros(len(costs))
    for values in costs.T:
        order = np.argsort(values, kind="stable")
        if np.ptp(values) or len(values) == 1:
            distances[order[[0, -1]]] = np.inf
            distances[order[1:-1]] += (values[order[2:]] - values[order[:-2]]) / np.ptp(values)
    return distances


@given(SEEDS)
def test_crowding_is_that_of_each_front_alone(seed):
    costs = drawn(seed, 37, 4)
    ranks = peeled(costs)
    with enable_x64(True):
        found = np.asarray(crowding_of(costs, ranks))
    for rank in set(ranks):
        np.testing.assert_allclose(found[ranks == rank], crowded(costs[ranks == rank]))


@given(SEEDS)
def test_survivors_go_by_feasibility_then_front_then_crowding(seed):
    costs, excesses = drawn(seed, 40, 2, 10**9), drawn(seed + 1, 40, 1, 10**3) - 300
    penalised = Outcome(np.hstack([costs, excesses]), 2).penalised
    with enable_x64(True):
        found = np.asarray(jax.jit(by_front_and_crowding, static_argnums=1)(penalised, 20))
    violations, ranks, room = np.maximum(excesses[:, 0], 0), np.zeros(40), np.zeros(40)
    ranks[violations == 0] = peeled(costs[violations == 0])
    for rank in set(ranks[violations == 0]):
        own = (ranks == rank) & (violations == 0)
        room[own] = crowded(costs[own])
    np.testing.assert_array_equal(found, np.lexsort((-room, ranks, violations))[:20])


@pytest.mark.parametrize("objectives", [2, 3, 5])
@given(SEEDS)
def test_the_hypervolume_is_that_of_moocore_and_of_counting_cells(objectives, seed):
    whole, reference = drawn(seed, 12, objectives, 5), np.full(objectives, 4.0)
    cells = np.array(list(itertools.product(range(4), repeat=objectives)))
    covered = (whole[:, None] <= cells[None]).all(axis=2).any(axis=0).sum()
    reals = drawn(seed, 12, objectives, 10**9) * 4.2e-9
    with enable_x64(True):
        assert float(volume_of(whole, reference)) == covered
        expected = moocore.hypervolume(reals[1:], ref=reference)
        reals[0, -1] = np.nan
        assert float(volume_of(reals, reference)) == pytest.approx(expected, rel=1e-12)


def test_wrong_shapes_are_named():
    with pytest.raises(ValueError, match=r"\(points, objectives\), got \(3,\)"):
        parts.pareto_ranks(np.ones(3))
    with pytest.raises(ValueError, match="each of the 2 objectives"):
        parts.hypervolume(np.ones((3, 2)), np.ones(3))


def filled(costs, on_host, rows=150):
    """The genes of a point are its number."""
    archive = Archive.empty(np.zeros(1, np.int32), costs.shape[1], 10)
    archive, offer = (jax.device_get(archive), Archive.offered) if on_host else (archive, offered)
    for part in np.arange(len(costs), dtype=np.int32).reshape(-1, rows):
        archive, _ = offer(archive, part[:, None], costs[part])
    columns, genes = jax.device_get(archive)
    numbers = genes[columns[0] < np.inf, 0]
    np.testing.assert_array_equal(columns.T[columns[0] < np.inf], costs[numbers])
    return numbers


@pytest.mark.parametrize("on_host", [False, True])
@given(SEEDS)
def test_an_archive_holds_the_first_of_each_point_of_the_front(on_host, seed):
    costs = drawn(seed, 450, 3)
    costs[::7] = np.inf
    with enable_x64(True):
        numbers = filled(costs, on_host)
    np.testing.assert_array_equal(np.unique(costs[numbers], axis=0), front_by_brute_force(costs))
    assert all(number == (costs == costs[number]).all(axis=1).argmax() for number in numbers)


@pytest.mark.parametrize("on_host", [False, True])
def test_a_full_archive_thins_itself_evenly_and_keeps_its_extremes(on_host, x64):
    """Most points come at one end, and the objectives differ in size."""
    along = np.random.default_rng(0).random(15_000) ** 3
    kept = np.sort(along[filled(np.column_stack([along, 1e9 * (1 - along), along]), on_host)])
    assert 384 <= len(kept) <= 512 and (kept[0], kept[-1]) == (along.min(), along.max())
    assert np.diff(kept).max() < 3 / 384


@pytest.mark.parametrize("choose", [far_apart, on_coarser_grid])
def test_thinning_is_the_same_in_numpy_and_in_jax(choose, x64):
    costs = np.random.default_rng(0).dirichlet(np.ones(3), 300)
    costs[::5], costs[1, 2] = np.inf, -np.inf
    kept = choose(costs, 40)
    np.testing.assert_array_equal(jax.jit(choose, static_argnums=1)(costs, 40), kept)
    assert kept.sum() == 40 and kept[costs.argmin(axis=0)].all() and not kept[::5].any()
    assert choose(costs, 290).sum() == 240
