"""What is compiled when, the change from steps to the fused loop, and the progress bar."""

import dataclasses
import gc
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BBO, SPHERE, assert_same_runs, fuse_from, programs_traced

import jaxeda
from jaxeda import Box, Problem
from jaxeda.engine.compiled import cache, segments, stepping
from jaxeda.engine.compiled.layout import choose_layout
from jaxeda.engine.compiled.placement import Placement
from jaxeda.engine.compiled.program import Program
from jaxeda.engine.group import Group
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.objective import compiled

MUTATING = dataclasses.replace(BBO, mutation_rate=0.3)
PATHS = {"single": {}, "batched": {"batched": True, "chunk_size": 3}}
MAPS = Path("/proc/self/maps")
ONE = "sequential"


@pytest.fixture(params=PATHS)
def run(request):
    path = PATHS[request.param]
    return lambda **options: jaxeda.run(MUTATING, SPHERE, **{"seeds": 3, **path, **options})


@pytest.fixture
def stages(monkeypatch):
    """Gets, for each segment, whether it was fused and the first run's rounds in it."""
    noted, advancing = [], Program.advancing

    def noting(program, jobs, fused):
        def advance(runs, allowance):
            runs, spent = advancing(program, jobs, fused)(runs, allowance)
            noted.append((fused, int(spent.generations[0])))
            return runs, spent

        return advance

    monkeypatch.setattr(Program, "advancing", noting)
    return noted


def rounds_of(stages, fused):
    return sum(rounds for kind, rounds in stages if kind == fused)


@pytest.mark.parametrize("pace", [1, 3, 1000])
def test_a_run_changes_over_in_a_fixed_round_whatever_the_pace(run, pace, stages, monkeypatch):
    stepped = run(max_generations=25)
    stages.clear()
    fuse_from(monkeypatch, 8)
    monkeypatch.setattr(segments.Pace, "generations_in", lambda *_: pace)
    assert_same_runs(run(max_generations=25, chunk_size=3), stepped, rtol=1e-9)
    assert (rounds_of(stages, False), rounds_of(stages, True)) == (8, 17)


@pytest.mark.parametrize("first", [90, 160, 170, 333])
def test_a_larger_budget_continues_across_the_change(run, first, tmp_path, monkeypatch):
    fuse_from(monkeypatch, 8)
    monkeypatch.setattr(segments.Pace, "generations_in", lambda *_: 3)
    expected = run(max_evaluations=500)
    run(max_evaluations=first, checkpoint=tmp_path)
    monkeypatch.setattr(Program, "start", None)
    assert_same_runs(run(max_evaluations=500, checkpoint=tmp_path), expected)


def test_runs_that_resume_on_both_sides_of_the_change_share_a_chunk(run, tmp_path, monkeypatch):
    fuse_from(monkeypatch, 5)
    expected = run(seeds=6, max_generations=60)
    stopped = run(seeds=6, max_generations=60, patience=40, checkpoint=tmp_path)
    assert stopped.generations.min() < 5 < stopped.generations.max()
    assert_same_runs(run(seeds=6, max_generations=60, checkpoint=tmp_path), expected)


def test_a_short_run_compiles_no_fused_loop_and_a_large_batch_no_step(stages):
    jaxeda.run(BBO, SPHERE, seeds=4, max_generations=30)
    assert {fused for fused, _ in stages} == {False}
    stages.clear()
    jaxeda.run(BBO, SPHERE, seeds=150, max_generations=30)
    assert {fused for fused, _ in stages} == {True}


def test_the_budget_has_no_say_in_the_layout(x64):
    jobs = (ProblemJob(BBO, SPHERE, max_generations=budget) for budget in (1, 10**9))
    short, long = (choose_layout(Group([job]), 4, Placement()) for job in jobs)
    assert short == long and short.fused_from > 0


def test_steps_wait_for_the_device_less_often_than_a_fused_loop_would(monkeypatch):
    """A fused loop waits once in each round on a GPU."""
    looks, array = [], np.array

    class Counting:
        def __getattr__(self, name):
            return getattr(np, name)

        def array(self, value):
            looks.append(None)
            return array(value)

    monkeypatch.setattr(stepping, "np", Counting())
    monkeypatch.setattr(segments.Pace, "generations_in", lambda *_: 1000)
    jaxeda.run(BBO, SPHERE, seeds=3, max_generations=320, target=-1, **PATHS["batched"])
    assert len(looks) == 10


def test_a_host_objective_shares_the_algorithm_with_any_other(monkeypatch):
    def solve(fn, high):
        return jaxeda.run(BBO, Problem(fn, Box(0, high, 4), host=True), max_generations=3)

    solve(np.sum, 1)
    programs = programs_traced(monkeypatch)
    result = solve(np.max, 7)
    assert programs == [] and result.fun == result.x.max()


@pytest.mark.thorough
@pytest.mark.skipif(not MAPS.exists(), reason="only Linux lists a process's maps")
def test_ever_new_objectives_hold_no_more_memory_maps(monkeypatch):
    monkeypatch.setattr(cache, "_MOST_ENTRIES", 8)

    def maps_after(shifts):
        for shift in shifts:
            problem = Problem(lambda x, shift=shift: jnp.sum(x**2) + shift, SPHERE.space)
            assert 0 < jaxeda.run(BBO, problem, max_generations=2).fun - shift < 100
        compiled._jitted.cache_clear()  # it has a bound of its own, which these few do not reach
        gc.collect()
        return MAPS.read_text().count("\n")

    before = maps_after(range(1000, 7000, 1000))
    assert maps_after(range(7000, 22_000, 1000)) - before < 40


def test_a_run_works_where_jit_is_disabled():
    problem = Problem(lambda x: jnp.sum(x**6), Box(-1, 1, 7))
    with jax.disable_jit():
        result = jaxeda.run(BBO, problem, max_generations=3)
    assert_same_runs(result, jaxeda.run(BBO, problem, max_generations=3))


def test_programs_with_many_kernels_make_room(monkeypatch):
    expected = jaxeda.run(BBO, SPHERE, max_generations=2)
    monkeypatch.setattr(cache, "_MOST_KERNELS", 1)
    jaxeda.run(BBO, SPHERE, max_generations=2)
    programs = programs_traced(monkeypatch)
    assert_same_runs(jaxeda.run(BBO, SPHERE, max_generations=2), expected)
    assert "_costs" in programs


def test_the_bar_says_compiling_and_then_what_was_found(capsys):
    problem = Problem(lambda x: -jnp.sum(x**4), SPHERE.space, maximize=True)
    result = jaxeda.run(BBO, problem, seeds=3, max_generations=20, progress=True)
    shown = capsys.readouterr()
    assert shown.out == ""
    first, *_, last = shown.err.strip().split("\r")
    assert "compiling" in first
    assert "100%" in last and f"1,200 evaluations, best {result.fun:.6g}" in last
    jaxeda.run(BBO, problem, seeds=3, max_generations=20, progress=True)
    assert "compiling" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("fn", "constraints", "words"),
    [(lambda x: x[0] * jnp.nan, None, "no value yet"), (jnp.sum, jnp.exp, "no feasible point yet")],
)
def test_the_bar_shows_no_value_that_is_no_answer(fn, constraints, words, capsys):
    problem = Problem(fn, SPHERE.space, constraints=constraints)
    jaxeda.run(BBO, problem, max_generations=2, progress=True)
    assert f"40 evaluations, {words}" in capsys.readouterr().err


def test_an_objective_that_calls_python_is_called_by_its_own_program():
    """Two such programs differ only in an address, which means nothing to the disk."""
    for value in (1.0, 2.0):

        def calling(x, value=value):
            return jax.pure_callback(lambda _: np.float32(value), np.float32(0), x, vmap_method=ONE)

        cache.recent.clear()
        assert jaxeda.run(BBO, Problem(calling, SPHERE.space), max_generations=1).fun == value
