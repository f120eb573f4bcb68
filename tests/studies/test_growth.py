"""A study grows in its folder, survives failing cells, and says how far it has come."""

import dataclasses
import json
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from fixtures import saved_batches, saved_studies
from helpers import BBO, SPHERE, assert_same_runs, contents, evaluations_made

import jaxeda
import jaxeda_problems as problems
from jaxeda.engine.group_runs import GroupRuns

FIXTURES = Path(__file__).parent.parent / "fixtures"
FAST = dataclasses.replace(BBO, mutation_rate=0.1)
LARGE = dataclasses.replace(BBO, population_size=25)
SMALL = problems.classic("sphere", 2)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def sweep(tmp_path):
    def sweep(algorithms=BBO, tasks=SPHERE, **options):
        options = {"seeds": 2, "max_evaluations": 100, "checkpoint": tmp_path} | options
        return jaxeda.sweep(algorithms, tasks, **options)

    return sweep


class Simulator:
    def __init__(self, shift=0, lifetime=np.inf):
        self.calls, self.shift, self.lifetime = [], shift, lifetime

    def __call__(self, x):
        if len(self.calls) >= self.lifetime:
            raise RuntimeError("no licence")
        self.calls.append(x.tobytes())
        return x @ x + self.shift

    def problem(self, name="own"):
        return jaxeda.Problem(self, SPHERE.space, host=True, name=name)


def test_only_what_is_new_is_computed_although_labels_change(sweep, tmp_path, monkeypatch):
    grown = {
        "algorithms": [BBO, FAST],
        "tasks": [SPHERE, SMALL],
        "seeds": 3,
        "max_evaluations": 160,
    }
    expected = sweep(**grown, checkpoint=None)
    assert list(sweep()) == [("BBO", "sphere")]
    before = contents(tmp_path)
    plan = sweep(**grown, dry_run=True)
    assert contents(tmp_path) == before
    assert plan.iloc[:, 2:].to_numpy().tolist() == [[3, 0, 2, 1]] + [[3, 0, 0, 3]] * 3

    made = evaluations_made(monkeypatch)
    study = sweep(**grown)
    assert sum(made) == 4 * 3 * 160 - 2 * 100
    assert list(study) == list(jaxeda.load(tmp_path)) == list(expected)
    for cell, result in jaxeda.load(tmp_path).items():
        assert_same_runs(result, expected[cell])
        assert_same_runs(study[cell], expected[cell])
    assert sweep(**grown, dry_run=True)["finished"].tolist() == [3] * 4


def test_a_host_objective_that_counts_its_calls_gets_none_twice(sweep):
    grown = {"algorithms": {"a": BBO, "b": FAST}, "seeds": 3, "max_evaluations": 133}
    simulator, fresh = Simulator(), Simulator()
    sweep({"a": BBO}, simulator.problem(), max_evaluations=55)
    sweep({"a": BBO, "b": FAST}, simulator.problem(), max_evaluations=55)
    sweep(tasks=simulator.problem(), **grown)
    sweep(tasks=fresh.problem(), **grown, checkpoint=None)
    assert sorted(simulator.calls) == sorted(fresh.calls)


def test_cells_that_a_call_leaves_out_stay(sweep, tmp_path):
    sweep({"a": BBO})
    assert list(sweep({"b": FAST}, max_evaluations=200)) == [("b", "sphere")]
    assert list(jaxeda.load(tmp_path)) == [("a", "sphere"), ("b", "sphere")]
    with pytest.warns(UserWarning, match="different budgets or targets on sphere"):
        assert "different budgets" in jaxeda.report(tmp_path).read_text("utf-8")


def test_a_label_that_another_cell_gave_up_gets_a_folder_of_its_own(sweep, tmp_path):
    first = sweep(FAST)["BBO", "sphere"]
    study = sweep({"BBO mutation_rate=0.1": FAST, "BBO": BBO})
    assert_same_runs(study["BBO mutation_rate=0.1", "sphere"], first)
    alone = sweep(checkpoint=None)["BBO", "sphere"]
    assert_same_runs(jaxeda.load(tmp_path)["BBO", "sphere"], alone)


def test_a_new_name_is_computed_anew_since_it_may_mean_new_code(sweep):
    sweep({"first": BBO})
    assert sweep({"second": BBO}, dry_run=True)["to_start"].tolist() == [2]


SHIFTED = dataclasses.replace(SPHERE, fn=lambda x: x @ x + 1)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"algorithms": FAST}, "mutation_rate"),
        ({"algorithms": FAST, "tasks": {"other": SPHERE}}, "mutation_rate"),
        ({"tasks": SHIFTED}, "objective"),
        ({"algorithms": {"other": BBO}, "tasks": SHIFTED}, "objective"),
        ({"algorithms": {"other": BBO}, "tasks": SMALL}, "problem.space"),
        ({"max_evaluations": 99}, "budgets can only grow"),
        ({"target_error": 1}, "options.target"),
    ],
)
@pytest.mark.parametrize("dry_run", [False, True])
def test_a_label_keeps_its_meaning(sweep, tmp_path, change, named, dry_run):
    sweep()
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=f"different study: for BBO on sphere.*{named}"):
        sweep(**change, dry_run=dry_run)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("label", ["BBO", "other"])
def test_other_data_of_a_host_objective_is_refused_before_any_cell_runs(sweep, tmp_path, label):
    sweep(tasks=Simulator().problem())
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=r"objective has changed \(shift\).*another label"):
        sweep({label: BBO}, [SPHERE, Simulator(shift=1).problem()])
    assert contents(tmp_path) == before


def test_runs_of_the_old_budget_never_stand_beside_those_of_the_new(sweep, tmp_path, monkeypatch):
    def interrupted(runs, *arguments):
        if runs.group.first.algorithm is LARGE:
            raise KeyboardInterrupt
        return make(runs, *arguments)

    make = GroupRuns.make
    sweep({"a": BBO, "b": LARGE})
    monkeypatch.setattr(GroupRuns, "make", interrupted)
    with pytest.raises(KeyboardInterrupt) as stop:
        sweep({"a": BBO, "b": LARGE}, max_evaluations=200)
    study = jaxeda.load(tmp_path)
    assert list(study) == list(stop.value.study) == [("a", "sphere")]
    assert jaxeda.analysis.summary(study)["note"].tolist() == ["", "unfinished"]
    status = jaxeda.status(tmp_path)
    assert status[["state", "evaluations"]].to_numpy().tolist() == [
        ["finished", 400],
        ["unfinished", 200],
    ]


def test_the_others_finish_and_a_failed_cell_is_tried_again(sweep, tmp_path):
    simulator = Simulator(lifetime=30)
    with pytest.raises(RuntimeError, match="no licence") as stop:
        sweep(tasks=[simulator.problem(), SPHERE])
    assert stop.value.result.evaluations.sum() >= 30
    for study in stop.value.study, jaxeda.load(tmp_path):
        assert list(study) == [("BBO", "sphere")]
        assert study.failures == {("BBO", "own"): "RuntimeError: no licence"}
    assert jaxeda.status(tmp_path)["state"].tolist() == ["failed", "finished"]
    assert jaxeda.analysis.summary(tmp_path)["note"][1] == "failed: RuntimeError: no licence"
    assert "no licence" in jaxeda.report(tmp_path).read_text("utf-8")

    simulator.lifetime = np.inf
    with pytest.warns(UserWarning, match="so the runs go on"):
        study = sweep(tasks=[simulator.problem(), SPHERE])
    assert len(study) == 2 and not study.failures and not jaxeda.load(tmp_path).failures
    assert len(simulator.calls) <= 2 * 100 + 2  # two calls recognise the objective


@pytest.mark.parametrize("host", [None, True])
@pytest.mark.parametrize("saves", [False, True])
def test_an_objective_that_never_works_can_be_mended(sweep, tmp_path, host, saves):
    def wrong(x):
        return {}["weight"] * jnp.sum(x)

    def right(x):
        return (x**2).sum()

    def attempt(fn):
        tasks = {"own": jaxeda.Problem(fn, SPHERE.space, host=host), "sphere": SPHERE}
        return sweep(tasks=tasks, checkpoint=tmp_path if saves else None)

    with pytest.raises(KeyError, match="weight") as stop:
        attempt(wrong)
    assert list(stop.value.study) == [("BBO", "sphere")]
    assert list(attempt(right)) == [("BBO", "own"), ("BBO", "sphere")]


def test_a_study_in_which_all_failed_has_a_report(sweep, tmp_path):
    with pytest.raises(RuntimeError):
        sweep(tasks=Simulator(lifetime=0).problem())
    assert "no licence" in jaxeda.report(tmp_path).read_text("utf-8")


def test_the_status_while_a_sweep_runs(sweep, tmp_path):
    seen = []

    def objective(x):
        seen.append(jaxeda.status(tmp_path)["state"].tolist())
        return x @ x

    tasks = [SPHERE, jaxeda.Problem(objective, SPHERE.space, host=True), SMALL]
    sweep(tasks=tasks, max_evaluations=2)
    assert seen == [["finished", "running", "waiting"]] * 4


def test_a_study_of_version_1_resumes_and_grows(tmp_path, monkeypatch):
    """Its second seed was interrupted in the 35th of 60 generations."""
    folder = shutil.copytree(FIXTURES / "study-v1", tmp_path / "study")
    assert jaxeda.status(folder).loc[0, ["state", "runs", "finished"]].tolist() == [
        "unfinished",
        2,
        1,
    ]
    made = evaluations_made(monkeypatch)
    study = jaxeda.sweep(
        [BBO, FAST], [SPHERE, SMALL], seeds=2, max_generations=60, checkpoint=folder
    )
    assert sum(made) == 20 * (25 + 3 * 2 * 60)
    saved = jaxeda.load(FIXTURES / "result-v1.npz")
    assert_same_runs(study["BBO population_size=20", "sphere dim=4"], saved, rtol=1e-9)
    assert list(jaxeda.load(folder)) == list(study)


@pytest.mark.parametrize(
    "damage", [{"folder": "../elsewhere"}, {"seeds": "many"}, {"identity": [1]}, {"problem": 1}]
)
def test_a_damaged_list_of_cells_is_named(sweep, tmp_path, damage):
    sweep()
    manifest = json.loads((tmp_path / "study.json").read_text())
    manifest["cells"][0] |= damage
    (tmp_path / "study.json").write_text(json.dumps(manifest))
    for read in jaxeda.load, jaxeda.status, lambda _: sweep():
        with pytest.raises(ValueError, match=r"study\.json is damaged"):
            read(tmp_path)


def test_a_study_of_version_2_opens_and_grows(tmp_path):
    folder = shutil.copytree(FIXTURES / "study-v2", tmp_path / "study")
    saved = jaxeda.load(folder)
    assert saved.failures == {("BBO", "own"): "RuntimeError: no licence"}
    assert saved["BBO", "sphere dim=4"].evaluations.tolist() == [100]
    simulator = saved_studies.Simulator(None)
    with pytest.warns(UserWarning, match="so the runs go on"):
        study = saved_studies.sweep(simulator, folder, 200)
    assert simulator.calls <= 200 - 30 + 2  # two calls recognise the objective
    for cell, result in saved_studies.sweep(saved_studies.Simulator(None), None, 200).items():
        assert_same_runs(study[cell], result, rtol=1e-9)


def test_a_study_of_version_3_opens_and_grows(tmp_path, monkeypatch):
    folder = shutil.copytree(FIXTURES / "study-v3", tmp_path / "study")
    assert jaxeda.status(folder)["state"].tolist() == ["finished"] * 5 + ["failed"]
    simulator, made = saved_studies.Simulator(None), evaluations_made(monkeypatch)
    with pytest.warns(UserWarning, match="so the runs go on"):
        study = saved_batches.sweep(simulator, folder, 100)
    assert sum(made) == 4 * 40 and simulator.calls <= 200 - 90 + 2
    for cell, result in saved_batches.sweep(saved_studies.Simulator(None), None, 100).items():
        assert_same_runs(study[cell], result, rtol=1e-9)


def test_a_damaged_file_of_many_cells_is_named_before_any_runs(sweep, tmp_path):
    expected = sweep([BBO, FAST])
    (file,) = tmp_path.glob("runs/done-*")
    file.write_bytes(file.read_bytes()[:-99])
    with pytest.raises(ValueError, match=f"{file.name} is damaged.*Remove that file"):
        sweep([BBO, FAST])
    assert not list(tmp_path.glob("failure-*"))
    file.unlink()
    for cell, result in sweep([BBO, FAST]).items():
        assert_same_runs(result, expected[cell])
