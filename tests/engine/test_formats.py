"""Runs on the host and optimizers that earlier versions of the formats hold."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from fixtures.saved_work import CASES, Simulator, advance, new_optimizer, solve
from helpers import assert_same_runs

import jaxeda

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


def test_a_finished_run_of_version_1_has_no_state_to_continue(tmp_path):
    folder, simulator = copy_of("host-v1/finished", tmp_path), Simulator(None)
    assert_same_runs(solve("reals", simulator, folder), jaxeda.load(FIXTURES / "host-v1/finished"))
    assert simulator.values == []
    with pytest.warns(UserWarning, match="they start again"):
        assert solve("reals", simulator, folder, budget=300).evaluations[0] == 300


@pytest.mark.parametrize(
    ("name", "case", "spent"),
    [("reals", "reals", 95), ("bits", "bits", 95), ("finished", "reals", 200)],
)
def test_version_2_continues_from_its_last_call(name, case, spent, tmp_path):
    folder, simulator = copy_of(f"host-v2/{name}", tmp_path), Simulator(None)
    assert jaxeda.load(folder).evaluations[0] == spent
    result = solve(case, simulator, folder, budget=300)
    assert len(simulator.values) <= 300 - spent + 2  # two calls recognise the objective
    assert_same_runs(result, solve(case, Simulator(None), None, budget=300), rtol=1e-3)


def test_an_optimizer_of_version_1_goes_on():
    loaded = jaxeda.Optimizer.load(FIXTURES / "host-v2/optimizer.npz")
    assert_same_runs(advance(loaded, 5).result, advance(new_optimizer(), 8).result, rtol=1e-5)
