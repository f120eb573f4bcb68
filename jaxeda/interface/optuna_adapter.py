"""`optuna_sampler`, which imports Optuna only when it is called."""

from typing import Any

from jaxeda.core import checks


def optuna_sampler(seed: int | None = None) -> Any:
    """A sampler for `optuna.create_study`, with which an `Optimizer` chooses the trials.

    It searches the parameters that all trials have, and leaves conditional ones to Optuna's TPE.
    It learns from all finished trials in the study's storage, whoever made them. A trial that has
    failed or was pruned marks a place to avoid. A study may have several directions.

    Args:
        seed: Decides the trials of a study that makes one at a time. By default it is random.

    >>> import optuna
    >>> optuna.logging.set_verbosity(optuna.logging.WARNING)
    >>> study = optuna.create_study(sampler=optuna_sampler(seed=0))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -5, 5) - 2) ** 2, n_trials=20)
    >>> round(study.best_params["x"], 3)
    2.0
    """
    seed = None if seed is None else checks.whole_number("seed", seed, minimum=0)
    try:
        import optuna  # noqa: F401
    except ImportError:
        raise ImportError("optuna_sampler needs Optuna: install jaxeda's 'optuna' extra") from None
    from jaxeda.interface.optuna_trials import JaxedaSampler

    return JaxedaSampler(seed)
