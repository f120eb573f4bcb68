"""Array helpers that behave well under `vmap` and on every device."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

T = TypeVar("T")
_FEW = 4


def library_of(array: Any) -> Any:
    """`jax.numpy` for one of JAX's arrays, and otherwise NumPy."""
    # The test for JAX's arrays is slow, and the host's loop asks in every round.
    return np if type(array) is np.ndarray or not isinstance(array, Array) else jnp


def has_tracers(tree: Any) -> bool:
    """Whether any leaf of a pytree is traced."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def real(value: Any) -> Array:
    """`value` in the working precision: float64 under `jax.enable_x64`, otherwise float32."""
    return jnp.asarray(value).astype(float)


def as_arrays(tree: T) -> T:
    """The pytree with the types that JAX would give its leaves, which stay where they are."""

    def array(leaf: Any) -> Any:
        leaf = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
        dtype: Any = jax.dtypes.canonicalize_dtype(leaf.dtype, allow_extended_dtype=True)
        return leaf if dtype == leaf.dtype else np.asarray(leaf, dtype)

    return jax.tree.map(array, tree)


def indices(count: int) -> Array:
    """0, 1, ..., count - 1 as int32, the type of every index and counter."""
    return jnp.arange(count, dtype=jnp.int32)


def count_true(mask: Array, axis: int | None = None) -> Array:
    """The number of true entries, as int32."""
    return jnp.sum(mask, axis=axis, dtype=jnp.int32)


def matmul(a: Array, b: Array) -> Array:
    """A matrix product that a GPU may not round to TF32."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def sums(arrays: Sequence[Array], axis: int) -> Sequence[Array]:
    """The sums of several arrays of one shape, in one pass.

    XLA's CPU back end fuses such a sum with the code that makes its terms, whereas it stores the
    terms of a single long sum first.
    """

    def add(a: Sequence[Array], b: Sequence[Array]) -> tuple[Array, ...]:
        return tuple(x + y for x, y in zip(a, b, strict=True))

    zeros = tuple(jnp.zeros((), array.dtype) for array in arrays)
    return lax.reduce(tuple(arrays), zeros, add, (axis,))


def running_sum(values: Array) -> Array:
    """`cumsum` of finite floats along the last axis. A short one is faster as a matrix product."""
    length = values.shape[-1]
    if length > 128:
        return jnp.cumsum(values, axis=-1)
    return matmul(values, jnp.triu(jnp.ones((length, length), values.dtype)))


def divide(a: Array, b: Array) -> Array:
    """a / b, and 0 where b is 0."""
    return jnp.where(b == 0, 0, a / jnp.where(b == 0, 1, b))


def first_true(mask: Array, axis: int = -1) -> Array:
    """The index of the first true entry along `axis`, or the last index if there is none."""
    index = lax.broadcasted_iota(jnp.int32, mask.shape, axis % mask.ndim)
    return jnp.min(jnp.where(mask, index, mask.shape[axis] - 1), axis=axis)


def argmin(values: Array, axis: int = -1) -> Array:
    """`jnp.argmin` as two plain reductions, which a CPU runs several times as fast."""
    return first_true(values == jnp.min(values, axis=axis, keepdims=True), axis)


def argmax(values: Array, axis: int = -1) -> Array:
    """See `argmin`."""
    return first_true(values == jnp.max(values, axis=axis, keepdims=True), axis)


def _flip_negatives(bits: Array) -> Array:
    """Between a float's bits and an integer that sorts as the float does, in either direction."""
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


def _sortable(values: Array) -> Array:
    integer = jnp.int64 if values.dtype == jnp.float64 else jnp.int32
    return _flip_negatives(lax.bitcast_convert_type(jnp.where(values == 0, 0, values), integer))


def _where_integers_sort_fast(
    by_integers: Callable[[Array], Array], plain: Callable[[Array], Array], values: Array
) -> Array:
    """A TPU only emulates float64, so its bits are read only on a CPU or an NVIDIA GPU."""
    if values.dtype != jnp.float64:
        return by_integers(values)
    return lax.platform_dependent(values, cpu=by_integers, cuda=by_integers, default=plain)


def _sort_integers(values: Array) -> Array:
    ordered = lax.sort(_sortable(values), is_stable=False)
    return lax.bitcast_convert_type(_flip_negatives(ordered), values.dtype)


def sort(values: Array) -> Array:
    """Sort floats along the last axis. XLA's CPU sort is far faster on one array of integers."""
    return _where_integers_sort_fast(_sort_integers, lax.sort, values)


def _places(values: Array) -> Array:
    return lax.broadcasted_iota(jnp.int32, values.shape, values.ndim - 1)


def _plain_order(values: Array) -> Array:
    return lax.sort((values, _places(values)), num_keys=1, is_stable=True)[1]


def _radix_order(values: Array) -> Array:
    """Order by each half of the float64 numbers in turn, so that both sorts are of one array."""

    def order_by(half: Array) -> Array:
        tagged = (half << 32) | _places(values).astype(jnp.int64)
        return (lax.sort(tagged, is_stable=False) & 0x7FFFFFFF).astype(jnp.int32)

    keys = _sortable(values)
    by_low = order_by((keys & 0xFFFFFFFF) - 2**31)
    return jnp.take_along_axis(by_low, order_by(jnp.take_along_axis(keys >> 32, by_low, -1)), -1)


def argsort(values: Array) -> Array:
    """The stable ascending order along the last axis, as int32."""
    if values.dtype != jnp.float64 or values.shape[-1] < 256:
        return _plain_order(values)
    return _where_integers_sort_fast(_radix_order, _plain_order, values)


def lowest(values: Array, count: int) -> Array:
    """`argsort(values)[:count]` of (n,) numbers. A few are found without a sort."""
    if count > _FEW:
        return argsort(values)[:count]
    left, found = jnp.ones(len(values), bool), []
    for _ in range(min(count, len(values))):
        found.append(first_true(left & (values == jnp.min(values, where=left, initial=jnp.inf))))
        left &= indices(len(values)) != found[-1]
    return jnp.stack(found)


def take(tree: T, index: Array | int | slice) -> T:
    """The same rows of every array in a pytree."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def get(array: Array, index: Array, axis: int = 0) -> Array:
    """`array[index]` for an index known to be in range, which saves operations in tight loops."""
    return lax.dynamic_index_in_dim(
        array, index, axis, keepdims=False, allow_negative_indices=False
    )


def gather(array: Array, rows: Array) -> Array:
    """`array[rows]` for indices known to be in range."""
    return jnp.asarray(array).at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def by_column(array: Array, rows: Array) -> Array:
    """`array[rows[i, j], j]` for (m, d) indices known to be in range."""
    width = array.shape[1]
    return gather(array.reshape(-1), rows * width + indices(width)[None])


def put(array: Array, index: Array, value: Array) -> Array:
    """`array.at[index].set(value)` for an index known to be in range."""
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def stored(arrays: T) -> T:
    """The arrays, computed once and kept, where XLA would fuse their computation into their users.

    JAX 0.10 drops an `optimization_barrier` before it fuses, but never fuses into a loop. This
    loop negates them twice.
    """

    def negated(array: Array) -> Array:
        return ~array if array.dtype == bool else -array

    return lax.fori_loop(0, 2, lambda _, values: jax.tree.map(negated, values), arrays)


def select(condition: Array, if_true: T, if_false: T) -> T:
    """`jnp.where` over pytrees, with `condition` matched to the leading axes."""

    def choose(a: Array, b: Array) -> Array:
        if jnp.ndim(condition) == 0:
            return jnp.where(condition, a, b)
        spare = (1,) * (max(jnp.ndim(a), jnp.ndim(b)) - jnp.ndim(condition))
        return jnp.where(jnp.reshape(condition, jnp.shape(condition) + spare), a, b)

    return jax.tree.map(choose, if_true, if_false)


def first_that_applies(conditions: Sequence[Array], choices: Sequence[T], otherwise: T) -> T:
    """The pytree of the first true condition. Each condition is computed in one kernel only."""
    number = jnp.int32(len(choices))
    for place in reversed(range(len(choices))):
        number = jnp.where(conditions[place], place, number)
    number = stored(number)
    return stored(jax.tree.map(lambda *leaves: lax.select_n(number, *leaves), *choices, otherwise))
