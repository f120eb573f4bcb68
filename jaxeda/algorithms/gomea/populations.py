"""The state of `GOMEA`, and what happens to its populations between two spells of mixing."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.algorithms.gomea.interleaving import Schedule, end_turn, new_schedule
from jaxeda.algorithms.gomea.mixing import Elitist, Mixers, start_mixing
from jaxeda.kernels.arrays import indices, real
from jaxeda.models.linkage_tree import LinkageTree, build_tree, mutual_information
from jaxeda.protocol.batch import unevaluated
from jaxeda.spaces.bits import Bits


class GOMEAState(NamedTuple):
    """The populations lie one after another in `members`, `costs` and `stalls`."""

    space: Bits
    generation: Array
    members: Array
    costs: Array
    stalls: Array  # the generations since each member last gained
    offspring: Array  # laid out as `members`, which stay the donors until a generation ends
    schedule: Schedule
    level: Array  # the population whose turn it is
    block: Array  # its first member among the mixers
    mixers: Mixers
    tree: LinkageTree
    elitist: Elitist

    @property
    def is_evaluated(self) -> Array:
        """Whether the present population has its costs. A new one has not."""
        return self.schedule.generations[self.level] >= 0

    @property
    def places(self) -> Array:
        """(block,) the mixers' places in their population."""
        return self.block + indices(len(self.mixers.genes))


class Span(NamedTuple):
    """The rows of one population."""

    first: Array
    size: Array


def store_block(state: GOMEAState, span: Span) -> GOMEAState:
    """The finished mixers become offspring, and the block moves on."""
    mixers = state.mixers
    rows = span.first + state.places
    stalls = jnp.where(mixers.costs < state.costs[rows], 0, state.stalls[rows] + 1)
    rows = jnp.where(state.places < span.size, rows, len(state.costs))
    return state._replace(
        offspring=state.offspring.at[rows].set(mixers.genes, mode="drop"),
        costs=state.costs.at[rows].set(mixers.costs, mode="drop"),
        stalls=state.stalls.at[rows].set(stalls, mode="drop"),
        block=state.block + len(rows),
    )


def load_block(key: Array, state: GOMEAState, span: Span) -> GOMEAState:
    """The members of the block become the mixers."""
    rows = span.first + state.places
    mixers = start_mixing(
        key,
        genes=state.members[rows],
        costs=state.costs[rows],
        present=(state.places < span.size) & state.is_evaluated,
        stalled=real(state.stalls[rows]) > 1 + jnp.log10(real(span.size)),
        subsets=state.mixers.order.shape[1],
    )
    return state._replace(mixers=mixers)


def end_generation(state: GOMEAState, span: Span, interleaving: int) -> GOMEAState:
    """The offspring replace the members, and the turn passes to the next population."""
    members = state.offspring
    rows = indices(len(members))
    own = (rows >= span.first) & (rows < span.first + span.size)
    mean_cost = jnp.mean(state.costs, where=own & jnp.isfinite(state.costs))
    converged = jnp.all(~own[:, None] | (members == members[span.first][None]))
    schedule, level = end_turn(state.schedule, state.level, mean_cost, converged, interleaving)
    return state._replace(members=members, schedule=schedule, level=level, block=jnp.int32(0))


def restart(key: Array, state: Any) -> Any:
    """Random members, with only the present population alive."""
    members = state.space.random_genes(key, len(state.members))
    schedule = new_schedule(indices(len(state.schedule.alive)) == state.level)
    costs = unevaluated(*state.costs.shape)
    return state._replace(members=members, offspring=members, costs=costs, schedule=schedule)


def learn_tree(key: Array, state: GOMEAState, span: Span, largest: int) -> LinkageTree:
    """The linkage tree of a population of at most `largest` members."""
    strings = lax.dynamic_slice_in_dim(state.members, span.first, largest)
    return build_tree(key, mutual_information(strings, span.size, state.space.dim))
