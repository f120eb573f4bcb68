"""The linkage-tree gene-pool optimal mixing evolutionary algorithm."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.algorithms.gomea.interleaving import Schedule, end_turn, new_schedule
from jaxeda.algorithms.gomea.mixing import Elitist, Mixers, all_done, judge, propose, start_mixing
from jaxeda.core.arrays import argmin, indices, real, select
from jaxeda.core.lanes import when
from jaxeda.core.protocol import Batch, batch_of, require_space, unevaluated
from jaxeda.core.settings import algorithm, size
from jaxeda.core.spaces import Bits, Space, random_points, start_points
from jaxeda.models.linkage_tree import LinkageTree, build_tree, mutual_information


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


class GOMEADiagnostics(NamedTuple):
    population_size: Array
    merges: Array  # (n - 1, 2), the last linkage tree: node n + k is the result of merge k


@algorithm
class GOMEA:
    """LT-GOMEA with forced improvement and interleaved populations. The default for `Bits`.

    Each generation clusters the variables by mutual information. Every individual then visits
    the tree's subsets in random order, copies each from a random donor, and keeps the change if
    it is no worse. Populations of doubling sizes take turns, so there is no size to choose.

    Attributes:
        population_size: The size of the smallest population.
        max_population_size: No population is larger. When all have ended, the largest restarts.
        interleaving: A population has this many generations for each one of the next larger.
        batch_size: How many individuals mix side by side, and so the rows of one `ask`.

    >>> import jaxeda
    >>> ones = jaxeda.Problem(lambda x: x.sum(), jaxeda.Bits(50), maximize=True)
    >>> jaxeda.run(GOMEA(), ones, target=50, max_evaluations=5000).status.tolist()
    ['target']
    """

    population_size: int = size(2, minimum=2)
    max_population_size: int = size(4096, minimum=2)
    interleaving: int = size(4)
    batch_size: int = size(32)

    uneven = True

    @property
    def _levels(self) -> int:
        return max(1, (self.max_population_size // self.population_size).bit_length())

    @property
    def _largest(self) -> int:
        return self.population_size << (self._levels - 1)

    def _span(self, level: Array) -> tuple[Array, Array]:
        """The first row and the size of a population."""
        count = jnp.int32(self.population_size) << level
        return count - self.population_size, count

    @property
    def first_rows(self) -> int:
        """The rows of `x0` that are evaluated at once. Later populations take the others."""
        return self.population_size

    def _rows(self, state: GOMEAState) -> tuple[Array, Array]:
        """The rows of the present block, and which of them belong to the population."""
        (first, count), own = self._span(state.level), state.block + indices(self.batch_size)
        return first + own, own < count

    def init(self, key: Array, space: Space, x0: Array | None = None) -> GOMEAState:
        space, zero = require_space(self, space, Bits), jnp.int32(0)
        rows = 2 * self._largest + self.batch_size
        members = start_points(key, space, rows, x0)
        subsets = jnp.zeros((2 * space.dim - 1, members.shape[1]), jnp.uint32)
        nobody = jnp.zeros(self.batch_size, bool)
        mixers = start_mixing(
            key,
            members[: self.batch_size],
            unevaluated(self.batch_size),
            nobody,
            nobody,
            max(len(subsets) - 1, 1),
        )
        return GOMEAState(
            space=space,
            generation=zero,
            members=members,
            costs=unevaluated(rows),
            stalls=jnp.zeros(rows, jnp.int32),
            offspring=members,
            schedule=new_schedule(jnp.ones(self._levels, bool)),
            level=zero,
            block=zero,
            mixers=mixers._replace(trying=indices(self.batch_size) < self.population_size),
            tree=LinkageTree(jnp.zeros((space.dim - 1, 2), jnp.int32), subsets),
            elitist=Elitist(members[0], unevaluated()),
        )

    def ask(self, state: GOMEAState) -> Batch:
        return batch_of(state.space, state.mixers.trials, state.mixers.trying)

    def tell(
        self, key: Array, state: GOMEAState, costs: Array
    ) -> tuple[GOMEAState, GOMEADiagnostics]:
        block_key, donor_key = jax.random.split(key)
        best = argmin(costs)
        elitist = select(
            costs[best] < state.elitist.cost,
            Elitist(state.mixers.trials[best], costs[best]),
            state.elitist,
        )
        state = state._replace(mixers=judge(state.mixers, costs, state.elitist), elitist=elitist)
        done = all_done(state.mixers)
        state = when(done, lambda s: self._next_block(block_key, s, done), state)
        own, span = state.block + indices(self.batch_size), self._span(state.level)
        proposed = propose(
            donor_key, state.mixers, state.tree.subsets, state.members, own, span, elitist
        )
        is_new = state.schedule.generations[state.level] < 0
        trials, trying = select(
            is_new, (state.mixers.genes, own < span[1]), (proposed.trials, proposed.trying)
        )
        state = state._replace(mixers=proposed._replace(trials=trials, trying=trying))
        return state, GOMEADiagnostics(span[1], state.tree.merges)

    def _next_block(self, key: Array, state: GOMEAState, due: Array) -> GOMEAState:
        """Store the finished block and load the next. A new population is only evaluated."""
        turn_key, order_key = jax.random.split(key)
        (rows, present), mixers = self._rows(state), state.mixers
        stalls = jnp.where(mixers.costs < state.costs[rows], 0, state.stalls[rows] + 1)
        rows = jnp.where(present, rows, len(state.costs))
        state = state._replace(
            offspring=state.offspring.at[rows].set(mixers.genes, mode="drop"),
            costs=state.costs.at[rows].set(mixers.costs, mode="drop"),
            stalls=state.stalls.at[rows].set(stalls, mode="drop"),
            block=state.block + self.batch_size,
        )
        turn_over = due & (state.block >= self._span(state.level)[1])
        state = when(turn_over, lambda s: self._next_turn(turn_key, s, turn_over), state)
        (rows, present), count = self._rows(state), self._span(state.level)[1]
        mixing = present & (state.schedule.generations[state.level] >= 0)
        stalled = real(state.stalls[rows]) > 1 + jnp.log10(real(count))
        genes, costs, subsets = state.members[rows], state.costs[rows], mixers.order.shape[1]
        return state._replace(
            mixers=start_mixing(order_key, genes, costs, mixing, stalled, subsets)
        )

    def _next_turn(self, key: Array, state: GOMEAState, due: Array) -> GOMEAState:
        """End a generation, and learn the tree of the population that comes next."""
        restart_key, tree_key = jax.random.split(key)
        (first, count), members, row = (
            self._span(state.level),
            state.offspring,
            indices(len(state.costs)),
        )
        own = (row >= first) & (row < first + count)
        mean_cost = jnp.mean(state.costs, where=own & jnp.isfinite(state.costs))
        converged = jnp.all(~own[:, None] | (members == members[first][None]))
        schedule, level = end_turn(
            state.schedule, state.level, mean_cost, converged, self.interleaving
        )
        state = state._replace(members=members, schedule=schedule, level=level, block=jnp.int32(0))

        def restart(state: GOMEAState) -> GOMEAState:
            members, costs = (
                random_points(restart_key, state.space, len(row)),
                unevaluated(len(row)),
            )
            only_largest = new_schedule(indices(self._levels) == level)
            return state._replace(
                members=members, offspring=members, costs=costs, schedule=only_largest
            )

        def learn(_: LinkageTree) -> LinkageTree:
            first, count = self._span(level)
            strings = lax.dynamic_slice_in_dim(state.members, first, self._largest)
            return build_tree(tree_key, mutual_information(strings, count, state.space.dim))

        state = when(due & ~jnp.any(schedule.alive), restart, state)
        evaluated = state.schedule.generations[level] >= 0
        return state._replace(tree=when(due & evaluated, learn, state.tree))
