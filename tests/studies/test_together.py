"""Cells share a batch, and each stays what it is alone."""

import contextlib
import dataclasses
import itertools
import os

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BBO, SPHERE, assert_same_runs, evaluations_made, python

import jaxeda
import jaxeda_problems as problems
from jaxeda.engine.chunk import Chunk
from jaxeda.engine.compiled.layout import choose_layout
from jaxeda.engine.compiled.placement import Placement
from jaxeda.engine.compiled.program import Program
from jaxeda.engine.compiled.segments import Pace, Segments
from jaxeda.engine.display.progress import Progress
from jaxeda.engine.group import Group
from jaxeda.engine.group_runs import GroupRuns
from jaxeda.engine.problem_job import ProblemJob

RATES = {"mutation_rate": [0.02, 0.1, 0.3]}
PATHS = {"single": {}, "refilled": {"batched": True, "chunk_size": 4}}


def distance(x, centre, sign):
    return sign[0] * (jnp.sum((x - centre) ** 2) + 1)


def shifted(number):
    """Data, bounds, direction and optimum all differ."""
    sign, box = (-1) ** number, jaxeda.Box(-2 - number, 3, dim=3)
    data = np.linspace(-1, 1, 3) * number / 4, np.array([sign], float)
    return jaxeda.Problem(distance, box, sign < 0, args=data, name=f"p{number}", optimum=sign)


TASKS = [shifted(number) for number in range(3)]


@pytest.fixture
def programs(monkeypatch):
    """Gets the count of jobs in each program that is made."""
    made, init = [], Program.__init__
    monkeypatch.setattr(
        Program, "__init__", lambda p, group, *a: made.append(len(group.jobs)) or init(p, group, *a)
    )
    return made


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    monkeypatch.setattr("jaxeda.engine.compiled.layout.core_count", lambda: 1)


def alone(result, task, algorithm=BBO, **options):
    described = result.description
    algorithm = dataclasses.replace(algorithm, **described["algorithm"]["settings"])
    stops = {name: described["options"][name] for name in ("target", "max_evaluations", "polish")}
    return jaxeda.run(algorithm, task, seeds=result.seeds, **stops, **options)


def assert_as_alone(study, tasks=TASKS, **options):
    named = {task.name: task for task in tasks}
    for (_, name), result in study.items():
        expected = alone(result, named[name], **options)
        assert_same_runs(result, expected, rtol=1e-9, atol=1e-12)
        assert result.description["problem"] == expected.description["problem"]


def sweep(budget=610, **options):
    options = {"seeds": [5, 0, 2], "target_error": 0.03, "max_evaluations": budget} | options
    return jaxeda.sweep(BBO, TASKS, grid=RATES, **options)


@pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)
def test_rates_data_bounds_and_targets_are_lanes(path, programs):
    study = sweep(**path)
    assert programs == [9]
    assert set(study.to_dataframe()["status"]) == {"target", "max_evaluations"}
    assert_as_alone(study)


def test_single_numbers_and_whole_arrays_are_lanes_too(programs):
    def cost(x, shift, order, weights, kept, labels):
        return (weights * (x[order] - shift) ** 2 / 3 + x[kept] * x[labels]).sum() + weights.mean()

    random, tasks = np.random.default_rng(0), []
    for n in range(4):
        data = (
            n / 3,
            random.permutation(3),
            random.random(3),
            np.arange(3),
            random.integers(3, size=3),
        )
        tasks.append(jaxeda.Problem(cost, TASKS[0].space, args=data, name=f"p{n}"))
    study = jaxeda.sweep(BBO, tasks, max_evaluations=100)
    assert programs == [4]
    for task, result in zip(tasks, study.values(), strict=True):
        assert result.fun == pytest.approx(cost(result.x, *task.args), rel=1e-12)


def test_large_batches_of_several_functions_share_the_algorithms_program():
    def first_fused_rounds(functions):
        jobs = [
            ProblemJob(BBO, problems.bbob(f, 2, i), 100) for f in functions for i in range(1, 9)
        ]
        groups = Group(jobs, list(map(str, range(len(jobs))))).split()
        return [choose_layout(group, 64, Placement()).fused_from for group in groups]

    assert first_fused_rounds([1]) == [0] and min(first_fused_rounds([1, 2])) > 0


def test_budgets_are_lanes(programs):
    jobs = [ProblemJob(BBO, TASKS[0], budget) for budget in (45, 400, 133)]
    (group,) = Group(jobs, "abc").split()
    runs = GroupRuns(group, dict.fromkeys(range(3), np.arange(3)))
    runs.make(Placement(4, True), contextlib.nullcontext(), Progress("", 9, False))
    assert programs == [3]
    assert_as_alone({(n, "p0"): runs.result(n) for n in range(3)})


@pytest.mark.thorough
def test_a_refilled_batch_polishes_and_keeps_constraints():
    assert_as_alone(sweep(polish=True, **PATHS["refilled"]))
    tasks = [dataclasses.replace(task, constraints=lambda x, *_: 0.1 - x[1]) for task in TASKS]
    options = {"grid": RATES, "seeds": 2, "patience": 50, "max_evaluations": 500}
    assert_as_alone(jaxeda.sweep(BBO, tasks, **options, **PATHS["refilled"]), tasks, patience=50)


def test_refills_keep_the_lanes_at_work(monkeypatch):
    made, offered, after = [], [], Chunk.after

    def counting(chunk, runs, spent, seconds):
        made.append(spent.generations.sum())
        offered.append(spent.generations.max() * len(chunk.seeds))
        return after(chunk, runs, spent, seconds)

    monkeypatch.setattr(Chunk, "after", counting)
    monkeypatch.setattr(Pace, "generations_in", lambda *_: 2)
    rounds = sweep(4000, seeds=8, **PATHS["refilled"]).to_dataframe()["generations"].to_numpy()
    in_fours = rounds.reshape(-1, 4)
    assert sum(made) == rounds.sum() < 0.7 * 4 * in_fours.max(axis=1).sum()
    assert sum(made) > 0.8 * sum(offered)


@pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)
def test_a_batch_resumes_after_any_segment_and_grows(path, tmp_path, monkeypatch):
    expected, segment = sweep(**path), Segments._segment
    monkeypatch.setattr(Pace, "generations_in", lambda *_: 3)
    made, random = evaluations_made(monkeypatch), np.random.default_rng(0)

    def interrupted(self, seconds):
        if random.random() < 0.15:
            raise KeyboardInterrupt
        return segment(self, seconds)

    monkeypatch.setattr(Segments, "_segment", interrupted)
    stops = 0
    for budget in (300, 610):
        while not (study := attempt(budget, tmp_path, path)):
            stops += 1
    assert stops > 2
    for cell, result in jaxeda.load(tmp_path).items():
        assert_same_runs(study[cell], expected[cell], rtol=1e-9)
        assert sorted(result.found_at) == sorted(expected[cell].found_at)
    assert sum(made) <= 1.1 * expected.to_dataframe()["evaluations"].sum()
    assert not list(tmp_path.glob("runs/running-*"))


def attempt(budget, folder, path):
    try:
        return sweep(budget, checkpoint=folder, **path)
    except KeyboardInterrupt:
        return None


@pytest.mark.parametrize("host", [None, True])
def test_small_cells_share_their_files(host, tmp_path, monkeypatch):
    syncs = []
    monkeypatch.setattr(os, "fsync", syncs.append)
    task, grid = dataclasses.replace(SPHERE, host=host), {"mutation_rate": np.arange(60) / 100}
    options = {"max_evaluations": 30, "checkpoint": tmp_path, "checkpoint_seconds": 600}
    study = jaxeda.sweep(BBO, task, grid=grid, **options)
    assert len(syncs) <= 10 and sum(path.is_file() for path in tmp_path.rglob("*")) <= 5
    for cell, result in jaxeda.load(tmp_path).items():
        assert_same_runs(result, study[cell])


@pytest.mark.parametrize("saves", [False, True])
def test_a_cell_fails_alone(saves, tmp_path):
    def repair(points):
        raise LookupError("no such design")

    tasks = [TASKS[0], dataclasses.replace(TASKS[1], repair=repair), TASKS[2]]
    options = {"grid": RATES, "seeds": 2, "max_evaluations": 90}
    with pytest.raises(LookupError, match="no such design") as stop:
        jaxeda.sweep(BBO, tasks, checkpoint=tmp_path if saves else None, **options)
    study = jaxeda.load(tmp_path) if saves else stop.value.study
    assert [problem for _, problem in study.failures] == ["p1"] * 3 and len(study) == 6
    assert_as_alone(study)


def test_what_cannot_share_a_batch_runs_apart(programs):
    large = [
        jaxeda.Problem(lambda x, a: (a * x[0]).sum(), TASKS[0].space, args=np.full(2**19, c))
        for c in (1.0, 2.0)
    ]
    jaxeda.sweep(BBO, dict(zip("ab", large, strict=True)), grid=RATES, max_generations=1)
    jaxeda.sweep(BBO, TASKS[0], grid=RATES, max_seconds=0.01)
    assert programs == [3, 3, 1, 1, 1]


@pytest.mark.thorough
@pytest.mark.parametrize("kind", [jaxeda.IrBOA, jaxeda.EGNA])
def test_shares_of_the_population_are_masked_and_resume_in_other_company(
    kind, programs, tmp_path, monkeypatch
):
    algorithm, task = kind(population_size=60), TASKS[1]

    def grid(ratios, generations):
        options = {"seeds": 2, "max_generations": generations, "checkpoint": tmp_path}
        return jaxeda.sweep(algorithm, task, grid={"selection_ratio": ratios}, **options)

    made = evaluations_made(monkeypatch)
    grid([0.2], 2), grid([0.2, 0.35, 0.6], 4)
    ((_, result),) = grid([0.2], 6).items()
    assert programs == [1, 3, 1] and sum(made) == 2 * 60 * (6 + 4 + 4)
    assert_same_runs(result, alone(result, task, algorithm, max_generations=6), rtol=1e-6)


@pytest.mark.thorough
def test_a_refilled_batch_spans_devices():
    code = """
import jax, jaxeda, jaxeda_problems, numpy as np
tasks = [jaxeda_problems.bbob(1, 2, instance) for instance in (1, 2, 3)]
options = dict(grid={"mutation_rate": [0.02, 0.2]}, seeds=5, target_error=0.01, max_generations=60)
bbo = jaxeda.BBO(population_size=20)
one = jaxeda.sweep(bbo, tasks, device="cpu:0", **options).to_dataframe()
two = jaxeda.sweep(bbo, tasks, batched=True, chunk_size=6, **options).to_dataframe()
assert jax.device_count() == 2 and one["found_at"].tolist() == two["found_at"].tolist()
np.testing.assert_allclose(one["best_value"], two["best_value"], rtol=1e-9)
"""
    done = python("-c", code, XLA_FLAGS="--xla_force_host_platform_device_count=2")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seeds": range(10**10)}, "10,000,000,000 seeds, and the limit is 20,000,000"),
        ({"seeds": range(10**30)}, "seeds, and the limit"),
        ({"seeds": 10**5, "grid": {"elites": range(1000)}}, "100,000,000 runs, and the limit"),
        ({"grid": {"elites": range(2000), "mutation_rate": [0.1] * 1200}}, "2,400,000 cells"),
        ({"grid": {"elites": range(10**12)}}, "values of elites, and the limit is 200,000"),
        ({"grid": {"elites": itertools.count()}}, "or more values of elites"),
    ],
)
def test_too_large_a_study_is_counted_and_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jaxeda.sweep(BBO, SPHERE, max_generations=1, **options)


def test_too_many_seeds_or_bits_are_refused():
    with pytest.raises(ValueError, match=r"seeds=10000000000000 needs .* the limit is"):
        jaxeda.run(BBO, SPHERE, seeds=range(10**13), max_generations=1)
    for make in jaxeda.Bits, problems.onemax:
        with pytest.raises(ValueError, match=r"Bits\(10000000000000\) needs .* the limit is"):
            make(10**13)
