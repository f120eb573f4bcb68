"""Choosing a walker's next trials among many moves, by the forecasts of its model."""

import functools

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.algorithms.guided_annealing import moves as kinds
from jaxeda.algorithms.guided_annealing.effects import (
    Mood,
)
from jaxeda.algorithms.guided_annealing.moves import INSERTION, Moves, sort_of
from jaxeda.algorithms.guided_annealing.walker import Walker
from jaxeda.kernels import draws, keys
from jaxeda.kernels.arrays import (
    argmax,
    divide,
    get,
    indices,
    running_sum,
    select,
    stored,
    take,
)
from jaxeda.kernels.lanes import by_path
from jaxeda.kernels.orders import at_places

_CANDIDATES, _MOST_STARTS = 200, 4  # for each trial
_LEAST_SHARE, _OPENING = 0.012, 10  # of each kind; in the first rounds all have more
_BIAS = 1.3  # the power of a kind's gains that its share follows
_TRUST = 0.55  # by so much less a model explores that explains nothing
_BLIND = 0.2  # the share of the trials that ignore such a model
_EXACT, _VAGUE = 0.15, 0.55  # the shares that such models leave unexplained
_USUAL_TERMS = 4  # of a move
_LAST_RESORT = -1e30  # the score of a move that is tabu


def _shares(walker: Walker) -> Array:
    """(kinds,) what each has earned by its gains in a round. They sum to 1."""
    rates = divide(walker.gains, walker.rounds)
    merits = jnp.where(jnp.max(rates) > 0, divide(rates, jnp.max(rates)), 1) ** _BIAS
    return merits / jnp.sum(merits)


def proposed(key: Array, walker: Walker, mood: Mood, age: Array) -> tuple[Walker, Array]:
    """With the moves of its next round, and their (rows, n) trials. `age` is in rounds."""
    kind_key, move_key, luck_key, blind_key = keys.split(key, 4)
    rows, dim = len(walker.moves.start), len(walker.order)
    least = _LEAST_SHARE + 0.5 / (1 + age.astype(jnp.float32) / _OPENING)
    kind = stored(draws.categorical(kind_key, _shares(walker) + least, ()))

    starts = min(max(round(_CANDIDATES / dim), 1), _MOST_STARTS)
    moves = kinds.random_moves(move_key, kind, rows * starts, dim)
    moves = stored(moves)._replace(target=moves.target)
    chance = _BLIND * get(walker.effects.unexplained(mood.weights), sort_of(kind))
    are_blind = jnp.repeat(draws.uniform32(blind_key, (rows, 1)) < chance, starts, axis=0)
    scores = _scores(luck_key, walker, kind, moves, mood, are_blind)
    best = argmax(stored(scores).reshape(rows, -1))
    own = indices(rows) * starts + best // dim
    chosen = stored(take(moves, own)._replace(target=(best % dim)[:, None]))
    return walker._replace(kind=kind, moves=chosen), kinds.applied(kind, chosen, walker.order)


def _scores(
    key: Array, walker: Walker, kind: Array, moves: Moves, mood: Mood, are_blind: Array
) -> Array:
    """(starts, n) a random gain for each move: its forecast, and more where that is unsure.

    Rows that `are_blind` ignore the model, which might otherwise favour only moves of no effect,
    and so never learn that it is wrong about the others.
    """
    forms = [functools.partial(form, walker, kind, moves, mood) for form in _FORECASTS]
    change, variance, is_tabu = by_path(
        single=lambda: lax.cond(kind == INSERTION, *forms),
        batched=lambda: select(kind == INSERTION, forms[0](), forms[1]()),
    )
    sort, effects = sort_of(kind), walker.effects
    curiosity = mood.curiosity * (1 - _TRUST * get(effects.unexplained(mood.weights), sort))
    deviation = jnp.sum(effects.deviations(sort) * mood.weights)
    reach = mood.temperature + curiosity * deviation * jnp.sqrt(variance) + 1e-30
    luck = -jnp.log(draws.uniform32(key, change.shape))
    scores = jnp.where(are_blind, luck, reach * luck - change)
    is_change = kinds.are_changes(kind, moves, len(walker.order))
    return jnp.where(is_change, jnp.where(is_tabu, _LAST_RESORT, scores), -jnp.inf)


def _of_links(walker: Walker, kind: Array, moves: Moves, mood: Mood) -> tuple[Array, ...]:
    terms = kinds.link_terms(kind, moves, walker.order)
    each = (walker.effects.forecast(sort_of(kind), own, mood) for own in terms)
    change, variance = (functools.reduce(jnp.add, own) for own in zip(*each, strict=True))
    bans = ((own.signs > 0) & walker.is_tabu(own.features) for own in terms[3:])
    return change, variance, functools.reduce(jnp.logical_or, bans)


def _of_insertions(walker: Walker, kind: Array, moves: Moves, mood: Mood) -> tuple[Array, ...]:
    def on_the_way(terms: Array) -> Array:
        totals = running_sum(terms)
        at_target = jnp.where(moves.target < moves.start, terms, 0)
        return totals - at_places(totals, moves.start) - at_target

    terms = kinds.passing_terms(moves, walker.order)
    change, variance = map(on_the_way, walker.effects.forecast(sort_of(kind), terms, mood))
    is_tabu = walker.is_tabu(kinds.item_feature(moves, walker.order))
    # Only as far as precedences explain the costs is a long way worth a try for its many unknowns.
    way = jnp.maximum(jnp.abs(moves.target - moves.start), 1).astype(jnp.float32)
    unexplained = get(walker.effects.unexplained(mood.weights), sort_of(kind))
    doubt = jnp.clip((unexplained - _EXACT) / (_VAGUE - _EXACT), 0, 1)
    variance = jnp.abs(variance) * jnp.exp(doubt * jnp.log(_USUAL_TERMS / way))
    return change, variance, jnp.broadcast_to(is_tabu, change.shape)


_FORECASTS = _of_insertions, _of_links
