"""The default for several objectives of real, integer and named variables."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.pareto_es import descent as descents
from jaxeda.algorithms.pareto_es.descent import Descent
from jaxeda.algorithms.pareto_es.variation import LEAST_CHANCES, OPERATORS, neighbourhoods, varied
from jaxeda.kernels import draws, keys
from jaxeda.kernels.archive import Archive
from jaxeda.kernels.arrays import count_true, indices, real, select
from jaxeda.kernels.lanes import if_due
from jaxeda.operators.credit import Credit
from jaxeda.operators.directions import Extent, extent_of, leads_over
from jaxeda.operators.fronts import as_columns
from jaxeda.protocol.batch import Batch, batch_of
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import led_by
from jaxeda.protocol.settings import size
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.box import Box
from jaxeda.spaces.kinds import rounded

# Evaluations for each variable.
_OPENING = 100  # during which every round has a descent
_UNTIL_ALL_VARY = 300
_UNTIL_FULL_PACE = 3000  # by then only a descent finds anything that is much better
_LEAST_PACE = 0.2  # the share of the rounds that have a descent


class ParetoESState(NamedTuple):
    """The descent's points come first in the batch, and then the children of the archive."""

    space: Box
    generation: Array
    evaluations: Array
    archive: Archive
    points: Array
    valid: Array
    operators: Array  # of each child
    of_operators: Credit
    of_sides: Credit  # the descents, and the variation
    turn: Array  # a round has a descent whenever this passes 1
    descent: Descent | None


class ParetoESDiagnostics(NamedTuple):
    descents: Array  # how many have ended
    operator_shares: Array


@algorithm
class ParetoES:
    """Descents on weighted sums, and local models along the front. The default for such problems.

    One short descent follows another, each by CMA-ES on a new weighting of the objectives, and
    sped up by a quadratic model. Beside them, neighbours in an archive of the front breed by
    lines, differences, crossover, single changes and local Gaussians. The two sides, and the
    operators, share the evaluations by how far their points have led the front. Objectives are
    measured in units of the front's extent, so their sizes do not matter.

    Attributes:
        population_size: The most points in a round, of which a third are the descent's.
        archive_size: The least that its own archive keeps when it is full.
        max_model_variables: With more variables there are no descents, whose time grows as d³.

    >>> import jaxeda, jaxeda_problems
    >>> result = jaxeda.minimize(jaxeda_problems.zdt(1), max_evaluations=10_000)
    >>> result.front.hypervolume([1, 1]) > 0.65  # the whole front has 2/3
    True
    """

    population_size: int = size(32, minimum=16)
    archive_size: int = size(384)
    max_model_variables: int = size(200, minimum=0)

    traits = Traits(
        spaces=(Box,),
        x0_rows=ALL_ROWS,
        several_objectives=True,
        compares_rounds=True,
        takes_migrants=True,
        uneven=True,
    )

    def _descending(self, space: Box) -> int:
        """The rows of the descent."""
        return self.population_size // 3 if space.dim <= self.max_model_variables else 0

    def init(
        self, key: Array, space: Box, x0: Array | None = None, objectives: int = 1
    ) -> ParetoESState:
        rows, own = self.population_size, self._descending(space)
        given = 1 if x0 is None else len(jnp.atleast_2d(jnp.asarray(x0)))
        start = led_by(x0, space, jnp.tile(space.lower + space.width / 2, (rows, 1)))[0]
        descent = descents.first_descent(space, start, objectives, own) if own else None
        if descent is None:
            points = space.sample(key, rows)
        else:
            points = space.clip(descent.distribution.points(draws.bell(key, (rows, space.dim))))
        points = led_by(x0, space, points.at[1].set(start) if x0 is None else points)
        return ParetoESState(
            space=space,
            generation=jnp.int32(0),
            evaluations=real(0),
            archive=Archive.empty(points[0], objectives, self.archive_size),
            points=points,
            valid=indices(rows) < max(own or rows, given),
            operators=jnp.zeros(rows - own, jnp.int32),
            of_operators=Credit.even(len(OPERATORS)),
            of_sides=Credit.even(2),
            turn=real(0),
            descent=descent,
        )

    def ask(self, state: ParetoESState) -> Batch:
        return batch_of(state.space, state.points, state.valid)

    def tell(
        self, key: Array, state: ParetoESState, costs: Array
    ) -> tuple[ParetoESState, ParetoESDiagnostics]:
        descent_key, variation_key = keys.split(key)
        space, own, costs = state.space, self._descending(state.space), as_columns(costs)
        archive, _ = state.archive.offered(rounded(space.kinds.integer, state.points), costs)
        extent = extent_of(archive, costs)
        leads = leads_over(state.archive, extent, costs) * real(state.generation > 0)
        sides = (indices(len(costs)) >= own).astype(jnp.int32)
        state = state._replace(
            evaluations=state.evaluations + real(count_true(state.valid)),
            archive=archive,
            of_operators=state.of_operators.after(state.operators, leads[own:], state.valid[own:]),
            of_sides=state.of_sides.after(sides, leads, state.valid),
        )
        if own:
            state = self._descended(descent_key, state, costs[:own], extent)
        state = self._bred(variation_key, state, extent)
        ended = jnp.int32(0) if state.descent is None else state.descent.number
        return state, ParetoESDiagnostics(ended, state.of_operators.shares)

    def immigrate(
        self, key: Array, state: ParetoESState, points: Array, costs: Array
    ) -> ParetoESState:
        """The points are offered to the archive."""
        archive, _ = state.archive.offered(
            state.space.encode(points), as_columns(jnp.asarray(costs))
        )
        return state._replace(archive=archive)

    def _descended(
        self, key: Array, state: ParetoESState, costs: Array, extent: Extent
    ) -> ParetoESState:
        """The descent learns from its points if it had a turn, and gets turns by its gains."""
        start_key, sample_key = keys.split(key)
        space, rows, evaluations = state.space, len(costs), state.evaluations

        def step(before: tuple[Descent, Array]) -> tuple[Descent, Array]:
            descent = descents.told(*before, costs, extent)
            fresh = descents.following(
                start_key, descent, space, state.archive, extent, evaluations
            )
            descent = select(descents.is_over(descent, rows, evaluations), fresh, descent)
            return descents.sampled(sample_key, descent, space, rows)

        assert state.descent is not None
        descent, points = if_due(state.valid[0], step, (state.descent, state.points[:rows]))
        own, others = state.of_sides.shares
        least = jnp.maximum(evaluations / (_UNTIL_FULL_PACE * space.dim), _LEAST_PACE)
        pace = jnp.minimum(jnp.maximum(2 * own / jnp.maximum(others, own), least), 1)
        turn = state.turn + jnp.where(evaluations < _OPENING * space.dim, 1, pace)
        return state._replace(
            descent=descent,
            points=state.points.at[:rows].set(points),
            valid=state.valid.at[:rows].set(turn >= 1),
            turn=turn % 1,
        )

    def _bred(self, key: Array, state: ParetoESState, extent: Extent) -> ParetoESState:
        """At first few children count, since there is hardly a front to breed from."""
        operator_key, near_key, child_key = keys.split(key, 3)
        space, own, count = state.space, self._descending(state.space), len(state.operators)
        chances = state.of_operators.shares + real(LEAST_CHANCES)
        operators = draws.categorical(operator_key, chances, (count,))
        near = neighbourhoods(near_key, space, state.archive, extent, count)
        root = None if state.descent is None else state.descent.distribution.root
        children = varied(child_key, space, near, operators, root)
        grown = state.evaluations / (_UNTIL_ALL_VARY * space.dim) if own else 1
        return state._replace(
            operators=operators,
            points=state.points.at[own:].set(children),
            valid=state.valid.at[own:].set(real(indices(count)) < grown * count),
        )
