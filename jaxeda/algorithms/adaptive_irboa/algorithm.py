"""The default for real variables: which of its phases follows which."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_irboa import phases, stopping
from jaxeda.algorithms.adaptive_irboa.descent import TOP_LEVEL
from jaxeda.algorithms.adaptive_irboa.evolution import with_minimum
from jaxeda.algorithms.adaptive_irboa.ledger import (
    EVOLUTION,
    LARGE,
    NEWTON,
    OPENING,
    PROBING,
    SCATTER,
    SMALL,
)
from jaxeda.algorithms.adaptive_irboa.older import (
    upgraded,
)
from jaxeda.algorithms.adaptive_irboa.phases import Plan
from jaxeda.algorithms.adaptive_irboa.state import MOST_FOR_MATRICES, AdaptiveState, first_state
from jaxeda.kernels import draws, keys
from jaxeda.kernels.arrays import first_that_applies, indices, real
from jaxeda.kernels.lanes import decided, if_due
from jaxeda.protocol.batch import Batch, batch_of
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.estimate import Estimate
from jaxeda.protocol.outcome import Outcome
from jaxeda.protocol.settings import Rate, rate, size
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.box import Box

_REFINING_SCALE = 1e-2
_FINISHING_SCALE = 1e-4
_LEAST_EVOLUTION = 2000  # evaluations for each variable
_LEAST_DISCRETE_EVOLUTION = 300
_SLOW_DESCENTS = 40  # generations of the last population, for each variable


class AdaptiveDiagnostics(NamedTuple):
    restarts: Array
    population_size: Array
    deviations: Array  # (d,), in the problem's units
    edges: Array | None  # (d, d); None with over 1,024 variables
    recommended: Estimate


@algorithm
class AdaptiveIrBOA:
    """A Gaussian network that is learned while searching, with restarts. The default for `Box`.

    `IrBOA` fits each model to the selected points alone, so its variance collapses. Here one
    network is updated a little in each generation, by the rules of CMA-ES. It starts with no edge,
    adds those that selection shows, and turns dense if it must. With over 1,024 variables, a model
    with linear memory takes its place.

    A quasi-Newton search comes first, since that solves smooth problems in far fewer evaluations.
    Between descents of ever larger populations, the search probes single variables, and starts
    Newton searches, small descents and differential evolution at random points. If it sees noise,
    it also measures a point to recommend. It takes the size of each variable from the start, and
    suits its finite differences to the digits that the values have.

    A Gaussian never gets too narrow to leave an integer's value, and each choice has a
    distribution of its own. Under constraints, the Newton search is sequential quadratic
    programming, and a descent ranks its points by an augmented Lagrangian.

    Attributes:
        population_size: The smallest population, and the most rows of one `ask`. By default
            6 + 4.5 ln d.
        max_population_size: Restarts double the population up to this.
        initial_scale: The first standard deviation, in units of the box's width.
        small_effort: The evaluations for small descents, relative to those for large ones.
        probe_effort: Probing ends after about this many evaluations for each variable with no gain.
        give_up: A search is dropped once its gains are this small a part of its distance from the
            best so far.
        negative_weight: How strongly the worse half shrinks the covariance, from 0 to 1.
        newton_patience: The steps in which a Newton search must come far, gain much or converge
            fast. With 0 there is no such search.
        newton_effort: As `small_effort`, for Newton searches. They get a tenth of it unless one of
            them holds the record.
        evolution_effort: The same for differential evolution. It gets half of it unless it holds
            the record, or is untried while the large descents are slow or beaten.

    >>> import jaxeda, jaxeda_problems
    >>> problem = jaxeda_problems.cec2005(3, dim=10)
    >>> jaxeda.run(AdaptiveIrBOA(), problem, max_evaluations=1000).fun < 1e-8
    True
    """

    population_size: int | None = size(None, minimum=4)
    max_population_size: int = size(2048, minimum=4)
    initial_scale: Rate = rate(0.2, low=1e-12, high=10)
    small_effort: Rate = rate(0.5)
    probe_effort: Rate = rate(100.0)
    give_up: Rate = rate(0.01)
    negative_weight: Rate = rate(1.0, high=1)
    newton_patience: Rate = rate(30.0)
    newton_effort: Rate = rate(1.0)
    evolution_effort: Rate = rate(2.0)

    traits = Traits(
        spaces=(Box,),
        x0_rows=ALL_ROWS,
        compares_rounds=True,
        takes_migrants=True,
        uneven=True,
        reads_constraints=True,
        tests_convergence=True,
        recommends=True,
        variable_axes={"deviations": 1, "edges": 2},
        upgrade=upgraded,
    )

    def init(
        self,
        key: Array,
        space: Box,
        x0: Array | None = None,
        constraints: int = 0,
        tol: Array | None = None,
    ) -> AdaptiveState:
        batch = self.population_size or 6 + int(4.5 * math.log(space.dim))
        state = first_state(key, space, x0, batch, self._top_level(batch), constraints)
        return state if tol is None else state._replace(stopping=stopping.begin(tol))

    def ask(self, state: AdaptiveState) -> Batch:
        return batch_of(state.space, state.points, indices(len(state.points)) < state.asked)

    def tell(
        self, key: Array, state: AdaptiveState, costs: Array, outcome: Outcome | None = None
    ) -> tuple[AdaptiveState, AdaptiveDiagnostics]:
        plan_key, begin_key, draw_key = keys.split(key, 3)

        def next_phase(state: AdaptiveState) -> AdaptiveState:
            state = phases.closed(state)
            return phases.begin(begin_key, state, self._plan(plan_key, state))

        state = phases.absorb(self, state, costs, costs if outcome is None else outcome.table)
        ended = decided(phases.has_ended(state))
        state = phases.assess_if_due(state, ended)
        state = if_due(ended, next_phase, state)
        state = phases.propose(draw_key, state, costs)
        return state, AdaptiveDiagnostics(
            restarts=state.ledger.restarts,
            population_size=jnp.where(
                state.is_in(SMALL), len(costs), len(costs) << state.ledger.level
            ),
            deviations=state.descent.deviations,
            edges=state.findings.edges,
            recommended=state.assessment.recommended,
        )

    def immigrate(
        self, key: Array, state: AdaptiveState, points: Array, costs: Array
    ) -> AdaptiveState:
        """The point counts as the end of an earlier attempt: a record to beat, and a parent."""
        attempt = state.attempt._replace(
            record_cost=jnp.minimum(state.attempt.record_cost, costs[0])
        )
        is_valid = costs[0] < jnp.inf
        kept = state.evolution and with_minimum(state.evolution, points[0], costs[0], is_valid)
        return state._replace(attempt=attempt, evolution=kept)

    def has_converged(self, state: AdaptiveState) -> Array:
        """Whether a search that began with a `tol` is done."""
        assert state.stopping is not None
        discrete = bool(state.space.kinds.integer)
        return stopping.has_converged(state.stopping, state.attempt, len(state.points), discrete)

    def _top_level(self, batch: int) -> int:
        return min(max((self.max_population_size // batch).bit_length() - 1, 0), TOP_LEVEL)

    def _plan(self, key: Array, state: AdaptiveState) -> Plan:
        """What follows the phase that has just ended. The first rule that applies decides.

        A condition is None if the problem has no use for its rule.
        """
        account, dim, after = state.ledger, state.space.dim, state.is_in
        leads = state.attempt.leads
        discrete = bool(state.space.kinds.integer)
        smooth = (state.newton is not None) & (self.newton_patience > 0) & ~state.assessment.noisy
        promising = state.found_basin | after(EVOLUTION)
        opened = account.spent[LARGE] + account.spent[PROBING] > 0
        # A wide Gaussian of very many variables would lose its way before its scale has adapted.
        wide = self.initial_scale * min(1, math.sqrt(MOST_FOR_MATRICES / dim))
        narrow = wide * (0.5 if discrete else 0.01) ** draws.uniform(key)

        def owed(phase: int, effort: Rate, share_if_behind: Rate) -> Array:
            share = jnp.where(account.holds_record(phase), 1, real(share_if_behind))
            return share * effort * account.spent[LARGE] - account.spent[phase]

        favoured = _favours_evolution(state)
        for_evolution = owed(EVOLUTION, self.evolution_effort, jnp.where(favoured, 1, 0.5))
        least = _LEAST_DISCRETE_EVOLUTION if discrete else _LEAST_EVOLUTION
        evolves = (state.evolution is not None) & (for_evolution >= least * dim)

        def plan(phase: int, scale: Rate = 1, level: Rate = 0, anew: bool = False) -> Plan:
            level = jnp.minimum(jnp.int32(level), self._top_level(len(state.points)))
            hasty = smooth & (anew or phase == LARGE)
            return Plan(jnp.int32(phase), jnp.bool_(anew), real(scale), level, hasty, for_evolution)

        restart = plan(LARGE, wide, account.level + 1, anew=True)
        new_newton = plan(NEWTON if state.hops else SCATTER, anew=True)
        # Among integers, the first Newton search would only polish a random choice of them.
        past_opening = after(OPENING) & (opened | (not discrete))
        to_refine, to_confirm = _needs_of_tolerance(state, smooth)
        to_survey = surveyed = None
        if state.surveys:
            to_survey = after(OPENING) & ~opened & state.ranges.is_home_small
            surveyed = after(PROBING) & state.probing.is_survey
        rules = [
            # The present attempt goes on from its best point.
            (after(SCATTER), plan(OPENING)),
            ((past_opening | promising | _leaves_work_to_newton(state)) & smooth, plan(NEWTON)),
            (to_survey, plan(PROBING)),
            (surveyed, plan(LARGE, wide)),
            (discrete & (after(SMALL) | state.found_minimum) & leads & opened, plan(PROBING)),
            (promising, plan(SMALL, _REFINING_SCALE)),
            (after(LARGE) & (leads | account.probing_pays), plan(PROBING)),
            (state.found_minimum & leads & account.probing_pays, plan(PROBING)),
            (after(PROBING) & leads & account.probing_pays, plan(SMALL, _FINISHING_SCALE)),
            (after(NEWTON) & ~state.found_minimum & leads & opened, plan(SMALL, _FINISHING_SCALE)),
            (to_confirm, new_newton),
            # Past a minimum, only another basin can be better, and a larger population finds more.
            (account.spent[LARGE] == 0, plan(LARGE, wide, level=state.found_minimum)),
            (to_refine, plan(SMALL, _FINISHING_SCALE)),
            # A new attempt begins.
            (smooth & (owed(NEWTON, self.newton_effort, 0.1) > 0), new_newton),
            (evolves & favoured, plan(EVOLUTION, anew=True)),
            (account.growth_pays, restart),
            (owed(SMALL, self.small_effort, 1) > 0, plan(SMALL, narrow, anew=True)),
            (evolves, plan(EVOLUTION, anew=True)),
        ]
        conditions, plans = zip(*(rule for rule in rules if rule[0] is not None), strict=True)
        return first_that_applies(conditions, plans, otherwise=restart)


def _needs_of_tolerance(state: AdaptiveState, smooth: Array) -> tuple[Array | None, Array | None]:
    """Whether the best point is still to be refined, and whether it now waits for new starts."""
    rule = state.stopping
    if rule is None:
        return None, None
    holds_best = stopping.holds_best(rule.stagnation, state.attempt)
    return ~rule.refined & holds_best, smooth & rule.refined & (rule.attempts < stopping.ATTEMPTS)


def _leaves_work_to_newton(state: AdaptiveState) -> Array:
    """Whether a descent has ended with its integers settled, or with a record under constraints."""
    hasty = state.descent.hasty is not None and state.is_in(LARGE, SMALL) & state.descent.hasty
    return hasty | (state.is_in(LARGE) & state.attempt.leads & (state.constraints > 0))


def _favours_evolution(state: AdaptiveState) -> Array:
    """Whether evolution holds the record, or is untried while the large descents fare badly."""
    account = state.ledger
    population = real(len(state.points) << account.level)
    slow = account.spent[LARGE] > _SLOW_DESCENTS * state.space.dim * population
    beaten = ~account.holds_record(LARGE)
    untried = account.spent[EVOLUTION] == 0
    return account.holds_record(EVOLUTION) | (untried & (slow | beaten))
