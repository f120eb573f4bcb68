"""`check_algorithm` passes sound algorithms, and names what a broken one breaks."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_algorithms import PBIL, Hops, Negated, variant

import jaxeda
from jaxeda import Batch, Bits, Box

BOX = Box(-5, 5, dim=3)


def told(change):
    """A tell whose next state goes through `change(state, costs)`."""

    def tell(self, key, state, costs):
        after, diagnostics = Hops.tell(self, key, state, costs)
        return after | change(after, costs), diagnostics

    return tell


def spread(state, costs):
    finite = jnp.where(jnp.isfinite(costs), costs, 0)
    return {"scale": state["scale"] * (jnp.ptp(finite) / jnp.ptp(finite))}


def calling_back(state, costs):
    return {
        "cost": jax.pure_callback(np.copy, state["cost"], state["cost"], vmap_method="sequential")
    }


def other_in_a_batch(state, costs):
    shift = jax.custom_batching.custom_vmap(lambda mean: mean)
    shift.def_vmap(lambda size, batched, mean: (mean + 1, True))
    return {"mean": shift(state["mean"])}


def fixed_key(self, key, state, costs):
    return Hops.tell(self, jax.random.key(1), state, costs)


BROKEN = [
    (1, Negated(PBIL()), "no better than random"),
    (
        1,
        variant(
            init=lambda self, key, space, x0: (space, key),
            ask=lambda self, state: state[0].sample(state[1], 8),
            tell=lambda self, key, state, costs: ((state[0], key), {}),
        ),
        "no better",
    ),
    (
        2,
        variant(
            ask=lambda self, state: Batch(Hops.ask(self, state), jnp.full(8, state["scale"] > 0.5)),
            tell=lambda self, key, state, costs: Hops().tell(key, state, costs),
        ),
        "stops asking",
    ),
    (
        3,
        variant(ask=lambda self, state: 100 + jnp.abs(Hops.ask(self, state))),
        "100% of its later points",
    ),
    (
        4,
        variant(tell=told(lambda state, costs: {"scale": state["scale"] + 0 * costs.sum()})),
        r"state\['\w+'\] becomes NaN when some points fail",
    ),
    (5, variant(tell=told(spread)), r"state\['\w+'\] becomes NaN"),
    (
        6,
        variant(tell=told(lambda state, costs: {"mean": state["mean"] + np.random.rand()})),
        "one seed gave two runs",
    ),
    (
        6,
        variant(
            init=lambda self, key, space, x0: Hops.init(self, jax.random.key(0), space),
            tell=fixed_key,
        ),
        "all seeds give one run",
    ),
    (
        7,
        variant(tell=told(lambda state, costs: {"scale": state["scale"][None]})),
        r"tell changes state\['scale'\]",
    ),
    (
        7,
        variant(PBIL, immigrate=lambda self, key, state, points, costs: (state[0], points)),
        "immigrate changes",
    ),
    (
        8,
        variant(
            tell=told(
                lambda state, costs: {
                    "scale": state["scale"].astype(f"int{8 * costs.itemsize}")
                    if costs.itemsize == 4
                    else state["scale"]
                }
            )
        ),
        "to int32",
    ),
    (9, variant(tell=told(calling_back)), "calls back to Python"),
    (11, variant(tell=told(other_in_a_batch)), "differ under vmap"),
]


@pytest.mark.parametrize(
    ("number", "algorithm", "fault"), BROKEN, ids=[str(case[0]) for case in BROKEN]
)
@pytest.mark.thorough
def test_a_broken_algorithm_fails_with_its_guarantee(number, algorithm, fault):
    space = Bits(30) if isinstance(algorithm, Negated | PBIL) else BOX
    with pytest.raises(ValueError, match=f"breaks guarantee {number}, that .*{fault}"):
        jaxeda.check_algorithm(algorithm, space)


def test_a_sound_algorithm_passes_in_a_space_with_integers_and_open_bounds():
    assert (
        jaxeda.check_algorithm(Hops(), Box([0, None, 2], [9, None, 2], integer=[1, 0, 0])) is None
    )
