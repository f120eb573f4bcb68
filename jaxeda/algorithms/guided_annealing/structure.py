"""Whether adjacency, position or order matters, as a walker has found."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.algorithms.guided_annealing.moves import KINDS, SORT_OF_KIND, SORTS
from jaxeda.algorithms.guided_annealing.walker import Walker
from jaxeda.kernels.arrays import indices, library_of

STRUCTURES = ("adjacency", "position", "order")
ADJACENCY, POSITION, ORDER = range(len(STRUCTURES))
_OF_KIND = np.array([ADJACENCY] * 3 + [POSITION, ORDER], np.int32)


class Findings(NamedTuple):
    """The diagnostics."""

    lows: Array  # (kinds,) how often each has led to the lowest cost of a cycle so far
    explained: Array  # (sorts,) the share of recent changes that the model has foreseen

    @property
    def structure(self) -> Array:
        """That of the kind of move with the most lows, in NumPy or in JAX as they come.

        Short moves of one kind are those of others too. So a kind's lows count only as far as its
        model does as well as the best.
        """
        xp, explained = library_of(self.lows), self.explained[..., SORT_OF_KIND] + 0.01
        credible = (explained / explained.max(axis=-1, keepdims=True)) ** 2
        return xp.asarray(_OF_KIND)[(self.lows * credible).argmax(axis=-1)]

    def after(self, walker: Walker, weights: Array, is_low: Array) -> "Findings":
        """After a round."""
        new = ((indices(len(KINDS)) == walker.kind) & is_low).astype(jnp.float32)
        return Findings(self.lows + new, 1 - walker.effects.unexplained(weights))


def no_findings() -> Findings:
    """Before the first round."""
    return Findings(jnp.zeros(len(KINDS), jnp.float32), jnp.zeros(SORTS, jnp.float32))


def described(diagnostics: dict[str, Any]) -> dict[str, Any]:
    """The diagnostics of a result, with a row for each run."""
    lows, explained = found = Findings(diagnostics["lows"], diagnostics["explained"])
    return {
        "structure": np.array(STRUCTURES)[found.structure],
        "move_shares": lows / np.maximum(lows.sum(axis=1, keepdims=True), 1),
        "explained": np.column_stack([explained[:, :2].max(axis=1), explained[:, 2:]]),
    }
