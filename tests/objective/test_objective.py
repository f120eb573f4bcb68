"""A function is compiled only if that gives what plain Python gives."""

import functools
import itertools
import math
import os
import random
import re
import secrets
import sys
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BBO, programs_traced
from jax.tree_util import Partial

import jaxeda
from jaxeda import Bits, Box, Problem, minimize
from jaxeda.core.compat import enable_x64
from jaxeda.objective.inspection.captures import captures_of, changed
from jaxeda.objective.inspection.constants import with_shared_records
from jaxeda.objective.problem import objective_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BOX = Box(-5, 5, 3)
POINTS = np.random.default_rng(0).uniform(-5, 5, (20, 3))
GENERATOR = np.random.default_rng(0)
COUNTER = itertools.count()
SHIFT = 0.0
ONE = jnp.ones(1)


def guarded(x):
    try:
        return math.exp(x[0]) - 2 * x[0]
    except Exception:
        return 1e10


def guarded_far_out(x):
    """Plain Python takes the `except` branch too, at all but a few points."""
    try:
        bonus = math.sqrt(x[0] - 4.5)
    except Exception:
        bonus = 0
    return x.sum() - bonus


def in_place(x):
    x[0] = 1
    return x.sum()


def euler(x):
    y = 1.0
    for _ in range(3000):
        y = y - 1e-4 * y * x[0]
    return y


def seeds_itself(x):
    return (x * np.random.RandomState(0).normal(size=3)).sum()


@pytest.mark.parametrize(
    ("fn", "cause"),
    [
        (guarded, r"the math module do \(line \d+ of test_objective.py"),
        (guarded_far_out, "needs plain numbers"),
        (in_place, "changes an array in place"),
        (euler, "loops make over"),
        (lambda x: x[0] if x[1] > 0 else x[2], "decides on a value"),
        (lambda x: np.linalg.norm(x), "hands its point to NumPy"),
        (lambda x: x[x > 0].sum(), "picks entries"),
        (lambda x: sum(x.tolist()), "needs plain numbers"),
        (lambda x: float(f"{x[0]:.3f}"), "needs plain numbers"),
        (lambda x: x.sum() if isinstance(x, np.ndarray) else 0.0, "but plain Python"),
        (lambda x: len(str(x)), "but plain Python"),
    ],
)
def test_a_function_that_compiles_wrongly_or_not_at_all_runs_on_the_host(fn, cause):
    with pytest.warns(UserWarning, match=f"runs on the host.*{cause}") as caught:
        values = Problem(fn, BOX).evaluate(POINTS)
    assert [warning.filename for warning in caught] == [__file__]
    assert not re.search("trac|jit|concret|abstract|unroll", str(caught[0].message), re.I)
    assert values.tolist() == [fn(x.copy()) for x in POINTS]


@pytest.mark.parametrize("last_step", [lambda value: value, float])
def test_a_function_that_keeps_books_is_left_with_true_ones(last_step):
    log, last = [], None

    class Model:
        def __init__(self):
            self.total = 0.0

        def __call__(self, x):
            nonlocal last
            last = value = (x**2).sum()
            self.total += value
            log.append({"x": x, "value": value})
            return last_step(value)

    model = Model()
    with pytest.warns(UserWarning, match="runs on the host"):
        minimize(model, BOX, max_evaluations=30)
    values = [entry["value"] for entry in log]
    assert (len(values), model.total, last) == (30, sum(values), values[-1])


def test_a_swallowed_tracer_error_does_not_decide_the_answer():
    tracer = sys.gettrace()
    with pytest.warns(UserWarning, match="guarded runs on the host") as caught:
        result = minimize(guarded, [(-5, 5)], seeds=2, max_evaluations=500)
    assert len(caught) == 1 and sys.gettrace() is tracer
    np.testing.assert_allclose(result.best_value, 2 - 2 * math.log(2), rtol=1e-12)


@pytest.mark.parametrize(
    "noise",
    [
        lambda: np.random.normal(),
        lambda: 1e-12 * np.random.default_rng().normal(),
        lambda: random.random() < 0.001,
        lambda: GENERATOR.random() < 0.001,
        lambda: np.random.default_rng().random() < 0.001,
        lambda: random.Random().random() < 0.001,
        lambda: secrets.randbits(10) == 0,
        lambda: next(COUNTER),
        time.perf_counter,
    ],
)
def test_a_draw_is_not_frozen(noise):
    with pytest.warns(UserWarning, match="random numbers|two values"):
        values = Problem(lambda x: x.sum() + float(noise()), BOX).evaluate(np.zeros((20_000, 3)))
    assert len(set(values)) > 1


@pytest.mark.parametrize(
    "fn",
    [
        lambda x: x[3],
        lambda x: jnp.asarray(x)[3],
        lambda x: x.at[0].set(1)[3],
        lambda x: jnp.sin(x).reshape(1, 3)[0, 3],
        lambda x: jnp.sin(x)[np.array([0, 3])].sum(),
        lambda x: jnp.sin(x)[jnp.arange(3) + 1].sum(),
        lambda x: sum(x[i + 1] for i in range(3)),
        jax.jit(lambda x: x[3]),
    ],
)
@pytest.mark.parametrize("host", [None, False])
def test_an_index_out_of_range_is_named(fn, host):
    with pytest.raises(IndexError, match="index 3 is out of bounds"):
        minimize(fn, BOX, host=host)


def test_a_negative_index_out_of_range_is_named():
    with pytest.raises(IndexError, match="index -4 "):
        minimize(lambda x: jnp.sin(x)[-4], BOX)


def test_a_mistake_in_the_function_is_raised_as_it_is():
    with pytest.raises(KeyError, match="rate"):
        minimize(lambda x: {}["rate"] * x.sum(), BOX)


def chaotic(x):
    step = lambda y, _: (3.99 * y * (1 - y), None)  # noqa: E731
    return jax.lax.scan(step, jax.nn.sigmoid(jnp.sum(x) / 7), None, 300)[0]


@pytest.mark.parametrize(
    "fn",
    [
        lambda x: 7,
        lambda x: x[-3] + x[::-1][2],
        lambda x: x.at[0].set(1).sum(),
        lambda x: jnp.where(x[0] > 0, jnp.nan, jnp.inf),
        lambda x: jax.lax.fori_loop(0, 3, lambda i, total: total + x[i], 0.0),
        lambda x: jnp.interp(x[0], jnp.arange(3.0), jnp.sort(x)),
        seeds_itself,
        chaotic,
    ],
)
def test_a_sound_function_is_compiled(fn, x64):
    assert objective_of(Problem(fn, BOX)) is not None


def test_finding_out_takes_few_calls_and_is_not_repeated_in_full(x64):
    calls = []

    def counted(x):
        calls.append(isinstance(x, jax.core.Tracer))
        return x.sum()

    for _ in range(2):
        objective_of(Problem(counted, BOX))
    assert calls == [True] + 8 * [False]


class Fit:
    def __init__(self):
        self.data = 1.0
        self.table = {"weights": np.ones(3), "order": np.arange(3)}

    def loss(self, x):
        weighted = self.table["weights"] * x[self.table["order"]]
        return ((weighted - self.data) ** 2).sum() + jnp.where(x[0] > 4.5, SHIFT, 0.0)


def test_changed_data_gives_the_new_optimum():
    fit = Fit()
    for fit.data in (1.0, 3.0):
        np.testing.assert_allclose(minimize(fit.loss, BOX, max_evaluations=2000).x, fit.data)


@pytest.mark.parametrize("wrap", [lambda fn: fn, Partial, functools.partial])
def test_every_kind_of_change_is_seen(wrap, monkeypatch):
    fit = Fit()
    problem = Problem(wrap(fit.loss), BOX)
    changes = [
        lambda: None,
        lambda: setattr(fit, "data", 1 + 1e-11),
        lambda: fit.table["weights"].fill(2),
        lambda: fit.table["order"].fill(0),
        lambda: monkeypatch.setitem(globals(), "SHIFT", 5.0),  # only where no call tries it
    ]
    points = np.vstack([POINTS, [4.9, 0, 0]])
    for change in changes:
        change()
        with enable_x64(True):
            expected = [fit.loss(x) for x in points]
        np.testing.assert_allclose(problem.evaluate(points), expected, rtol=1e-14)


def test_a_change_that_no_walk_can_see_is_seen(monkeypatch):
    problem = Problem(lambda x: jnp.where(x[0] > 4.5, float(os.getenv("TEST_SHIFT")), 0.0), BOX)
    for shift in (1, 2):
        monkeypatch.setenv("TEST_SHIFT", str(shift))
        assert problem.evaluate([5, 0, 0]) == shift


@pytest.mark.parametrize("called_before", [False, True])
@pytest.mark.parametrize("host", [None, True])
def test_a_jitted_function_of_numpy_data_serves_both_precisions(called_before, host):
    data = np.array([1.1, 2.2, 3.3])
    loss = jax.jit(lambda x: jnp.sum((x - data) ** 2))
    if called_before:
        loss(jnp.zeros(3))
    result = minimize(loss, BOX, host=host, algorithm=BBO, max_evaluations=50)
    expected = np.sum((result.x - data) ** 2)
    assert result.fun == pytest.approx(expected, rel=1e-12)
    after = loss(jnp.asarray(result.x))
    assert after.dtype == np.float32
    assert float(after) == pytest.approx(expected, rel=1e-5)


def test_an_array_is_not_taken_for_one_that_had_its_address():
    def constants(value):
        arrays = [np.full(3, value) for _ in range(100)]
        return jax.make_jaxpr(lambda x: [x + array for array in arrays])(0.0).consts

    with enable_x64(False):
        found = [constants(value) for value in (1.0, 2.0, 3.0)]
    assert [np.unique(arrays).tolist() for arrays in found] == [[1], [2], [3]]


def test_a_new_function_or_new_data_in_the_same_shape_is_not_compiled_again(monkeypatch):
    programs = programs_traced(monkeypatch)

    def solve(data):
        loss = lambda x, data: jax.nn.relu(x - data).sum() - x.sum()  # noqa: E731
        result = minimize(loss, BOX, args=(data,), algorithm=BBO, max_evaluations=50)
        assert result.fun == pytest.approx(-np.minimum(result.x, data).sum())
        return len(programs)

    assert solve(np.zeros(3)) == solve(np.zeros(3)) == solve(np.ones(3))


def test_a_changed_packed_function_is_seen():
    factor = [1]
    packed = lambda genes: factor[0] * genes[:, 0]  # noqa: E731
    problem = Problem(jnp.sum, Bits(2), packed=packed)
    for factor[0] in (1, 2):
        assert problem.evaluate([1, 0]) == factor[0]


@pytest.mark.parametrize(
    "options", [{"polish": True}, {"host": True}, {"batched": True, "seeds": 2}]
)
def test_float32_state(options):
    def grow(y, rate):
        return y * rate, None

    def grown(x):
        return jnp.abs(jax.lax.scan(grow, ONE, jnp.full(3, x[0]))[0][0] - 8)

    options = {"algorithm": jaxeda.CMAES(), "max_evaluations": 200, **options}
    with jax.numpy_dtype_promotion("standard"):
        result = minimize(grown, [(0, 5)], **options)
    assert result.x[0] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("host", [None, True])
def test_vectorized_and_args(host):
    def many(points, centre, power):
        assert points.ndim == 2
        return ((points - centre) ** power).sum(axis=1)

    result = minimize(many, BOX, args=(1.5, 2), vectorized=True, host=host, max_evaluations=1500)
    np.testing.assert_allclose(result.x, 1.5, atol=1e-5)


@pytest.mark.parametrize("host", [None, True])
@pytest.mark.parametrize(
    ("fn", "vectorized", "message"),
    [
        (lambda x: None, False, "returned None"),
        (lambda x: x, False, "one real number"),
        (lambda x: (x.sum(), x), False, "one real number"),
        (lambda x: 1j * x.sum(), False, "one real number"),
        (lambda x: x.sum(), True, "for each of the .* points"),
        (lambda x: x, True, "for each of the .* points"),
        (lambda x: [None] * len(x), True, "None"),
    ],
)
def test_a_wrong_return_value_is_named(fn, vectorized, message, host):
    with warnings.catch_warnings(), pytest.raises((ValueError, TypeError), match=message):
        warnings.simplefilter("ignore")
        Problem(fn, BOX, host=host, vectorized=vectorized).evaluate(POINTS)


def test_a_masked_value_is_no_number():
    assert np.isnan(Problem(lambda x: np.ma.log(-1), BOX, host=True).evaluate(POINTS)).all()


def test_a_sweep_warns_once_for_each_problem():
    with pytest.warns(UserWarning, match="runs on the host") as caught:
        grid = {"mutation_rate": [0.1, 0.2]}
        jaxeda.sweep(BBO, Problem(guarded, BOX), grid=grid, max_evaluations=5)
    assert len(caught) == 1


def test_a_walk_names_what_has_changed(tmp_path):
    fit, table = Fit(), tmp_path / "table.csv"
    table.write_text("1")
    before = captures_of(fit.loss, (table,))
    fit.table["weights"][1] = 0
    table.write_text("12")
    after = captures_of(fit.loss, (table,))
    assert before.complete and not before.seems_random
    assert changed(before.digests, after.digests) == {"fn.self.table['weights']", "args[0]"}


def test_functions_that_differ_in_their_constants_share_a_record(x64):
    def cost(x, shift, order, weights, kept):
        return (weights * (x[order] - shift) ** 2 / 3 + x[kept]).sum() + weights.mean()

    random, x = np.random.default_rng(0), np.array([0.3, -0.7, 0.2])
    data = [(n / 3, random.permutation(3), random.random(3), np.arange(3)) for n in range(3)]
    tasks = [jaxeda.Problem(cost, jaxeda.Box(-1, 1, 3), args=own) for own in data]
    fns = with_shared_records([objective_of(task).fn for task in tasks], most_bytes=100)
    assert len({fn.func for fn in fns}) == 1
    assert [fn(x) for fn in fns] == pytest.approx([cost(x, *own) for own in data], rel=1e-12)


@pytest.mark.parametrize("gain", [1, 1000], ids=["mild", "sensitive"])
def test_the_products_of_a_gpu_do_not_send_a_network_to_the_host(gain, monkeypatch):
    """Here a traced product keeps TF32's ten bits, unless the highest precision is asked for."""
    data = np.float32(np.random.default_rng(0).normal(size=(5, 4)))

    def network(x, offset=0):
        x = x.astype(np.float32)
        if isinstance(x, jax.core.Tracer):
            is_exact = jax.config.jax_default_matmul_precision == "highest"
            x = offset + (x if is_exact else jax.lax.reduce_precision(x, 8, 10))
        return jnp.sum(jnp.sin(gain * jnp.dot(data, x)))

    box = jaxeda.Box(-1, 1, 4)
    with pytest.warns(UserWarning, match="runs on the host"):
        assert objective_of(jaxeda.Problem(network, box)) is None
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert objective_of(jaxeda.Problem(network, box)) is not None
    with pytest.warns(UserWarning, match="runs on the host"):
        assert objective_of(jaxeda.Problem(network, box, args=(0.3,))) is None


def test_a_noisy_function_whose_python_varies_is_refused():
    counter, random = iter(range(1, 99)), np.random.default_rng(0)
    for fn, cause in (
        (lambda x, key: x[0] + next(counter), "two values"),
        (lambda x, key: x[0] + random.normal(), "draws random"),
    ):
        with pytest.raises(TypeError, match=cause):
            objective_of(jaxeda.Problem(fn, jaxeda.Box(0, 1, 2), noisy=True))
