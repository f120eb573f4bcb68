"""Pickles that the releases wrote."""

import pickle
from pathlib import Path

import jax
import numpy as np
import pytest
from fixtures.saved_pickles import GA
from helpers import python

import jaxeda

PICKLES = Path(__file__).parent.parent / "fixtures" / "pickles"


def loaded(release):
    return pickle.loads((PICKLES / f"release-{release}.pickle").read_bytes())


@pytest.mark.parametrize("release", [1, 2])
def test_algorithms_problems_results_and_states(release):
    saved = loaded(release)
    assert len(saved["algorithms"]) >= 18
    assert all(algorithm == type(algorithm)() for algorithm in saved["algorithms"])
    assert saved["box"] == jaxeda.Box(-1, 2, dim=3)
    assert saved["functions"] == [jaxeda.minimize, jaxeda.sweep, jaxeda.load, jaxeda.run]
    assert saved["problem"].evaluate([[1, 1, 2]]) == [4]
    result, study = saved["result"], saved["study"]
    assert result.x.sum() == result.fun and "GA" in str(result)
    assert study.to_dataframe()["best_value"].tolist() == result.best_value.tolist()
    assert (study.failures, study.unfinished) == ({}, [])
    state, batch = saved["state"]
    np.testing.assert_array_equal(GA.ask(state).points, batch.points)


def test_named_spaces_pytrees_and_an_optimizer():
    saved = loaded(2)
    assert saved["mixed"].x["n"] == saved["mixed"].fun and saved["mixed"].x["c"] in "ab"
    assert saved["tree"].x["w"].sum() == saved["tree"].fun
    optimizer = saved["optimizer"]
    assert (optimizer.result.fun, optimizer.result.feasible[0]) == (3, True)
    assert len(optimizer.ask()) == 4
    algorithm, state = saved["pyramid"]
    assert jax.jit(algorithm.ask)(state).points.shape == (1, 5)


@pytest.mark.thorough
def test_a_pickle_may_be_the_first_to_import_jaxeda():
    code = "import pickle; print(pickle.loads(b'cjaxeda.core.objective.calls\\nAsDict\\n.'))"
    assert "jaxeda.spaces.forms.AsDict" in python("-c", code).stdout
