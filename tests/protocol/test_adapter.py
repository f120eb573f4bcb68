"""A user's algorithm gets all that ours get, and clear errors."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import own_algorithms
import pytest
from helpers import BBO, assert_same_runs, programs_traced
from own_algorithms import PBIL, Hops, Negated, variant

import jaxeda
import jaxeda_problems as problems
from jaxeda import Batch, Bits, Box, Problem

BOX = Box(-5, 5, dim=3)
SLOPE = Problem(lambda x: x.sum(), BOX, name="slope")
BOWL = Problem(lambda x: jnp.sum((x - 1) ** 2), BOX, name="bowl")
STOPS = {"seeds": 2, "max_evaluations": 803}


def test_points_outside_the_box_are_clipped_on_both_paths_and_on_the_host():
    alone = jaxeda.run(Hops(), SLOPE, **STOPS)
    assert alone.best_value.tolist() == [-15, -15] and np.all(alone.best_x == -5)
    assert_same_runs(jaxeda.run(Hops(), SLOPE, batched=True, **STOPS), alone, rtol=1e-9)
    seen = []
    hosted = jaxeda.minimize(
        lambda x: seen.append(x) or x.sum(), BOX, algorithm=Hops(), host=True, max_evaluations=200
    )
    assert hosted.fun == -15 and np.abs(seen).max() == 5 and len(seen) == hosted.evaluations[0]


def test_nan_among_its_points_is_never_reported():
    lost = variant(ask=lambda self, state: jnp.full((2, 3), jnp.nan))
    result = jaxeda.minimize(lambda x: 1.0, Box(1, 2, 3), algorithm=lost, max_generations=2)
    assert result.x.tolist() == [1, 1, 1]


def test_named_variables_constraints_and_starts_need_nothing_of_it():
    space = jaxeda.Mixed(
        n=jaxeda.Integer(0, 9), r=jaxeda.Real(0.01, 100, log=True), f=jaxeda.Real(2, 2)
    )
    x0, seen = [{"n": n, "r": 1.0, "f": 2.0} for n in (9, 1, 8)], []
    result = jaxeda.minimize(
        lambda x: seen.append(x) or x["n"] + x["r"],
        space,
        algorithm=Hops(),
        constraints=lambda x: 4 - x["n"],
        x0=x0,
        host=True,
        max_evaluations=300,
    )
    assert seen[:3] == x0 and result.x == {"n": 4, "r": pytest.approx(0.01), "f": 2}


def test_it_can_read_constraints_and_leave_rows_out():
    def tell(self, key, state, costs, outcome):
        after, _ = Hops.tell(self, key, state, costs)
        return after, {"costs": costs, "sums": outcome.costs + outcome.constraints[:, 0]}

    reader = variant(
        traits=jaxeda.Traits(reads_constraints=True),
        init=lambda self, key, space, x0, constraints: Hops.init(self, key, space),
        ask=lambda self, state: Batch(Hops.ask(self, state), jnp.arange(8) < 3),
        tell=lambda self, key, state, costs, outcome: tell(Hops(), key, state, costs, outcome),
    )
    problem = dataclasses.replace(SLOPE, constraints=lambda x: -20 - x.sum())
    result = jaxeda.run(reader, problem, max_generations=4)
    assert result.evaluations.tolist() == [12]
    np.testing.assert_allclose(result.diagnostics["sums"][0, :3], -20)
    assert np.isinf(result.diagnostics["costs"][0]).tolist() == [False] * 3 + [True] * 5


TRACES = []


def test_a_grid_over_its_rates_shares_one_program(monkeypatch):
    counted = variant(tell=lambda self, *told: TRACES.append(None) or Hops.tell(self, *told))
    jaxeda.run(counted, BOWL, **STOPS)
    traces, programs = len(TRACES), programs_traced(monkeypatch)
    study = jaxeda.sweep(counted, BOWL, grid={"step": [0.5, 2]}, **STOPS)
    assert [result.diagnostics["step"][0] for result in study.values()] == [0.5, 2]
    assert (len(TRACES), programs) == (traces, [])


def test_a_rate_may_be_a_schedule():
    result = jaxeda.run(Hops(step=optax.linear_schedule(1.0, 0.0, 10)), BOWL, max_generations=6)
    assert result.diagnostics["step"][0] == pytest.approx(0.5)


def test_plain_fields_are_rates_or_static_and_are_checked():
    @jaxeda.algorithm
    class Mine(Hops):
        name: str = "a"
        sizes: tuple = (1, 2)
        share: float = jaxeda.parts.static(0.3)
        limit: float | None = None
        weights: object = None

    mine = Mine(n=1e1, step=2, limit=0.5, weights=np.ones(2))
    assert [np.shape(leaf) for leaf in jax.tree.leaves(mine)] == [(), (), (2,)]
    assert (type(mine.n), type(mine.step)) == (int, float)
    assert pickle.loads(pickle.dumps(Hops(n=3))) == Hops(n=3)
    for wrong in ({"n": 2.5}, {"step": "big"}):
        with pytest.raises(ValueError, match=f"{next(iter(wrong))} must be a"):
            Mine(**wrong)


def test_a_subclass_of_ours_keeps_its_checks_and_its_count_of_generations():
    @jaxeda.algorithm
    class Small(jaxeda.BBO):
        population_size: int = 20

        def tell(self, key, state, costs):
            return super().tell(key, state, costs)[0], {"generation": state.generation}

    with pytest.raises(ValueError, match="population_size must be a whole number of at least 2"):
        Small(population_size=1)
    result = jaxeda.run(Small(), BOWL, max_generations=5)
    assert_same_runs(result, jaxeda.run(BBO, BOWL, max_generations=5), rtol=1e-12)
    assert result.diagnostics["generation"].tolist() == [4]


def test_bits_in_a_sweep_and_an_optimizer(tmp_path):
    study = jaxeda.sweep(PBIL(), problems.onemax(30), seeds=2, max_evaluations=2000)
    assert study["PBIL", "onemax"].best_value.tolist() == [30, 30]
    optimizer = jaxeda.Optimizer(Bits(30), algorithm=PBIL())
    optimizer.tell(optimizer.ask().sum(axis=1))
    optimizer.save(tmp_path / "saved")
    again = jaxeda.Optimizer.load(tmp_path / "saved", algorithm=PBIL())
    np.testing.assert_array_equal(again.ask(), optimizer.ask())
    with pytest.raises(
        ValueError, match=r"PBIL needs a Bits space.*: AdaptiveES, AdaptiveIrBOA, BBO"
    ):
        jaxeda.run(PBIL(), BOWL, **STOPS)


def test_diagnostics_of_its_own_are_not_taken_for_a_model():
    odd = variant(tell=lambda self, *told: (Hops.tell(self, *told)[0], {"edges": 3}))
    result = jaxeda.minimize(lambda x: x.sum(), Box([0, 1, 2], 2), algorithm=odd, max_generations=2)
    assert result.diagnostics["edges"].tolist() == [3]
    with pytest.raises(ValueError, match="learns no linkage"):
        jaxeda.analysis.plot_linkage(result)


def changing(**leaves):
    return lambda self, key, state, costs: (
        state | {name: fn(state[name]) for name, fn in leaves.items()},
        {},
    )


BROKEN = {
    "type": (
        {"tell": changing(mean=lambda a: a.astype(jnp.int32))},
        r"tell changes state\['mean'\] from float64\[3\] to int32\[3\]",
    ),
    "rows": (
        {
            "init": lambda self, key, space, x0: {"points": space.sample(key, 8)},
            "ask": lambda self, state: state["points"],
            "tell": changing(points=lambda a: a[:4]),
        },
        r"tell changes state\['points'\].*Broken.ask gives 8 points and then 4",
    ),
    "impure rows": (
        {"ask": lambda self, state, calls=[]: jnp.zeros((len(calls.append(0) or calls), 3))},
        r"ask gave \d+ points and then",
    ),
    "new leaf": (
        {"tell": lambda self, key, state, costs: (state | {"age": 1}, {})},
        r"tell changes state\['age'\] from nothing",
    ),
    "container": (
        {
            "init": lambda self, key, space, x0: (0.0,),
            "ask": lambda self, state: jnp.zeros((2, 3)),
            "tell": lambda self, key, state, costs: ([0.0], {}),
        },
        "tell changes the state from",
    ),
    "one point": (
        {"ask": lambda self, state: state["mean"]},
        r"ask must give an array of shape \(n, 3\).*float64\[3\]",
    ),
    "valid": (
        {"ask": lambda self, state: Batch(jnp.zeros((2, 3)), jnp.ones(3, bool))},
        "ask must give a Batch whose valid",
    ),
    "traced shape": (
        {"ask": lambda self, state: jnp.zeros((int(8 * self.step), 3))},
        r"ask cannot be compiled.*parts.static",
    ),
    "traced slice": (
        {"ask": lambda self, state: jnp.zeros((8, 3))[: state["scale"].astype(int)]},
        "ask cannot be compiled",
    ),
    "no diagnostics": (
        {"tell": lambda self, key, state, costs: state},
        "tell must return the next state and its diagnostics",
    ),
    "text": ({"tell": changing(cost=lambda _: "low")}, r"tell returned 'low' as state\['cost'\]"),
    "reserved": (
        {"tell": lambda self, key, state, costs: (state, {"violation": 0})},
        "tell has a diagnostic 'violation'",
    ),
    "idle": (
        {
            "ask": lambda self, state: Batch(jnp.zeros((1, 3)), jnp.zeros(1, bool)),
            "tell": changing(),
        },
        "ask has given no valid point",
    ),
}


@pytest.mark.parametrize(("methods", "message"), BROKEN.values(), ids=BROKEN)
def test_a_broken_protocol_is_named(methods, message, monkeypatch):
    monkeypatch.setattr("jaxeda.engine.chunk.IDLE_ROUNDS", 1)
    with pytest.raises((TypeError, ValueError), match=f"Broken.{message}"):
        jaxeda.run(variant(**methods), BOWL, **STOPS)


def test_what_is_no_algorithm_is_refused():
    class Plain(Hops):
        pass

    with pytest.raises(TypeError, match=r"put @jaxeda.algorithm on Plain"):
        jaxeda.run(Plain(), BOWL, **STOPS)
    with pytest.raises(TypeError, match="promise a method has_converged"):
        jaxeda.run(variant(traits=jaxeda.Traits(tests_convergence=True)), BOWL, **STOPS)
    with pytest.raises(TypeError, match="Empty lacks init"):
        jaxeda.algorithm(type("Empty", (), {}))


@pytest.mark.parametrize(
    "algorithm",
    [Negated(BBO), Negated(Hops()), jaxeda.Islands(BBO, islands=2, migration_interval=3)],
    ids=["ours", "own", "islands"],
)
def test_an_algorithm_that_holds_another_resumes(algorithm, tmp_path):
    jaxeda.run(algorithm, BOWL, seeds=2, max_evaluations=300, checkpoint=tmp_path)
    resumed = jaxeda.run(algorithm, BOWL, checkpoint=tmp_path, **STOPS)
    assert_same_runs(resumed, jaxeda.run(algorithm, BOWL, **STOPS))
    other = jax.tree.map(lambda rate: rate / 2, algorithm)
    with pytest.raises(
        ValueError, match=r"algorithm.settings.\w+.settings.(step|mutation_rate) is"
    ):
        jaxeda.run(other, BOWL, checkpoint=tmp_path, **STOPS)


def test_a_changed_global_is_traced_anew_and_refused_by_a_checkpoint(tmp_path, monkeypatch):
    before = jaxeda.run(Hops(), BOWL, checkpoint=tmp_path, **STOPS)
    monkeypatch.setattr(own_algorithms, "SHRINK", 0.5)
    assert jaxeda.run(Hops(), BOWL, **STOPS).fun != before.fun
    with pytest.raises(ValueError, match=r"algorithm.code has changed \(Hops.tell.SHRINK\)"):
        jaxeda.run(Hops(), BOWL, checkpoint=tmp_path, **STOPS)


def written(tell="Hops.tell(self, key, state, costs)", docstring="Tell."):
    """The class as a cell of a notebook would define it, with no source file."""
    names = {"Hops": Hops, "jaxeda": jaxeda, "__name__": "__main__"}
    text = (
        f"class Mine(Hops):\n def tell(self, key, state, costs):\n  {docstring!r}\n  return {tell}"
    )
    exec(compile(f"@jaxeda.algorithm\n{text}", "cell", "exec"), names)
    return names["Mine"]()


@pytest.mark.parametrize(
    "around", [lambda mine: mine, lambda mine: jaxeda.Islands(mine, islands=2, migrants=0)]
)
def test_an_edited_tell_is_refused_by_a_study_but_a_new_docstring_is_not(around, tmp_path):
    def sweep(mine):
        return jaxeda.sweep({"mine": around(mine)}, BOWL, checkpoint=tmp_path, **STOPS)

    first = sweep(written())
    assert_same_runs(sweep(written(docstring="Better."))["mine", "bowl"], first["mine", "bowl"])
    with pytest.raises(
        ValueError, match=r"has changed \(Mine.tell\).*changed algorithm another label"
    ):
        sweep(written("Hops.tell(self, key, state, -costs)"))


@jax.tree_util.register_pytree_node_class
class ByHand:
    def __init__(self, step, options):
        self.step, self.options = step, options

    def tree_flatten(self):
        return (self.step,), self.options

    @classmethod
    def tree_unflatten(cls, options, leaves):
        return cls(*leaves, options)

    def init(self, key, space, x0=None):
        return space.sample(key, self.options[0])

    def ask(self, state):
        return state

    def tell(self, key, state, costs):
        return self.step * state, None


@pytest.mark.parametrize(
    ("changed", "name"), [(ByHand(0.6, (4,)), "step"), (ByHand(0.5, (5,)), "options")]
)
def test_a_changed_setting_of_a_hand_written_pytree_is_refused(changed, name, tmp_path):
    jaxeda.run(ByHand(0.5, (4,)), BOWL, checkpoint=tmp_path, **STOPS)
    with pytest.raises(ValueError, match=f"algorithm.settings.{name}"):
        jaxeda.run(changed, BOWL, checkpoint=tmp_path, **STOPS)
