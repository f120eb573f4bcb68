"""Optuna's trials as the asks and tells of an `Optimizer`."""

import contextlib
import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna.distributions import CategoricalDistribution, IntDistribution
from optuna.samplers import BaseSampler, TPESampler
from optuna.search_space import intersection_search_space
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from jaxeda.interface.optimizer import Optimizer
from jaxeda.spaces.mixed import Mixed
from jaxeda.spaces.variables import Choice, Integer, Real, Variable, checked_variable

_MOST_RANDOM_TRIALS = 8

Distributions = dict[str, Any]


def _variable_of(distribution: Any) -> Variable | None:
    """None if it has one value, or a range that a `Mixed` space refuses."""
    variable: Variable
    if isinstance(distribution, CategoricalDistribution):
        variable = Choice(range(len(distribution.choices)))
    elif isinstance(distribution, IntDistribution) and distribution.step == 1:
        variable = Integer(distribution.low, distribution.high, distribution.log)
    else:
        variable = Real(distribution.low, distribution.high, distribution.log, distribution.step)
    with contextlib.suppress(ValueError):
        checked = checked_variable("", variable)
        return None if distribution.single() or not Mixed(x=checked).is_plain else checked
    return None


def _constraints_of(trial: FrozenTrial) -> dict[str, float]:
    """Trials have them from Optuna 5 on."""
    return getattr(trial, "constraints", None) or {}


def _aims_of(study: Study) -> dict[str, Any]:
    """The arguments of an `Optimizer` for the study's directions."""
    ways = ["max" if each == StudyDirection.MAXIMIZE else "min" for each in study.directions]
    return {"objectives": ways} if len(ways) > 1 else {"maximize": ways == ["max"]}


class _Search:
    """An optimizer for one set of parameters and constraints, and what it knows of the trials."""

    def __init__(
        self, space: Distributions, constraints: list[str], aims: dict[str, Any], seed: int
    ) -> None:
        self._space, self._constraints = space, constraints
        variables: Any = {name: _variable_of(each) for name, each in space.items()}
        self._optimizer = Optimizer(
            Mixed(variables), seed=seed, constraints=len(constraints), **aims
        )
        self._failed = [math.nan] * len(aims.get("objectives", [None]))
        self._asked: dict[int, dict[str, Any]] = {}
        self._told: set[int] = set()

    def tell(self, trials: Sequence[FrozenTrial]) -> None:
        """Take those that have finished since the last time."""
        rows, values, constraints = [], [], []
        for trial in trials:
            if trial.number in self._told or not trial.state.is_finished():
                continue
            self._told.add(trial.number)
            if len(point := self._point_of(trial)) == len(self._space):
                rows.append([point[name] for name in self._space])
                values.append(trial.values if trial.state == TrialState.COMPLETE else self._failed)
                own = _constraints_of(trial)
                constraints.append([own.get(name, 0) for name in self._constraints])
        if rows:
            told = constraints if self._constraints else None
            self._optimizer.tell(np.array(values), points=np.array(rows, float), constraints=told)

    def _point_of(self, trial: FrozenTrial) -> dict[str, Any]:
        """One that ended early has only some of the parameters that it was given."""
        own = {
            name: each.to_internal_repr(trial.params[name])
            for name, each in self._space.items()
            if trial.distributions.get(name) == each
        }
        return self._asked.pop(trial.number, {}) | own

    def ask(self, number: int) -> dict[str, Any]:
        """The parameters of the trial with this number."""
        (point,) = self._optimizer.ask(1)
        self._asked[number] = point
        return {name: each.to_external_repr(point[name]) for name, each in self._space.items()}


class JaxedaSampler(BaseSampler):
    """See `optuna_sampler`."""

    def __init__(self, seed: int | None) -> None:
        self._seed = np.random.SeedSequence(seed).entropy
        self._independent = TPESampler(seed=None if seed is None else seed % 2**32)
        self._search: tuple[Any, _Search] | None = None  # with what it is for
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        """Threads share one search, which gives each other points."""
        self._independent.reseed_rng()

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Distributions:
        shared = intersection_search_space(study.get_trials(deepcopy=False))
        return {name: each for name, each in shared.items() if _variable_of(each) is not None}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: Distributions
    ) -> dict[str, Any]:
        with self._lock:
            trials = study.get_trials(deepcopy=False)
            complete = [each for each in trials if each.state == TrialState.COMPLETE]
            if not search_space or len(complete) < min(len(search_space) + 2, _MOST_RANDOM_TRIALS):
                return {
                    name: self.sample_independent(study, trial, name, each)
                    for name, each in search_space.items()
                }
            constraints = sorted({name for each in complete for name in _constraints_of(each)})
            task = dict(search_space), constraints, _aims_of(study)
            # Two studies of one name are told apart by their first trial.
            key = study.study_name, trials[0].datetime_start, task
            if self._search is None or self._search[0] != key:
                # Processes that share a seed and a storage still get different points.
                seed = np.random.SeedSequence(self._seed, spawn_key=[trial.number]).generate_state(
                    1
                )
                self._search = key, _Search(*task, int(seed[0]))
            self._search[1].tell(trials)
            return self._search[1].ask(trial.number)

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: Any
    ) -> Any:
        return self._independent.sample_independent(study, trial, param_name, param_distribution)
