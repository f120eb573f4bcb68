"""The state of `AdaptiveIrBOA`: that of each phase, and the little that they share."""

import functools
import operator
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_irboa import assessment, descent, evolution, local, probing
from jaxeda.algorithms.adaptive_irboa.ledger import (
    NEWTON,
    PROBING,
    SCATTER,
    Attempt,
    Ledger,
    empty_ledger,
)
from jaxeda.algorithms.adaptive_irboa.scales import Ranges, first_points, home_of, ranges_in
from jaxeda.algorithms.adaptive_irboa.stopping import Stopping
from jaxeda.protocol.batch import unevaluated
from jaxeda.protocol.population import led_by
from jaxeda.spaces.box import Box

MOST_FOR_MATRICES = 1024  # with more variables than this, nothing of size d × d is kept
_MOST_FOR_EVOLUTION = 200
_MOST_FOR_SURVEY = 200


class Findings(NamedTuple):
    """The network of the large descent that got lowest."""

    edges: Array | None
    cost: Array


class AdaptiveState(NamedTuple):
    """A phase that is not used with this many variables has the state None."""

    space: Box
    home: Box  # the part of it that is searched first
    generation: Array
    phase: Array
    points: Array
    asked: Array  # how many of them are to be evaluated
    attempt: Attempt
    ledger: Ledger
    findings: Findings
    newton: local.Local | None
    descent: descent.Descent
    probing: probing.Probing
    evolution: evolution.Evolution | None
    assessment: assessment.Assessment
    stopping: Stopping | None = None  # if there is a tolerance

    @property
    def ranges(self) -> Ranges:
        return ranges_in(self.space, self.home)

    @property
    def constraints(self) -> int:
        """How many excesses each outcome has."""
        terms = self.descent.lagrangian
        return 0 if terms is None else len(terms.multipliers)

    @property
    def hops(self) -> bool:
        """Whether new Newton searches begin beside earlier minima; see `hopping`."""
        return (
            bool(self.space.kinds.integer)
            and self.evolution is not None
            and self.newton is not None
        )

    @property
    def surveys(self) -> bool:
        """Whether probes may have to show the scales, where no Newton search comes first."""
        return self.space.guessed and self.space.dim <= _MOST_FOR_SURVEY

    @property
    def assessing(self) -> Array:
        """Whether the phase is paused, and the batch is the assessment's."""
        return self.assessment.left > 0

    @property
    def found_basin(self) -> Array:
        """Whether the phase is probing, and has left the basin in which it began."""
        return self.is_in(PROBING) & (self.attempt.best_cost < self.probing.cost_to_beat)

    @property
    def found_minimum(self) -> Array:
        """Whether the phase is a Newton search that has converged."""
        return self.is_in(NEWTON) & (self.newton is not None and self.newton.converged)

    def is_in(self, *phases: int) -> Array:
        """Whether the phase is one of these."""
        return functools.reduce(operator.or_, [self.phase == phase for phase in phases])

    def runs(self, *phases: int) -> Array:
        """Whether the batch belongs to one of these phases."""
        return self.is_in(*phases) & ~self.assessing


def first_state(
    key: Array, box: Box, x0: Array | None, batch: int, top: int, constraints: int
) -> AdaptiveState:
    """The state whose batch is `x0` and random points. Descents may grow up to the level `top`."""
    home = home_of(box, x0)
    points = led_by(x0, box, first_points(key, box, home, x0, batch))
    has_matrices = box.dim <= MOST_FOR_MATRICES
    first_descent = descent.idle(batch, box.kinds, home.width, top, has_matrices, constraints)
    has_newton = (
        0 < local.real_count(box) <= (local.MOST_FOR_SQP if constraints else MOST_FOR_MATRICES)
    )
    return AdaptiveState(
        space=box,
        home=home,
        generation=jnp.int32(0),
        phase=jnp.int32(SCATTER),
        points=points,
        asked=jnp.int32(batch),
        attempt=Attempt(jnp.int32(NEWTON), points[0], unevaluated(), unevaluated()),
        ledger=empty_ledger(),
        findings=Findings(first_descent.shape.edges, unevaluated()),
        newton=local.begin(box, points[0], home.width, constraints) if has_newton else None,
        descent=first_descent,
        probing=probing.begin(key, unevaluated(), jnp.bool_(False)),
        evolution=evolution.idle(batch, box.dim) if box.dim <= _MOST_FOR_EVOLUTION else None,
        assessment=assessment.idle(points[0]),
    )
