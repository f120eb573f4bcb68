"""Handing a round to the phase whose turn it is.

The single path runs only that phase. The batched path runs them all in every round and keeps one
result in each lane, which takes less time than waiting for the host.
"""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_irboa import (
    assessment,
    descent,
    evolution,
    hopping,
    ledger,
    local,
    opening,
    probing,
    stopping,
)
from jaxeda.algorithms.adaptive_irboa.evolution import Evolution
from jaxeda.algorithms.adaptive_irboa.ledger import (
    EVOLUTION,
    LARGE,
    NEWTON,
    OPENING,
    PROBING,
    SCATTER,
    SMALL,
    Attempt,
    Ledger,
)
from jaxeda.algorithms.adaptive_irboa.scales import confirmed
from jaxeda.algorithms.adaptive_irboa.state import AdaptiveState, Findings
from jaxeda.algorithms.adaptive_irboa.stopping import Stopping
from jaxeda.kernels import keys
from jaxeda.kernels.arrays import real, select
from jaxeda.kernels.lanes import if_due, unless_idle
from jaxeda.operators.folding import fold
from jaxeda.protocol.batch import unevaluated
from jaxeda.protocol.outcome import ceiling
from jaxeda.protocol.stagnation import Stagnation


class Settings(Protocol):
    """The settings of the algorithm that the phases read."""

    @property
    def give_up(self) -> Array: ...
    @property
    def negative_weight(self) -> Array: ...
    @property
    def newton_patience(self) -> Array: ...
    @property
    def probe_effort(self) -> Array: ...


class Plan(NamedTuple):
    """How the next phase begins."""

    phase: Array
    anew: Array  # at random, rather than at the attempt's best point
    scale: Array  # of a descent, in widths
    level: Array  # of a descent
    hasty: Array  # for a descent
    evaluations: Array  # for an evolution


def absorb(
    settings: Settings, state: AdaptiveState, costs: Array, outcomes: Array
) -> AdaptiveState:
    """The state once the batch's costs are known.

    Under constraints they are penalised, and the table `outcomes` says more. Else both are alike.
    """
    limits, attempt = state.space.limits, state.attempt
    record, give_up = attempt.record_cost, settings.give_up
    descending = state.runs(LARGE, SMALL)

    def search(old: local.Local) -> local.Local:
        room, searching = state.ranges.whole.width, state.runs(NEWTON)
        patience = settings.newton_patience
        return local.absorb(old, limits, room, outcomes, searching, record, give_up, patience)

    def descend(old: descent.Descent) -> descent.Descent:
        negative = settings.negative_weight
        noise = state.assessment.noise
        return descent.absorb(old, limits, outcomes, descending, record, give_up, negative, noise)

    def probe(old: probing.Probing) -> probing.Probing:
        return probing.absorb(old, costs, attempt.best_cost, settings.probe_effort, limits.dim)

    def evolve(old: Evolution, active: Array) -> Evolution:
        return evolution.absorb(old, state.points, costs, active)

    repeated = jnp.all(state.points[0] == attempt.best)
    known, fresh = attempt.best_cost, costs
    if state.constraints:  # an infeasible point counts as a failed one, and is never recommended
        known, fresh = (jnp.where(c < ceiling(c), c, jnp.inf) for c in (known, fresh))
    watched = assessment.watch(state.assessment, repeated, known, fresh)
    searched = jnp.where(state.assessing, 0, state.asked)
    if state.stopping is not None:
        size = jnp.where(attempt.best_cost == jnp.inf, jnp.abs(jnp.min(fresh)), jnp.inf)
        rule = stopping.with_batch(state.stopping, costs, state.asked, size)
        state = state._replace(stopping=rule)
    state = state._replace(
        attempt=ledger.with_batch(attempt, state.points, costs),
        ledger=ledger.charged(state.ledger, searched, attempt.origin, costs),
        newton=state.newton and if_due(state.runs(NEWTON), search, state.newton),
        descent=if_due(descending, descend, state.descent),
        probing=if_due(state.runs(PROBING), probe, state.probing),
        evolution=state.evolution and unless_idle(state.runs(EVOLUTION), evolve, state.evolution),
        assessment=if_due(state.assessing, lambda old: assessment.absorb(old, fresh), watched),
    )
    return _with_findings(state, costs)


def _with_findings(state: AdaptiveState, costs: Array) -> AdaptiveState:
    """Keep the best network, and what the first opening says about separability."""
    latest = Findings(state.descent.shape.edges, state.descent.progress.lowest_costs[0])
    is_best = state.is_in(LARGE) & (latest.cost <= state.findings.cost)
    is_first = state.is_in(OPENING) & (state.ledger.spent[LARGE] == 0)
    pays = jnp.where(is_first, opening.is_separable(costs), state.ledger.probing_pays)
    return state._replace(
        findings=if_due(is_best, lambda _: latest, state.findings),
        ledger=state.ledger._replace(probing_pays=pays),
    )


def has_ended(state: AdaptiveState) -> Array:
    """Whether the present phase has run its course."""
    ended = state.is_in(SCATTER, OPENING)
    ended |= state.is_in(LARGE, SMALL) & state.descent.ended
    ended |= state.is_in(PROBING) & state.probing.ended
    if state.newton is not None:
        ended |= state.is_in(NEWTON) & (state.newton.ended | state.assessment.noisy)
    if state.evolution is not None:
        ended |= state.is_in(EVOLUTION) & state.evolution.ended
    return ended if state.stopping is None else ended | _repeats_the_best(state, state.stopping)


def _repeats_the_best(state: AdaptiveState, rule: Stopping) -> Array:
    """Whether a local search has come to rest level with a point that is already refined."""
    movement = jnp.where(state.is_in(LARGE, SMALL), state.descent.progress.cost_spread, jnp.inf)
    lowest = state.descent.progress.best_cost
    if state.newton is not None:
        movement = jnp.where(state.is_in(NEWTON), state.newton.doubt, movement)
        lowest = jnp.where(state.is_in(NEWTON), state.attempt.best_cost, lowest)
    at_rest = movement <= rule.stagnation.margin
    return rule.refined & at_rest & rule.stagnation.is_level_with(lowest)


def closed(state: AdaptiveState) -> AdaptiveState:
    """The state once the present phase has ended, with what that has shown."""
    if (rule := state.stopping) is not None:
        refined = rule.refined | _has_refined(state, rule.stagnation)
        state = state._replace(stopping=rule._replace(refined=refined))
    if state.space.guessed and state.newton is not None and not state.space.kinds.integer:
        is_first = state.is_in(NEWTON) & (state.attempt.record_cost == jnp.inf)
        felt = is_first & (state.newton.steps > 1) & (state.newton.width < state.home.width)
        state = state._replace(space=confirmed(state.space, state.home, state.attempt.best, felt))
    return state._replace(ledger=ledger.closed(state.ledger, state.phase))


def _has_refined(state: AdaptiveState, stagnation: Stagnation) -> Array:
    """Whether the phase has ended at the best point, and found no near one notably better."""
    shown = state.is_in(SMALL) & (stagnation.since >= state.ledger.in_phase)
    if state.newton is not None and not state.space.kinds.integer:
        shown |= state.found_minimum & (state.newton.doubt <= stagnation.margin)
    return shown & stopping.holds_best(stagnation, state.attempt)


def assess_if_due(state: AdaptiveState, ended: Array) -> AdaptiveState:
    """Under noise, pause to measure what the present phase would recommend."""

    def pause(old: assessment.Assessment) -> assessment.Assessment:
        descending = state.is_in(LARGE, SMALL)
        limits = state.space.limits
        average = fold(limits, state.descent.progress.average, state.descent.width)
        if limits.kinds.choices:
            average = jnp.where(limits.is_choice, state.attempt.best, average)
        point = jnp.where(descending, average, state.attempt.best)
        averaged = state.descent.progress.averaged * real(state.descent.population)
        effort = jnp.where(descending, averaged, 0)
        return assessment.begin_if_due(old, point, effort, ended)

    # The opening is made from the costs of the batch before it, so nothing may come between.
    may_pause = state.assessment.noisy & ~state.is_in(SCATTER)
    return state._replace(assessment=if_due(may_pause, pause, state.assessment))


def begin(key: Array, state: AdaptiveState, plan: Plan) -> AdaptiveState:
    """The state at the start of the planned phase."""
    centre_key, probe_key = keys.split(key)
    if state.evolution is not None:
        last = state.attempt
        kept = evolution.with_minimum(state.evolution, last.best, last.best_cost, plan.anew)
        state = state._replace(evolution=evolution.begin(kept, plan.evaluations))
    attempt = _next_attempt(centre_key, state, plan)
    account = _turned(state, plan)
    width = state.ranges.width_at(attempt.best)
    depth = jnp.where(state.is_in(LARGE), 10 * state.descent.progress.cost_spread, 0)
    below_this_basin = jnp.nan_to_num(attempt.best_cost - depth, nan=jnp.inf)

    def descend(old: descent.Descent) -> descent.Descent:
        limits = state.space.limits
        return descent.begin(old, limits, attempt.best, width, plan.scale, plan.level, plan.hasty)

    probes = probing.begin(probe_key, below_this_basin, account.probing_pays)
    if state.surveys:
        probes = select(state.is_in(OPENING), probing.as_survey(probes), probes)
    return state._replace(
        phase=plan.phase,
        attempt=attempt,
        ledger=account,
        stopping=state.stopping and stopping.with_attempt(state.stopping, state.attempt, plan.anew),
        newton=state.newton and local.begin(state.space, attempt.best, width, state.constraints),
        descent=if_due((plan.phase == LARGE) | (plan.phase == SMALL), descend, state.descent),
        probing=probes,
    )


def _next_attempt(key: Array, state: AdaptiveState, plan: Plan) -> Attempt:
    old = state.attempt
    start = state.ranges.points(key, 1)[0]
    if state.hops:
        assert state.evolution is not None
        minima = state.evolution.minima, state.evolution.minima_costs
        start = jnp.where(plan.phase == NEWTON, hopping.start(key, state.space, *minima), start)
    new = Attempt(
        origin=jnp.maximum(plan.phase, NEWTON),
        best=start,
        best_cost=unevaluated(),
        record_cost=jnp.minimum(old.record_cost, old.best_cost),
    )
    old = old._replace(origin=jnp.where(plan.phase == LARGE, LARGE, old.origin))
    return select(plan.anew, new, old)


def _turned(state: AdaptiveState, plan: Plan) -> Ledger:
    old = state.ledger
    large = plan.phase == LARGE
    return old._replace(
        restarts=old.restarts + (large & plan.anew).astype(jnp.int32),
        level=jnp.where(large, plan.level, old.level),
        growth_pays=jnp.where(state.is_in(LARGE), state.attempt.leads, old.growth_pays),
        probing_pays=jnp.where(state.is_in(PROBING), state.found_basin, old.probing_pays),
    )


def propose(key: Array, state: AdaptiveState, costs: Array) -> AdaptiveState:
    """The state with the next batch of the phase whose turn it is. `costs` are the last batch's."""
    box, best, batch = state.space, state.attempt.best, len(costs)
    limits = box.limits

    def scatter(_: Array) -> Array:
        return state.ranges.points(key, batch, to_choose_from=True)

    def open_up(_: Array) -> Array:
        return opening.propose(box, state.points, costs, best)

    def search(_: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        assert state.newton is not None
        return local.propose(state.newton, limits, best, batch)

    def descend(old: tuple[descent.Descent, Array]) -> tuple[descent.Descent, Array]:
        return descent.propose(key, old[0], limits)

    def probe(_: Array) -> Array:
        return probing.propose(key, state.probing, box, state.ranges, best, batch)

    def evolve(old: tuple[Evolution, Array]) -> tuple[Evolution, Array]:
        return evolution.propose(key, old[0], limits, state.ranges)

    asked = jnp.where(state.runs(OPENING), opening.COUNT, jnp.int32(batch))
    points = if_due(state.runs(SCATTER), scatter, state.points)
    points = if_due(state.runs(OPENING), open_up, points)
    if state.newton is not None:
        before = state.newton.stencil, points, asked
        stencil, points, asked = if_due(state.runs(NEWTON), search, before)
        state = state._replace(newton=local.with_stencil(state.newton, stencil))
    drawn, points = if_due(state.runs(LARGE, SMALL), descend, (state.descent, points))
    points = if_due(state.runs(PROBING), probe, points)
    trials = state.evolution
    if trials is not None:
        trials, points = if_due(state.runs(EVOLUTION), evolve, (trials, points))
    points = jnp.where(state.assessing, state.assessment.candidate.x[None], points)
    return state._replace(points=points, asked=asked, descent=drawn, evolution=trials)
