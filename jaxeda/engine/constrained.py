"""Handing the outcomes of a problem with constraints to an algorithm."""

import dataclasses
from typing import Any

import jax
from jax import Array

from jaxeda.protocol.batch import Batch
from jaxeda.protocol.outcome import standings
from jaxeda.protocol.traits import traits_of
from jaxeda.spaces.space import Space


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Constrained:
    """Tells `algorithm` the standings as its costs, and the outcomes if it `reads_constraints`."""

    algorithm: Any
    constraint_count: int = dataclasses.field(metadata={"static": True})

    def _if_read(self, **extras: Any) -> dict[str, Any]:
        return extras if traits_of(self.algorithm).reads_constraints else {}

    def init(self, key: Array, space: Space, x0: Array | None = None) -> Any:
        extras = self._if_read(constraints=self.constraint_count)
        return self.algorithm.init(key, space, x0, **extras)

    def ask(self, state: Any) -> Batch:
        return self.algorithm.ask(state)

    def tell(self, key: Array, state: Any, outcomes: Array) -> tuple[Any, Any]:
        extras = self._if_read(outcomes=outcomes)
        return self.algorithm.tell(key, state, standings(outcomes), **extras)


def constraint_count(algorithm: Any) -> int:
    """How many excesses follow each cost that an algorithm, as it runs, is told."""
    return getattr(algorithm, "constraint_count", 0)
