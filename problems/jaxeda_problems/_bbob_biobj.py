"""COCO's suite bbob-biobj (Brockhoff, Auger, Hansen and Tušar 2022): pairs of BBOB functions."""

import itertools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from jaxeda import Problem
from jaxeda.core import checks
from jaxeda_problems._bbob import bbob

_PAIRS = list(itertools.combinations_with_replacement((1, 2, 6, 8, 13, 14, 15, 17, 20, 21), 2))
_IRREGULAR = {1: (2, 4), 2: (3, 5), 9: (19, 21), 15: (31, 34)}
_INSTANCES = 15


def halves_of(number: int, dim: int, instance: int) -> list[Problem]:
    """The two BBOB problems."""
    if checks.whole_number("number", number) > len(_PAIRS):
        raise ValueError(f"number must be from 1 to {len(_PAIRS)}, got {number}")
    if checks.whole_number("instance", instance) > _INSTANCES:
        raise ValueError(f"instance must be from 1 to {_INSTANCES}, got {instance}")
    instances = _IRREGULAR.get(instance, (2 * instance + 1, 2 * instance + 2))
    return [bbob(n, dim, own) for n, own in zip(_PAIRS[number - 1], instances, strict=True)]


def _both(first: Callable[[Array], Array], second: Callable[[Array], Array], x: Array) -> Array:
    return jnp.stack([first(x), second(x)])


def bbob_biobj(number: int, dim: int = 10, instance: int = 1) -> Problem:
    """Function F1 to F55, with two objectives that are minimised and have the values of COCO.

    The box is [-5, 5], which holds the optima of both. COCO itself allows [-100, 100].

    Args:
        instance: 1 to 15. COCO has reference values for the first ten.

    >>> bbob_biobj(1, dim=2).evaluate([0, 0]).round(2)
    array([[ 418.03, -149.94]])
    """
    first, second = halves_of(number, dim, instance)
    fn, name = Partial(_both, first.fn, second.fn), f"bbob-biobj-f{number}-i{instance}"
    return Problem(fn, first.space, objectives=2, host=False, name=name)
