"""Tuning scikit-learn models on its own data sets, beside Optuna. Running again resumes.

    python scripts/benchmarks/tuning.py

The value is the loss of a fixed 3-fold cross-validation. Two smooth functions stand for
simulators. Optuna's GP sampler needs PyTorch, and minutes for a run of 600 trials.
"""

import argparse
import functools
import warnings

import numpy as np

import jaxeda
from common import launch, note, parser_for, remembered, show
from jaxeda import Choice, Integer, Mixed, Real

BUDGETS = (30, 100, 600)


@functools.cache
def data_set(name: str) -> tuple[np.ndarray, np.ndarray]:
    from sklearn import datasets

    features, targets = getattr(datasets, f"load_{name}")(return_X_y=True)
    rows = np.random.RandomState(0).permutation(len(targets))[:600]
    return features[rows], targets[rows]


def loss(steps: list, name: str, scoring: str) -> float:
    from sklearn.model_selection import cross_val_score
    from sklearn.pipeline import make_pipeline

    with warnings.catch_warnings(action="ignore"):
        return -cross_val_score(
            make_pipeline(*steps), *data_set(name), cv=3, scoring=scoring
        ).mean()


def scaler(name: str):
    from sklearn import preprocessing

    return "passthrough" if name == "none" else getattr(preprocessing, f"{name}Scaler")()


SCALERS = Choice(["none", "Standard", "MinMax", "Robust"])
KERNELS = Choice(["rbf", "poly", "sigmoid"])


def svr_on_diabetes(x: dict) -> float:
    """The root of the mean squared error."""
    from sklearn.svm import SVR

    settings = {name: value for name, value in x.items() if name != "scaler"}
    steps = [scaler(x["scaler"]), SVR(**settings, max_iter=20_000)]
    return loss(steps, "diabetes", "neg_root_mean_squared_error")


def svc_on_digits(x: dict) -> float:
    """The percentage of errors, after a principal component analysis."""
    from sklearn.decomposition import PCA
    from sklearn.svm import SVC

    settings = {name: value for name, value in x.items() if name not in ("scaler", "components")}
    steps = [
        scaler(x["scaler"]),
        PCA(x["components"], svd_solver="full"),
        SVC(**settings, max_iter=20_000),
    ]
    return 100 * (1 + loss(steps, "digits", "accuracy"))


def tree_on_cancer(x: dict) -> float:
    """A hundred times the Brier score."""
    from sklearn.tree import DecisionTreeClassifier

    return 100 * loss(
        [DecisionTreeClassifier(**x, random_state=0)], "breast_cancer", "neg_brier_score"
    )


def rosenbrock(x: dict) -> float:
    v = np.array(list(x.values()))
    return float(np.sum(100 * (v[1:] - v[:-1] ** 2) ** 2 + (1 - v[:-1]) ** 2))


def ackley(x: dict) -> float:
    v = np.array(list(x.values())) - 3
    bowl, ripples = np.exp(-0.2 * np.sqrt(np.mean(v**2))), np.exp(np.mean(np.cos(2 * np.pi * v)))
    return float(20 + np.e - 20 * bowl - ripples)


_SVM = {
    "scaler": SCALERS,
    "kernel": KERNELS,
    "C": Real(1e-2, 1e4, log=True),
    "gamma": Real(1e-5, 1, log=True),
    "coef0": Real(-1, 1),
    "degree": Integer(1, 4),
}
TASKS = {
    svr_on_diabetes: Mixed(_SVM, epsilon=Real(0.1, 100, log=True)),
    svc_on_digits: Mixed(_SVM, components=Integer(2, 64)),
    tree_on_cancer: Mixed(
        criterion=Choice(["gini", "entropy"]),
        splitter=Choice(["best", "random"]),
        max_depth=Integer(1, 15),
        min_samples_leaf=Integer(1, 60),
        min_samples_split=Integer(2, 60),
        max_features=Real(0.05, 1),
        ccp_alpha=Real(1e-5, 0.1, log=True),
    ),
    rosenbrock: Mixed({f"x{i}": Real(-5, 5) for i in range(4)}),
    ackley: Mixed({f"x{i}": Real(-15, 15) for i in range(5)}),
}


def by_default(fn, space: Mixed, seed: int, budget: int) -> list[float]:
    values = []

    def noted(x: dict) -> float:
        values.append(fn(x))
        return values[-1]

    jaxeda.minimize(noted, space, seed=seed, host=True, max_evaluations=budget)
    return values


def by_optuna(sampler: str, fn, space: Mixed, seed: int, budget: int) -> list[float]:
    import optuna

    def suggested(trial, name: str, variable):
        if isinstance(variable, Choice):
            return trial.suggest_categorical(name, variable.values)
        if isinstance(variable, Integer):
            return trial.suggest_int(name, variable.lower, variable.upper)
        return trial.suggest_float(name, variable.lower, variable.upper, log=variable.log)

    def objective(trial) -> float:
        return fn({name: suggested(trial, name, v) for name, v in space.variables.items()})

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    make = getattr(optuna.samplers, sampler, jaxeda.optuna_sampler)
    study = optuna.create_study(sampler=make(seed=seed))
    study.optimize(objective, n_trials=budget)
    return [np.nan if trial.value is None else trial.value for trial in study.trials]


TUNERS = {
    "minimize": by_default,
    "optuna_sampler": functools.partial(by_optuna, "optuna_sampler"),
    "TPE": functools.partial(by_optuna, "TPESampler"),
    "GP": functools.partial(by_optuna, "GPSampler"),
}


def runs_of(tuner: str, fn, options: argparse.Namespace) -> list[list[float]]:
    runs = []
    for seed in range(options.runs):
        budget = BUDGETS[-1 if tuner != "GP" or seed < options.long_gp_runs else -2]
        path = options.out / tuner / f"{fn.__name__}-{seed}-{budget}.json"
        runs.append(remembered(path, TUNERS[tuner], fn, TASKS[fn], seed, budget))
    return runs


def main() -> None:
    parser = parser_for(__doc__, "tuning")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--long-gp-runs", type=int, default=1, help="the others end at 100 trials")
    parser.add_argument("--tuners", nargs="+", default=list(TUNERS), choices=TUNERS)
    options = parser.parse_args()
    rows = []
    for fn in TASKS:
        found = {tuner: runs_of(tuner, fn, options) for tuner in options.tuners}
        for budget in BUDGETS:
            rows.append({"task": fn.__name__.replace("_", " "), "evaluations": budget})
            for tuner, runs in found.items():
                best = [
                    np.nanmin(run[:budget]) for run in runs if len(run) >= budget or tuner != "GP"
                ]
                rows[-1][tuner] = f"{np.median(best):.4g}"
            note(str(rows[-1]))
    show("Tuning: the median loss", rows, options.out)


if __name__ == "__main__":
    launch(main)
