"""The mixed Bayesian optimisation algorithm."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.mboa.kernel_trees import learn_trees, sample_trees
from jaxeda.kernels import draws
from jaxeda.kernels.arrays import count_true, gather, real, select
from jaxeda.models.graph import NetworkDiagnostics
from jaxeda.operators.migration import among_offspring, best_members
from jaxeda.operators.replacement import restricted_tournaments
from jaxeda.operators.selection import tournament
from jaxeda.protocol.batch import Batch, unevaluated
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import leading_rows, start_points
from jaxeda.protocol.settings import Rate, flag, fraction, rate, share_of, size
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.box import Box

_WIDENINGS = 1e-3, 1e3


class MBOAState(NamedTuple):
    space: Box
    generation: Array
    members: Array
    costs: Array
    offspring: Array
    widening: Array  # the factor on all kernels


@algorithm
class MBOA:
    """Our reading of MBOA (Ocenasek and Schwarz, 2002): decision trees over mixed variables.

    Tournaments select half of the population. Each variable gets a tree that splits on the other
    variables, with a normal kernel on each value in a leaf. As many offspring are sampled, and
    enter by restricted tournaments. Only this outline of the original is known to us.

    Attributes:
        max_leaves: The most leaves of one tree.
        complexity_penalty: A split must raise the score by this times ln(selected points).
        window_ratio: The share of the population from which an offspring's rival comes.
        adaptive: Whether the kernels widen while many offspring succeed, as in AMBOA (Ocenasek,
            Kern, Hansen and Koumoutsakos, 2004).

    >>> import jaxeda
    >>> space = jaxeda.Mixed(size=jaxeda.Integer(1, 9), side=jaxeda.Choice(["left", "right"]))
    >>> cost = lambda x: abs(x["size"] - {"left": 2, "right": 12}[x["side"]])
    >>> jaxeda.minimize(cost, space, algorithm=MBOA(), max_evaluations=1000).x
    {'size': 2, 'side': 'left'}
    """

    population_size: int = size(100, minimum=4)
    max_leaves: int = size(8)
    complexity_penalty: Rate = rate(0.5)
    window_ratio: float = fraction(0.05)
    adaptive: bool = flag(False)

    traits = Traits(
        spaces=(Box,),
        x0_rows=ALL_ROWS,
        compares_rounds=True,
        takes_migrants=True,
        gives_migrants=True,
        uneven=True,
        variable_axes={"edges": 2},
    )

    def init(self, key: Array, space: Box, x0: Array | None = None) -> MBOAState:
        points = _with_whole_choices(space, start_points(key, space, self.population_size, x0))
        return MBOAState(space, jnp.int32(0), points, unevaluated(len(points)), points, real(1))

    def ask(self, state: MBOAState) -> Batch:
        return leading_rows(state, self.population_size, self.population_size // 2)

    def tell(
        self, key: Array, state: MBOAState, costs: Array
    ) -> tuple[MBOAState, NetworkDiagnostics]:
        replace_key, select_key, sample_key, mutate_key = jax.random.split(key, 4)
        box, half = state.space, self.population_size // 2
        state = self._replaced(replace_key, state, costs)
        parents = gather(state.members, tournament(select_key, state.costs, half))
        trees = learn_trees(parents, box.is_choice, self.complexity_penalty, self.max_leaves)
        new = sample_trees(sample_key, trees, parents, box.is_choice, state.widening, half)
        new = _with_rare_choices(mutate_key, box, box.clip(new))
        offspring = state.offspring.at[:half].set(new)
        return state._replace(offspring=offspring), NetworkDiagnostics(trees.edges)

    emigrants = staticmethod(best_members)

    def immigrate(self, key: Array, state: MBOAState, points: Array, costs: Array) -> MBOAState:
        return among_offspring(state, points, self.population_size // 2)

    def _replaced(self, key: Array, state: MBOAState, costs: Array) -> MBOAState:
        half = self.population_size // 2
        window = share_of(self.population_size, self.window_ratio)
        challengers = state.offspring[:half], costs[:half]
        distances = functools.partial(_distances, state.space)
        members, kept = restricted_tournaments(
            key, state.members, state.costs, *challengers, window, distances
        )
        widening = self._widened(state, successes=count_true(kept < state.costs))
        after = state._replace(members=members, costs=kept, widening=widening)
        return select(state.generation == 0, state._replace(costs=costs), after)

    def _widened(self, state: MBOAState, successes: Array) -> Array:
        """The kernels keep their width at a rate of success that falls with the dimension."""
        if not self.adaptive:
            return state.widening
        wanted = 0.05 + 0.3 / state.space.dim**0.5
        failures = self.population_size // 2 - successes
        balance = real(successes) - real(failures) * wanted / (1 - wanted)
        return jnp.clip(state.widening * jnp.exp(4 / self.population_size * balance), *_WIDENINGS)


def _distances(box: Box, points: Array, point: Array) -> Array:
    """Squared, in widths. Two values of a choice are a whole width apart."""
    squares = ((points - point) / box.width[None]) ** 2
    return jnp.sum(jnp.where(box.is_choice[None], real(points != point), squares), axis=1)


def _with_whole_choices(box: Box, points: Array) -> Array:
    return jnp.where(box.is_choice[None], jnp.round(points), points)


def _with_rare_choices(key: Array, box: Box, points: Array) -> Array:
    """Each choice is drawn anew in about one of the points, so that no value is lost for good."""
    if not box.kinds.choices:
        return points
    chance_key, value_key = jax.random.split(key)
    anew = box.is_choice[None] & draws.bernoulli(chance_key, 1 / len(points), points.shape)
    return jnp.where(anew, jnp.round(box.random_genes(value_key, len(points))), points)
