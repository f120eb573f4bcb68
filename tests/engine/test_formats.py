"""Runs on the host and optimizers that earlier versions of the formats hold."""

import copy
import dataclasses
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from fixtures import saved_calls, saved_fronts, saved_orders
from fixtures.saved_pyramids import PYRAMIDS, climb
from fixtures.saved_spaces import RUNS, design
from fixtures.saved_work import CASES, Simulator, advance, on_islands, solve
from helpers import assert_same_runs

import jaxeda
from jaxeda.engine.saving.description import describe_algorithm
from jaxeda.engine.saving.older import with_new_settings

FIXTURES = Path(__file__).parent.parent / "fixtures"

pytestmark = pytest.mark.filterwarnings("ignore:the objective has changed")


def copy_of(name, tmp_path):
    return shutil.copytree(FIXTURES / name, tmp_path / "run")


@pytest.mark.parametrize("case", CASES)
def test_version_1_resumes_from_its_last_save(case, tmp_path):
    folder = copy_of(f"host-v1/{case}", tmp_path)
    with np.load(next(folder.glob("running-*"))) as saved:
        spent, best = saved["totals.evaluations"][0], saved["run.best_cost"][0]
    simulator = Simulator(None)
    result = solve(case, simulator, folder)
    assert spent > 0 and result.evaluations[0] == spent + len(simulator.values) == 200
    assert result.fun == min(best, *simulator.values) < best


def test_a_checkpoint_of_an_earlier_default_resumes_with_that_algorithm(tmp_path):
    folder, simulator = copy_of("default-v1/unfinished", tmp_path), Simulator(None)
    with np.load(next(folder.glob("running-*"))) as saved:
        spent = saved["totals.evaluations"][0]
    options = {"host": True, "max_evaluations": 200, "checkpoint": folder}
    result = jaxeda.minimize(simulator, jaxeda.Bits(20), **options)
    assert result.description["algorithm"]["name"] == "GOMEA"
    assert spent > 0 and result.evaluations[0] == spent + len(simulator.values) == 200


@pytest.mark.parametrize("name", PYRAMIDS)
def test_a_saved_pyramid_goes_on_from_its_last_call(name, tmp_path):
    """Rounding breaks ties between clusters, so a run from the start may take another way."""
    folder, calls = copy_of(f"pyramids-v3/{name}", tmp_path), []
    before = jaxeda.load(folder)
    result = climb(name, 800, calls, folder)
    assert (before.evaluations[0], result.evaluations[0]) == (300, 800)
    assert 500 <= len(calls) <= 502  # two calls recognise the objective
    assert result.diagnostics["population_size"] > before.diagnostics["population_size"] > 1
    assert result.fun == 20


def test_a_finished_run_of_version_1_has_no_state_to_continue(tmp_path):
    folder, simulator = copy_of("host-v1/finished", tmp_path), Simulator(None)
    assert_same_runs(solve("reals", simulator, folder), jaxeda.load(FIXTURES / "host-v1/finished"))
    assert simulator.values == []
    with pytest.warns(UserWarning, match="they start again"):
        assert solve("reals", simulator, folder, budget=300).evaluations[0] == 300


SAVED = [("reals", "reals", 95), ("bits", "bits", 95), ("finished", "reals", 200)]


@pytest.mark.parametrize("version", [2, 3, 4, 5])
@pytest.mark.parametrize(("name", "case", "spent"), SAVED)
def test_later_versions_continue_from_their_last_call(version, name, case, spent, tmp_path):
    folder, simulator = copy_of(f"host-v{version}/{name}", tmp_path), Simulator(None)
    before = jaxeda.load(folder)
    assert before.evaluations[0] == spent
    result = solve(case, simulator, folder, budget=300)
    assert len(simulator.values) <= 300 - spent + 2  # two calls recognise the objective
    if (version, case) == (2, "reals"):  # the default's rules have changed, so it ends elsewhere
        assert result.evaluations[0] == 300
        assert result.fun < before.fun / 3
    else:
        fresh = solve(case, Simulator(None), None, budget=300)
        assert result.evaluations[0] == fresh.evaluations[0]
        assert result.fun == pytest.approx(fresh.fun, rel=1e-3, abs=1e-15)


def test_an_optimizer_of_version_1_goes_on_from_the_same_gaussian():
    path = FIXTURES / "host-v2/optimizer.npz"
    loaded = jaxeda.Optimizer.load(path)
    with np.load(path) as saved:
        np.testing.assert_array_equal(loaded.ask()[:, :2], saved["run.state.points"][0])
        factor = saved["run.state.descent.gaussian.factor"][0]
    rows = loaded._session.chunk().runs.state.descent.shape.rows[0]
    np.testing.assert_allclose(np.linalg.inv(rows.T @ rows), factor.T @ factor)
    assert advance(loaded, 80).result.fun == pytest.approx(16, abs=1e-6)


@pytest.mark.parametrize("folder", ["host-v3", "host-v4", "host-v5"])
def test_an_optimizer_goes_on_from_the_batch_of_its_newton_search(folder):
    path = FIXTURES / folder / "optimizer.npz"
    loaded = jaxeda.Optimizer.load(path)
    with np.load(path) as saved:
        asked = saved["run.state.points"][0, : saved["run.state.asked"][0]]
    np.testing.assert_array_equal(loaded.ask()[:, :2], asked)
    assert advance(loaded, 15).result.fun == pytest.approx(16, abs=1e-9)


def test_a_pickled_optimizer_of_version_2_goes_on():
    loaded = pickle.loads((FIXTURES / "host-v3/optimizer.pickle").read_bytes())
    assert advance(loaded, 15).result.fun == pytest.approx(16, abs=1e-9)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_under_constraints_goes_on_from_its_last_call(name, tmp_path):
    folder, calls = copy_of(f"spaces-v3/{name}", tmp_path), []
    before = jaxeda.load(folder)
    result = design(name, 200, calls, folder)
    assert (before.evaluations[0], result.evaluations[0]) == (25, 200)
    assert 175 <= len(calls) <= 177  # two calls recognise the objective
    assert result.feasible[0] and result.fun <= before.fun
    known = before.history.best_value[0, :-1]
    np.testing.assert_array_equal(result.history.best_value[0, : len(known)], known)
    for each in before, result:
        assert RUNS[name][2](each.x)[0] == each.fun


def test_an_infeasible_pytree_of_version_2_and_its_optimizer():
    optimizer = jaxeda.Optimizer.load(FIXTURES / "spaces-v3/optimizer.npz")
    result = jaxeda.load(FIXTURES / "spaces-v3/result-v2.npz")
    assert_same_runs(optimizer.result, result)
    assert (result.status[0], result.violation[0], result.x["more"]) == ("infeasible", 1, (3, None))
    np.testing.assert_array_equal(result.x["w"], np.ones((1, 2), np.float32), strict=True)
    count = len(optimizer.ask())
    optimizer.tell([7] * count, constraints=[0] * count)
    assert (optimizer.result.fun, optimizer.result.feasible[0]) == (7, True)


def test_runs_under_an_algorithms_earlier_rules_are_not_mixed_in_silence(tmp_path):
    folder, (space, options) = copy_of("host-v1/finished", tmp_path), CASES["reals"]
    problem = jaxeda.Problem(Simulator(None), space, host=True)
    stops = {"max_evaluations": 200, "checkpoint": folder}
    with pytest.raises(ValueError, match=r"newton_patience is 30.0 there and 0"):
        jaxeda.run(dataclasses.replace(options["algorithm"], newton_patience=0), problem, **stops)
    with pytest.warns(UserWarning, match="under other rules of AdaptiveIrBOA"):
        jaxeda.run(options["algorithm"], problem, seeds=2, **stops)


def test_islands_of_version_5_go_on_from_their_states(tmp_path, monkeypatch):
    expected = on_islands(None, 200)
    monkeypatch.setattr("jaxeda.engine.compiled.program.Program.start", None)
    assert_same_runs(on_islands(copy_of("host-v5/islands", tmp_path), 200), expected)


@pytest.mark.parametrize("kind", ["rounds", "asynchronous"])
def test_the_logs_of_the_release_open_and_their_runs_go_on(kind, tmp_path):
    folder = copy_of(f"calls-v8/{kind}", tmp_path)
    saved = jaxeda.load(folder).log
    assert len(saved) == 15 and saved.error.dropna().unique().tolist() == ["ValueError: it boils"]
    sound = saved[saved.error.isna()]
    assert sound.value.equals((sound.heat - 61) ** 2) and list(sound.salt) == list(
        sound["extra.salt"]
    )
    longer = saved_calls.run(folder, 25, kind == "asynchronous").log
    assert len(longer) == 25 and longer[:15].equals(saved)
    if kind == "rounds":
        assert jaxeda.load(FIXTURES / "calls-v8/result.npz").log.equals(saved)


@pytest.mark.parametrize(
    "name",
    [
        "nsga2",
        *(
            pytest.param(n, marks=pytest.mark.thorough)
            for n in list(saved_fronts.ALGORITHMS)
            if n != "nsga2"
        ),
    ],
)
def test_the_fronts_of_the_release_open_and_their_runs_go_on(name, tmp_path):
    folder = copy_of(f"fronts-v9/{name}", tmp_path)
    saved = jaxeda.load(folder)
    np.testing.assert_allclose(saved.front.values, list(map(saved_fronts.simulate, saved.front.x)))
    longer = saved_fronts.run(name, folder, 60)
    assert len(saved.front) > 1 and longer.log[:25].equals(saved.log)
    assert longer.evaluations[0] == len(longer.log) == 60
    assert longer.front.hypervolume([40, -9]) >= saved.front.hypervolume([40, -9])
    if saved.best_x.dtype.kind == "i":  # among reals, rounding decides which points are repeats
        assert_same_runs(longer, saved_fronts.run(name, None, 60))


@pytest.mark.thorough
@pytest.mark.parametrize("name", saved_orders.ALGORITHMS)
def test_the_orders_of_the_release_open_and_their_runs_go_on(name, tmp_path):
    folder = copy_of(f"orders-v9/{name}", tmp_path)
    saved = jaxeda.load(folder)
    assert saved.fun == saved_orders.misplaced(saved.x)
    longer = saved_orders.run(name, folder, 120)
    assert longer.log[:50].equals(saved.log) and len(longer.log) == 120
    assert longer.fun <= saved.fun


def test_an_inner_algorithm_may_have_gained_a_setting():
    islands = jaxeda.Islands(jaxeda.GA())
    now = {"algorithm": describe_algorithm(islands)}
    then = copy.deepcopy(now)
    del then["algorithm"]["settings"]["algorithm"]["settings"]["mutation"]
    assert with_new_settings(then, islands) == now


def test_a_result_and_an_optimizer_with_a_front_open():
    result = jaxeda.load(FIXTURES / "fronts-v9/result.npz")
    np.testing.assert_allclose(
        result.front.values, list(map(saved_fronts.simulate, result.front.x))
    )
    loaded, fresh = (
        jaxeda.Optimizer.load(FIXTURES / "fronts-v9/optimizer.npz"),
        saved_fronts.optimizer(),
    )
    assert_same_runs(loaded.result, fresh.result, rtol=1e-9)
    np.testing.assert_allclose(loaded.ask(1), fresh.ask(1), rtol=1e-6)


def test_an_optimizer_of_the_release_keeps_its_points_that_are_out():
    loaded = jaxeda.Optimizer.load(FIXTURES / "calls-v8/optimizer.npz")
    assert len(loaded.result.log) == 7 and loaded.result.fun <= 1
    loaded.ask(1)
    with pytest.raises(ValueError, match="an earlier ask"):
        loaded.tell([0])
