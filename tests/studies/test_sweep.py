import jax
import numpy as np
import pytest
from helpers import BBO, SPHERE, assert_same_runs, contents, programs_traced

import jaxeda
import jaxeda_problems as problems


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
