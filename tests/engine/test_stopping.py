"""Patience, callbacks, interrupts and budgets that grow, compiled and on the host."""

import dataclasses
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BBO, SPHERE, assert_same_runs, evaluations_made

import jaxeda
from jaxeda import Bits, Box, Problem
from jaxeda.engine.compiled import segments
from jaxeda.engine.compiled.program import Program

FIXTURES = Path(__file__).parent.parent / "fixtures"
PATHS = {
    "single": (SPHERE, {}),
    "batched": (SPHERE, {"batched": True, "chunk_size": 3}),
    "host": (dataclasses.replace(SPHERE, fn=lambda x: x @ x, host=True), {}),
}
MUTATING = dataclasses.replace(BBO, mutation_rate=0.3)


@pytest.fixture(params=PATHS)
def run(request):
    problem, path = PATHS[request.param]
    return lambda **options: jaxeda.run(MUTATING, problem, **{"seeds": 3, **path, **options})


@pytest.fixture
def short_segments(monkeypatch):
    monkeypatch.setattr(segments.Pace, "generations_in", lambda *_: 3)


def test_patience_ends_a_run_with_the_first_long_wait(run, monkeypatch):
    result = run(patience=100)
    waited = result.evaluations - result.found_at
    assert set(result.status) == {"patience"} and np.all((waited >= 100) & (waited < 120))
    monkeypatch.setattr(segments.Pace, "generations_in", lambda *_: 1)
    assert_same_runs(run(patience=100), result)


def test_the_callback_sees_every_generation_and_can_stop(run):
    seen = []

    def watch(result):
        seen.append((result.generations[0], result.status[0], result.fun))
        return np.bool_(len(seen) == 5)

    result = run(callback=watch, max_generations=50)
    assert [entry[:2] for entry in seen] == [(n, "unfinished") for n in range(1, 6)]
    assert result.status.tolist() == ["callback"] * 3
    assert result.generations[0] == 5 and result.fun <= seen[-1][2]


def test_a_callback_that_only_watches_changes_nothing(run):
    assert_same_runs(run(callback=lambda _: 17, max_evaluations=130), run(max_evaluations=130))


def test_a_run_that_the_callback_stopped_goes_on(run, tmp_path):
    run(callback=lambda so_far: so_far.generations[0] == 4, max_generations=9, checkpoint=tmp_path)
    assert jaxeda.load(tmp_path).generations[0] == 4
    assert_same_runs(run(max_generations=9, checkpoint=tmp_path), run(max_generations=9))


def test_ctrl_c_carries_the_best_point_without_a_checkpoint(run):
    def interrupt(so_far):
        if so_far.generations[0] == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stop:
        run(seeds=1, callback=interrupt, max_generations=9)
    so_far, expected = stop.value.result, run(seeds=1, max_generations=4)
    assert (so_far.fun, so_far.status[0]) == (expected.fun, "unfinished")
    assert repr(expected.fun) in stop.value.__notes__[0]


@pytest.mark.parametrize(
    ("first", "then"),
    [
        ({"max_evaluations": 333}, {"max_evaluations": 777}),
        ({"max_generations": 8, "target": 0.5}, {"max_generations": 90, "target": 0.5}),
        ({"patience": 60, "max_generations": 70}, {"max_generations": 70}),
        ({"max_seconds": 1e-6, "max_generations": 30}, {"max_generations": 30}),
    ],
)
def test_a_larger_budget_continues(run, first, then, tmp_path, short_segments, monkeypatch):
    expected = run(**then)
    run(checkpoint=tmp_path, **first)
    monkeypatch.setattr(Program, "start", None)
    assert_same_runs(run(checkpoint=tmp_path, **then), expected)
    assert_same_runs(jaxeda.load(tmp_path), expected)
    with pytest.raises(ValueError, match="different study"):
        run(checkpoint=tmp_path, **first)


def test_short_compiled_runs_leave_no_states_and_are_computed_again(tmp_path):
    jaxeda.run(BBO, SPHERE, seeds=40, max_evaluations=10, checkpoint=tmp_path)
    assert not list(tmp_path.glob("ended-*"))
    larger = jaxeda.run(BBO, SPHERE, seeds=2, max_evaluations=90, checkpoint=tmp_path)
    assert_same_runs(larger, jaxeda.run(BBO, SPHERE, seeds=2, max_evaluations=90))
    assert_same_runs(jaxeda.load(tmp_path), larger)


def test_a_sweep_of_version_1_takes_a_larger_budget(tmp_path):
    folder = shutil.copytree(FIXTURES / "study-v1", tmp_path / "study")
    study = jaxeda.sweep(BBO, SPHERE, seeds=2, max_generations=80, checkpoint=folder)
    expected = jaxeda.run(BBO, SPHERE, seeds=2, max_generations=80)
    np.testing.assert_allclose(study["BBO", "sphere"].best_x, expected.best_x, rtol=1e-9)
    assert study["BBO", "sphere"].generations.tolist() == [80, 80]


def test_in_a_huge_box_other_data_is_told_apart(tmp_path):
    def solve(centre):
        fn = lambda x: jnp.sum((x - centre) ** 2)  # noqa: E731
        options = {"algorithm": BBO, "max_evaluations": 5, "checkpoint": tmp_path}
        return jaxeda.minimize(fn, Box(-1e20, 1e20, 4), **options)

    solve(np.ones(4))
    with pytest.raises(ValueError, match="different study: objective"):
        solve(np.zeros(4))


@pytest.mark.parametrize("batched", [False, True])
def test_every_given_row_is_evaluated_first(batched):
    rows = np.random.default_rng(0).integers(0, 2, (50, 60))
    rows[-1] = 1
    result = jaxeda.maximize(jnp.sum, Bits(60), x0=rows, max_evaluations=50, batched=batched)
    assert (result.fun, result.found_at[0]) == (60, 50)


def test_the_search_goes_on_from_the_best_of_many_rows():
    rows = np.random.default_rng(0).uniform(1, 5, (50, 4))
    rows[[7, 33]] = [[0, 0, 1, 1], [1, 1, 0, 0]]  # migration alone can join their zeros
    migration = dataclasses.replace(BBO, mutation_rate=0)
    problem = Problem(jnp.sum, Box(0, 5, 4))
    result = jaxeda.run(migration, problem, x0=rows, seeds=8, max_generations=30)
    assert result.fun == 0


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(
    ("first", "repeated"),
    [({"max_evaluations": 400}, 0), ({"max_evaluations": 413}, 13), ({"max_generations": 20}, 0)],
)
def test_a_larger_budget_repeats_only_a_round_that_was_cut_short(
    first, repeated, batched, tmp_path, monkeypatch
):
    options = {"seeds": 3, "batched": batched, "checkpoint": tmp_path}
    expected = jaxeda.run(BBO, SPHERE, seeds=3, batched=batched, max_evaluations=900)
    before = jaxeda.run(BBO, SPHERE, **{"max_evaluations": 900} | first, **options)
    made = evaluations_made(monkeypatch)
    assert_same_runs(jaxeda.run(BBO, SPHERE, max_evaluations=900, **options), expected)
    assert sum(made) == 3 * (900 + repeated) - before.evaluations.sum()
