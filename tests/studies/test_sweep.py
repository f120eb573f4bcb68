import dataclasses
import os
import signal
import threading
import time
import warnings

import jax
import numpy as np
import pytest
from helpers import BBO, SPHERE, assert_same_runs, contents, programs_traced

import jaxeda
import jaxeda_problems as problems

LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
}


def test_a_grid_of_twenty_rates_compiles_once(monkeypatch):
    traces, rates = [], np.linspace(0, 0.19, 20)
    problem = jaxeda.Problem(
        lambda x: traces.append(isinstance(x, jax.core.Tracer)) or x @ x, SPHERE.space
    )
    programs = programs_traced(monkeypatch)
    study = jaxeda.sweep(
        jaxeda.BBO(population_size=11),
        problem,
        grid={"mutation_rate": rates},
        seeds=2,
        max_generations=9,
    )
    assert sum(traces) == 1 and len(traces) == 5  # four calls compare it with plain Python
    assert sorted(programs) == ["_costs", "_step", "start"]
    alone = jaxeda.run(
        jaxeda.BBO(population_size=11, mutation_rate=rates[7]), problem, seeds=2, max_generations=9
    )
    assert_same_runs(study["BBO mutation_rate=0.07", "objective"], alone)
    assert len(study.to_dataframe()) == 40


def test_a_study_resumes_loads_and_refuses_another(tmp_path):
    def sweep(algorithms, seeds):
        tasks = [SPHERE, problems.classic("sphere", 2)]
        return jaxeda.sweep(algorithms, tasks, seeds=seeds, max_generations=5, checkpoint=tmp_path)

    sweep({"../a": BBO}, 2)
    study, before = sweep({"../a": BBO}, 3), contents(tmp_path)
    assert (
        list(study)
        == list(jaxeda.load(tmp_path))
        == [("../a", "sphere dim=4"), ("../a", "sphere dim=2")]
    )
    for cell, result in jaxeda.load(tmp_path).items():
        assert_same_runs(result, study[cell])
    with pytest.raises(ValueError, match=r"different study: for ../a on.*population_size"):
        sweep({"../a": jaxeda.BBO(), "b": BBO}, 3)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": {"mutation_rat": [0.1]}}, "Did you mean 'mutation_rate'"),
        ({"grid": {"mutation_rate": 0.1}}, "list of values"),
        ({"grid": {"mutation_rate": [0.1, 7]}}, "mutation_rate must be"),
        ({"max_evaluation": 5}, "Did you mean 'max_evaluations'"),
        ({"algorithms": [BBO, BBO]}, "label of its own"),
        ({"algorithms": [BBO, jaxeda.GA()]}, "needs a Bits space"),
        ({"problems": []}, "at least one problem"),
        ({"problems": problems.classic("michalewicz"), "target_error": 0}, "known optimum"),
    ],
)
def test_mistakes_are_caught_before_anything_runs(tmp_path, options, message):
    arguments = {"algorithms": BBO, "problems": SPHERE, "max_generations": 1, **options}
    with pytest.raises(ValueError, match=message):
        jaxeda.sweep(**arguments, checkpoint=tmp_path / "study")
    assert not (tmp_path / "study").exists()


@pytest.mark.thorough
def test_dask_gives_the_same_results_even_if_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"grid": {"mutation_rate": [0.01, 0.1]}, "seeds": 16, "max_generations": 4000}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as cluster:
        saved_at_kill = []

        def kill_one_worker():
            deadline = time.monotonic() + 200
            while not list(tmp_path.glob("*/done-*")) and time.monotonic() < deadline:
                time.sleep(0.01)
            os.kill(next(iter(cluster.workers.values())).pid, signal.SIGKILL)
            saved_at_kill.append(len(list(tmp_path.glob("*/done-*"))))

        killer = threading.Thread(target=kill_one_worker)
        killer.start()
        remote = jaxeda.sweep(
            BBO, SPHERE, scheduler=cluster.scheduler_address, checkpoint=tmp_path, **options
        )
        killer.join()
    assert 0 < saved_at_kill[0] < 32
    for cell, result in jaxeda.sweep(BBO, SPHERE, **options).items():
        assert_same_runs(remote[cell], result, rtol=1e-12)
        assert_same_runs(jaxeda.load(tmp_path)[cell], result, rtol=1e-12)


def unimportable_algorithm():
    @jax.tree_util.register_dataclass
    @dataclasses.dataclass
    class State:
        points: jax.Array

    @jaxeda.algorithm
    class Mine:
        shrink: float = 0.5

        def init(self, key, space, x0=None):
            return State(space.sample(key, 4))

        def ask(self, state):
            return state.points

        def tell(self, key, state, costs):
            return State(self.shrink * state.points), {}

    return Mine(shrink=0.7)


@pytest.mark.thorough
def test_dask_checks_sizes_on_the_workers_and_keeps_batches_whole(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"seeds": 40, "max_generations": 5, "batched": True}
    mine = unimportable_algorithm()
    expected, of_mine = (jaxeda.run(each, SPHERE, **options) for each in (BBO, mine))
    monkeypatch.setattr(
        "jaxeda.engine.compiled.layout.device_memory", lambda device: 1
    )  # this process
    limits = {"n_workers": 1, "threads_per_worker": 1, "memory_limit": "2GB"}
    with distributed.LocalCluster(**limits, **LOCAL) as cluster:
        options["scheduler"] = cluster.scheduler_address
        study = jaxeda.sweep(BBO, SPHERE, checkpoint=tmp_path / "fits", device="cpu", **options)
        own = jaxeda.sweep(mine, SPHERE, checkpoint=tmp_path / "own", **options)
        large = jaxeda.BBO(population_size=2 * 10**7)
        with pytest.raises(ValueError, match=r"on a Dask worker.*limit is 2.0 GB.*--memory-limit"):
            jaxeda.sweep(large, SPHERE, checkpoint=tmp_path / "large", **options)
        with pytest.raises(ValueError, match="give device as a name"):
            jaxeda.sweep(BBO, SPHERE, device=jax.devices()[0], **options)
    assert_same_runs(study["BBO", "sphere"], expected, rtol=1e-12)
    assert_same_runs(own["Mine", "sphere"], of_mine, rtol=1e-12)
    assert len(list(tmp_path.glob("fits/*/done-*"))) == 1
    assert not (tmp_path / "large").exists()


@pytest.mark.thorough
def test_dask_continues_runs_and_finishes_the_cells_beside_a_failed_one(tmp_path):
    distributed = pytest.importorskip("distributed")
    log, flag = tmp_path / "calls", tmp_path / "broken"

    def make(name):
        def objective(x, log=str(log), flag=str(flag)):
            if name == "bad" and os.path.exists(flag) and os.path.getsize(log) > 30:
                raise RuntimeError("no licence")
            with open(log, "a") as file:
                file.write(".")
            return x @ x

        return jaxeda.Problem(objective, SPHERE.space, host=True, name=name)

    log.touch(), flag.touch()
    options = {"algorithms": BBO, "problems": [make("bad"), make("good")], "seeds": 2}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOCAL) as cluster:
        remote = {"scheduler": cluster.scheduler_address, "checkpoint": tmp_path / "study"}
        with pytest.raises(RuntimeError, match="no licence") as stop:
            jaxeda.sweep(max_evaluations=50, **options, **remote)
        assert list(stop.value.study) == [("BBO", "good")]
        flag.unlink()
        with warnings.catch_warnings(action="ignore"):  # the objective's files have changed
            study = jaxeda.sweep(max_evaluations=90, **options, **remote)
    paid = log.stat().st_size
    for cell, result in jaxeda.sweep(max_evaluations=90, **options).items():
        assert_same_runs(study[cell], result)
    assert paid <= log.stat().st_size - paid + 4  # two calls recognise each objective
