import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BBO, SPHERE, assert_same_runs, python
from hypothesis import given
from hypothesis import strategies as st

import jaxeda
import jaxeda_problems as problems
from jaxeda import Bits, Box, Problem
from jaxeda.core.compat import enable_x64
from jaxeda.engine.compiled import layout
from jaxeda.engine.compiled.placement import Placement
from jaxeda.engine.evaluation import evaluate
from jaxeda.engine.group import Group
from jaxeda.engine.history import COUNTS, history_after
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.kernels.lanes import on_path
from jaxeda.objective.problem import objective_of
from jaxeda.protocol.batch import batch_of

HISTORY_AFTER = jax.jit(history_after)


def test_each_stop_has_its_status():
    by_count = jaxeda.run(BBO, SPHERE, max_generations=5, max_evaluations=1e3)
    assert (by_count.status[0], by_count.evaluations[0], by_count.generations[0]) == (
        "max_generations",
        100,
        5,
    )
    by_target = jaxeda.run(BBO, SPHERE, seeds=4, target=0.5, max_evaluations=2**40)
    assert set(by_target.status) == {"target"} and np.all(by_target.best_value <= 0.5)
    assert np.all(by_target.evaluations - by_target.found_at < 20)
    by_time = jaxeda.run(BBO, SPHERE, seeds=5, max_seconds=0.3)
    assert set(by_time.status) == {"max_seconds"} and np.all(by_time.evaluations >= 20)


def test_runs_that_start_after_the_deadline_get_one_generation():
    result = jaxeda.run(BBO, SPHERE, seeds=12, max_seconds=1e-6)
    assert result.generations.tolist() == [1] * 12


def test_many_seeds_are_batched_and_agree_with_single_runs():
    many = jaxeda.run(BBO, SPHERE, seeds=150, max_generations=10)
    few = jaxeda.run(BBO, SPHERE, seeds=[149, 0], max_generations=10)
    np.testing.assert_allclose(many.best_x[[149, 0]], few.best_x)
    with enable_x64(True):
        job = ProblemJob(BBO, SPHERE, max_generations=1)
        sizes = [
            layout.choose_layout(Group([job]), runs, Placement()).chunk_size
            for runs in (1, 10**6, 10**7)
        ]
    assert sizes[0] < sizes[1] == sizes[2]


def test_noise_is_fresh_in_every_generation_and_block():
    noise = Problem(lambda x, key: jax.random.uniform(key), Box(0, 1, 1), noisy=True)
    result = jaxeda.run(jaxeda.BBO(population_size=1100), noise, seeds=20, max_generations=20)
    assert 0.5 < result.best_value.mean() * 22_000 < 1.8


def test_a_host_objectives_error_reaches_the_caller():
    def simulator(x):
        raise KeyError("licence server")

    with pytest.raises(KeyError, match="licence server"):
        jaxeda.run(BBO, Problem(simulator, SPHERE.space, host=True), max_generations=1)


def test_host_and_jax_objectives_give_the_same_run():
    on_host = dataclasses.replace(SPHERE, fn=lambda x: np.sum(x**2), host=True)
    options = {"seeds": 2, "max_evaluations": 250}
    runs = [jaxeda.run(jaxeda.AdaptiveIrBOA(), problem, **options) for problem in (SPHERE, on_host)]
    assert_same_runs(*runs, rtol=1e-9)


class RandomSearch(NamedTuple):
    def init(self, key, space, x0=None):
        return space, jax.random.uniform(key, (8, space.dim))

    def ask(self, state):
        return state[1]

    def tell(self, key, state, costs):
        return self.init(key, state[0]), {"lowest": costs.min()}


def test_the_engine_runs_an_algorithm_of_the_users_own():
    result = jaxeda.run(RandomSearch(), Problem(jnp.sum, Box(0, 1, 2)), max_generations=200)
    assert result.fun < 0.1 and result.diagnostics["lowest"][0] >= result.fun


def test_maximize_picks_the_default_for_bits():
    result = jaxeda.maximize(lambda x: x[::2].sum() - x[1::2].sum(), Bits(6), max_evaluations=2000)
    assert (
        result.x.tolist() == [1, 0] * 3 and result.description["algorithm"]["name"] == "AdaptiveP3"
    )
    with pytest.raises(ValueError, match=r"call jaxeda\.maximize"):
        jaxeda.minimize(problems.onemax(4))


@pytest.mark.parametrize("chunk_size", [None, 2])
def test_polish_descends_inside_the_bounds_and_the_budget(chunk_size):
    seen = []

    def valley(x):
        jax.debug.callback(seen.append, x) if chunk_size is None else None
        return -(jnp.sum((x - jnp.array([0.3, 2.0, -0.4])) ** 2) + 50 * (x[0] + x[2]) ** 2)

    problem, options = (
        Problem(valley, Box(-1, 1, 3), maximize=True),
        {"seeds": 2, "chunk_size": chunk_size},
    )
    rough = jaxeda.run(BBO, problem, max_evaluations=900, **options)
    seen.clear()
    polished = jaxeda.run(BBO, problem, max_evaluations=1000, polish=True, **options)
    np.testing.assert_allclose(polished.best_x, [[0.3 + 5 / 101, 1, -0.4 + 5 / 101]] * 2, atol=1e-6)
    assert np.all(polished.best_value > rough.best_value)
    assert np.all((polished.evaluations > 900) & (polished.evaluations <= 1000))
    if chunk_size is None:
        assert len(seen) == polished.evaluations.sum() and np.abs(seen).max() <= 1


def test_polish_never_makes_a_result_worse():
    rugged = Problem(
        lambda x: jnp.sum(jnp.sqrt(jnp.round(x) ** 2) + 1e-3 * jnp.sin(1e4 * x)), Box(-5, 5, 3)
    )
    rough, polished = (
        jaxeda.run(BBO, rugged, seeds=4, max_generations=9, polish=p) for p in (False, True)
    )
    assert np.all(polished.best_value <= rough.best_value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_generations": None}, "say when to stop"),
        ({"max_evaluations": 0}, "max_evaluations must be"),
        ({"max_seconds": -1}, "max_seconds must be"),
        ({"target": np.nan}, "target must be"),
        ({"seeds": 0}, "seeds must be"),
        ({"seeds": []}, "at least one seed"),
        ({"seeds": [1, 1]}, "twice"),
        ({"seeds": [-1]}, "each of seeds"),
        ({"seeds": 10**14}, "fewer seeds"),
        ({"precision": "float16"}, "unknown precision"),
        ({"chunk_size": 0}, "chunk_size must be"),
        ({"batched": "yes"}, "batched must be True or False"),
        ({"checkpoint_seconds": -1}, "checkpoint_seconds must be"),
        ({"device": "cpu:99"}, "the last one here is 'cpu:0'"),
        ({"device": "tpu"}, "finds no tpu here"),
        ({"device": "gpus"}, "Did you mean 'gpu'"),
        ({"device": 0}, "device must be a jax.Device"),
        ({"device": []}, "empty list"),
        ({"x0": [0, 0]}, "x0 must have shape"),
        ({"x0": [0, 0, 0, 9]}, "variable 3 is 9"),
        ({"scale": 1}, "needs x0"),
        ({"x0": np.zeros(4), "scale": [1, 2]}, "scale must be"),
        ({"x0": np.ones(4), "scale": 1e-30}, "scale is too small"),
        ({"seed": 1, "seeds": 2}, "not both"),
        ({"seed": -1}, "seed must be"),
        ({"patience": 0}, "patience must be"),
        ({"callback": 3}, "callback must be"),
        ({"workers": 0}, "workers must be"),
        ({"algorithm": jaxeda.BBO}, r"write BBO\(\)"),
        (
            {"algorithm": jax.tree.map(lambda r: np.full(2, r), BBO)},
            "mutation_rate must be a single",
        ),
        ({"algorithm": jaxeda.IrBOA(), "problem": problems.classic("sphere", 20_000)}, "memory"),
        ({"problem": jnp.sum}, "must be a jaxeda.Problem"),
        ({"problem": problems.onemax(3), "polish": True}, "needs gradients"),
    ],
)
def test_wrong_arguments(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jaxeda.run(**{"algorithm": BBO, "problem": SPHERE, "max_generations": 1, **options})


def test_importing_and_running_change_no_global_setting():
    script = """
import sys, jax, numpy as np
def settings(): return dict(jax.config.values), np.geterr(), np.get_printoptions()
before = settings()
import jaxeda, jaxeda_problems
assert not {"pandas", "matplotlib", "optax", "dask", "optproblems"} & set(sys.modules)
jaxeda.run(jaxeda.BBO(), jaxeda_problems.cec2005(1), max_generations=1)
after = settings()
assert all(after[0][name] == value for name, value in before[0].items()) and after[1:] == before[1:]
"""
    done = python("-c", script)
    assert done.returncode == 0, done.stderr


@pytest.mark.thorough
def test_four_devices_give_the_same_runs(tmp_path):
    script = f"""
import jax, jaxeda, jaxeda_problems
assert jax.local_device_count() == 4
problem = jaxeda_problems.classic("sphere", 4)
for seeds in (7, 70):
    bbo = jaxeda.BBO(population_size=20)
    result = jaxeda.run(bbo, problem, seeds=seeds, target=0.3, max_generations=40)
    result.save({str(tmp_path)!r} + f"/{{seeds}}.npz")

from jaxeda.engine.compiled.program import Program
used, start = [], Program.start
def spy(self, *lanes):
    runs = start(self, *lanes)
    used.append(sorted(device.id for device in runs.record.cost.devices()))
    return runs
Program.start = spy
for device, ids in (("cpu:2", [2]), ([jax.devices()[3], "cpu:1"], [1, 3]), ("cpu", [0, 1, 2, 3])):
    used.clear()
    options = dict(seeds=7, target=0.3, max_generations=40, batched=True, device=device)
    again = jaxeda.run(bbo, problem, **options)
    assert used[0] == ids and again.found_at.tolist() == result.found_at[:7].tolist()

# With fewer runs than devices, each device evaluates its share of the rows, with their own noise.
import numpy as np
rows = []
def counted(x, key):
    jax.debug.callback(lambda x: rows.append(None), x)
    return x @ x + jax.random.uniform(key)
noisy = jaxeda.Problem(counted, problem.space, noisy=True)
cases = (jaxeda.BBO(population_size=21), 1, 24), (jaxeda.OpenES(population_size=12), 2, 12)
for algorithm, seeds, in_a_round in cases:
    options = dict(seeds=seeds, max_generations=5, trace=lambda *seen: dict(values=seen[1]))
    alone = jaxeda.run(algorithm, noisy, device="cpu:0", **options)
    used.clear(), rows.clear()
    shared = jaxeda.run(algorithm, noisy, device=jax.devices(), **options)
    jax.effects_barrier()
    assessed = 4 * shared.recommended.evaluations.any()  # one point, on each device
    assert used == [[0, 1, 2, 3]] and len(rows) == 5 * seeds * in_a_round + assessed, len(rows)
    np.testing.assert_allclose(shared.trace["values"], alone.trace["values"], rtol=1e-9)
"""
    done = python("-c", script, JAX_NUM_CPU_DEVICES="4")
    assert done.returncode == 0, done.stderr
    for seeds in (7, 70):
        here = jaxeda.run(BBO, SPHERE, seeds=seeds, target=0.3, max_generations=40)
        assert_same_runs(jaxeda.load(tmp_path / f"{seeds}.npz"), here, rtol=1e-12)


def test_noise_is_the_same_on_both_paths():
    """2,051 rows make three blocks, of which the last overlaps the one before."""
    noise = Problem(lambda x, key: jax.random.uniform(key), Box(0, 1, 1), noisy=True)
    batch = batch_of(noise.space, jnp.zeros((2051, 1)), jnp.arange(2051) < 1368)

    def values(batched):
        with on_path(batched):
            return evaluate(objective_of(noise), jax.random.key(0), batch)[:1368]

    np.testing.assert_array_equal(values(True), values(False))


@given(st.integers(0, 2**31), st.sampled_from([1, 7, 32, 100, 1500]), st.booleans())
def test_the_curve_agrees_with_a_running_minimum(seed, rows, batched):
    random = np.random.default_rng(seed)
    before, valid = random.choice([0, 3, 9, 950]), random.random(rows) < random.choice([0.4, 1])
    costs = np.where(valid, random.integers(0, 10**5, rows) - 100 * np.arange(rows), np.inf)
    marks = np.minimum(COUNTS, 2**30).astype(np.int32)
    best = np.minimum.accumulate(np.append(5e4, costs[valid]))
    expected = [best[mark] if 0 < mark < len(best) else 7 for mark in marks - before]
    with on_path(batched):
        curve = HISTORY_AFTER(np.full(len(COUNTS), 7.0), 5e4, marks, np.int32(before), valid, costs)
    assert curve.tolist() == expected
