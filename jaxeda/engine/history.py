"""The history of a run: its best cost so far at fixed counts of evaluations."""

import bisect
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.kernels.arrays import count_true, gather, get, indices
from jaxeda.kernels.lanes import by_path
from jaxeda.kernels.packing import WORD, running_count

# The counts of evaluations: 20 for each power of ten.
COUNTS = np.unique(np.round(10 ** (np.arange(261) / 20)).astype(np.int64))

_LISTED = COUNTS.tolist()


def _most_counts(rows: int) -> int:
    """The most counts that one batch of this many rows can pass."""
    return int(np.max(np.searchsorted(COUNTS, COUNTS + rows) - np.arange(len(COUNTS))))


def _best_of_first(lengths: Array, valid: Array, costs: Array) -> Array:
    """For each length, the lowest cost among that many of the first valid rows.

    The rows are cut into tiles, so that each length has to look inside only one.
    """
    spare = (0, -len(costs) % WORD if len(costs) > WORD else 0)
    shape = -1, min(len(costs), WORD)
    ordinals = running_count(jnp.pad(valid, spare)).reshape(shape)
    tiles = jnp.pad(costs, spare, constant_values=jnp.inf).reshape(shape)
    before = jnp.pad(lax.cummin(jnp.min(tiles, axis=1))[:-1], (1, 0), constant_values=jnp.inf)
    tile = count_true(ordinals[:-1, -1:] < lengths[None, :], axis=0)
    inside = jnp.where(gather(ordinals, tile) <= lengths[:, None], gather(tiles, tile), jnp.inf)
    return jnp.minimum(gather(before, tile), jnp.min(inside, axis=1))


def history_after(
    history: Array,
    best_before: Array,
    counts: Array,
    spent: Array,
    valid: Array | None,
    costs: Array,
) -> Array:
    """The history with the best cost at each count that a batch passes.

    The batch follows `spent` evaluations. The costs of rows that are not valid are infinite. On the
    host, `valid` is None and all rows count.
    """
    if valid is None:
        return _on_host(history, best_before, spent, costs)
    first = count_true(counts <= spent)
    total = spent + count_true(valid)

    def one_by_one() -> Array:
        def passed(carry: tuple[Array, Array]) -> Array:
            return (carry[0] < len(counts)) & (get(counts, carry[0]) <= total)

        def note(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            place, history = carry
            best = jnp.min(jnp.where(running_count(valid) <= counts[place] - spent, costs, jnp.inf))
            return place + 1, history.at[place].set(jnp.minimum(best, best_before))

        return lax.while_loop(passed, note, (first, history))[1]

    def all_at_once() -> Array:
        places = first + indices(_most_counts(len(costs)))
        best = _best_of_first(counts.at[places].get(mode="clip") - spent, valid, costs)
        places = jnp.where(places < count_true(counts <= total), places, len(counts))
        return history.at[places].set(jnp.minimum(best, best_before), mode="drop")

    return by_path(single=one_by_one, batched=all_at_once)


def _on_host(history: Any, best_before: Any, spent: Any, costs: Any) -> Any:
    first, end = bisect.bisect(_LISTED, spent), bisect.bisect(_LISTED, spent + len(costs))
    if first < end:
        lowest = np.minimum(np.minimum.accumulate(costs), best_before)
        history = history.copy()
        history[first:end] = lowest[COUNTS[first:end] - spent - 1]
    return history
