"""Our keys are JAX's, bit for bit."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxeda.kernels import keys

WORDS = st.integers(0, 2**32 - 1)


def assert_same(ours, theirs):
    assert ours.dtype == theirs.dtype
    np.testing.assert_array_equal(jax.random.key_data(ours), jax.random.key_data(theirs))


@given(WORDS, WORDS, st.sampled_from([1, 2, 6]))
def test_split_and_fold_in_agree_with_jax(first, second, number):
    key = jax.random.wrap_key_data(np.array([first, second], np.uint32))
    assert_same(keys.split(key, number), jax.random.split(key, number))
    assert_same(keys.fold_in(key, number), jax.random.fold_in(key, number))


def test_a_batch_of_keys_agrees_with_jax(x64):
    batch = jax.random.split(jax.random.key(2**40), 300)
    assert_same(jax.vmap(keys.split)(batch), jax.vmap(jax.random.split)(batch))


@pytest.mark.parametrize("make", [jax.random.PRNGKey, lambda n: jax.random.key(n, impl="rbg")])
def test_other_kinds_of_key_keep_their_kind(make):
    assert_same(keys.split(make(3)), jax.random.split(make(3)))
    assert_same(keys.fold_in(make(3), 1), jax.random.fold_in(make(3), 1))


def test_the_older_way_of_splitting_is_followed():
    key = jax.random.key(3)
    with jax.threefry_partitionable(False):
        assert_same(keys.split(key, 3), jax.random.split(key, 3))
