"""Whether saved runs belong to a job: the same settings, no smaller budget, the same objective."""

import dataclasses
import math
import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxeda.core import checks
from jaxeda.core.compat import enable_x64
from jaxeda.engine.job import BUDGETS, Job
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.engine.result import INFEASIBLE, Result
from jaxeda.engine.saving.description import describe_function, describe_job
from jaxeda.engine.saving.guard import ObjectiveGuard
from jaxeda.engine.saving.older import with_new_settings
from jaxeda.objective.inspection.captures import captures_of
from jaxeda.objective.problem import compiled_values, objective_of
from jaxeda.protocol.algorithm import is_native
from jaxeda.protocol.optimisers import fingerprint, is_optimiser
from jaxeda.protocol.settings import settings_of, with_inner
from jaxeda.protocol.traits import name_of

_PROBES = 8
_PYTHON = str(sys.implementation.cache_tag)  # digests of bytecode hold for one version


class Identity:
    """What must be equal for saved runs to belong to a job, apart from budgets that grow.

    Args:
        akin: That of a job with the same objective, which is then not probed again.
    """

    def __init__(self, job: Job, akin: "Identity | None" = None) -> None:
        self.job, self.data = job, describe_job(job)
        if job.own_code is not None:
            self.data["algorithm"]["code"] = {_PYTHON: job.own_code.digests}
        own = (each for each in with_inner(job.algorithm) if is_native(type(each)))
        if optimisers := [v for each in own for v in settings_of(each).values() if is_optimiser(v)]:
            self.data["algorithm"]["optimizer"] = list(map(fingerprint, optimisers))
        if job.trace is not None:
            self.data["trace"] = {_PYTHON: captures_of(job.trace).digests}
        if isinstance(job, ProblemJob):
            self.data["objective"] = akin.data["objective"] if akin else _fingerprint(job)

    def difference(self, saved: Any, *parts: str, guarded: bool = False) -> str | None:
        """Name the first thing in which saved `data` differs, among these parts or among all.

        Args:
            guarded: Whether a host objective is left to a guard, which has more to go by.
        """
        if not isinstance(saved, dict):
            return _first_difference(saved, self.data)
        saved = with_new_settings(saved, self.job.algorithm)
        skipped = {"objective"} if guarded and self.job.problem.host else set()
        compared = {part: saved.get(part) for part in parts or saved if part not in skipped}
        code = isinstance(part := compared.get("algorithm"), dict) and part.get("code")
        trace = saved.get("trace") if "options" in compared else None
        compared.pop("trace", None)
        difference = _first_difference(compared, self.data)
        return difference or self._change_of_code(code) or self._change_of_trace(trace)

    def _change_of_trace(self, saved: Any) -> str | None:
        """Under another version of Python, only its name and source are compared."""
        if not isinstance(saved, dict) or "trace" not in self.data:
            return None
        then, now = saved.get(_PYTHON, {}), self.data["trace"][_PYTHON]
        paths = [path for path in then if now.get(path, then[path]) != then[path]]
        return f"trace has changed ({min(paths, key=len)})" if paths else None

    def _change_of_code(self, saved: Any) -> str | None:
        if not isinstance(saved, dict) or self.job.own_code is None:
            return None
        if _PYTHON not in saved:
            checks.warn(
                f"the runs of {name_of(self.job.algorithm)} were saved under another version of "
                "Python, so a change to its code since then would go unnoticed"
            )
            return None
        then, now = saved[_PYTHON], self.job.own_code.digests
        paths = sorted((path for path in then if now.get(path, then[path]) != then[path]), key=len)
        named = ", ".join(path.replace(".wrapped", "") for path in paths[:3])
        return f"algorithm.code has changed ({named})" if paths else None

    def guard(self, notes: Path) -> ObjectiveGuard:
        """The guard of a host objective, with its notes in this file."""
        assert isinstance(self.job, ProblemJob)
        return ObjectiveGuard(notes, self.job)


def _fingerprint(job: ProblemJob) -> dict[str, Any]:
    """A compiled objective is known by its values at fixed points, and a host's by its source."""
    problem = job.problem
    if problem.host:
        return describe_function(problem.fn)
    found = {}
    with enable_x64(True):
        exact = job.precision == "float64"
        objective = job.whole_objective if exact else objective_of(problem, job.x0, compare=False)
        assert objective is not None
        key = jax.random.fold_in(jax.random.key(0), 0)
        for name, near in (("values", False), ("values_nearby", True)):
            points = problem.space.probes(_PROBES, near, job.x0 if near else None)
            values = np.ravel(compiled_values(objective, problem.space, points, key)).tolist()
            found[name] = [value if math.isfinite(value) else str(value) for value in values]
    return found


def _first_difference(saved: Any, wanted: Any, where: str = "") -> str | None:
    """Name the first setting in which two identities, or dicts of them, do not go together.

    A key that only `wanted` has is newer than the folder. That is no difference, unless it is an
    option or a part of the problem that is in use.
    """
    if where == "algorithm.code":
        return None  # it has rules of its own
    if isinstance(saved, dict) and isinstance(wanted, dict):
        is_closed = where.endswith(("options", "problem", "space", "params"))
        keys = [*saved, *wanted] if is_closed else saved
        pairs = [(saved.get(key), wanted.get(key), f"{where}.{key}".lstrip(".")) for key in keys]
    elif isinstance(saved, list) and isinstance(wanted, list) and len(saved) == len(wanted):
        pairs = [
            (a, b, f"{where}[{i}]") for i, (a, b) in enumerate(zip(saved, wanted, strict=True))
        ]
    elif _go_together(saved, wanted, where):
        return None
    else:
        return f"{where} is {saved!r:.200} there and {wanted!r:.200} here"
    return next(filter(None, (_first_difference(*pair) for pair in pairs)), None)


def _go_together(saved: Any, wanted: Any, where: str) -> bool:
    if where.endswith(tuple(f"options.{name}" for name in BUDGETS)):
        return isinstance(saved or 0, int | float) and (wanted or math.inf) >= (saved or math.inf)
    if "objective.values" in where and isinstance(saved, float) and isinstance(wanted, float):
        return math.isclose(saved, wanted, rel_tol=1e-9)  # devices and versions round differently
    return bool(saved == wanted)


def still_final(result: Result, options: dict[str, Any]) -> np.ndarray:
    """Which runs of a saved result would have ended as they did under these options."""
    then = result.description["options"]
    raised = [name for name in BUDGETS if then.get(name) != options.get(name)]
    return ~np.isin(result.status, [*raised, "no_valid_value", INFEASIBLE] if raised else [])


def with_budgets(result: Result, options: dict[str, Any]) -> Result:
    """Runs that are `still_final` under these options, described as having had those budgets."""
    budgets = {name: options[name] for name in BUDGETS if name in options}
    described = {"options": result.description["options"] | budgets}
    return dataclasses.replace(result, description=result.description | described)
