"""Algorithms as users write them, from public names alone."""

import jax
import jax.numpy as jnp

import jaxeda

SHRINK = 0.9


@jaxeda.algorithm
class Hops:
    """It keeps a key and plain numbers in its state, and knows nothing of bounds."""

    n: int = 8
    step: float = 1.0

    def init(self, key, space, x0=None):
        mean = space.sample(key, 1)[0] if x0 is None else x0[0]
        return {"key": key, "mean": mean, "cost": float("inf"), "scale": 1.0}

    def ask(self, state):
        noise = jax.random.normal(state["key"], (self.n, len(state["mean"])))
        return state["mean"][None] + self.step * state["scale"] * noise

    def tell(self, key, state, costs):
        best = jnp.argmin(costs)
        gained = costs[best] < state["cost"]
        after = {
            "key": key,
            "mean": jnp.where(gained, self.ask(state)[best], state["mean"]),
            "cost": jnp.minimum(costs[best], state["cost"]),
            "scale": state["scale"] * jnp.where(gained, 1, SHRINK),
        }
        return after, {"step": self.step}


@jaxeda.algorithm
class PBIL:
    population_size: int = 20
    learning_rate: float = 0.1

    traits = jaxeda.Traits(spaces=(jaxeda.Bits,), takes_migrants=True)

    def init(self, key, space, x0=None):
        return self._sampled(key, jnp.full(space.dim, 0.5))

    def ask(self, state):
        return state[1]

    def tell(self, key, state, costs):
        chances, strings = state
        chances += self.learning_rate * (strings[costs.argmin()].astype(float) - chances)
        return self._sampled(key, chances), {"chances": chances}

    def immigrate(self, key, state, points, costs):
        return state[0], state[1].at[: len(points)].set(points == 1)

    def _sampled(self, key, chances):
        shape = self.population_size, len(chances)
        return chances, jax.random.uniform(key, shape) < chances.clip(0.02, 0.98)[None]


@jaxeda.algorithm
class Negated:
    """It holds another algorithm, and so finds the worst points."""

    inner: object

    def init(self, key, space, x0=None):
        return self.inner.init(key, space, x0)

    def ask(self, state):
        return self.inner.ask(state)

    def tell(self, key, state, costs):
        return self.inner.tell(key, state, -costs)


def variant(base=Hops, **methods):
    """An algorithm named Broken, with some methods replaced."""
    return jaxeda.algorithm(type("Broken", (base,), methods))()
