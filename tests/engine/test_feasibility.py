"""An infeasible answer says so."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxeda
import jaxeda_problems as problems

SAVED = Path(__file__).parent.parent / "fixtures" / "default-v1"
SAMPLER = jaxeda.GA(population_size=4)


def formula(folder, text):
    (folder / "a.wcnf").write_text(text)
    return problems.read_maxsat(folder / "a.wcnf")


def test_each_run_counts_its_falsified_hard_clauses(tmp_path):
    problem = formula(tmp_path, "h 1 0\nh -2 0\n3 3 0\n")
    result = jaxeda.run(SAMPLER, problem, seeds=30, max_evaluations=1)
    expected = (result.best_x[:, 0] == 0) * 1 + (result.best_x[:, 1] == 1)
    assert set(expected) == {0, 1, 2}
    result.save(tmp_path / "saved.npz")
    for each in result, jaxeda.load(tmp_path / "saved.npz"):
        np.testing.assert_array_equal(each.violation, expected)
        np.testing.assert_array_equal(each.to_dataframe()["feasible"], expected == 0)
    assert result.costs[result.feasible].max() < result.costs[~result.feasible].min()
    assert jaxeda.analysis.summary(result)["feasible"].tolist() == [np.sum(expected == 0)]


def test_a_report_says_when_no_answer_is_feasible(tmp_path):
    problem = formula(tmp_path, "h 1 0\nh -1 0\n3 2 0\n")
    result = jaxeda.run(SAMPLER, problem, seeds=2, max_evaluations=40)
    assert result.violation.tolist() == [1, 1]
    assert "infeasible" in repr(result)
    assert "infeasible in 2 of 2 runs" in jaxeda.report(result, tmp_path / "out").read_text()
    assert (tmp_path / "out/summary.csv").read_text().endswith(",0,1.0\n")


def test_without_constraints_every_answer_is_feasible(tmp_path):
    result = jaxeda.run(SAMPLER, formula(tmp_path, "2 1 0\n2 -1 0\n"), max_evaluations=4)
    assert (result.feasible.tolist(), result.violation.tolist()) == ([True], [0])
    assert "feasible" not in jaxeda.analysis.summary(result)


def test_a_wrong_violation_is_refused(tmp_path):
    problem = dataclasses.replace(formula(tmp_path, "2 1 0\n2 -1 0\n"), violation=lambda x: [-1])
    with pytest.raises(ValueError, match="violation must give each point a number from 0 up"):
        jaxeda.run(SAMPLER, problem, max_evaluations=4)


def test_a_result_saved_without_violations_claims_nothing_until_it_is_resumed(tmp_path):
    old = jaxeda.load(SAVED / "infeasible")
    assert np.isnan(old.violation).all() and not old.feasible.any()
    folder = shutil.copytree(SAVED / "infeasible", tmp_path / "run")
    problem = formula(tmp_path, "h 1 0\nh -1 0\n3 2 0\n")
    assert jaxeda.minimize(problem, max_evaluations=20, checkpoint=folder).violation == 1
