"""Which algorithm a search gets if its user names none."""

import contextlib
import dataclasses
import math
import os
from pathlib import Path
from typing import Any

from jaxeda.algorithms import (
    GOMEA,
    AdaptiveES,
    AdaptiveIrBOA,
    AdaptiveP3,
    GuidedAnnealing,
    ParetoAnnealing,
    ParetoES,
    ParetoP3,
)
from jaxeda.engine.saving.checkpoint import algorithm_in
from jaxeda.objective.compiled import SHARED
from jaxeda.protocol.algorithm import Algorithm
from jaxeda.spaces.box import Box
from jaxeda.spaces.permutation import Permutation
from jaxeda.spaces.space import Space
from jaxeda.spaces.trees import Tree

_MANY_UNDER_NOISE, _MANY_NOISY_WEIGHTS = 100, 40  # variables
_MANY_WEIGHTS, _VERY_MANY_WEIGHTS = 200, 20_000
_ENOUGH_TO_LEARN = 200  # evaluations for each variable, from which a richer model pays
_PAIRS = 16, 1024
# The generations that a larger population must leave.
_UNDER_NOISE, _ON_ACCELERATOR = 1000, 200


@dataclasses.dataclass(frozen=True, kw_only=True)
class Circumstances:
    """What is known before a search, apart from its space.

    Attributes:
        is_exacting: Whether it has constraints or a `tol`.
    """

    objectives: int = 1
    noisy: bool | str = False
    is_exacting: bool = False
    evaluations: int | None = None
    generations: int | None = None
    on_accelerator: bool = False


def default_algorithm(
    space: Space,
    checkpoint: str | os.PathLike[str] | None = None,
    known: Circumstances = Circumstances(),
) -> Algorithm:
    """The best algorithm for what is known.

    A checkpoint that another default has begun, under another budget or release, goes on with that.
    """
    if isinstance(space, Permutation):
        return ParetoAnnealing() if known.objectives > 1 else GuidedAnnealing()
    if known.objectives > 1:
        return ParetoES() if isinstance(space, Box) else ParetoP3()
    saved = {} if checkpoint is None else algorithm_in(Path(checkpoint))
    if not isinstance(space, Box):
        return GOMEA() if saved.get("name") == "GOMEA" else AdaptiveP3()
    if saved.get("name") == "AdaptiveES":
        with contextlib.suppress(KeyError, TypeError, ValueError):  # opening it names the damage
            return AdaptiveES(population_size=saved["settings"]["population_size"])
    if saved.get("name") == "AdaptiveIrBOA" or not _is_training(space, known):
        return AdaptiveIrBOA()
    return AdaptiveES(population_size=2 * _pairs_for(known) + 2)


def _is_training(space: Box, known: Circumstances) -> bool:
    """Whether a model of dependencies would cost more than it could learn."""
    if known.noisy == SHARED:
        return True
    if space.kinds.integer or space.kinds.has_scales or known.is_exacting:
        return False
    is_network = isinstance(space, Tree)
    if known.noisy:
        return space.dim >= (_MANY_NOISY_WEIGHTS if is_network else _MANY_UNDER_NOISE)
    rounds = (known.generations or math.inf) * AdaptiveES().population_size
    is_short = min(known.evaluations or math.inf, rounds) < _ENOUGH_TO_LEARN * space.dim
    return is_network and space.dim >= (_MANY_WEIGHTS if is_short else _VERY_MANY_WEIGHTS)


def _pairs_for(known: Circumstances) -> int:
    """Noise wants many points in each step, and an accelerator few steps."""
    fewest, most = _PAIRS
    if not (known.noisy or known.on_accelerator):
        return fewest
    if known.evaluations is None:
        return fewest * (4 if known.on_accelerator else 1)
    generations = _ON_ACCELERATOR if known.on_accelerator else _UNDER_NOISE
    affordable = min(max(known.evaluations // (2 * generations), fewest), most)
    unit = 1 << affordable.bit_length() - 2  # few sizes need few compilations
    return affordable // unit * unit


def has_any(*given: Any) -> bool:
    """Whether any of these options holds something."""
    return any(a is not None and not (isinstance(a, list | tuple | int) and not a) for a in given)
