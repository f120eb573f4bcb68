"""Integers, named variables and pytrees, from the user's call to the saved result."""

import pickle
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BBO, assert_same_runs
from hypothesis import given
from hypothesis import strategies as st

import jaxeda
from jaxeda import Box, Choice, Integer, Mixed, Optimizer, Problem, Real

KINDS = ["a", "1", None, (1, "x"), "<b>=$x$"]
SPACE = Mixed(
    {"learning rate": Real(1e-6, 1, log=True)},
    depth=Integer(1, 5),
    kind=Choice(KINDS),
    width=Choice([8, 64]),
    fixed=Choice(["only"]),
)
BEST = {"depth": 4, "kind": "<b>=$x$", "width": 64, "fixed": "only"}


def loss(x):
    return (
        jnp.log10(x["learning rate"] * 100) ** 2
        + jnp.abs(x["depth"] - 4).astype(float)
        - KINDS.index(x["kind"])
        + 64 / jnp.asarray(x["width"], float)
    )


def solve(fn=loss, space=SPACE, **options):
    return jaxeda.minimize(fn, space, **{"algorithm": BBO, "max_evaluations": 600} | options)


def without_rate(x):
    return {name: value for name, value in x.items() if name != "learning rate"}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Box([0, 0.2], [1, 0.8], integer=True), "variable 1 .* holds no integer"),
        (lambda: Box(0, 1, 3, integer=[0, 2, 1]), "integer must be True or False"),
        (lambda: Box(0, 1, 3, integer=[True]), "different numbers of variables"),
        (lambda: Mixed(n=Integer(0.2, 0.8)), "'n' .* holds no integer"),
        (lambda: Mixed(n=Integer(0, 2**53 + 1)), r"'n' .*2\*\*53"),
        (lambda: Mixed(k=Choice([])), "'k' .* no value"),
        (lambda: Mixed(k=Choice("abc")), "'k' .* list of values"),
        (lambda: Mixed(r=Real(0, 1, log=True)), "'r' .* log scale cannot reach 0"),
        (lambda: Mixed(r=Real(2, 1)), "'r' .* lower must be below upper"),
        (lambda: Mixed(r=Real(0, np.nan)), "'r' .* finite"),
        (lambda: Mixed(r=(0, 1)), "'r' must be a jaxeda.Real"),
        (Mixed, "at least one"),
        (lambda: solve(x0=BEST), "lacks the variable 'learning rate'"),
        (lambda: solve(x0=BEST | {"learning rate": 2}), "'learning rate' is 2.0, not in"),
        (lambda: solve(x0=BEST | {"learning rate": 1, "kind": 1}), "'kind' is 1, not one of"),
        (lambda: solve(x0=BEST | {"learning rate": 1, "depth": 1.5}), "'depth' is an integer"),
        (lambda: solve(x0=BEST | {"dept": 1}), "Did you mean 'depth'"),
        (
            lambda: solve(space=None, x0={"w": np.ones(2), "name": "x"}),
            r"x0\['name'\] must be an array",
        ),
        (lambda: solve(space=Box(0, 1, 3), x0={"w": np.ones(2)}), "holds 2 numbers"),
        (
            lambda: solve(space=Box(0, 1, 3), x0={"a": 0.0, "w": np.arange(1.0, 3)}),
            r"entry 1 of \['w'\]",
        ),
    ],
)
def test_an_error_names_the_variable(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@given(st.integers(-(10**6), 10**6), st.integers(1, 9), st.floats(-300, 290), st.booleans())
def test_the_ends_of_an_algorithms_box_stand_for_the_users_bounds(first, count, power, x64):
    space = Mixed(n=Integer(first, first + count), r=Real(10**power, 3 * 10**power, log=True))
    search = space.search(None, None, "float64")
    with jaxeda.core.compat.enable_x64(x64):
        box = search.space.in_working_precision()
    lowest, highest = search.points_of(np.stack([box.lower, box.upper]))
    assert (lowest[0], highest[0]) == (first, first + count)
    assert space.lower[1] <= lowest[1] < highest[1] <= space.upper[1]
    np.testing.assert_allclose([lowest[1], highest[1]], [space.lower[1], space.upper[1]], rtol=1e-3)


def test_a_start_is_uniform_over_integers_and_over_powers_of_ten():
    points = Optimizer(SPACE, algorithm=jaxeda.BBO(population_size=3000)).ask()
    depths = np.bincount([x["depth"] for x in points], minlength=6)[1:]
    decades = np.histogram([x["learning rate"] for x in points], np.logspace(-6, 0, 7))[0]
    np.testing.assert_allclose([*depths / 600, *decades / 500], 1, atol=0.15)


def test_a_loop_of_ones_own_sees_whole_numbers():
    box = Box([0, -3], [1, 3], integer=[False, True])
    points = np.array(BBO.ask(BBO.init(jax.random.key(0), box)).points)
    assert set(points[:, 1]) <= set(range(-3, 4)) and len(set(points[:, 0])) == len(points)


def test_every_way_of_calling_gives_the_same_run():
    seen = []

    def plain(x):
        seen.append(x)
        return loss(x)

    def vectorized(x):
        points = [dict(zip(x, values, strict=True)) for values in zip(*x.values(), strict=True)]
        return [loss(point) for point in points]

    start = BEST | {"learning rate": 0.001, "kind": "1"}
    options = {"x0": start, "max_evaluations": None, "max_generations": 30}
    results = [
        solve(host=False, **options),
        solve(vectorized, vectorized=True, host=False, **options),
        solve(plain, host=True, **options),
        solve(vectorized, vectorized=True, host=True, **options),
    ]
    assert seen[0] == start and list(seen[0]) == list(SPACE.variables)
    assert {(type(x["learning rate"]), type(x["depth"])) for x in seen} == {(float, int)}
    assert {x["kind"] for x in seen} == set(KINDS)
    for result in results:
        assert result.x == results[0].x and without_rate(result.x) == BEST
        assert result.fun == pytest.approx(float(loss(result.x)))


def test_a_function_that_needs_plain_numbers_runs_on_the_host():
    with pytest.warns(UserWarning, match="runs on the host"):
        assert solve(lambda x: -len(range(x["depth"]))).x["depth"] == 5
    many = Mixed({str(i): Choice(["a", "b"]) for i in range(6)})
    with pytest.warns(UserWarning, match="64 combinations"):
        result = solve(lambda x: list(x.values()).count("a"), many, max_evaluations=10**4)
    assert (result.fun, result.status[0]) == (0, "exhausted") and result.evaluations <= 64 + 5


def test_names_and_choices_stay_what_they_are_in_every_file(tmp_path):
    study = jaxeda.sweep(
        BBO, Problem(loss, SPACE), seeds=2, max_evaluations=600, checkpoint=tmp_path
    )
    (result,), (loaded,) = study.values(), jaxeda.load(tmp_path).values()
    assert loaded.best_points == result.best_points and without_rate(loaded.x) == BEST
    assert [SPACE.point(row) for row in loaded.best_x] == result.best_points
    page = jaxeda.report(tmp_path).read_text()
    assert "&lt;b&gt;=$x$" in page and "<b>=" not in page
    assert ",x.learning rate,x.depth,x.kind," in (tmp_path / "report/runs.csv").read_text()
    other = Mixed(SPACE.variables | {"kind": Choice(KINDS[::-1])})
    with pytest.raises(ValueError, match=r"different study.*variables\[2\].values"):
        jaxeda.sweep(BBO, Problem(loss, other), seeds=2, max_evaluations=600, checkpoint=tmp_path)


def test_integers_stay_whole_in_a_table_with_other_problems():
    named, plain = solve(loss, max_evaluations=600), solve(jnp.sum, Box(0, 1, dim=2))
    table = jaxeda.Study({("a", "named"): named, ("a", "plain"): plain}).to_dataframe()
    assert table[["x.depth"]].to_csv(index=False).split()[1] == str(named.x["depth"])


def test_choices_that_are_objects_are_kept_while_they_are_at_hand(tmp_path):
    space = Mixed(f=Choice([np.cos, np.sin, float("inf")]), t=Real(0, 1))
    options = {"host": True, "checkpoint": tmp_path / "run"}
    for _ in range(2):
        assert solve(lambda x: float(x["f"] is not np.sin), space, **options).x["f"] is np.sin
    assert jaxeda.load(tmp_path / "run").x["f"] == "sin"
    optimizer = Optimizer(space, algorithm=BBO)
    optimizer.save(tmp_path / "state")
    with pytest.raises(ValueError, match="pass space again"):
        Optimizer.load(tmp_path / "state")
    for again in (
        Optimizer.load(tmp_path / "state", space=space),
        pickle.loads(pickle.dumps(optimizer)),
    ):
        assert again.ask() == optimizer.ask()


class Layer(NamedTuple):
    weights: np.ndarray
    bias: np.ndarray


TREE = {
    "layers": [Layer(jnp.ones((2, 2)), np.zeros(2, np.float16)), None],
    "steps": np.array([3], np.int32),
    "flag": np.array(True),
    "nothing": np.zeros((0, 3), np.float32),
}


def layout(tree):
    return jax.tree.map(lambda leaf: (leaf.shape, str(leaf.dtype)), tree)


def tree_loss(tree):
    assert layout(tree) == layout(TREE)
    return sum(((leaf.astype("float32") - 0.25) ** 2).sum() for leaf in jax.tree.leaves(tree))


@pytest.mark.parametrize("host", [False, True])
def test_a_pytree_keeps_its_shapes_and_dtypes(host, tmp_path):
    options = {"algorithm": jaxeda.CMAES(), "max_evaluations": 2000, "checkpoint": tmp_path}
    result = jaxeda.minimize(tree_loss, x0=TREE, scale=1, host=host, **options)
    assert result.history.best_value[0, 0] == tree_loss(TREE)
    assert result.fun == pytest.approx(tree_loss(result.x)) == pytest.approx(0.125, abs=1e-5)
    loaded = jaxeda.load(tmp_path).x
    assert list(loaded["layers"][0]) == ["weights", "bias"]
    for ours, theirs in zip(jax.tree.leaves(result.x), jax.tree.leaves(loaded), strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)


def test_lists_of_arrays_are_pytrees_unless_they_are_rows_beside_bounds():
    pair = [np.zeros(2), np.ones(2)]
    np.testing.assert_array_equal(Optimizer(x0=pair, algorithm=jaxeda.CMAES()).ask()[0], pair)
    np.testing.assert_array_equal(Optimizer(Box(0, 1, 2), x0=pair, algorithm=BBO).ask()[:2], pair)


def test_an_optimizer_of_pytrees_goes_on_from_its_file(tmp_path):
    scale = jax.tree.map(lambda _: 1.0, TREE)
    optimizer = Optimizer(x0=TREE, scale=scale, algorithm=jaxeda.CMAES())
    optimizer.tell([tree_loss(tree) for tree in optimizer.ask()])
    optimizer.save(tmp_path / "state")
    with pytest.raises(ValueError, match="pass x0 again"):
        Optimizer.load(tmp_path / "state")
    loaded = Optimizer.load(tmp_path / "state", x0=TREE)
    for each in optimizer, loaded:
        each.tell([tree_loss(tree) for tree in each.ask()])
    assert_same_runs(loaded.result, optimizer.result)
