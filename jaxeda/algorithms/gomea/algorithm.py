"""The linkage-tree gene-pool optimal mixing evolutionary algorithm."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.gomea import mixing, populations
from jaxeda.algorithms.gomea.interleaving import new_schedule
from jaxeda.algorithms.gomea.populations import GOMEAState, Span
from jaxeda.kernels.arrays import indices, select
from jaxeda.kernels.lanes import when
from jaxeda.models.linkage_tree import LinkageTree
from jaxeda.protocol.batch import Batch, batch_of, unevaluated
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import start_points
from jaxeda.protocol.settings import size
from jaxeda.protocol.traits import Traits
from jaxeda.spaces.bits import Bits


class GOMEADiagnostics(NamedTuple):
    population_size: Array
    merges: Array  # (n - 1, 2), the last linkage tree: node n + k is the result of merge k


@algorithm
class GOMEA:
    """LT-GOMEA with forced improvement and interleaved populations.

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

    @property
    def _levels(self) -> int:
        return max(1, (self.max_population_size // self.population_size).bit_length())

    @property
    def _largest(self) -> int:
        return self.population_size << (self._levels - 1)

    @property
    def traits(self) -> Traits:
        """Later populations take the rows of `x0` that the first has no room for."""
        return Traits(
            spaces=(Bits,),
            x0_rows=self.population_size,
            compares_rounds=True,
            takes_migrants=True,
            uneven=True,
        )

    def _span(self, state: GOMEAState) -> Span:
        """The rows of the population whose turn it is."""
        count = jnp.int32(self.population_size) << state.level
        return Span(first=count - self.population_size, size=count)

    def init(self, key: Array, space: Bits, x0: Array | None = None) -> GOMEAState:
        rows = 2 * self._largest + self.batch_size
        members = start_points(key, space, rows, x0)
        subsets = jnp.zeros((2 * space.dim - 1, members.shape[1]), jnp.uint32)
        nobody = jnp.zeros(self.batch_size, bool)
        mixers = mixing.start_mixing(
            key,
            genes=members[: self.batch_size],
            costs=unevaluated(self.batch_size),
            present=nobody,
            stalled=nobody,
            subsets=max(len(subsets) - 1, 1),
        )
        return GOMEAState(
            space=space,
            generation=jnp.int32(0),
            members=members,
            costs=unevaluated(rows),
            stalls=jnp.zeros(rows, jnp.int32),
            offspring=members,
            schedule=new_schedule(jnp.ones(self._levels, bool)),
            level=jnp.int32(0),
            block=jnp.int32(0),
            mixers=mixers._replace(trying=indices(self.batch_size) < self.population_size),
            tree=LinkageTree(jnp.zeros((space.dim - 1, 2), jnp.int32), subsets),
            elitist=mixing.Elitist(members[0], unevaluated()),
        )

    def ask(self, state: GOMEAState) -> Batch:
        return batch_of(state.space, state.mixers.trials, state.mixers.trying)

    def tell(
        self, key: Array, state: GOMEAState, costs: Array
    ) -> tuple[GOMEAState, GOMEADiagnostics]:
        block_key, donor_key = jax.random.split(key)
        state = state._replace(
            mixers=mixing.judge(state.mixers, costs, state.elitist),
            elitist=mixing.best_of(state.elitist, state.mixers.trials, costs),
        )
        done = mixing.all_done(state.mixers)
        state = when(done, lambda s: self._next_block(block_key, s, done), state)
        state = self._next_trials(donor_key, state)
        return state, GOMEADiagnostics(self._span(state).size, state.tree.merges)

    def immigrate(self, key: Array, state: GOMEAState, points: Array, costs: Array) -> GOMEAState:
        """A better string becomes the elitist, the donor of forced improvement."""
        elitist = mixing.best_of(state.elitist, state.space.encode(points), costs)
        return state._replace(elitist=elitist)

    def _next_block(self, key: Array, state: GOMEAState, due: Array) -> GOMEAState:
        turn_key, order_key = jax.random.split(key)
        state = populations.store_block(state, self._span(state))
        turn_over = due & (state.block >= self._span(state).size)
        state = when(turn_over, lambda s: self._next_turn(turn_key, s, turn_over), state)
        return populations.load_block(order_key, state, self._span(state))

    def _next_turn(self, key: Array, state: GOMEAState, due: Array) -> GOMEAState:
        restart_key, tree_key = jax.random.split(key)
        state = populations.end_generation(state, self._span(state), self.interleaving)
        all_ended = due & ~jnp.any(state.schedule.alive)
        state = when(all_ended, lambda s: populations.restart(restart_key, s), state)

        def learn(_: LinkageTree) -> LinkageTree:
            return populations.learn_tree(tree_key, state, self._span(state), self._largest)

        return state._replace(tree=when(due & state.is_evaluated, learn, state.tree))

    def _next_trials(self, key: Array, state: GOMEAState) -> GOMEAState:
        """Donations, or the members themselves if their population is new."""
        span = self._span(state)
        mixers = mixing.propose(
            key, state.mixers, state.tree.subsets, state.members, state.places, span, state.elitist
        )
        trials = select(state.is_evaluated, mixers.trials, mixers.genes)
        trying = select(state.is_evaluated, mixers.trying, state.places < span.size)
        return state._replace(mixers=mixers._replace(trials=trials, trying=trying))
