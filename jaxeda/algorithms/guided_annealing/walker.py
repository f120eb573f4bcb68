"""One order that moves by Metropolis' rule, and learns from each of its trials."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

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
    argmin,
    divide,
    gather,
    get,
    indices,
    stored,
)
from jaxeda.kernels.lanes import unless_idle

_TENURE = 10  # the most steps for which a removed feature may not come back
_TABU_SLOTS = 2**13
_FADE = 0.01  # of the kinds' gains, in a round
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

    def is_tabu(self, features: Array) -> Array:
        """Which of these features a recent step has removed."""
        return gather(self.tabu_until, features % _TABU_SLOTS) - self.steps - 1 < _TENURE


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


def _changes(walker: Walker, values: Array) -> Array:
    """(rows, columns) in units. One is infinite where only one of the two has a value."""
    own = walker.values[None]
    changes = jnp.clip(divide(values - own, walker.units[None]), -_FAR, _FAR)
    failures = jnp.where(jnp.isfinite(own), jnp.inf, jnp.where(jnp.isfinite(values), -jnp.inf, 0))
    are_known = jnp.isfinite(own) & jnp.isfinite(values)
    return jnp.where(are_known, changes, failures).astype(jnp.float32)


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
    signs = jnp.stack([own.signs for own in terms])
    return Terms(features, jnp.broadcast_to(signs, features.shape))
