import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BBO, assert_same_runs, python

import jaxeda
from jaxeda import Box, Problem, from_evosax

strategies = pytest.importorskip("evosax.algorithms")
pytestmark = pytest.mark.xdist_group("evosax")


def bowl(dim):
    return Problem(
        lambda x: jnp.where(x[0] > 4, jnp.nan, jnp.sum((x - 1) ** 2)),
        Box(-5, 5, dim),
        name=f"bowl-{dim}",
    )


@pytest.fixture(autouse=True)
def _as_users_have_it():
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


def built(dim=3):
    return strategies.SNES(population_size=12, solution={"w": jnp.zeros(dim)})


@pytest.mark.thorough
def test_strategies_join_a_study_that_resumes_and_refuses_other_parameters(tmp_path):
    def sweep(budget, folder, **params):
        evolution = from_evosax(strategies.DifferentialEvolution, population_size=20)
        algorithms = [from_evosax(built(), params), evolution, BBO]
        return jaxeda.sweep(algorithms, bowl(3), seeds=2, max_evaluations=budget, checkpoint=folder)

    sweep(500, tmp_path)
    study, at_once = sweep(2000, tmp_path), sweep(2000, None)
    assert [name for name, _ in study] == ["SNES", "DifferentialEvolution", "BBO"]
    for cell in list(study)[:2]:
        assert study[cell].best_value.max() < 1e-6
        assert_same_runs(study[cell], at_once[cell])
    with pytest.raises(ValueError, match=r"algorithm.settings.params is None there"):
        sweep(2000, tmp_path, std_init=2.0)


def test_a_round_is_that_of_evosax_itself(x64):
    strategy = strategies.SNES(population_size=6, solution=jnp.zeros(3))
    ours, key = from_evosax(strategy), jax.random.key(0)
    state = jax.jit(ours.init)(key, Box(-5, 5, 3).prepared(), jnp.ones((1, 3)))
    costs = jnp.sum(state.points**2, axis=1)
    theirs, _ = strategy.tell(key, state.points, costs, state.inner, strategy.default_params)
    assert state.inner.mean.tolist() == [1, 1, 1]
    np.testing.assert_allclose(jax.jit(ours.tell)(key, state, costs)[0].inner.mean, theirs.mean)


def test_a_grid_varies_the_parameters_that_were_given():
    algorithm, steps = from_evosax(strategies.SNES, {"std_init": 1.0}), {"std_init": [1e-9, 1]}
    study = jaxeda.sweep(algorithm, bowl(3), grid=steps, x0=[0, 0, 0], max_generations=5)
    timid, bold = (result.fun for result in study.values())
    assert timid == pytest.approx(3) and bold < 2


def test_mistakes_are_named():
    for algorithm, message in [
        (built(), r"goes through jaxeda.from_evosax"),
        (from_evosax(built(4)), "built for 4 variables, but the search has 3"),
        (from_evosax(built(), {"std": 1.0}), "unknown parameter of SNES: 'std'"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            jaxeda.run(algorithm, bowl(3), max_generations=1)
    with pytest.raises(ValueError, match="SNES cannot take migrants"):
        jaxeda.Islands(from_evosax(built()))
    with pytest.raises(ValueError, match="built already"):
        from_evosax(built(), population_size=4)
    with pytest.raises(TypeError, match="takes a strategy of evosax"):
        from_evosax(BBO)


@pytest.mark.thorough
def test_jaxeda_does_not_import_evosax():
    assert python("-c", "import sys, jaxeda; print('evosax' in sys.modules)").stdout == "False\n"
