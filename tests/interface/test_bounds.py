import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.tree_util import Partial

import jaxeda
from jaxeda import Box, minimize
from jaxeda.operators.folding import fold, reflect, unfold

CENTRE = np.array([1.0, 2.0, 3.0])


def distance(centre, unit, x):
    return jnp.sum(((x - centre) / unit) ** 2)


f = Partial(distance, CENTRE, np.ones(3))


@pytest.mark.parametrize("ends", [(0, 1e6), (-1e20, 1e20), (0, 1e20), (-1e200, 1e100)])
def test_a_wide_box_costs_no_digits(ends):
    result = minimize(f, Box(*ends, dim=3), seeds=10, target=1e-25)
    np.testing.assert_allclose(result.best_x, np.tile(CENTRE, (10, 1)), rtol=1e-12)


@settings(max_examples=60)
@given(
    exponent=st.integers(-9, 20),
    place=st.sampled_from([0, -0.5, -1, 1, -3]),
    kinds=st.lists(st.sampled_from(["on", "beyond", "near", "far"]), min_size=3, max_size=3),
    seed=st.integers(0, 2**20),
)
def test_the_optimum_is_found_on_near_and_far_from_bounds(exponent, place, kinds, seed):
    """Each variable counts in units of its distance from the bound, or else of the width."""
    random, width = np.random.default_rng(seed), 10.0**exponent
    lower, upper = place * width, (place + 1) * width
    inward = random.choice([1, -1], 3)
    bound = np.where(inward > 0, lower, upper)
    shares = {"on": 0, "beyond": -0.1, "near": 10 ** random.uniform(-9, -3), "far": 0.37}
    offset = width * np.array([shares[kind] for kind in kinds])
    centre, unit = bound + inward * offset, np.where(offset > 0, offset, width)
    best = np.clip(centre, lower, upper)
    goal = np.sum(((best - centre) / unit) ** 2) + 1e-10
    result = minimize(Partial(distance, centre, unit), Box(lower, upper, 3), seed=seed, target=goal)
    assert np.all((lower <= result.x) & (result.x <= upper))
    assert result.fun <= goal


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, None), (None, 1), (4, 4)],
        np.array([[0, np.inf], [-np.inf, 1], [4, 4]]),
        scipy.optimize.Bounds([0, -np.inf, 4], [np.finfo(float).max, 1, 4]),
    ],
)
@pytest.mark.parametrize("options", [{}, {"host": True}])
@pytest.mark.thorough
def test_open_and_equal_bounds(bounds, options):
    result = minimize(lambda x: ((x - CENTRE) ** 2).sum(), bounds, max_evaluations=1500, **options)
    assert result.fun == pytest.approx(2, abs=1e-12)
    assert result.x.tolist() == [pytest.approx(1, abs=1e-6), pytest.approx(1, abs=1e-12), 4]
    assert result.diagnostics["deviations"][0, 2] == 0


def test_open_bounds_hold_for_other_algorithms_and_for_the_polish():
    bounds = [(4, 4), (None, 1), (0, None)]
    result = minimize(f, bounds, algorithm=jaxeda.EGNA(population_size=200), polish=True)
    np.testing.assert_allclose(result.x, [4, 1, 3], atol=1e-6)
    assert result.diagnostics["edges"].shape == (1, 3, 3)
    with pytest.raises(ValueError, match=r"BBO .* needs finite"):
        minimize(f, bounds, algorithm=jaxeda.BBO())
    with pytest.raises(ValueError, match="own init needs finite bounds"):
        jaxeda.EGNA().init(jax.random.key(0), Box(0, None, 2))


def test_with_all_variables_fixed_there_is_one_point():
    result = minimize(lambda x: float(x.sum()), [(1, 1), (0.1, 0.1)], host=True)
    assert (result.x.tolist(), result.fun, result.evaluations[0]) == ([1, 0.1], 1.1, 1)


def test_a_start_and_a_step_need_no_bounds():
    seen = []

    def far_away(x):
        seen.append(x)
        return float(np.sum((x - 1e4 * CENTRE) ** 2))

    result = minimize(far_away, x0=[5, 5, 5], scale=[0.1, 0.1, 1e-3], host=True, target=1e-12)
    assert seen[0].tolist() == [5, 5, 5]
    assert np.all(np.abs(np.array(seen[:10]) - 5) <= [0.25, 0.25, 0.0025])
    assert result.status[0] == "target"


def test_restarts_leave_the_surroundings_of_the_start():
    two_basins = lambda x: jnp.minimum(jnp.sum(x**2) + 1, jnp.sum((x - 70) ** 2))  # noqa: E731
    assert minimize(two_basins, Box(-100, 100, 2), x0=[0, 0], scale=0.01).fun < 1e-12


@pytest.mark.thorough
def test_open_bounds_work_in_float32_and_on_the_batched_path():
    bounds = [(0, None), (None, 1), (0.1, 0.1)]
    result = minimize(f, bounds, precision="float32", batched=True, seeds=4, max_evaluations=2000)
    np.testing.assert_allclose(result.best_value, 1 + 2.9**2, rtol=1e-6)
    assert result.x[2] == 0.1


@pytest.mark.parametrize(
    ("space", "options", "message"),
    [
        ([(0, 1), (3, 2), (0, 1)], {}, "variable 1 has lower=3.0, upper=2.0"),
        ([(0, 1), (0, np.nan), (0, 1)], {}, "upper must be finite"),
        ([(0, 1), (0, "a")], {}, "upper must be a number"),
        ([[0, 0, 0], [1, 1, 1]], {}, r"a \(lower, upper\) pair for each variable"),
        ([], {}, "space must be"),
        (None, {}, "say where to search"),
        ([(0, None)] * 3, {"x0": [1, -1, 1]}, "variable 1 is -1.0"),
        ([(0, 1)] * 3, {"x0": [1, 1]}, "x0 must have shape"),
        ([(0, 1)] * 3, {"maxfev": 5}, "unknown option 'maxfev'"),
    ],
)
def test_bad_input_names_its_cause(space, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        minimize(f, space, **options)


def plain_fold(y, lower, upper):
    """One coordinate, mirrored step by step."""
    low, high = (min(upper - lower, max(1, abs(bound))) / 20 for bound in (lower, upper))
    while not lower - low <= y <= upper + high:
        y = 2 * (lower - low if y < lower else upper + high) - y
    if y < lower + low:
        return lower + (y - lower + low) ** 2 / (4 * low)
    return upper - (y - upper - high) ** 2 / (4 * high) if y > upper - high else y


@given(st.floats(-50, 50), st.floats(1e-3, 100), st.integers(0, 100))
def test_folding_agrees_with_plain_python(lower, width, seed):
    y = lower + width * np.random.default_rng(seed).uniform(-4, 5, (200, 1))
    limits = Box(lower, lower + width, 1)
    with jaxeda.core.compat.enable_x64(True):
        x = np.asarray(fold(limits, y))
        (twin, mirrored), (next_twin, _) = (reflect(limits, y + step) for step in (0, 1e-8 * width))
        np.testing.assert_array_equal(mirrored, next_twin < twin)
        np.testing.assert_allclose(fold(limits, unfold(limits, x)), x, atol=1e-12)
    expected = [plain_fold(value, lower, lower + width) for value in y[:, 0]]
    np.testing.assert_allclose(x[:, 0], expected, atol=1e-11)
