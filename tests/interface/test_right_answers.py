"""Inputs that could give a wrong answer in silence."""

import ctypes
import errno
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BBO, SPHERE
from hypothesis import given
from hypothesis import strategies as st

import jaxeda
from jaxeda import Bits, Box, Choice, Integer, Mixed, Problem
from jaxeda.protocol.outcome import Outcome
from jaxeda.spaces.bounds import as_space
from jaxeda.store import files

PRICES = [10_000 + 2999 * place for place in range(16)]
BITS = np.random.default_rng(0).integers(0, 2, (20, 16))
CENTRE = 1.0

minimize = functools.partial(jaxeda.minimize, algorithm=BBO, max_evaluations=1000)


@pytest.mark.parametrize(
    ("fn", "variable", "best"),
    [
        (lambda x: (2 ** x["k"] - 0.125) ** 2, Integer(-5, 15), -3),
        (lambda x: abs(10 ** x["k"] - 0.1), Integer(-1, 18), -1),
        (lambda x: abs(3 ** x["k"] / 3.0**45 - 1), Integer(0, 46), 45),
        (lambda x: (2 ** x["k"] - 0.25) ** 2, Choice([3, -2, 1, 0, 5]), -2),
    ],
)
def test_integers_are_pythons(fn, variable, best):
    with pytest.warns(UserWarning, match="runs on the host"):
        assert minimize(fn, Mixed(k=variable)).x == {"k": best}


def test_an_overflow_that_only_the_best_point_shows_is_not_reported(tmp_path):
    def fn(x):
        at_17 = 1 // (1 + abs(x["k"] - 17))
        return (at_17 * 2**31 + 1) * 2**32 + x["k"]

    with pytest.warns(UserWarning, match="wrong value at its best point.*runs again"):
        result = minimize(fn, Mixed(k=Integer(0, 99)), x0=[{"k": 17}, {"k": 0}])
    assert (result.x, result.fun) == ({"k": 0}, 2**32)
    with pytest.raises(ValueError, match="wrong value at its best point"):
        minimize(fn, Mixed(k=Integer(0, 99)), x0={"k": 17}, checkpoint=tmp_path)


def gap(bits, unit=1):
    return (sum(unit * price * bit for price, bit in zip(PRICES, bits, strict=True)) - 99_999) ** 2


@pytest.mark.parametrize("host", [None, True])
@pytest.mark.parametrize(
    "fn",
    [
        gap,
        lambda bits: sum(bit << place for place, bit in enumerate(bits)) ** 3,
        lambda bits: sum(2**40 * bit for bit in bits),
        pytest.param(
            lambda bits: gap(bits, 10**9), marks=pytest.mark.filterwarnings("ignore:.*on the host")
        ),
    ],
    ids=["prices", "shifts", "beyond int32", "beyond int64"],
)
@pytest.mark.filterwarnings("error")
def test_bits_do_not_overflow(fn, host):
    found = Problem(fn, Bits(16), host=host).evaluate(BITS)
    np.testing.assert_allclose(found, [float(fn(bits)) for bits in BITS.tolist()], rtol=1e-15)


def test_code_that_needs_int32_bits_still_gets_them():
    def raw(bits):
        return 2 * bits.ctypes.data_as(ctypes.POINTER(ctypes.c_int32))[15]

    def typed(bits):
        return 2 * bits.astype(np.int32, casting="no")[15]

    for fn in raw, typed:
        assert Problem(fn, Bits(16), host=True).evaluate(BITS).tolist() == list(2 * BITS[:, 15])


@pytest.mark.parametrize("options", [{}, {"host": True}, {"host": True, "vectorized": True}])
def test_each_call_gets_its_own_copy_of_a_choice(options):
    listed = [{"sizes": [4]}, {"sizes": [8, 8]}]

    def grow(layers):
        layers["sizes"].append(1)
        return len(layers["sizes"])

    def fn(x):
        return list(map(grow, x["layers"])) if options.get("vectorized") else grow(x["layers"])

    result = minimize(fn, Mixed(layers=Choice(listed)), max_evaluations=40, **options)
    result.x["layers"]["sizes"].clear()
    assert (result.x, result.fun) == ({"layers": {"sizes": [4]}}, 2)
    assert listed == [{"sizes": [4]}, {"sizes": [8, 8]}]


@given(st.sampled_from([np.float32, np.float64]), st.integers(0, 2**32 - 1))
def test_penalised_costs_keep_the_order_of_costs_of_any_size(dtype, seed):
    random, largest = np.random.default_rng(seed), np.finfo(dtype).max
    costs = np.sort(np.append(float(largest) ** random.uniform(0, 1, 50), largest)).astype(dtype)
    found = Outcome(np.stack([costs, 0 * costs], axis=1)).penalised
    barely_infeasible = Outcome(np.array([[0, np.finfo(dtype).tiny]], dtype)).penalised
    assert np.all(np.diff(found) > 0) and found[-1] < barely_infeasible[0]


@pytest.mark.parametrize(
    ("factor", "precision"),
    [(1e160, "float64"), pytest.param(1e32, "float32", marks=pytest.mark.thorough)],
)
def test_huge_costs_under_a_constraint(factor, precision):
    options = {"constraints": lambda x: 3 - x.sum(), "precision": precision, "host": True}
    goal = 3 * factor * (1 + 1e-5)
    result = jaxeda.minimize(lambda x: factor * (x @ x), Box(-5, 5, 3), target=goal, **options)
    assert result.status[0] == "target" and result.history.best_value[0, -1] == result.fun
    np.testing.assert_allclose(result.x, 1, atol=1e-2)


@pytest.mark.parametrize(
    ("space", "options", "name"),
    [
        (lambda: Mixed(n=Integer(20_000_000, 20_000_100)), {"precision": "float32"}, "'n'"),
        (lambda: Box([0, -1e8], 0, integer=True), {"precision": "float32"}, "1"),
        (lambda: Box(10**18 + 1, 10**18 + 1000, 2, integer=True), {}, "0"),
        (lambda: Box(0, [1, 2**53 + 1], integer=True), {}, "1"),
        (lambda: Box(None, None, 1, integer=True), {"x0": [1e17]}, "0"),
    ],
)
def test_integers_that_the_precision_would_skip_are_refused(space, options, name):
    with pytest.raises(ValueError, match=f"variable {name} is an integer.*skips whole numbers"):
        minimize(sum, space(), **options)


@jax.jit
def jitted(x):
    return jnp.sum((x - CENTRE) ** 2)


def body(total, value):
    return total + (value - CENTRE) ** 2, None


def scanned(x):
    return jax.lax.scan(body, jnp.zeros((), x.dtype), x)[0]


@pytest.mark.parametrize("host", [None, True, False])
@pytest.mark.parametrize("fn", [jitted, scanned])
@pytest.mark.filterwarnings("error")
@pytest.mark.thorough  # it clears JAX's caches, which would slow the tests after it
def test_a_global_that_an_inner_trace_reads_may_change(fn, host, monkeypatch):
    for centre in (1.0, 2.0):
        monkeypatch.setitem(globals(), "CENTRE", centre)
        result = minimize(fn, SPHERE.space, host=host, max_evaluations=40)
        assert result.fun == pytest.approx(np.sum((result.x - CENTRE) ** 2))


def test_an_equality_that_its_tolerance_swallows_gets_a_warning():
    options = {"host": True, "max_evaluations": 20}
    with pytest.warns(UserWarning, match="equalities is off by at most.*hardly binds"):
        minimize(sum, Box(-1, 1, 4), equalities=lambda x: 1e-4 * (x.sum() - 1), **options)


@pytest.mark.parametrize("bounds", [([0, 1], [10, 20]), [np.array([0, 1]), np.array([10, 20])]])
def test_lower_and_upper_bounds_are_read_as_pairs_with_a_warning(bounds):
    with pytest.warns(UserWarning, match=r"x\[0\] in \[0.0, 1.0\].*x\[0\] is in \[0.0, 10.0\]"):
        assert as_space(bounds) == Box([0, 10], [1, 20])


@pytest.mark.filterwarnings("error")
def test_plain_pairs_get_no_warning():
    for bounds in ((0, 1), (10, 20)), [[0, 1], [10, 20]], ([0, 10], [1, 10]):
        assert as_space(bounds).lower.tolist() == [pair[0] for pair in bounds]


def test_a_full_disk_at_the_last_save_loses_no_run(tmp_path, monkeypatch):
    def write(path, *arguments, original=files.write_atomically):
        if not path.name.startswith(("done", "result")):
            return original(path, *arguments)
        raise OSError(errno.ENOSPC, "No space left on device")

    options = {"seeds": 2, "max_evaluations": 100}
    expected = jaxeda.run(BBO, SPHERE, **options)
    monkeypatch.setattr(files, "write_atomically", write)
    for call, saved in (
        (lambda: jaxeda.run(BBO, SPHERE, checkpoint=tmp_path / "run", **options), "result"),
        (lambda: expected.save(tmp_path / "result.npz"), "result"),
        (lambda: jaxeda.sweep(BBO, SPHERE, checkpoint=tmp_path / "study", **options), "study"),
    ):
        with pytest.raises(OSError, match="No space") as caught:
            call()
        (result,) = caught.value.study.values() if saved == "study" else [caught.value.result]
        assert result.best_value.tolist() == expected.best_value.tolist()
        assert result.status.tolist() == ["max_evaluations"] * 2
