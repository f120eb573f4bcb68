import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import jitted
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxeda.core.compat import enable_x64
from jaxeda.kernels import arrays, draws, packing

arrays, draws, packing = map(jitted, (arrays, draws, packing))
KEY = jax.random.key(0)
seeds = st.integers(0, 2**31)


@given(seeds, st.sampled_from([5, 300]))
def test_sorting_agrees_with_numpy(seed, count):
    random = np.random.default_rng(seed)
    pool = [
        0.0,
        -0.0,
        np.inf,
        -np.inf,
        1,
        1 + 2**-52,
        -1,
        -1 - 2**-52,
        1e-300,
        *random.normal(size=40),
    ]
    values = random.choice(pool, (2, count))
    with enable_x64(True):
        on_device = jnp.asarray(values)
        np.testing.assert_array_equal(arrays.argsort(on_device), np.argsort(values, kind="stable"))
        np.testing.assert_array_equal(arrays.sort(on_device), np.sort(values))
        np.testing.assert_array_equal(arrays.argmin(on_device), np.argmin(values, axis=1))


@given(seeds, st.sampled_from([1, 32, 33, 95]))
def test_packing_agrees_with_numpy(seed, length):
    bits = np.random.default_rng(seed).integers(0, 2, (45, length))
    words = packing.pack(bits)
    octets = np.packbits(np.pad(bits, ((0, 0), (0, -length % 32))), axis=1, bitorder="little")
    np.testing.assert_array_equal(words, octets.view("<u4"))
    np.testing.assert_array_equal(packing.unpack(words, length), bits)
    np.testing.assert_array_equal(packing.count_ones(words), bits.sum(axis=1))
    transposed = packing.transpose(words, length)
    np.testing.assert_array_equal(packing.unpack(transposed, 45), bits.T)


@given(st.lists(st.booleans(), min_size=4, max_size=4))
def test_the_first_choice_that_applies_is_taken(conditions):
    choices = [(jnp.int32(number), jnp.full(2, number / 2)) for number in range(5)]
    number, halves = arrays.first_that_applies(np.array(conditions), choices[:4], choices[4])
    assert number == [*conditions, True].index(True) and halves.tolist() == [int(number) / 2] * 2


def test_prefix_masks():
    masks = packing.prefix_mask(jnp.arange(97), 3)
    np.testing.assert_array_equal(packing.unpack(masks, 96), np.tri(97, 96, -1))


def test_uniform_and_normal_draws_have_their_distributions(x64):
    assert stats.kstest(draws.uniform(KEY, (200_000,)), "uniform").pvalue > 1e-3
    assert stats.kstest(draws.normal(KEY, (200_000,)), "norm").pvalue > 1e-3
    assert stats.kstest(draws.bell(KEY, (200_000,)), "norm").statistic < 0.015


def test_bits_are_independent_across_positions_neighbours_keys_and_turns():
    count, other = 50_000, jax.random.key(1)
    streams = (
        draws.words(KEY, (count, 2)),
        draws.words(other, (count, 2)),
        draws.words(KEY, (count, 2), turn=1),
    )
    bits = np.asarray(packing.unpack(jnp.concatenate(streams, axis=1), 192), float)
    assert np.abs(bits.mean(axis=0) - 0.5).max() < 5 * 0.5 / count**0.5
    assert np.abs(np.corrcoef(bits.T) - np.eye(192)).max() < 5 / count**0.5


@pytest.mark.parametrize("bound", [7, 65_535, 70_000, jnp.int32(7)])
def test_integers_are_uniform(bound):
    counts = np.bincount(draws.integers(KEY, (1_000_000,), bound), minlength=int(bound))
    assert len(counts) == bound
    assert stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize("size", [4, 50])
def test_categorical_follows_its_weights(size):
    weights = np.arange(size) % 3 * 1.0
    counts = np.bincount(draws.categorical(KEY, jnp.asarray(weights), (50_000,)), minlength=size)
    assert not counts[weights == 0].any()
    assert (
        stats.chisquare(counts[weights > 0], 50_000 * weights[weights > 0] / weights.sum()).pvalue
        > 1e-3
    )


def test_permutations_are_uniform():
    orders, counts = np.unique(draws.permutations(KEY, (24_000, 4)), axis=0, return_counts=True)
    assert np.all(np.sort(orders) == np.arange(4))
    assert len(orders) == 24 and stats.chisquare(counts).pvalue > 1e-3
    np.testing.assert_array_equal(np.sort(draws.permutations(KEY, (5000,))), np.arange(5000))


def test_a_key_made_from_a_small_seed_starts_with_no_extreme_draw():
    first = np.array([draws.uniform(jax.random.key(seed), (2,)) for seed in range(100)])
    assert first.min() > 1e-4 and first.max() < 1 - 1e-4
    assert stats.kstest(first.ravel(), "uniform").pvalue > 1e-3


def test_normal_draws_end_at_5_3_deviations(monkeypatch):
    extremes = jnp.array([0, 2**32 - 1], jnp.uint32)
    monkeypatch.setattr("jaxeda.kernels.draws.words", lambda *_: extremes)
    np.testing.assert_allclose(draws.normal(KEY, (2,)), [-5.3, 5.3], atol=0.01)


@pytest.mark.parametrize("sorter", [arrays.sort, arrays.argsort], ids=["sort", "argsort"])
def test_a_tpu_never_reads_the_bits_of_a_float64(sorter, x64):
    def reads_bits(platform):
        exported = jax.export.export(jax.jit(sorter), platforms=[platform])(np.zeros(300))
        return "bitcast_convert" in exported.mlir_module()

    assert reads_bits("cpu") and not reads_bits("tpu")


@given(seeds, st.sampled_from([1, 32, 45, 200]))
def test_running_totals_agree_with_numpy(seed, length):
    values = np.random.default_rng(seed).integers(0, 3, (2, length))
    np.testing.assert_array_equal(packing.running_count(values > 0), np.cumsum(values > 0, axis=1))
    np.testing.assert_array_equal(arrays.running_sum(arrays.real(values)), values.cumsum(axis=1))


@given(st.integers(0, 2**32 - 1), st.sampled_from([1, 3, 5, 9]))
def test_the_lowest_are_those_of_a_stable_sort(seed, count):
    values = np.random.default_rng(seed).choice([-np.inf, 0, 1, 2, np.inf], 7).astype(np.float32)
    expected = np.argsort(values, kind="stable")[:count]
    np.testing.assert_array_equal(arrays.lowest(values, count), expected)
