"""The mixed deceptive concatenations of the GePIM paper."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxeda import Problem
from jaxeda.core import checks
from jaxeda.kernels.arrays import get, indices
from jaxeda.kernels.packing import WORD, word_count
from jaxeda_problems._binary import packed_problem

# Table 1: a block's value in hundredths, by its number of ones.
_BLOCKS = {
    "3l": (33, 17, 0, 100),
    "3lh": (98, 49, 0, 100),
    "3h": (333, 167, 0, 1000),
    "3hh": (980, 490, 0, 1000),
    "5l": (40, 30, 20, 10, 0, 100),
    "5lh": (99, 74, 49, 25, 0, 100),
    "5h": (400, 300, 200, 100, 0, 1000),
    "5hh": (988, 741, 494, 247, 0, 1000),
}
# Table 2: how many blocks of each kind.
_CASES = (
    {"3l": 50, "5l": 30},
    {"3lh": 50, "5lh": 30},
    {"3l": 15, "3h": 35, "5l": 9, "5h": 21},
    {"3lh": 15, "3hh": 35, "5lh": 9, "5hh": 21},
    {"5l": 60},
    {"5lh": 60},
    {"5l": 18, "5h": 42},
    {"5lh": 18, "5hh": 42},
)
_LENGTH, _TAIL = 600, 300
_VALUE_BITS = 10
_READS_IN_ONE_LOOP = 40  # with many more, a CPU's compiler no longer vectorises the loop


def _value(word_of: Array, masks: Array, tables: Array, tail: Array, genes: Array) -> Array:
    """Block b owns the bits `masks[b]` of the words `word_of[b]`.

    Its table is two words that hold three values each. Many blocks go into each vector loop over
    the strings.
    """
    words = genes.T

    def ones_in(place: Array, mask: Array) -> Array:
        return lax.population_count(get(words, place) & mask).astype(jnp.int32)

    def add_block(total: Array, block: tuple[Array, Array, Array]) -> tuple[Array, None]:
        places, masks, table = block
        ones = sum(map(ones_in, places, masks), jnp.int32(0))
        three = jnp.where(ones < 3, table[0], table[1])
        value = three >> _VALUE_BITS * jnp.where(ones < 3, ones, ones - 3)
        return total + _TAIL // 100 * (value & 2**_VALUE_BITS - 1), None

    in_tail = sum(map(ones_in, indices(len(tail)), tail), jnp.int32(0))
    together = _READS_IN_ONE_LOOP // word_of.shape[1]
    total = lax.scan(add_block, in_tail, (word_of, masks, tables), unroll=together)[0]
    whole, rest = jnp.divmod(total, _TAIL)
    return whole.astype(float) + rest.astype(float) / _TAIL  # exact at the optimum


def _word_masks(positions: np.ndarray) -> np.ndarray:
    masks = np.zeros(word_count(_LENGTH), np.uint32)
    np.bitwise_or.at(masks, positions // WORD, (1 << positions % WORD).astype(np.uint32))
    return masks


def mixed_traps(case: int, shuffle: int | None = None) -> Problem:
    """Test case 1 to 8: 300 bits of 3- and 5-bit traps, then a 300-bit OneMax worth 1. Maximised.

    Args:
        case: The row of the paper's Table 2.
        shuffle: A seed. Gene i of the plain problem then sits at position
            `numpy.random.RandomState(shuffle).permutation(600)[i]`.

    >>> mixed_traps(5).evaluate([np.zeros(600), np.ones(600)])
    array([24., 61.])
    """
    if checks.whole_number("case", case) > len(_CASES):
        raise ValueError(f"case must be from 1 to {len(_CASES)}, got {case}")
    place, name = np.arange(_LENGTH), f"traps-{int(case)}"
    if shuffle is not None:
        seed = checks.whole_number("shuffle", shuffle, minimum=0)
        place, name = np.random.RandomState(seed).permutation(_LENGTH), f"{name}-shuffle-{seed}"
    blocks = [_BLOCKS[kind] for kind, count in _CASES[int(case) - 1].items() for _ in range(count)]
    *members, tail = np.split(place, np.cumsum([len(block) - 1 for block in blocks]))
    masks = np.stack([_word_masks(positions) for positions in members])
    most_words = np.count_nonzero(masks, axis=1).max()
    word_of = np.argsort(masks == 0, axis=1, kind="stable")[:, :most_words]
    values = np.array([block + (0,) * (6 - len(block)) for block in blocks])
    tables = values.reshape(-1, 2, 3) @ 2 ** (_VALUE_BITS * np.arange(3))
    arrays = word_of.astype(np.int32), np.take_along_axis(masks, word_of, 1), np.int32(tables)
    return packed_problem(
        Partial(_value, *arrays, _word_masks(tail)),
        _LENGTH,
        maximize=True,
        name=name,
        optimum=sum(block[-1] for block in blocks) / 100 + 1,
        solution=np.ones(_LENGTH, np.int32),
    )
