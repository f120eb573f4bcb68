"""The multi-objective gene-pool optimal mixing evolutionary algorithm."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.algorithms.gomea.interleaving import Schedule, end_turn, new_schedule
from jaxeda.algorithms.gomea.mixing import (
    LOOKAHEAD,
    Mixers,
    all_done,
    donated,
    next_subsets,
    start_mixing,
)
from jaxeda.algorithms.gomea.populations import Span, restart
from jaxeda.algorithms.mo_gomea.clusters import Clusters, clusters_for
from jaxeda.algorithms.mo_gomea.mixing import elitists, judge
from jaxeda.kernels import draws, keys
from jaxeda.kernels.archive import Archive
from jaxeda.kernels.arrays import gather, get, indices, put, real, select
from jaxeda.kernels.lanes import count_up, put_if, when
from jaxeda.models.linkage_tree import build_tree, mutual_information
from jaxeda.operators.fronts import as_columns
from jaxeda.protocol.batch import Batch, batch_of, unevaluated
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import start_points
from jaxeda.protocol.settings import size
from jaxeda.protocol.traits import Traits
from jaxeda.spaces.bits import Bits


class MOGOMEAState(NamedTuple):
    """The populations lie one after another in `members`, `costs` and `offspring`."""

    space: Bits
    generation: Array
    members: Array
    costs: Array
    offspring: Array
    schedule: Schedule
    stalls: Array  # the generations of each population since one of them changed the front
    level: Array  # the population whose turn it is
    block: Array  # its first member among the mixers
    is_idle: Array  # whether its generation has yet to try anything
    mixers: Mixers
    clusters: Clusters
    subsets: Array  # (clusters, 2n - 1, words), the linkage tree of each
    archive: Archive

    @property
    def is_evaluated(self) -> Array:
        return get(self.schedule.generations, self.level) >= 0

    @property
    def places(self) -> Array:
        """(block,) the mixers' places in their population."""
        return self.block + indices(len(self.mixers.genes))

    @property
    def labels(self) -> Array:
        """(block,) their clusters."""
        return self.clusters.labels.at[self.places].get(mode="clip")


class MOGOMEADiagnostics(NamedTuple):
    population_size: Array
    clusters: Array


@algorithm
class MOGOMEA:
    """MO-GOMEA (Luong, La Poutré and Bosman 2018), with interleaved populations and no mutation.

    Each generation clusters a population by its costs, and learns a linkage tree for each cluster.
    An individual copies each subset from a member of its cluster. It keeps the change if that is
    nowhere worse, or if nothing in the archive dominates it. The cluster at each end of the front
    follows one objective alone. Every further population has twice the size and one more cluster.
    One that has nothing left to try ends.

    Attributes:
        population_size: The size of the smallest population.
        max_population_size: No population is larger. When all have ended, the largest restarts.
        archive_size: The least that a full archive keeps. It thins itself on a grid.
        batch_size: How many individuals mix side by side. With 1 they take turns, as published.

    >>> import jaxeda, jaxeda_problems
    >>> traps = jaxeda_problems.trap_inverse_trap(20)
    >>> len(jaxeda.run(MOGOMEA(max_population_size=128), traps, max_evaluations=10_000).front)
    5
    """

    population_size: int = size(8, minimum=2)
    max_population_size: int = size(2048, minimum=2)
    archive_size: int = size(750)
    batch_size: int = size(16)

    @property
    def _levels(self) -> int:
        return max(1, (self.max_population_size // self.population_size).bit_length())

    @property
    def _largest(self) -> int:
        return self.population_size << (self._levels - 1)

    @property
    def traits(self) -> Traits:
        return Traits(
            spaces=(Bits,),
            x0_rows=self.population_size,
            several_objectives=True,
            compares_rounds=True,
            takes_migrants=True,
            uneven=True,
        )

    def _span(self, state: MOGOMEAState) -> Span:
        count = jnp.int32(self.population_size) << state.level
        return Span(first=count - self.population_size, size=count)

    def init(
        self, key: Array, space: Bits, x0: Array | None = None, objectives: int = 1
    ) -> MOGOMEAState:
        rows, most = 2 * self._largest + self.batch_size, objectives + self._levels
        members, zero = start_points(key, space, rows, x0), jnp.int32(0)
        nobody, sets = jnp.zeros(self.batch_size, bool), max(2 * space.dim - 2, 1)
        first = members[: self.batch_size], unevaluated(self.batch_size, objectives)
        mixers = start_mixing(key, *first, present=nobody, stalled=nobody, subsets=sets)
        places = jnp.zeros((most, self._largest), jnp.int32)
        return MOGOMEAState(
            space=space,
            generation=zero,
            members=members,
            costs=unevaluated(rows, objectives),
            offspring=members,
            schedule=new_schedule(jnp.ones(self._levels, bool)),
            stalls=jnp.zeros(self._levels, jnp.int32),
            level=zero,
            block=zero,
            is_idle=jnp.bool_(True),
            mixers=mixers._replace(trying=indices(self.batch_size) < self.population_size),
            clusters=Clusters(places, zero, places[:, 0], places[0]),
            subsets=jnp.zeros((most, 2 * space.dim - 1, members.shape[1]), jnp.uint32),
            archive=Archive.empty(members[0], objectives, self.archive_size),
        )

    def ask(self, state: MOGOMEAState) -> Batch:
        return batch_of(state.space, state.mixers.trials, state.mixers.trying)

    def tell(
        self, key: Array, state: MOGOMEAState, costs: Array
    ) -> tuple[MOGOMEAState, MOGOMEADiagnostics]:
        judge_key, block_key, donor_key = keys.split(key, 3)
        costs, extremes = as_columns(costs), gather(state.clusters.extremes, state.labels)
        archive, is_new = state.archive.offered(state.mixers.trials, costs)
        mixed = judge(judge_key, state.mixers, costs, extremes, archive, is_new)
        mixers = select(state.is_evaluated, mixed, state.mixers._replace(costs=costs))
        stalls = select(
            jnp.any(is_new), put(state.stalls, state.level, jnp.int32(-1)), state.stalls
        )
        is_idle = state.is_idle & ~jnp.any(mixers.trying)
        state = state._replace(mixers=mixers, stalls=stalls, is_idle=is_idle)

        done = all_done(mixers)
        state = when(done, lambda s: self._next_block(block_key, s, done), state)
        state = self._next_trials(donor_key, state._replace(archive=archive))
        return state, MOGOMEADiagnostics(self._span(state).size, costs.shape[1] + 1 + state.level)

    def immigrate(
        self, key: Array, state: MOGOMEAState, points: Array, costs: Array
    ) -> MOGOMEAState:
        """The strings are offered to the archive, whose members force improvements."""
        archive, _ = state.archive.offered(
            state.space.encode(points), as_columns(jnp.asarray(costs))
        )
        return state._replace(archive=archive)

    def _next_block(self, key: Array, state: MOGOMEAState, due: Array) -> MOGOMEAState:
        turn_key, order_key = keys.split(key)
        span = self._span(state)
        rows = jnp.where(state.places < span.size, span.first + state.places, len(state.costs))
        state = state._replace(
            offspring=state.offspring.at[rows].set(state.mixers.genes, mode="drop"),
            costs=state.costs.at[rows].set(state.mixers.costs, mode="drop"),
            block=state.block + len(rows),
        )
        turn_over = due & (state.block >= span.size)
        state = when(turn_over, lambda s: self._next_turn(turn_key, s, turn_over), state)

        span = self._span(state)
        mixers = start_mixing(
            order_key,
            genes=state.members[span.first + state.places],
            costs=state.costs[span.first + state.places],
            present=(state.places < span.size) & state.is_evaluated,
            stalled=real(get(state.stalls, state.level)) > 1 + jnp.log10(real(span.size)),
            subsets=state.mixers.order.shape[1],
        )
        return state._replace(mixers=mixers)

    def _next_turn(self, key: Array, state: MOGOMEAState, due: Array) -> MOGOMEAState:
        """After every second generation, a population passes a turn to the next larger."""
        restart_key, model_key = keys.split(key)
        schedule, level = end_turn(state.schedule, state.level, unevaluated(), state.is_idle, 2)
        state = state._replace(
            members=state.offspring,
            schedule=schedule,
            stalls=state.stalls.at[state.level].add(1),
            level=level,
            block=jnp.int32(0),
            is_idle=jnp.bool_(True),
        )
        all_ended = due & ~jnp.any(schedule.alive)
        state = when(all_ended, lambda s: restart(restart_key, s), state)
        return self._with_models(model_key, state, due & state.is_evaluated)

    def _with_models(self, key: Array, state: MOGOMEAState, due: Array) -> MOGOMEAState:
        cluster_key, tree_key = keys.split(key)
        span, most = self._span(state), len(state.subsets)
        costs = lax.dynamic_slice_in_dim(state.costs, span.first, self._largest)
        count = costs.shape[1] + 1 + state.level
        clusters = clusters_for(cluster_key, costs, span.size, count, most)
        tree_keys = keys.split(tree_key, most)

        def learn(cluster: Array, subsets: Array, active: Array) -> Array:
            strings = gather(state.members, span.first + get(clusters.members, cluster))
            similarity = mutual_information(strings, clusters.size, state.space.dim)
            tree = build_tree(tree_keys[cluster], similarity)
            return put_if(active, subsets, (cluster,), tree.subsets)

        subsets = count_up(jnp.where(due, count, 0), learn, state.subsets)
        return state._replace(clusters=clusters, subsets=subsets)

    def _next_trials(self, key: Array, state: MOGOMEAState) -> MOGOMEAState:
        """Donations, or the members themselves if their population is new."""
        member_key, elitist_key = keys.split(key)
        span, mixers, clusters = self._span(state), state.mixers, state.clusters
        labels = state.labels[:, None]
        drawn = draws.integers(member_key, (len(labels), LOOKAHEAD), clusters.size)
        fellows = gather(state.members, span.first + clusters.members[labels, drawn])
        places = elitists(elitist_key, state.archive, clusters.extremes[labels[:, 0]], LOOKAHEAD)
        is_forced = mixers.step >= mixers.order.shape[1]
        donors = select(is_forced, gather(state.archive.genes, places), fellows)
        mixers = donated(mixers, state.subsets[labels, next_subsets(mixers)], donors)
        trials = select(state.is_evaluated, mixers.trials, mixers.genes)
        trying = select(state.is_evaluated, mixers.trying, state.places < span.size)
        return state._replace(mixers=mixers._replace(trials=trials, trying=trying))
