import dataclasses
import importlib
import os
import signal
import sys
import threading
import time
import warnings

import jax
import pytest
from helpers import BBO, SPHERE, assert_same_runs

import jaxeda
import jaxeda_problems as problems

LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
}


pytestmark = pytest.mark.thorough
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def scheduler():
    limits = {"n_workers": 1, "threads_per_worker": 1, "memory_limit": "2GB"}
    with distributed.LocalCluster(**limits, **LOCAL) as cluster:
        yield cluster.scheduler_address


def test_dask_gives_the_same_results_even_if_a_worker_is_killed(tmp_path):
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


def test_dask_checks_sizes_on_the_workers_and_keeps_batches_whole(scheduler, tmp_path, monkeypatch):
    options = {"seeds": 40, "max_generations": 5, "batched": True}
    mine = unimportable_algorithm()
    expected, of_mine = (jaxeda.run(each, SPHERE, **options) for each in (BBO, mine))
    monkeypatch.setattr(
        "jaxeda.engine.compiled.layout.device_memory", lambda device: 1
    )  # this process
    options["scheduler"] = scheduler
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


def test_dask_continues_runs_and_finishes_the_cells_beside_a_failed_one(scheduler, tmp_path):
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
    remote = {"scheduler": scheduler, "checkpoint": tmp_path / "study"}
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


def test_a_task_holds_many_cells_which_go_on_from_their_states(scheduler, tmp_path, monkeypatch):
    tasks = [problems.bbob(1, 2, instance) for instance in (1, 2, 3)]
    options = {"grid": {"mutation_rate": [0.01, 0.1]}, "seeds": 2, "batched": True}
    given, submit = [], distributed.Client.submit

    def noting(client, fn, *arguments, **more):
        if fn.__name__ == "_run_task":
            given.append((len(arguments[1]), sum(len(p.arrays["seeds"]) for p in arguments[2])))
        return submit(client, fn, *arguments, **more)

    monkeypatch.setattr(distributed.Client, "submit", noting)
    for budget in (100, 200):
        remote = {"scheduler": scheduler, "checkpoint": tmp_path, "max_evaluations": budget}
        study = jaxeda.sweep(BBO, tasks, **options, **remote)
    assert given == [(6, 0), (6, 12)]
    for cell, result in jaxeda.sweep(BBO, tasks, max_evaluations=200, **options).items():
        assert_same_runs(study[cell], result, rtol=1e-12)


@pytest.fixture
def model(tmp_path, monkeypatch):
    """A module that the workers lack."""
    (tmp_path / "lab_model.py").write_text("K = 1\ndef cost(x):\n    return K + (x**2).sum()\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("lab_model")
    del sys.modules["lab_model"]


@pytest.mark.parametrize(("host", "workers"), [(None, None), (True, None), (True, 2)])
def test_workers_get_the_clients_function(scheduler, model, host, workers):
    model.K = 100
    problem = jaxeda.Problem(model.cost, SPHERE.space, host=host)
    study = jaxeda.sweep(BBO, problem, max_evaluations=40, scheduler=scheduler, workers=workers)
    result = study["BBO", "cost"]
    assert result.fun == pytest.approx(100 + result.x @ result.x)


def test_a_module_that_cannot_travel_is_named(scheduler, model):
    model.K = threading.Lock()
    problem = jaxeda.Problem(model.cost, SPHERE.space, host=True)
    with (
        pytest.warns(UserWarning, match="cannot be copied"),
        pytest.raises(ValueError, match="needs the module 'lab_model'"),
    ):
        jaxeda.sweep(BBO, problem, max_evaluations=40, scheduler=scheduler)
