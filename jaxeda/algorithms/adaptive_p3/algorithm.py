"""The default for bits: whose turn it is, the walker's or the crew's."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.algorithms.adaptive_p3 import crew, ledger, planner, walker
from jaxeda.algorithms.adaptive_p3.crew import Crew
from jaxeda.algorithms.adaptive_p3.ledger import Ledger
from jaxeda.algorithms.adaptive_p3.linkage import Links, merges_of, no_links
from jaxeda.algorithms.adaptive_p3.planner import MOST_EFFECTS, Planner
from jaxeda.algorithms.adaptive_p3.walker import Walker
from jaxeda.kernels import keys
from jaxeda.kernels.arrays import argmin, count_true, get, real, select
from jaxeda.kernels.lanes import if_due, if_needed, only_if, unless_idle
from jaxeda.protocol.batch import Batch, batch_of
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.outcome import Outcome
from jaxeda.protocol.population import led_by, start_points
from jaxeda.protocol.settings import size
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.bits import Bits

_SHORT = 256  # bits


class AdaptiveP3State(NamedTuple):
    space: Bits
    generation: Array
    walks: Array  # whether this round is the walker's
    walker: Walker
    crew: Crew | None
    ledger: Ledger
    planner: Planner | None  # its turn comes before the others'


class AdaptiveP3Diagnostics(NamedTuple):
    population_size: Array  # the walker and the members of the pyramid
    partners: Array  # with `strengths`, the `Links` from which a result's `merges` are made
    strengths: Array


def with_trees(diagnostics: dict[str, np.ndarray]) -> dict[str, Any]:
    """The diagnostics of a result, with a linkage tree for each run in place of its links."""
    trees = map(merges_of, diagnostics["partners"], diagnostics["strengths"])
    return {"population_size": diagnostics["population_size"], "merges": np.stack(list(trees))}


@algorithm
class AdaptiveP3:
    """A climb, a walk over plateaus and a pyramid that learns linkage. The default for `Bits`.

    A *walker* climbs by sweeps of single flips, and goes on with flips, swaps and heavy-tailed
    jumps, keeping ties. When it stalls, a *crew* of strings climbs and mixes its way up a pyramid
    like that of `P3`. Whichever sets the records gets most of the evaluations. Time and memory
    grow in step with the number of bits.

    Under constraints, a *planner* joins them. It measures what single flips do to the cost and to
    each constraint, and proposes the best strings of that linear model.

    Attributes:
        population_size: The most trials in a round. By default it is 16, or 32 above 256 bits.
        level_size: The places on a level of the pyramid. A full level overwrites its oldest member.
        max_linkage_bits: On longer strings the walker searches alone.

    >>> import jaxeda, jaxeda_problems
    >>> jaxeda.maximize(jaxeda_problems.hiff(32), target=192).fun
    192.0
    """

    population_size: int | None = size(None, minimum=2)
    level_size: int = size(256)
    max_linkage_bits: int = size(20_000, minimum=0)

    traits = Traits(
        spaces=(Bits,),
        x0_rows=ALL_ROWS,
        compares_rounds=True,
        takes_migrants=True,
        uneven=True,
        reads_constraints=True,
        describe=with_trees,
    )

    def init(
        self, key: Array, space: Bits, x0: Array | None = None, constraints: int = 0
    ) -> AdaptiveP3State:
        walker_key, crew_key = keys.split(key)
        rows = self.population_size or (16 if space.dim <= _SHORT else 32)
        given = 1 if x0 is None else len(jnp.atleast_2d(jnp.asarray(x0)))
        starts = led_by(x0, space, space.random_genes(crew_key, rows).at[1].set(0))
        learns = space.dim <= self.max_linkage_bits
        plans = learns and constraints and space.dim * (1 + constraints) <= MOST_EFFECTS
        return AdaptiveP3State(
            space=space,
            generation=jnp.int32(0),
            walks=jnp.bool_(True),
            walker=walker.new_walker(start_points(walker_key, space, rows, x0), given, space.dim),
            crew=crew.new_crew(starts, space.dim, self.level_size) if learns else None,
            ledger=ledger.new_ledger(),
            planner=planner.idle(starts, space.dim, constraints) if plans else None,
        )

    def ask(self, state: AdaptiveP3State) -> Batch:
        trials = state.walker.trials, state.walker.trying
        if state.crew is not None:
            trials = select(state.walks, trials, (state.crew.trials, state.crew.workers.trying))
        if state.planner is not None:
            plans = state.planner.trials, state.planner.trying
            trials = select(state.planner.has_turn, plans, trials)
        return batch_of(state.space, *trials)

    def tell(
        self, key: Array, state: AdaptiveP3State, costs: Array, outcome: Outcome | None = None
    ) -> tuple[AdaptiveP3State, AdaptiveP3Diagnostics]:
        length = state.space.dim

        def walk(before: Walker) -> Walker:
            return walker.step(key, before, costs, length, state.generation == 0)

        def mix(before: Crew, active: Array) -> Crew:
            return crew.step(key, before, costs, active)

        if state.crew is None:
            alone = state._replace(walker=walk(state.walker))
            return alone, _diagnostics(jnp.int32(0), no_links(length))

        batch = self.ask(state)
        best = argmin(costs)
        record = get(costs, best) < state.walker.cost
        overtaken = walker.moved_to(state.walker, get(batch.genes, best), get(costs, best))
        walks, mixes = state.walks, ~state.walks
        if state.planner is not None:
            walks, mixes = walks & ~state.planner.has_turn, mixes & ~state.planner.has_turn
        leader = only_if(record & ~walks, overtaken, state.walker)
        leader = if_due(walks, walk, leader)
        # On long strings, a batch does better to wait and see whether any of its runs mixes.
        in_its_turn = unless_idle if length <= _SHORT else if_needed
        team = in_its_turn(mixes, mix, state.crew)

        count = real(count_true(batch.valid))
        account = select(
            state.walks,
            ledger.after_walker(state.ledger, count, record | ~leader.climb.over, length),
            ledger.after_crew(state.ledger, count, record, length),
        )
        plans = state.planner
        if plans is not None and outcome is not None:
            account = select(plans.has_turn, state.ledger, account)
            plans = planner.step(
                key, plans, batch, outcome.table, record, (leader.genes, leader.cost)
            )
        after = state._replace(
            walks=account.favours_walker, walker=leader, crew=team, ledger=account, planner=plans
        )
        return after, _diagnostics(jnp.sum(team.pyramid.sizes, dtype=jnp.int32), team.links)

    def immigrate(
        self, key: Array, state: AdaptiveP3State, points: Array, costs: Array
    ) -> AdaptiveP3State:
        """The walker moves to a better string."""
        moved = walker.moved_to(state.walker, state.space.encode(points)[0], costs[0])
        return state._replace(walker=only_if(costs[0] < state.walker.cost, moved, state.walker))


def _diagnostics(stored: Array, links: Links) -> AdaptiveP3Diagnostics:
    return AdaptiveP3Diagnostics(stored + 1, links.partners, links.strengths)
