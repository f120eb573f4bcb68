"""Plain-data descriptions of a job and of the machine, for results and checkpoints."""

import contextlib
import functools
import importlib.metadata
import inspect
import math
import platform
from collections.abc import Mapping
from typing import Any

import numpy as np
from jax import Array

from jaxeda.core.compat import enable_x64
from jaxeda.core.machine import default_devices
from jaxeda.engine.job import Job
from jaxeda.objective.compiled import SHARED
from jaxeda.objective.inspection.captures import array_digest, digest
from jaxeda.protocol.optimisers import is_optimiser
from jaxeda.protocol.settings import is_algorithm, settings_of, spans_of
from jaxeda.protocol.states import is_key
from jaxeda.protocol.traits import name_of

_SCHEDULE_PROBES = (0, 1, 3, 10, 30, 100, 300, 1000, 10_000, 100_000)

_MOST_NUMBERS = 16  # of an array among the settings


def describe_function(fn: Any) -> dict[str, Any]:
    """What can be known of a function without calling it: its name, source and plain captures."""
    captured: list[Any] = []
    while isinstance(fn, functools.partial):
        captured, fn = [*captured, *fn.args, *fn.keywords.values()], fn.func
    fn = fn if inspect.isroutine(fn) else type(fn)
    described = {"function": fn.__qualname__}
    with contextlib.suppress(OSError, TypeError):
        # A lambda's source is its whole line, which may also hold the seeds.
        if fn.__name__ != "<lambda>":
            described["source"] = digest(inspect.getsource(fn).encode())
    if fn.__name__ == "<lambda>":
        constants = [c for c in fn.__code__.co_consts if isinstance(c, int | float | str)]
        captured += [*constants, *fn.__code__.co_names]
    plain = [repr(value) for value in captured if isinstance(value, int | float | str)]
    return {**described, "constants": plain}


def _describe_setting(value: Any, is_rate: bool = False) -> Any:
    """What JSON cannot hold gets only a name here, and a digest among the algorithm's code."""
    if is_algorithm(value):
        return describe_algorithm(value)
    if is_optimiser(value):
        return {"object": "optax"}
    if callable(value) and is_rate:
        with enable_x64(True):
            return {"schedule": [float(f"{float(value(step)):.9g}") for step in _SCHEDULE_PROBES]}
    if callable(value):
        return describe_function(value)
    if isinstance(value, Mapping):
        return {str(key): _describe_setting(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | Array):
        if value.size > _MOST_NUMBERS or is_key(value):
            return {"array": array_digest(value)}
        return _describe_setting(value.tolist())
    if isinstance(value, list | tuple):
        return [_describe_setting(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return repr(value)
    return (
        value if isinstance(value, int | float | str | None) else {"object": type(value).__name__}
    )


def describe_algorithm(algorithm: Any) -> dict[str, Any]:
    """The algorithm's name and settings."""
    rates, settings = spans_of(algorithm), settings_of(algorithm)
    described = {name: _describe_setting(value, name in rates) for name, value in settings.items()}
    return {"name": name_of(algorithm), "settings": described}


def describe_job(job: Job) -> dict[str, Any]:
    """Everything that decides the outcome of a seed, except the objective's code."""
    problem = job.problem
    constraints = {
        "count": job.criteria.constraints,
        "equality_tolerance": problem.equality_tolerance,
    }
    stops = ("max_evaluations", "max_generations", "max_seconds", "target", "precision", "polish")
    return {
        "algorithm": describe_algorithm(job.algorithm),
        "problem": {
            "name": problem.name,
            "maximize": problem.maximize,
            "optimum": problem.optimum,
            "space": problem.space.describe(),
            **({"objectives": list(problem.directions)} if job.front_size else {}),
            **({"constraints": constraints} if job.criteria.constraints else {}),
            **({"noisy": SHARED} if problem.noisy == SHARED else {}),
        },
        "options": {
            **{name: getattr(job, name) for name in stops},
            "x0": None if job.x0 is None else digest(job.x0.tobytes()),
            "scale": None if job.scale is None else job.scale.tolist(),
            "patience": job.patience,
            "tol": job.tol,
            **({"known": digest(b"".join(a.tobytes() for a in job.known))} if job.known else {}),
            **({"front_size": job.front_size} if job.front_size else {}),
            **({"asynchronous": True} if job.asynchronous else {}),
            **(
                {"trace": describe_function(job.trace), "trace_every": job.trace_every}
                if job.trace
                else {}
            ),
        },
    }


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("jaxeda", "jax", "jaxlib", "numpy"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return versions


def describe_machine() -> dict[str, Any]:
    """The versions in use, and the kind of the default device."""
    return {"versions": _versions(), "device": default_devices()[0].device_kind}


def describe_runs(job: Job, batched: bool) -> dict[str, Any]:
    """The description of a result."""
    return describe_job(job) | describe_machine() | {"batched": batched}
