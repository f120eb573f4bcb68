"""The planner, which under constraints proposes strings that no short move would reach.

It *surveys* what each single flip of the best string does to the cost and to every constraint,
and searches that linear model. While the model predicts all evaluations, as for a knapsack, its
searches roam, ever more rarely if they find nothing. Otherwise they stay close to that string, and
it surveys again after a record.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_p3 import tabu
from jaxeda.algorithms.adaptive_p3.tabu import Model, Searches
from jaxeda.kernels.arrays import count_true, indices, matmul, real, select
from jaxeda.kernels.lanes import if_due, only_if
from jaxeda.kernels.packing import pack, unpack
from jaxeda.protocol.batch import Batch, unevaluated
from jaxeda.protocol.outcome import Outcome

MOST_EFFECTS = 2**16  # bits times outcomes; each step of each search reads them all
_ROUNDS = 8  # that follow a survey or a record
_REST = 2  # between surveys, in evaluations for each bit
_REST_IF_EXACT = 0.1  # between rounds, in evaluations for each round since its last record
_DOUBT = 0.5


class Planner(NamedTuple):
    anchor: Array  # (n,), the string of the last survey
    anchor_cost: Array
    surveyed: Array  # how many strings of it have been evaluated: the anchor, then its n flips
    model: Model
    exact: Array  # whether the model has predicted every evaluation since then
    searches: Searches
    rounds: Array  # that it may still take in a row
    rested: Array  # the evaluations of others since its last round
    barren: Array  # its rounds since its last record
    trials: Array  # (rows, words)
    trying: Array

    @property
    def surveys(self) -> Array:
        return self.surveyed <= len(self.anchor)

    @property
    def has_turn(self) -> Array:
        return self.surveys | (self.rounds > 0)


def idle(starts: Array, length: int, constraints: int) -> Planner:
    """A planner for rounds like the (rows, words) `starts`, whose first survey follows those."""
    rows, anchor = len(starts), jnp.zeros(length, bool)
    return Planner(
        anchor=anchor,
        anchor_cost=unevaluated(),
        surveyed=jnp.int32(length + 1),
        model=Model(jnp.zeros(1 + constraints, float), jnp.zeros((1 + constraints, length), float)),
        exact=jnp.bool_(False),
        searches=tabu.searches_from(anchor, jnp.zeros((rows, constraints), float)),
        rounds=jnp.int32(0),
        rested=real(_REST * length),
        barren=real(0),
        trials=starts,
        trying=jnp.zeros(rows, bool),
    )


def step(
    key: Array,
    planner: Planner,
    batch: Batch,
    outcomes: Array,
    record: Array,
    best: tuple[Array, Array],
) -> Planner:
    """Take the outcomes of a round, whoever had it, and prepare the planner's next.

    `best` is the best packed string so far with its cost, and `record` whether this round found it.
    """
    genes, cost = best
    length, own = len(planner.anchor), planner.has_turn
    planner = select(
        planner.surveys, _noted(planner, outcomes), _checked(planner, batch, outcomes, record)
    )
    planner = planner._replace(
        rested=jnp.where(own, 0, planner.rested + real(count_true(batch.valid)))
    )
    is_due = jnp.where(own, planner.rounds == 0, planner.rested >= _REST * length)
    outdated = ~planner.exact & ~planner.surveys & (cost < planner.anchor_cost)
    anew = planner._replace(
        anchor=unpack(genes, length) == 1, anchor_cost=cost, surveyed=jnp.int32(0)
    )
    planner = only_if(outdated & is_due, anew, planner)
    planner = if_due(planner.surveys, _with_flips, planner)
    return if_due(
        planner.has_turn & ~planner.surveys, lambda old: _with_plans(key, old, cost), planner
    )


def _noted(planner: Planner, outcomes: Array) -> Planner:
    """After a round of the survey. Until its end, the model's base is the anchor's outcome."""
    length = len(planner.anchor)
    here = jnp.where(planner.surveyed == 0, outcomes[0], planner.model.base)
    here = jnp.where(jnp.isfinite(here), here, 0)
    row = 1 + indices(length) - planner.surveyed
    changes = outcomes.at[row].get(mode="clip").T - here[:, None]
    changes = jnp.where(jnp.isfinite(changes), changes, 0) * (1 - 2 * real(planner.anchor))[None]
    effects = jnp.where(((row >= 0) & (row < len(outcomes)))[None], changes, planner.model.effects)
    surveyed = planner.surveyed + len(outcomes)
    at_zero = here - matmul(effects, real(planner.anchor))
    return planner._replace(
        surveyed=surveyed,
        model=Model(jnp.where(surveyed > length, at_zero, here), effects),
        exact=jnp.bool_(True),
        searches=tabu.searches_from(planner.anchor, planner.searches.multipliers),
        rounds=jnp.int32(_ROUNDS),
    )


def _checked(planner: Planner, batch: Batch, outcomes: Array, record: Array) -> Planner:
    """After any other round."""
    model = planner.model
    sizes = jnp.abs(model.base) + jnp.sum(jnp.abs(model.effects), axis=1)
    rounding = float(jnp.finfo(sizes.dtype).eps) ** 0.6 * sizes
    predicted = jnp.abs(model.outcomes(batch.points) - outcomes) <= rounding[None]
    exact = planner.exact & jnp.all(predicted | ~batch.valid[:, None])
    left = jnp.where(exact & record, _ROUNDS, planner.rounds - 1)
    wakes = exact & (planner.rested >= _REST_IF_EXACT * planner.barren)
    return planner._replace(
        exact=exact,
        rounds=jnp.where(planner.has_turn, left, wakes.astype(jnp.int32)),
        barren=jnp.where(
            planner.has_turn, jnp.where(record, 0, planner.barren + 1), planner.barren
        ),
    )


def _with_flips(planner: Planner) -> Planner:
    length = len(planner.anchor)
    item = planner.surveyed + indices(len(planner.trials))
    flips = item[:, None] == 1 + indices(length)[None]
    return planner._replace(trials=pack(planner.anchor[None] ^ flips), trying=item <= length)


def _with_plans(key: Array, planner: Planner, cost: Array) -> Planner:
    """Only what the model takes for a record is evaluated, and each such string once."""
    rows, exact, model = len(planner.trials), planner.exact, planner.model
    restarted = tabu.searches_from(planner.anchor, planner.searches.multipliers)
    reach = jnp.where(exact, tabu.STEPS, 2 + indices(rows) % (tabu.STEPS - 1))
    doubt = jnp.where(exact, 0, real(_DOUBT))
    searches, best = tabu.advance(
        key, model, select(exact, planner.searches, restarted), reach, doubt
    )
    trials = pack(best)
    same = jnp.all(trials[:, None] == trials[None], axis=2)
    repeated = jnp.any(same & (indices(rows)[None] < indices(rows)[:, None]), axis=1)
    promising = Outcome(model.outcomes(best)).penalised < jnp.where(
        exact, cost, planner.anchor_cost
    )
    return planner._replace(searches=searches, trials=trials, trying=promising & ~repeated)
