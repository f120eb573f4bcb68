"""The default on fits: in any units, with few digits, and with a tolerance."""

import jax
import numpy as np
import pytest
from helpers import BBO, SPHERE, assert_same_runs, fuse_from
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import coarse_fits
import jaxeda
import nist_fits
from jaxeda import Box
from jaxeda.algorithms.adaptive_irboa.newton import curvature, differences, line
from jaxeda.core.compat import enable_x64

TIMES = np.linspace(0, 1, 12)
CENTRE = np.array([1, -2, 3.0])
GROWTH = coarse_fits.MODELS["growth"]


def fit(fn, x0, bounds=None, **options):
    """All have three variables, and so share their programs."""
    return jaxeda.minimize(fn, bounds, x0=x0, host=True, **{"max_evaluations": 300} | options)


def decay_misfit(p, unit=1e-16):
    with np.errstate(all="ignore"):
        curve = p[2] + p[1] * np.exp(-TIMES * p[0] / unit)
        return np.sum((curve - 4000 - 1500 * np.exp(-3 * TIMES)) ** 2)


def bowl(x):
    return np.sum((x - CENTRE) ** 2)


@pytest.mark.parametrize("bounds", [None, [(0, None)] * 3, [(0, 1e6 * 3e-16), (0, 1e4), (0, None)]])
@pytest.mark.parametrize("factor", [1, 1e-200, 1e200])
def test_a_tiny_variable_beside_large_ones_is_fitted(bounds, factor):
    result = fit(lambda p: factor * decay_misfit(p), [2.4e-16, 1400, 4100], bounds)
    np.testing.assert_allclose(result.x, [3e-16, 1500, 4000], rtol=1e-7)


@given(st.lists(st.integers(-30, 30), min_size=3, max_size=3))
def test_the_start_tells_the_units(powers):
    units = 10.0 ** np.array(powers)
    result = fit(lambda p: decay_misfit(p / units, 1), [2.4, 1400, 4100] * units)
    np.testing.assert_allclose(result.x / units, [3, 1500, 4000], rtol=1e-7)


def test_a_variable_that_matters_at_its_size_is_not_tried_far_beyond_it():
    tried = []
    fit(
        lambda p: tried.append(p[0]) or decay_misfit(p),
        [2.4e-16, 1400, 4100],
        tol=1e-8,
        max_evaluations=3000,
    )
    assert len(tried) > 500 and np.abs(tried).max() < 1e-12


def test_a_descent_keeps_its_digits_beside_a_bound_at_0():
    rough = {"algorithm": jaxeda.AdaptiveIrBOA(newton_patience=0), "max_evaluations": 2000}
    result = fit(decay_misfit, [2.4e-16, 1400, 4100], [(0, None)] * 3, **rough)
    np.testing.assert_allclose(result.x, [3e-16, 1500, 4000], rtol=1e-5)


@pytest.mark.parametrize("x0", [[0, 0, 0], [1e-9] * 3, [1e-9, 1, 1], [1e-30, 0, 1e-3]])
def test_a_start_that_stands_for_0_does_not_hold_the_search(x0):
    np.testing.assert_allclose(fit(bowl, x0).x, CENTRE, atol=1e-7)
    noise = np.random.default_rng(0)
    noisy = fit(lambda x: bowl(x) + noise.normal(0, 0.1), x0, max_evaluations=1500)
    assert bowl(noisy.recommended.x[0]) < 0.1


@pytest.mark.thorough
def test_units_tiny_starts_and_few_digits_under_constraints():
    below_2 = {"constraints": lambda x: x[2] - 2, "max_evaluations": 400}
    np.testing.assert_allclose(fit(bowl, [1e-9] * 3, **below_2).x, [1, -2, 2], atol=1e-5)
    tiny = fit(lambda x: bowl(x * [1e16, 1, 1]), [0.8e-16, -1, 1], **below_2)
    np.testing.assert_allclose(tiny.x, [1e-16, -2, 2], rtol=1e-5)
    coarse = fit(lambda x: coarse_fits.printed(bowl(x), 6)[0], [0.8, -1, 1], **below_2)
    assert coarse.fun < 1.001


@pytest.mark.parametrize("flaw", coarse_fits.FLAWS)
def test_values_with_few_digits_or_gaps_take_few_evaluations(flaw):
    for seed in range(3):
        task = coarse_fits.fit_of(*GROWTH, seed)
        least = 2 * optimize.least_squares(task.residuals, GROWTH[1]).cost
        fn = coarse_fits.FLAWS[flaw]
        result = fit(lambda p, task=task, fn=fn: fn(task, p), task.start, max_evaluations=130)
        assert task.exact(result.x) < 1.001 * least


@pytest.mark.parametrize("name", ["Chwirut2", "Eckerle4", "Nelson", "Rat42"])
def test_certified_fits(name, reference_data):
    task = nist_fits.read_fit(reference_data / "nist", name)
    result = fit(task.squares, task.starts[1], target=task.solved_at, max_evaluations=1000)
    assert result.status[0] == "target"


@given(st.integers(0, 2**32 - 1), st.booleans())
def test_differences_give_the_gradient_of_a_quadratic_and_keep_to_the_bounds(seed, at_bound):
    random = np.random.default_rng(seed)
    hessian, directions = np.cov(random.normal(size=(3, 9))), random.normal(size=(3, 3))
    point = np.array([1, 0.2, -1]) if at_bound else random.uniform(-0.5, 0.5, 3)
    model = curvature.Curvature(directions, np.linalg.inv(directions).T)
    with enable_x64(True):
        points, gradient = measured(point, Box(-1, 1, 3).prepared(), model, hessian)
    assert np.abs(points).max() <= 1
    np.testing.assert_allclose(gradient, 2 * hessian @ point, atol=1e-7)


@jax.jit
def measured(point, limits, model, hessian):
    place = point, limits.width, limits, model
    stencil = differences.around(*place, np.float64(1e-3), np.False_, np.False_)
    points = differences.points(stencil, *place, jax.numpy.arange(7, dtype=np.int32))
    costs = ((points @ hessian) * points).sum(axis=1) / 2
    rises = (costs[1:] - costs[0]).reshape(2, 3)
    return points, differences.derivatives(stencil, model, rises).gradient


def test_roughness_ignores_a_cubic_and_measures_noise(x64):
    cubic = np.polyval([3, -2, 1, 7], [0, *sorted(line.STEPS)])
    noise = np.random.default_rng(0).normal(0, 1e-5, (4000, 5))
    found = jax.jit(jax.vmap(line.roughness))(cubic + noise)
    assert np.sqrt(np.mean(np.square(found))) == pytest.approx(1e-5, rel=0.05)


@pytest.mark.parametrize("flaw", ["exact", "sum in 5 digits"])
def test_with_tol_a_fit_ends_at_its_minimum(flaw):
    task = coarse_fits.fit_of(*GROWTH, 0)
    least = 2 * optimize.least_squares(task.residuals, GROWTH[1], xtol=1e-14, ftol=1e-14).cost
    fn = lambda p: coarse_fits.FLAWS[flaw](task, p)  # noqa: E731
    result = fit(fn, task.start, tol=1e-8, max_evaluations=3000 if flaw == "exact" else 6000)
    assert result.status[0] == "converged"
    assert task.exact(result.x) == pytest.approx(least, rel=1e-8 if flaw == "exact" else 1e-3)


@pytest.mark.parametrize(
    "fn",
    [
        lambda x: 1e-40 * optimize.rosen(x),
        lambda x: np.abs(x - CENTRE) @ [1, 1e2, 1e4] + abs(x[0] + x[1] + 1),
        lambda x: np.sum((x - CENTRE) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - CENTRE))),
        lambda x: bowl(x) if x[0] > 0.7 else 1e30,
    ],
    ids=["tiny values", "kinks", "many minima", "a penalty"],
)
def test_with_tol_no_run_ends_short_of_the_minimum(fn):
    result = fit(fn, [0.5, -1, 2], tol=1e-8, max_evaluations=30_000)
    assert result.status[0] == "converged"
    assert min(np.abs(result.x - best).max() for best in (CENTRE, 1)) < 1e-5


@pytest.mark.thorough
def test_with_tol_the_default_ends_alike_on_both_paths_and_under_constraints():
    fn, box = lambda x: ((x - CENTRE) ** 2).sum() + 1, Box(-5, 5, 3)
    for options in ({"batched": True}, {"constraints": lambda x: x[2] - 2}, {"polish": True}):
        result = jaxeda.minimize(fn, box, tol=1e-8, seeds=3, **options)
        assert result.status.tolist() == ["converged"] * 3 and result.evaluations.max() < 3000
        np.testing.assert_allclose(result.best_value, 1 + ("constraints" in options), rtol=1e-8)


def test_any_algorithm_converges_once_it_stagnates_whatever_runs_it(monkeypatch, tmp_path):
    options = {"tol": 0.5, "seeds": 3}
    first = jaxeda.run(BBO, SPHERE, **options)
    assert first.status.tolist() == ["converged"] * 3 and len(set(first.evaluations)) == 3
    for value, spent, marks, values in zip(
        first.best_value, first.evaluations, *first.history, strict=True
    ):
        assert spent >= 1500 and values[marks >= spent / 2][0] <= 2 * value
    jaxeda.run(BBO, SPHERE, max_evaluations=1000, checkpoint=tmp_path, **options)
    assert_same_runs(jaxeda.run(BBO, SPHERE, checkpoint=tmp_path, **options), first)
    with pytest.raises(ValueError, match=r"tol is 0.5 there and 0.1 here"):
        jaxeda.run(BBO, SPHERE, checkpoint=tmp_path, seeds=3, tol=0.1)
    fuse_from(monkeypatch, 0)
    assert_same_runs(jaxeda.run(BBO, SPHERE, batched=True, **options), first, rtol=1e-9)


@pytest.mark.parametrize("tol", [0, -1, "1e-8", np.nan])
def test_a_wrong_tol_is_refused(tol):
    with pytest.raises(ValueError, match="tol must be"):
        jaxeda.run(BBO, SPHERE, tol=tol)
