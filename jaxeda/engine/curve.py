"""The curve of a run: its best cost so far at fixed counts of evaluations."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.kernels.arrays import count_true, gather, get, indices
from jaxeda.kernels.lanes import by_path
from jaxeda.kernels.packing import WORD, running_count

# The counts: 20 for each power of ten.
MARKS = np.unique(np.round(10 ** (np.arange(261) / 20)).astype(np.int64))


def _most_marks(rows: int) -> int:
    """The most marks that one batch of this many rows can pass."""
    return int(np.max(np.searchsorted(MARKS, MARKS + rows) - np.arange(len(MARKS))))


def _best_of_first(counts: Array, valid: Array, costs: Array) -> Array:
    """For each count, the lowest cost among that many of the first valid rows.

    The rows are cut into tiles, so that each count has to look inside only one.
    """
    spare = (0, -len(costs) % WORD if len(costs) > WORD else 0)
    shape = -1, min(len(costs), WORD)
    ordinals = running_count(jnp.pad(valid, spare)).reshape(shape)
    tiles = jnp.pad(costs, spare, constant_values=jnp.inf).reshape(shape)
    before = jnp.pad(lax.cummin(jnp.min(tiles, axis=1))[:-1], (1, 0), constant_values=jnp.inf)
    tile = count_true(ordinals[:-1, -1:] < counts[None, :], axis=0)
    inside = jnp.where(gather(ordinals, tile) <= counts[:, None], gather(tiles, tile), jnp.inf)
    return jnp.minimum(gather(before, tile), jnp.min(inside, axis=1))


def note_marks(
    curve: Array, best_before: Array, marks: Array, spent: Array, valid: Array, costs: Array
) -> Array:
    """The curve with the best cost at each mark that a batch passes.

    The batch follows `spent` evaluations. The costs of rows that are not valid are infinite.
    """
    first = count_true(marks <= spent)
    total = spent + count_true(valid)

    def one_by_one() -> Array:
        def passed(carry: tuple[Array, Array]) -> Array:
            return (carry[0] < len(marks)) & (get(marks, carry[0]) <= total)

        def note(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            place, curve = carry
            best = jnp.min(jnp.where(running_count(valid) <= marks[place] - spent, costs, jnp.inf))
            return place + 1, curve.at[place].set(jnp.minimum(best, best_before))

        return lax.while_loop(passed, note, (first, curve))[1]

    def all_at_once() -> Array:
        places = first + indices(_most_marks(len(costs)))
        best = _best_of_first(marks.at[places].get(mode="clip") - spent, valid, costs)
        places = jnp.where(places < count_true(marks <= total), places, len(marks))
        return curve.at[places].set(jnp.minimum(best, best_before), mode="drop")

    return by_path(single=one_by_one, batched=all_at_once)
