"""Control flow for the two paths that a run can take.

On the *single* path a run has a core to itself, and its loops stop the moment that it is done.
On the *batched* path, which a GPU takes, runs are the lanes of a `vmap`. There a loop goes on
while any lane needs it, and makes several passes for each look at its condition, since every look
is a wait for the host. Both paths compute the same values, up to rounding.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.kernels.arrays import select, stored, take

T = TypeVar("T")

_FEW_PASSES = 16
# On the single path a step is only ever made while it is active, so nothing need be masked.
ALWAYS: Any = np.True_
_BATCHED = jax.make_user_context(None)


def on_path(batched: bool) -> AbstractContextManager[Any]:
    """A block in which code is traced for one path. `jit` keeps the two paths' traces apart."""
    return _BATCHED(batched)


def by_path(*, single: Callable[[], T], batched: Callable[[], T]) -> T:
    """The value of one of two forms. Outside `on_path`, only a CPU gets `single`."""
    if _BATCHED.value is not None:
        return batched() if _BATCHED.value else single()

    def on_cpu() -> T:
        with on_path(False):
            return single()

    def elsewhere() -> T:
        with on_path(True):
            return batched()

    return lax.platform_dependent(cpu=on_cpu, default=elsewhere)


@jax.custom_batching.custom_vmap
def lane_max(value: Array) -> Array:
    """The largest of a scalar's values in the lanes of all enclosing `vmap`s.

    `vmap` leaves a loop alone if its condition is the same in all lanes. Otherwise it selects
    between the old and the new value of all that the loop carries, on every pass.
    """
    return value


@lane_max.def_vmap
def _reduce_lanes(size: int, in_batched: list[bool], value: Array) -> tuple[Array, bool]:
    return lane_max(jnp.max(value)), False  # calling it again reduces the outer lanes too


def repeat(
    unfinished: Callable[[T], Array], step: Callable[[T, Array], T], value: T, passes: int = 1
) -> T:
    """Apply `step(value, active)` for as long as `unfinished(value)`.

    On the batched path it is applied in blocks of `passes` until all lanes have finished. In a
    lane that is not `active`, a step must change nothing that matters. Mask the row that it
    writes, not the whole array.
    """

    def masked(value: T) -> T:
        return step(value, unfinished(value))

    def block(value: T) -> T:
        return lax.fori_loop(0, passes, lambda _, value: masked(value), value)

    return by_path(
        single=lambda: lax.while_loop(unfinished, lambda v: step(v, ALWAYS), value),
        batched=lambda: lax.while_loop(
            lambda value: lane_max(unfinished(value)), block if passes > 1 else masked, value
        ),
    )


def count_up(
    count: Array, step: Callable[[Array, T, Array], T], value: T, most: int | None = None
) -> T:
    """Apply `step(index, value, active)` for each index below `count`. See `repeat`.

    If `most`, a bound on `count`, is small, the batched path makes that many passes with no wait.
    """
    zero = np.int32(0)

    def for_all_lanes() -> T:
        end = np.int32(most) if most is not None and most <= _FEW_PASSES else lane_max(count)
        return lax.fori_loop(zero, end, lambda i, v: step(i, v, i < count), value)

    return by_path(
        single=lambda: lax.fori_loop(zero, count, lambda i, v: step(i, v, ALWAYS), value),
        batched=for_all_lanes,
    )


def if_needed(condition: Array, update: Callable[[T, Array], T], value: T) -> T:
    """`update(value, active)` if `condition` holds in any lane. See `repeat`.

    This is a loop of at most one pass. Unlike `lax.cond`, it leaves large arrays in place.
    """

    def once(needed: Array, active: Array) -> T:
        def step(carry: tuple[Array, T]) -> tuple[Array, T]:
            return jnp.bool_(False), update(carry[1], active)

        return lax.while_loop(lambda carry: carry[0], step, (needed, value))[1]

    return by_path(
        single=lambda: once(condition, ALWAYS),
        batched=lambda: once(lane_max(condition), condition),
    )


def only_if(active: Array, new: T, old: T) -> T:
    """`new` in an active lane and otherwise `old`, at no cost for the arrays that they share."""
    if active is ALWAYS:
        return new
    return jax.tree.map(lambda a, b: b if a is b else select(active, a, b), new, old)


def put_if(active: Array, array: Array, place: tuple[Array, ...], value: Array) -> Array:
    """`array.at[place].set(value)` in an active lane. On the single path it must be active."""

    def always() -> Array:
        start = place + (jnp.int32(0),) * value.ndim
        block = lax.expand_dims(value, range(len(place)))
        return lax.dynamic_update_slice(array, block, start, allow_negative_indices=False)

    def masked() -> Array:
        nowhere_unless_active = jnp.where(active, place[0], len(array)), *place[1:]
        return array.at[nowhere_unless_active].set(value, mode="drop", wrap_negative_indices=False)

    return by_path(single=always, batched=masked)


def when(condition: Array, update: Callable[[T], T], value: T) -> T:
    """`update(value)` if `condition`, otherwise `value`. It is skipped unless a lane needs it.

    `update` then runs in all lanes, so a costly branch inside it should test `condition` too.
    """
    return if_needed(condition, lambda old, active: only_if(active, update(old), old), value)


def if_seldom(condition: Array, update: Callable[[T], T], value: T) -> T:
    """`when` for a rare step that changes little. It costs one wait, whether it runs or not."""

    def in_all_lanes(old: T) -> T:
        return only_if(condition, update(old), old)

    return by_path(
        single=lambda: when(condition, update, value),
        batched=lambda: lax.cond(lane_max(condition), in_all_lanes, lambda old: old, value),
    )


def if_due(condition: Array, update: Callable[[T], T], value: T) -> T:
    """`when` for a step that some lane needs in most rounds. The batched path makes no wait."""
    return by_path(
        single=lambda: when(condition, update, value),
        batched=lambda: only_if(condition, update(value), value),
    )


def decided(choice: T) -> T:
    """A choice that steers many `if_due`s, which the batched path would compute anew for each."""
    return by_path(single=lambda: choice, batched=lambda: stored(choice))


def unless_idle(condition: Array, update: Callable[[T, Array], T], value: T) -> T:
    """`if_due` for an `update(value, active)` that masks its own writes, as in `repeat`."""
    return by_path(
        single=lambda: if_needed(condition, update, value),
        batched=lambda: update(value, condition),
    )


def map_uneven(fn: Callable[[Any], T], inputs: Any) -> T:
    """Map a function whose running time depends on its input over the leading axis.

    The single path takes the items in turn, so that each stops when it is done.
    """
    if len(jax.tree.leaves(inputs)[0]) == 1:
        return jax.tree.map(lambda leaf: leaf[None], fn(take(inputs, 0)))
    return by_path(single=lambda: lax.map(fn, inputs), batched=lambda: jax.vmap(fn)(inputs))
