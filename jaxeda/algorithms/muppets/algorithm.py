"""The multi-population pattern searching algorithm."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.algorithms.muppets.templates import Templates, add_template, draw_donation, prune
from jaxeda.algorithms.muppets.viruses import (
    Viruses,
    cut_and_splice,
    infect,
    mutate_viruses,
    random_viruses,
)
from jaxeda.kernels.arrays import argmin, indices, select
from jaxeda.kernels.lanes import when
from jaxeda.kernels.packing import blend, count_ones
from jaxeda.models.patterns import PatternPool, add_patterns, empty_pool
from jaxeda.protocol.batch import Batch, batch_of, unevaluated
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import start_points
from jaxeda.protocol.settings import Rate, choice, rate, size
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.bits import Bits

# What the present batch holds: a template, a virus population, or nothing.
_TEMPLATE, _VIRUSES, _IDLE = range(3)
# Inside `tell`, the ways to make the next viruses. A batch of runs does each of them only once.
_STARTING, _BREEDING = range(3, 5)


class MuPPetSState(NamedTuple):
    space: Bits
    generation: Array
    phase: Array
    candidates: Array  # (population_size, words)
    templates: Templates
    pool: PatternPool
    current: Array  # the template being worked on
    fresh_runs: Array  # the virus runs left to a fresh template; 0 during crossing
    viruses: Viruses
    virus_generation: Array
    saved: tuple[Array, Array]  # the current template and its cost before crossing
    improved: Array  # whether any template has improved in this iteration
    best_before: Array  # the best cost before this iteration


class MuPPetSDiagnostics(NamedTuple):
    templates: Array
    patterns: Array


@algorithm
class MuPPetS:
    """MuPPetS (Kwasnicka and Przewozniczek), with the GePIM paper's tuned settings.

    Full solutions, the competitive templates, are improved by short runs of messy-coded viruses
    and crossed along stored patterns. The positions that a template changed become new patterns.
    A random template is added whenever none improves.

    Arrays have fixed shapes, so a virus holds at most twice as many genes as the string has
    bits, and there are at most `max_templates` templates.

    Attributes:
        population_size: The viruses of one run.
        virus_generations: The most generations of one virus run.
        fresh_runs: The most virus runs on a new template.
        cut_rate: The chance of a cut, for each gene of a virus.
        splice_rate: The chance that an attempt to join two pieces succeeds.
        mutation_rate, removal_rate, addition_rate: The chances for each virus.
        removal: After a new best, "classic" drops duplicate templates and "new" all but the best.

    >>> import jaxeda
    >>> ones = jaxeda.Problem(lambda x: x.sum(), jaxeda.Bits(20), maximize=True)
    >>> jaxeda.run(MuPPetS(), ones, max_evaluations=20_000).fun
    20.0
    """

    population_size: int = size(180, minimum=2)
    virus_generations: int = size(10)
    fresh_runs: int = size(100)
    pool_size: int = size(200)
    min_pattern_size: int = size(3)
    max_templates: int = size(64, minimum=2)
    removal: str = choice("classic", "new")
    cut_rate: Rate = rate(0.16, high=1)
    splice_rate: Rate = rate(0.16, high=1)
    mutation_rate: Rate = rate(0.02, high=1)
    removal_rate: Rate = rate(0.02, high=1)
    addition_rate: Rate = rate(0.02, high=1)

    traits = Traits(
        spaces=(Bits,), x0_rows=ALL_ROWS, compares_rounds=True, takes_migrants=True, uneven=True
    )

    def init(self, key: Array, space: Bits, x0: Array | None = None) -> MuPPetSState:
        count, zero = self.population_size, jnp.int32(0)
        candidates = start_points(key, space, count, x0)
        given = 1 if x0 is None else len(jnp.atleast_2d(x0))  # the best becomes the first template
        rows = jnp.zeros((self.max_templates, candidates.shape[1]), jnp.uint32)
        return MuPPetSState(
            space=space,
            generation=zero,
            phase=jnp.int32(_TEMPLATE),
            candidates=candidates[jnp.where(indices(count) < given, indices(count), 0)],
            templates=Templates(rows, unevaluated(self.max_templates), rows, jnp.int32(1)),
            pool=empty_pool(self.pool_size, space.dim),
            current=zero,
            fresh_runs=jnp.int32(self.fresh_runs),
            viruses=Viruses(
                jnp.zeros((count, 2 * space.dim), jnp.int32), jnp.ones(count, jnp.int32)
            ),
            virus_generation=zero,
            saved=(candidates[0], unevaluated()),
            improved=jnp.bool_(False),
            best_before=unevaluated(),
        )

    def ask(self, state: MuPPetSState) -> Batch:
        copies = jnp.all(state.candidates == state.candidates[:1], axis=1)
        templates = ~copies | (indices(self.population_size) == 0)
        valid = jnp.where(state.phase == _TEMPLATE, templates, state.phase == _VIRUSES)
        return batch_of(state.space, state.candidates, valid)

    def tell(
        self, key: Array, state: MuPPetSState, costs: Array
    ) -> tuple[MuPPetSState, MuPPetSDiagnostics]:
        steps = self._after_template, self._after_viruses, self._next_crossing
        state = lax.switch(state.phase, steps, key, state, costs)
        state = when(state.phase == _STARTING, lambda s: self._start_viruses(key, s), state)
        state = when(state.phase == _BREEDING, lambda s: self._breed(key, s, costs), state)
        state = when(state.phase >= _STARTING, _offer_viruses, state)
        return state, MuPPetSDiagnostics(state.templates.size, state.pool.patterns)

    def immigrate(
        self, key: Array, state: MuPPetSState, points: Array, costs: Array
    ) -> MuPPetSState:
        """A string that beats all templates becomes one."""
        genes = state.space.encode(points)[0]
        templates, row = add_template(state.templates, genes)
        added = templates.set(row, genes, costs[0], jnp.zeros_like(genes))
        is_best = costs[0] < state.templates.best_cost
        return state._replace(templates=select(is_best, added, state.templates))

    def _after_template(self, key: Array, state: MuPPetSState, costs: Array) -> MuPPetSState:
        """A fresh or crossed template has its cost. Unless crossing improved it, viruses try."""
        row, best = state.current, argmin(costs)
        history = state.templates.histories[row]
        state = state._replace(
            templates=state.templates.set(row, state.candidates[best], costs[best], history)
        )
        gained = (state.fresh_runs == 0) & (costs[best] < state.saved[1])
        return lax.cond(gained, self._finish_template, _ask_for_new_viruses, state)

    def _start_viruses(self, key: Array, state: MuPPetSState) -> MuPPetSState:
        donor_key, virus_key = jax.random.split(key)
        patterns, donors = jax.vmap(draw_donation, (0, None, None, None))(
            jax.random.split(donor_key, self.population_size),
            state.templates,
            state.saved[0],
            state.pool,
        )
        patterns = jnp.where(state.fresh_runs > 0, 0, patterns)
        viruses = random_viruses(virus_key, state.space.dim, patterns, donors)
        return state._replace(viruses=viruses, virus_generation=jnp.int32(0))

    def _breed(self, key: Array, state: MuPPetSState, costs: Array) -> MuPPetSState:
        splice_key, mutate_key = jax.random.split(key)
        viruses = cut_and_splice(splice_key, state.viruses, costs, self.cut_rate, self.splice_rate)
        viruses = mutate_viruses(
            mutate_key, viruses, self.removal_rate, self.mutation_rate, self.addition_rate
        )
        return state._replace(viruses=viruses, virus_generation=state.virus_generation + 1)

    def _after_viruses(self, key: Array, state: MuPPetSState, costs: Array) -> MuPPetSState:
        """A run ends with the first virus that beats the template, or at its last generation."""
        templates, row, best = state.templates, state.current, argmin(costs)
        gained, winner = costs[best] < templates.costs[row], state.candidates[best]
        history = templates.histories[row] | (winner ^ templates.genes[row])
        state = state._replace(
            templates=select(gained, templates.set(row, winner, costs[best], history), templates)
        )

        def breed(state: MuPPetSState) -> MuPPetSState:
            return state._replace(phase=jnp.int32(_BREEDING))

        def run_again(state: MuPPetSState) -> MuPPetSState:
            return _ask_for_new_viruses(state._replace(fresh_runs=state.fresh_runs - 1))

        goes_on = ~gained & (state.virus_generation < self.virus_generations)
        case = jnp.select([goes_on, gained & (state.fresh_runs > 1)], [0, 1], 2)
        return lax.switch(case, (breed, run_again, self._finish_template), state)

    def _finish_template(self, state: MuPPetSState) -> MuPPetSState:
        """Undo a crossing that ended worse than it began, and move on."""
        templates, row, (genes, cost) = state.templates, state.current, state.saved
        fresh = state.fresh_runs > 0
        restored = templates.set(row, genes, cost, templates.histories[row])
        return state._replace(
            phase=jnp.int32(_IDLE),
            templates=select(~fresh & (templates.costs[row] > cost), restored, templates),
            current=jnp.where(fresh, 0, row + 1),
            fresh_runs=jnp.int32(0),
            improved=state.improved | fresh | (templates.costs[row] < cost),
        )

    def _next_crossing(self, key: Array, state: MuPPetSState, _: Array) -> MuPPetSState:
        def cross(state: MuPPetSState) -> MuPPetSState:
            templates, row = state.templates, state.current
            genes, cost = templates.genes[row], templates.costs[row]
            pattern, donor = draw_donation(key, templates, genes, state.pool)
            crossed = blend(pattern, donor, genes)
            altered = state._replace(
                templates=templates.set(row, crossed, cost, crossed ^ genes), saved=(genes, cost)
            )
            return select(
                jnp.any(pattern != 0), _offer_template(altered), state._replace(current=row + 1)
            )

        all_crossed = state.current >= state.templates.size
        return lax.cond(all_crossed, lambda s: self._end_iteration(key, s), cross, state)

    def _end_iteration(self, key: Array, state: MuPPetSState) -> MuPPetSState:
        """Store long histories as patterns; add a template if none improved."""
        pool_key, template_key = jax.random.split(key)
        templates = state.templates
        sizes = jnp.where(templates.used, count_ones(templates.histories), 0)
        long = sizes[:, None] >= self.min_pattern_size
        pool = add_patterns(pool_key, state.pool, jnp.where(long, templates.histories, 0), 1)
        templates = templates._replace(histories=jnp.where(long, 0, templates.histories))
        new_best = templates.best_cost < state.best_before
        pruned = prune(templates, new_best & (self.removal == "new"))

        def add_fresh(state: MuPPetSState) -> MuPPetSState:
            genes = state.space.random_genes(template_key, 1)[0]
            templates, row = add_template(state.templates, genes)
            fresh = state._replace(
                templates=templates, current=row, fresh_runs=jnp.int32(self.fresh_runs)
            )
            return _offer_template(fresh)

        following = state._replace(
            templates=select(new_best | ~state.improved, pruned, templates),
            pool=pool,
            current=jnp.int32(0),
            improved=jnp.bool_(False),
            best_before=templates.best_cost,
        )
        return when(~state.improved, add_fresh, following)


def _offer_template(state: MuPPetSState) -> MuPPetSState:
    copies = jnp.broadcast_to(state.templates.genes[state.current], state.candidates.shape)
    return state._replace(phase=jnp.int32(_TEMPLATE), candidates=copies)


def _ask_for_new_viruses(state: MuPPetSState) -> MuPPetSState:
    return state._replace(phase=jnp.int32(_STARTING))


def _offer_viruses(state: MuPPetSState) -> MuPPetSState:
    candidates = infect(state.templates.genes[state.current], state.viruses)
    return state._replace(phase=jnp.int32(_VIRUSES), candidates=candidates)
