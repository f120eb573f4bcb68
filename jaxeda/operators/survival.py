"""The generation shared by rBOA, mIDEA and BNGMM: the selected survive and the rest are new."""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array

from jaxeda.operators.migration import among_offspring
from jaxeda.operators.mutation import redraw_outside
from jaxeda.operators.replacement import replace_worst
from jaxeda.operators.selection import truncate
from jaxeda.protocol.batch import Batch
from jaxeda.protocol.population import Population, leading_rows
from jaxeda.protocol.settings import share_of
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.box import Box

D = TypeVar("D")

SURVIVAL_TRAITS = Traits(
    spaces=(Box,),
    x0_rows=ALL_ROWS,
    compares_rounds=True,
    takes_migrants=True,
    gives_migrants=True,
    uneven=True,
    variable_axes={"edges": 2},
)


def _offspring_count(state: Population, selection_ratio: float) -> int:
    """The size of the population less the selected, and at least 1."""
    size = len(state.costs)
    return max(1, size - share_of(size, selection_ratio))


def ask_unselected(state: Population, selection_ratio: float) -> Batch:
    """The start population, and later the offspring that take the place of the unselected."""
    return leading_rows(state, len(state.costs), _offspring_count(state, selection_ratio))


def renew_unselected(
    key: Array,
    state: Population,
    costs: Array,
    selection_ratio: float,
    resample: Callable[[Array, Array, Array, int], tuple[Array, D]],
) -> tuple[Population, D]:
    """Put the offspring in place of the unselected, select anew, and make the next offspring.

    `resample(model_key, sample_key, parents, count)` learns a model of the (n, d) parents. It
    returns (count, d) points and the model's diagnostics.
    """
    model_key, sample_key, redraw_key = jax.random.split(key, 3)
    count = _offspring_count(state, selection_ratio)
    first = state.generation == 0
    members, costs = replace_worst(state.members, state.costs, state.offspring, costs, count, first)
    points, diagnostics = resample(model_key, sample_key, truncate(members, selection_ratio), count)
    offspring = members.at[:count].set(redraw_outside(redraw_key, state.space, points))
    return state._replace(members=members, costs=costs, offspring=offspring), diagnostics


def among_unselected(state: Population, points: Array, selection_ratio: float) -> Population:
    """Take immigrants in place of some of the offspring."""
    return among_offspring(state, points, _offspring_count(state, selection_ratio))
