import jax
import jax.numpy as jnp
import numpy as np
import optproblems.cec2005
import pytest
from scipy import optimize, stats

import jaxeda_problems as problems
from jaxeda_problems._biogeography import CLASSICS
from jaxeda_problems._functions import cos_turns

NUMBERS = range(1, 26)


@pytest.mark.parametrize("number", NUMBERS)
def test_cec2005_matches_the_official_vectors(number, reference_data):
    text = (reference_data / "cec2005_check" / f"test_data_func{number}.txt").read_text()
    points, values = np.split(np.array(text.split(), float), [500])
    found = problems.cec2005(number, 50, noise=False, bias=True).evaluate(points.reshape(10, 50))
    np.testing.assert_allclose(found, values, rtol=1e-9)


@pytest.mark.parametrize("dim", [10, pytest.param(30, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("number", NUMBERS)
def test_cec2005_matches_optproblems(number, dim, monkeypatch):
    monkeypatch.setattr("random.gauss", lambda mean, deviation: 0.0)
    ours, theirs = (
        problems.cec2005(number, dim, noise=False, bias=True),
        getattr(optproblems.cec2005, f"F{number}")(dim),
    )
    points = np.random.default_rng(number).uniform(ours.space.lower, ours.space.upper, (4, dim))
    values = ours.evaluate([*points, ours.solution])
    np.testing.assert_allclose(
        values[:4], [theirs.objective_function(list(x)) for x in points], rtol=1e-9
    )
    assert values[4] == pytest.approx(ours.optimum, abs=1e-9)
    assert ours.space.bounded == (number not in (7, 25))


@pytest.mark.parametrize(("number", "size"), [(4, 0.4), (17, 0.2), (24, None)])
def test_cec2005_noise_is_half_normal(number, size):
    points = np.full((4000, 2), 3.0)
    clean, noisy = (problems.cec2005(number, 2, noise).evaluate(points) for noise in (False, True))
    excess = noisy / clean - 1
    assert stats.kstest(excess / (size or excess.mean() / 0.7979), "halfnorm").pvalue > 1e-3


def test_cec2005_edge_cases():
    assert np.isfinite(problems.cec2005(25, 2).evaluate([1e3, 1e3])[0])
    assert problems.cec2005(5, 2).solution.tolist() == [100, 100]
    assert problems.cec2005(12, 77).space.dim == 77
    for arguments, message in (
        ((26, 10), "1 to 25"),
        ((3, 20), "2, 10, 30 and 50"),
        ((1, 101), "up to 100"),
    ):
        with pytest.raises(ValueError, match=message):
            problems.cec2005(*arguments)


def test_the_polynomial_cosine_is_exact_to_rounding(x64):
    turns = np.linspace(-2, 2, 10_001)
    np.testing.assert_allclose(cos_turns(jnp.asarray(turns)), np.cos(2 * np.pi * turns), atol=2e-15)


def wall(x, start):
    return sum(100 * (abs(v) - start) ** 4 for v in x if abs(v) > start)


def penalty_1(x):
    y = 1 + (x + 1) / 4
    inner = sum((y[i] - 1) ** 2 * (1 + 10 * np.sin(np.pi * y[i + 1]) ** 2) for i in range(3))
    return np.pi / 4 * (10 * np.sin(np.pi * y[0]) ** 2 + inner + (y[3] - 1) ** 2) + wall(x, 10)


def penalty_2(x):
    inner = sum((x[i] - 1) ** 2 * (1 + np.sin(3 * np.pi * x[i + 1]) ** 2) for i in range(3))
    last = (x[3] - 1) ** 2 * (1 + np.sin(2 * np.pi * x[3]) ** 2)
    return 0.1 * (np.sin(3 * np.pi * x[0]) ** 2 + inner + last) + wall(x, 5)


def fletcher(x):
    a, b, alpha = problems.classic("fletcher", 4).fn.args
    return np.sum((a @ np.sin(alpha) + b @ np.cos(alpha) - a @ np.sin(x) - b @ np.cos(x)) ** 2)


INDEX = np.arange(1, 5)
PLAIN = {
    "ackley": lambda x: (
        20 + np.e - 20 * np.exp(-0.1 * np.linalg.norm(x)) - np.exp(np.cos(2 * np.pi * x).mean())
    ),
    "ellipsoid": lambda x: INDEX @ x**2,
    "fletcher": fletcher,
    "griewank": lambda x: 1 + x @ x / 4000 - np.cos(x / INDEX**0.5).prod(),
    "michalewicz": lambda x: -np.sin(x) @ np.sin(INDEX * x**2 / np.pi) ** 20,
    "penalty-1": penalty_1,
    "penalty-2": penalty_2,
    "quartic": lambda x: INDEX @ x**4,
    "rastrigin": lambda x: 40 + np.sum(x**2 - 10 * np.cos(2 * np.pi * x)),
    "rosenbrock": optimize.rosen,
    "schwefel-1.2": lambda x: sum(x[:i].sum() ** 2 for i in INDEX),
    "schwefel-2.21": lambda x: np.abs(x).max(),
    "schwefel-2.22": lambda x: np.abs(x).sum() + np.abs(x).prod(),
    "schwefel-2.26": lambda x: 4 * 418.9828872724 - x @ np.sin(np.abs(x) ** 0.5),
    "sphere": lambda x: x @ x,
    "step": lambda x: np.sum(np.floor(x + 0.5) ** 2),
}


@pytest.mark.parametrize("name", CLASSICS)
def test_classic_functions_match_their_formulas(name):
    problem = problems.classic(name, 4)
    points = np.random.default_rng(0).uniform(problem.space.lower, problem.space.upper, (6, 4))
    points = np.concatenate(
        [points, points / 10, [points[0] if problem.solution is None else problem.solution]]
    )
    values = problem.evaluate(points)
    np.testing.assert_allclose(values, [PLAIN[name](x) for x in points], rtol=1e-10, atol=1e-9)
    assert problem.optimum is None or abs(values[-1]) < 1e-9


def test_the_boa_es_problems_match_their_formulas():
    x = np.random.default_rng(0).random((200, 4))
    peaks = np.where(
        x < 0.2,
        0.5 * (1 + np.cos(10 * np.pi * (x - 0.1))),
        0.45 * (1 + np.cos(2.5 * np.pi * (x - 0.6))),
    )
    radius = np.hypot(x[:, ::2], x[:, 1::2]) / 2**0.5
    expected = (
        peaks,
        np.maximum(0.8 - radius, 5 * radius - 4),
        (x[:, :1] - x**2) ** 2 + (x - 1) ** 2,
    )
    for make, terms in zip(
        (problems.two_peaks, problems.deceptive, problems.schwefel), expected, strict=True
    ):
        np.testing.assert_allclose(make(4).evaluate(x), terms.sum(axis=1), rtol=1e-12)
        assert make(4).evaluate(make(4).solution)[0] == pytest.approx(make(4).optimum)


def test_a_grid_decodes_high_bit_first():
    grid = problems.on_grid(problems.classic("ellipsoid", 2), bits=3)
    assert grid.evaluate([1, 0, 0, 0, 0, 1])[0] == pytest.approx(
        (5.12 / 7) ** 2 + 2 * (5 * 5.12 / 7) ** 2
    )


def test_cec_functions_can_be_differentiated(x64):
    problem = problems.cec2005(10, 2)
    numeric = optimize.approx_fprime(np.array([0.3, 1.1]), lambda x: problem.evaluate(x)[0])
    np.testing.assert_allclose(jax.grad(problem.fn)(jnp.array([0.3, 1.1])), numeric, rtol=1e-5)
