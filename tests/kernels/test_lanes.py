import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax

import programs
from jaxeda.kernels import lanes

both_paths = pytest.mark.parametrize("batched", [False, True])
grids = st.lists(st.integers(0, 40), min_size=6, max_size=6).map(
    lambda numbers: np.array(numbers, np.int32).reshape(2, 3)
)


def in_nested_lanes(fn, batched, numbers):
    with lanes.on_path(batched):
        return np.asarray(jax.jit(jax.vmap(jax.vmap(fn)))(numbers))


def halvings(number):
    def halve(carry, active):
        return lanes.only_if(active, (carry[0] // 2, carry[1] + 1), carry)

    return lanes.repeat(lambda carry: carry[0] > 0, halve, (number, 0), passes=4)[1]


def sums_below(number):
    def add(index, total, active):
        return total + jnp.where(active, index, 0)

    zero = jnp.int32(0)
    return lanes.count_up(number, add, zero) + lanes.count_up(number % 5, add, zero, most=4)


def doubled_if_odd(number):
    return lanes.when(number % 2 == 1, lambda value: 2 * value, number)


@both_paths
@given(grids)
def test_loops_agree_with_python(batched, numbers):
    for fn, plain in (
        (halvings, int.bit_length),
        (sums_below, lambda n: sum(range(n)) + sum(range(n % 5))),
        (doubled_if_odd, lambda n: n * (1 + n % 2)),
    ):
        found = in_nested_lanes(fn, batched, numbers)
        assert found.ravel().tolist() == [plain(n) for n in numbers.ravel().tolist()]


def test_a_branch_that_no_lane_needs_is_skipped():
    calls = []

    def rarely(number):
        return lanes.when(number > 9, lambda n: jax.debug.callback(calls.append, 1) or n, number)

    in_nested_lanes(rarely, True, np.zeros((2, 2), np.int32))
    assert not calls
    in_nested_lanes(rarely, True, np.array([[0, 0], [0, 10]], np.int32))
    assert calls


def test_the_path_follows_the_block_or_else_the_platform():
    which = jax.jit(lambda: lanes.by_path(single=lambda: 111, batched=lambda: 222))
    for batched, expected in ((True, 222), (False, 111)):
        with lanes.on_path(batched):
            assert which() == expected
    assert which() == 111
    for_a_gpu = jax.export.export(which, platforms=["cuda"])().mlir_module()
    assert "dense<222>" in for_a_gpu and "dense<111>" not in for_a_gpu


def test_the_checks_of_batched_programs_find_selections():
    def plain(row):
        return lax.while_loop(lambda row: row[0] < 9, lambda row: row + 1, row)

    def masked_whole(row):
        return lanes.repeat(lambda r: r[0] < 9, lambda r, on: lanes.only_if(on, r + 1, r), row, 2)

    with lanes.on_path(True):
        first, second = (
            jax.make_jaxpr(jax.vmap(fn))(jnp.zeros((2, 50))).jaxpr for fn in (plain, masked_whole)
        )
    assert len(programs.loops_by_lane(first)) == 1 and programs.loops_by_lane(second) == []
    assert programs.selected_carries(second, large=100) == [(2, 50)]
    assert programs.selected_carries(second, large=101) == []
