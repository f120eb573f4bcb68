"""The sampler for Optuna, under Optuna's own tests for samplers too."""

import pickle

import optuna
import pytest
from optuna.testing import pytest_samplers as theirs

import jaxeda

optuna.logging.set_verbosity(optuna.logging.ERROR)


@pytest.mark.thorough
class TestAsOptunaTestsItsOwn(
    theirs.BasicSamplerTestCase,
    theirs.RelativeSamplerTestCase,
    theirs.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return jaxeda.optuna_sampler


def objective(trial):
    rate = trial.suggest_float("rate", 1e-3, 1, log=True)
    size = trial.suggest_int("size", 10, 100, step=10)
    kind = trial.suggest_categorical("kind", [None, "deep"])
    trial.suggest_float("fixed", 1, 1)
    if rate > 0.5:
        raise optuna.TrialPruned
    extra = 1 + trial.suggest_float("conditional", 0, 1) if kind == "deep" else 0
    return -(100 * (rate - 0.05) ** 2) - (size - 70) ** 2 / 1000 - extra


def study_of(seed=0, **options):
    sampler = jaxeda.optuna_sampler(seed)
    return optuna.create_study(sampler=sampler, direction="maximize", **options)


def test_it_maximizes_and_repeats_itself_also_after_pickling():
    whole, parts = study_of(), study_of()
    whole.optimize(objective, n_trials=50)
    parts.optimize(objective, n_trials=20)
    parts = pickle.loads(pickle.dumps(parts))
    parts.optimize(objective, n_trials=30)
    assert [trial.params for trial in parts.trials] == [trial.params for trial in whole.trials]
    assert whole.best_params == {
        "rate": pytest.approx(0.05, abs=2e-3),
        "size": 70,
        "kind": None,
        "fixed": 1,
    }


def test_threads_go_on_from_a_storage(tmp_path):
    options = {"storage": f"sqlite:///{tmp_path}/trials", "study_name": "a", "load_if_exists": True}
    study_of(**options).optimize(objective, n_trials=20)
    study = study_of(**options)
    study.optimize(objective, n_trials=40, n_jobs=3)
    assert len(study.trials) == 60 and study.best_value > -0.01


def test_it_finds_the_front_of_several_directions():
    def both(trial):
        x, y = (trial.suggest_float(name, -5, 5) for name in "xy")
        return x**2 + y**2, -1e6 * ((x - 2) ** 2 + y**2)

    study = optuna.create_study(
        sampler=jaxeda.optuna_sampler(0), directions=["minimize", "maximize"]
    )
    study.optimize(both, n_trials=50)
    near = [t.params["x"] for t in study.best_trials if abs(t.params["y"]) < 0.2]
    assert len(near) >= 15 and min(near) < 0.3 and max(near) > 1.7


def test_it_honours_constraints():
    def constrained(trial):
        x = trial.suggest_float("x", -5, 5)
        trial.set_constraint("most", x - 2)
        return x

    study = study_of()
    study.optimize(constrained, n_trials=25)
    assert 1.99 < study.best_value <= 2
