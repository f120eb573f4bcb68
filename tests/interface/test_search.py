"""`search` under `jit`, `vmap` and `scan`."""

import functools
import math

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_algorithms import PBIL

import jaxeda
from jaxeda.engine.loop import Goal
from jaxeda.engine.pure import PureJob
from jaxeda.objective.compiled import Objective

KEY, BOX = jax.random.key(0), jaxeda.Box(-5, 5, 3)
ES = jaxeda.SelfAdaptiveES(population_size=4, offspring_size=16)
search = functools.partial(jaxeda.search, algorithm=ES)


def distance(x, centre):
    return jnp.sum((x - centre) ** 2)


def lowest(points, values, diagnostics):
    return {"lowest": jnp.nanmin(values)}


def test_it_makes_the_run_of_minimize(x64):
    """The key of the seed 3 is `jax.random.key(3)`."""
    given = {"args": (1.0,), "x0": np.ones(3) * 4, "scale": 0.3, "max_evaluations": 333}
    given |= {"algorithm": ES, "trace": lowest, "trace_every": 4}
    found = search(jax.random.key(3), distance, generations=40, **given)
    result = jaxeda.minimize(distance, seed=3, **given)
    np.testing.assert_allclose([*found.x, found.fun], [*result.x, result.fun], rtol=1e-9)
    assert (found.evaluations, found.generations) == (333, int(result.generations[0]))
    records = result.trace.generations.shape[1]
    assert found.trace["lowest"].shape == (10,) and records < 10
    expected = jax.tree.map(lambda a: np.pad(a[0], (0, 10 - records), "edge"), result.trace)
    jax.tree.map(np.testing.assert_allclose, found.trace, expected)


@pytest.mark.parametrize("batched", [False, True])
def test_traced_bounds_starts_targets_and_constraints(batched):
    """The lanes are free, on a bound, fixed in a variable, on the constraint, and impossible."""
    lower = jnp.array([[-5, -5], [2, -5], [3, -5], [-5, -5], [6, -5]], float)
    upper = jnp.array([[5, 5], [5, 5], [3, 5], [5, 5], [5, 5]], float)

    def solve(lower, upper, most, target):
        given = {"x0": upper, "target": target, "constraints": lambda x: x[1] - most}
        fn = lambda x: -distance(x, 1)  # noqa: E731
        box = jaxeda.Box(lower, upper)
        return search(KEY, fn, box, maximize=True, generations=150, batched=batched, **given)

    most, targets = jnp.array([9.0, 9, 9, 0, 9]), jnp.array([-1e-5, 0, 0, 0, 0])
    found = jax.jit(jax.vmap(solve))(lower, upper, most, targets)
    np.testing.assert_allclose(found.x, [[1, 1], [2, 1], [3, 1], [1, 0], [np.nan] * 2], atol=0.03)
    np.testing.assert_allclose(found.fun, -((found.x - 1) ** 2).sum(axis=1), rtol=1e-5)
    assert found.feasible.tolist() == [True] * 4 + [False] and found.x[2, 0] == 3
    assert found.generations[0] < 150 == found.generations[1]
    np.testing.assert_array_equal(found.state.run.state.generation, found.generations)


def test_a_state_goes_on_or_follows_new_data():
    @jax.jit
    def step(state, centre, upper=5.0):
        box = [(-5, upper)] * 3
        return search(KEY, distance, box, args=(centre,), generations=30, state=state)

    whole = jax.jit(lambda: search(KEY, distance, BOX, args=(1.0,), generations=60))()
    first = step(None, 1.0, 5.0)
    second = step(first.state, 1.0, 5.0)
    np.testing.assert_allclose(second.x, whole.x, rtol=1e-5)
    assert first.evaluations + second.evaluations == whole.evaluations
    narrower = step(second.state, 1.0, 0.5)
    assert np.all(narrower.x <= 0.5) and abs(narrower.fun - 0.75) < 0.01

    def follow(state, centre):
        found = step(state, centre, 5.0)
        return found.state, (found.x, found.fun)

    centres = jnp.array([1.5, 2.0, 2.001, -1.0])
    x, fun = jax.lax.scan(follow, second.state, centres)[1]
    np.testing.assert_allclose(fun, jax.vmap(distance)(x, centres), rtol=1e-4)
    assert fun.max() < 0.01 and fun[2] <= distance(x[1], centres[2])
    with pytest.raises(ValueError, match="another kind of search"):
        search(
            KEY, distance, BOX, args=(1.0,), generations=3, state=whole.state, constraints=jnp.sum
        )


def test_a_new_start_near_zero_does_not_narrow_the_default():
    """It would take the size of its variables from that point, and not reach the new optimum."""

    def home_after(centre):
        objective = Objective(jax.tree_util.Partial(distance, centre=centre))
        job = PureJob(jaxeda.AdaptiveIrBOA(), BOX.prepared(), None, objective, Goal(1.0, np.nan))
        seed = jax.random.key_data(KEY)
        run = job.start(seed)
        state = job.state_of(
            seed, run._replace(record=run.record._replace(genes=jnp.full(3, 1e-8)))
        )
        new = job.resumed(seed, state._replace(values=state.values + 1)).state
        return new.points[0], new.home.width

    first, widths = jax.jit(home_after)(1.0)
    np.testing.assert_allclose([first, widths], [[1e-8] * 3, [10] * 3])


def test_a_traced_pytree_is_trained_under_shared_noise():
    def loss(weights, key):
        return distance(weights["w"], 1) + distance(weights["b"], -1) + 9 * jax.random.normal(key)

    def train(key, start, scale):
        return jaxeda.search(key, loss, x0=start, scale=scale, noisy="shared", generations=200)

    found = jax.jit(train)(jax.random.PRNGKey(0), {"w": jnp.zeros((2, 3)), "b": 0.0}, 0.1)
    chex.assert_trees_all_close(found.x, {"w": np.ones((2, 3)), "b": -1}, atol=0.01)
    assert abs(found.fun) < 2.5 and found.evaluations == 200 * 34 + 256


def test_bits_named_variables_and_an_algorithm_of_ones_own():
    ones = jax.jit(
        lambda x0: search(KEY, jnp.sum, jaxeda.Bits(9), x0=x0, generations=1, algorithm=PBIL())
    )
    assert ones(jnp.zeros(9, int)).x.tolist() == [0] * 9
    space = jaxeda.Mixed(rate=jaxeda.Real(1e-4, 1, log=True), width=jaxeda.Choice([32, 8, 64]))

    def solve(rate, width):
        fn = lambda x: abs(x["rate"] - rate) + abs(x["width"] - width).astype(float)  # noqa: E731
        return search(KEY, fn, space, x0={"rate": rate, "width": width}, generations=1).x

    chex.assert_trees_all_close(jax.jit(solve)(0.01, 8), {"rate": 0.01, "width": 8}, rtol=1e-5)


def test_mistakes_are_named():
    for changes, error, cause in (
        ({"key": 0}, TypeError, "one JAX key"),
        ({"generations": None}, ValueError, "say when to stop"),
        ({"fn": lambda x: math.sin(x[0])}, TypeError, r"jaxeda\.minimize"),
        ({"fn": lambda x: x}, ValueError, "one real number"),
        ({"x0": np.full(3, 9)}, ValueError, "outside the bounds"),
        ({"state": {}}, TypeError, "state of an earlier search"),
        ({"fn": lambda x, key: x[0], "noisy": "shared"}, ValueError, "compares the costs"),
    ):
        with pytest.raises(error, match=cause):
            search(**{"key": KEY, "fn": jnp.sum, "space": BOX, "generations": 1} | changes)
    with pytest.raises(TypeError, match="static argument"):
        jax.jit(lambda count: search(KEY, jnp.sum, BOX, generations=count))(3)


@pytest.mark.parametrize("transform", [jax.jit, jax.vmap, jax.grad])
def test_the_other_entrances_name_it_under_a_trace(transform):
    problem = jaxeda.Problem(jnp.sum, BOX)
    for call in (
        lambda a: jaxeda.minimize(distance, x0=a, args=(a,)),
        lambda a: jaxeda.run(ES, problem, max_generations=1),
        lambda a: jaxeda.Optimizer(BOX),
    ):
        with pytest.raises(TypeError, match=r"Use jaxeda\.search"):
            transform(call)(jnp.ones((3, 3)))
