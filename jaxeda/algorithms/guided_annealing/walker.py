"""One order that moves by Metropolis' rule, and tries only the moves that its model favours."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.algorithms.guided_annealing import moves as kinds
from jaxeda.algorithms.guided_annealing.effects import (
    Effects,
    Mood,
    after_step,
    learned,
    unknown_effects,
)
from jaxeda.algorithms.guided_annealing.moves import INSERTION, KINDS, Moves, Terms, sort_of
from jaxeda.kernels import draws, keys
from jaxeda.kernels.arrays import (
    argmax,
    argmin,
    divide,
    gather,
    get,
    indices,
    running_sum,
    select,
    stored,
    take,
)
from jaxeda.kernels.lanes import by_path, unless_idle
from jaxeda.kernels.orders import at_places

_CANDIDATES, _MOST_STARTS = 200, 4  # for each trial
_TENURE = 10  # the most steps for which a removed feature may not come back
_TABU_SLOTS = 2**13
_TRUST = 0.55  # by so much less a model explores that explains nothing
_FADE, _LEAST_SHARE, _OPENING = 0.01, 0.012, 10  # of the kinds' credit, in rounds
_BIAS = 1.3  # the power of a kind's gains that its share follows
_EXACT, _VAGUE = 0.15, 0.55  # the shares that such models leave unexplained
_USUAL_TERMS = 4  # of a move
_FAR = 1e15  # in units


class Walker(NamedTuple):
    order: Array
    values: Array  # (columns,) its costs, and under constraints its violation
    excess: Array  # of its weighted cost over the lowest since it was placed
    units: Array  # (columns,) in which the model, the gains and the temperature count
    kind: Array  # of the present trials
    moves: Moves
    effects: Effects
    steps: Array
    tabu_until: Array  # in steps, by a hash of the feature
    gains: Array  # (kinds,) fading sums of the best gain of a round
    rounds: Array  # (kinds,) and of the rounds


def new_walker(order: Array, rows: int, columns: int) -> Walker:
    """One that knows nothing, not even its values."""
    zero, no = jnp.zeros((rows, 1), jnp.int32), jnp.zeros((rows, 1), bool)
    return Walker(
        order=order,
        values=jnp.zeros(columns, float),
        excess=jnp.float32(0),
        units=jnp.zeros(columns, float),
        kind=jnp.int32(0),
        moves=Moves(zero, zero + 1, no, no, zero),
        effects=unknown_effects(len(order), columns),
        steps=jnp.uint32(0),
        tabu_until=jnp.zeros(_TABU_SLOTS, jnp.uint32),
        gains=jnp.zeros(len(KINDS), jnp.float32),
        rounds=jnp.zeros(len(KINDS), jnp.float32),
    )


def with_units(walker: Walker, values: Array) -> Walker:
    """A column's unit is the first spread that the (rows, columns) values of a round show."""
    is_finite = jnp.isfinite(values)
    highest = jnp.max(values, axis=0, where=is_finite, initial=-jnp.inf)
    spread = highest - jnp.min(values, axis=0, where=is_finite, initial=jnp.inf)
    is_first = (walker.units == 0) & jnp.isfinite(spread)
    return walker._replace(units=jnp.where(is_first, spread, walker.units))


def _shares(walker: Walker) -> Array:
    """(kinds,) what each has earned by its gains in a round. They sum to 1."""
    rates = divide(walker.gains, walker.rounds)
    merits = jnp.where(jnp.max(rates) > 0, divide(rates, jnp.max(rates)), 1) ** _BIAS
    return merits / jnp.sum(merits)


def proposed(key: Array, walker: Walker, mood: Mood, age: Array) -> tuple[Walker, Array]:
    """With the moves of its next round, and their (rows, n) trials. `age` is in rounds."""
    kind_key, move_key, luck_key = keys.split(key, 3)
    rows, dim = len(walker.moves.start), len(walker.order)
    least = _LEAST_SHARE + 0.5 / (1 + age.astype(jnp.float32) / _OPENING)
    kind = stored(draws.categorical(kind_key, _shares(walker) + least, ()))

    starts = min(max(round(_CANDIDATES / dim), 1), _MOST_STARTS)
    moves = kinds.random_moves(move_key, kind, rows * starts, dim)
    moves = stored(moves)._replace(target=moves.target)
    scores = _scores(luck_key, walker, kind, moves, mood)
    best = argmax(stored(scores).reshape(rows, -1))
    own = indices(rows) * starts + best // dim
    chosen = stored(take(moves, own)._replace(target=(best % dim)[:, None]))
    return walker._replace(kind=kind, moves=chosen), kinds.applied(kind, chosen, walker.order)


def _scores(key: Array, walker: Walker, kind: Array, moves: Moves, mood: Mood) -> Array:
    """(starts, n) a random gain for each move: its forecast, and more where that is unsure."""
    forms = [functools.partial(form, walker, kind, moves, mood) for form in _FORECASTS]
    change, variance, is_tabu = by_path(
        single=lambda: lax.cond(kind == INSERTION, *forms),
        batched=lambda: select(kind == INSERTION, forms[0](), forms[1]()),
    )
    sort, effects = sort_of(kind), walker.effects
    curiosity = mood.curiosity * (1 - _TRUST * get(effects.unexplained(mood.weights), sort))
    deviation = jnp.sum(effects.deviations(sort) * mood.weights)
    reach = mood.temperature + curiosity * deviation * jnp.sqrt(variance) + 1e-30
    scores = -reach * jnp.log(draws.uniform32(key, change.shape)) - change
    is_change = kinds.are_changes(kind, moves, len(walker.order))
    return jnp.where(is_change, jnp.where(is_tabu, (scores - _FAR) * _FAR, scores), -jnp.inf)


def _is_tabu(walker: Walker, features: Array) -> Array:
    left = gather(walker.tabu_until, features % _TABU_SLOTS) - walker.steps
    return left - 1 < _TENURE


def _of_links(walker: Walker, kind: Array, moves: Moves, mood: Mood) -> tuple[Array, ...]:
    terms = kinds.link_terms(kind, moves, walker.order)
    each = (walker.effects.forecast(sort_of(kind), own, mood) for own in terms)
    change, variance = (functools.reduce(jnp.add, own) for own in zip(*each, strict=True))
    bans = ((own.signs > 0) & _is_tabu(walker, own.features) for own in terms[3:])
    return change, variance, functools.reduce(jnp.logical_or, bans)


def _of_insertions(walker: Walker, kind: Array, moves: Moves, mood: Mood) -> tuple[Array, ...]:
    def on_the_way(terms: Array) -> Array:
        totals = running_sum(terms)
        return (
            totals
            - at_places(totals, moves.start)
            - jnp.where(moves.target < moves.start, terms, 0)
        )

    terms = kinds.passing_terms(moves, walker.order)
    change, variance = map(on_the_way, walker.effects.forecast(sort_of(kind), terms, mood))
    is_tabu = _is_tabu(walker, kinds.item_feature(moves, walker.order))
    # Only as far as precedences explain the costs is a long way worth a try for its many unknowns.
    way = jnp.maximum(jnp.abs(moves.target - moves.start), 1).astype(jnp.float32)
    unexplained = get(walker.effects.unexplained(mood.weights), sort_of(kind))
    doubt = jnp.clip((unexplained - _EXACT) / (_VAGUE - _EXACT), 0, 1)
    variance = jnp.abs(variance) * jnp.exp(doubt * jnp.log(_USUAL_TERMS / way))
    return change, variance, jnp.broadcast_to(is_tabu, change.shape)


_FORECASTS = _of_insertions, _of_links


def _changes(walker: Walker, values: Array) -> Array:
    """(rows, columns) in units. One is infinite where only one of the two has a value."""
    own = walker.values[None]
    changes = jnp.clip(divide(values - own, walker.units[None]), -_FAR, _FAR)
    failures = jnp.where(jnp.isfinite(own), jnp.inf, jnp.where(jnp.isfinite(values), -jnp.inf, 0))
    return jnp.where(jnp.isfinite(own) & jnp.isfinite(values), changes, failures).astype(
        jnp.float32
    )


def stepped(
    key: Array, walker: Walker, trials: Array, values: Array, mood: Mood, active: Array
) -> tuple[Walker, Array]:
    """After its trials have got (rows, columns) values, if it is `active`; and the best gain."""
    luck_key, tenure_key = keys.split(key)
    kind, moves, order = walker.kind, walker.moves, walker.order
    changes = _changes(walker, values)
    is_change = kinds.are_changes(kind, moves, len(order))[:, 0] & active
    rises = jnp.sum(changes * mood.weights[None], axis=1)
    rises = jnp.where(is_change & ~jnp.isnan(rises), rises, jnp.inf)
    excesses = rises + mood.temperature * jnp.log(draws.uniform32(luck_key, rises.shape))
    gain = jnp.max(-rises, where=jnp.isfinite(rises), initial=0)
    chosen, goes, gain = stored((argmin(excesses), jnp.min(excesses) <= 0, gain))

    links = _joined(kinds.link_terms(kind, moves, order))
    inserts = kind == INSERTION

    def learn(terms: Terms, old: Effects, is_due: Array) -> Effects:
        return learned(old, sort_of(kind), terms, changes, is_change & is_due, mood)

    def learn_insertions(old: Effects, is_due: Array) -> Effects:
        return learn(kinds.insertion_terms(moves, order), old, is_due)

    effects = unless_idle(active & ~inserts, functools.partial(learn, links), walker.effects)
    effects = unless_idle(active & inserts, learn_insertions, effects)

    removed = jnp.where(links.signs < 0, links.features, links.features[:, :1])[:, :3]
    removed = get(jnp.where(inserts, kinds.item_feature(moves, order), removed), chosen)
    slots = jnp.where(goes, removed % _TABU_SLOTS, _TABU_SLOTS)
    tenure = 2 + draws.integers(tenure_key, (), _TENURE).astype(jnp.uint32)
    is_used = ((indices(len(KINDS)) == kind) & active).astype(jnp.float32)
    kept = jnp.where(active, 1 - _FADE, jnp.float32(1))
    after = walker._replace(
        order=jnp.where(goes, get(trials, chosen), order),
        values=jnp.where(goes, get(values, chosen), walker.values),
        excess=jnp.maximum(walker.excess + jnp.where(goes, get(rises, chosen), 0), 0),
        effects=after_step(effects, mood.weights, len(order), goes),
        steps=walker.steps + goes.astype(jnp.uint32),
        tabu_until=walker.tabu_until.at[slots].set(walker.steps + tenure, mode="drop"),
        gains=kept * walker.gains + gain * is_used,
        rounds=kept * walker.rounds + is_used,
    )
    return after, gain


def _joined(terms: list[Terms]) -> Terms:
    features = jnp.concatenate([own.features for own in terms], axis=1)
    return Terms(
        features, jnp.broadcast_to(jnp.stack([own.signs for own in terms]), features.shape)
    )
