"""Every rule about what an earlier release has saved."""

import dataclasses
from typing import Any

import numpy as np

from jaxeda.engine.chunk import PADDING, named_leaves
from jaxeda.engine.compiled.program import Program
from jaxeda.engine.result import Result
from jaxeda.engine.saving.chunks import Arrays
from jaxeda.engine.starts import StartsFirst
from jaxeda.protocol.outcome import HUGE, ceiling
from jaxeda.protocol.traits import traits_of
from jaxeda.store.files import prefixed, under

_STATE = "run.state."
_PRESENT_STATES = 5  # the first version whose states are today's


def migrated(arrays: Arrays, version: int, program: Program, job: int = 0) -> Arrays:
    """The arrays of a checkpoint of this version, in today's form, for one job of the program.

    An algorithm's `upgrade(saved, fresh, version)` converts its own states, given those of runs
    that have just begun. A diagnostic that is new is 0 until the next round.
    """
    if version >= _PRESENT_STATES:
        return arrays
    arrays = arrays | prefixed("run.record.", _record_before_version_5(under("run.", arrays)))
    lanes = len(arrays["seeds"])
    wrapped = isinstance(program.algorithm, StartsFirst)
    place = _STATE + "inner." * wrapped
    began_unwrapped = wrapped and not under(place, arrays)
    state = under(_STATE if began_unwrapped else place, arrays)
    if upgrade := program.job.traits.upgrade:
        begun = program.new_chunk(np.array([PADDING]), job).runs.state
        leaves = named_leaves(begun.inner if wrapped else begun)
        fresh = {name: np.repeat(np.asarray(a)[:1], lanes, axis=0) for name, a in leaves.items()}
        state = upgrade(state, fresh, version)
    added = _filled("run.diagnostics.", program.template.diagnostics, lanes, 0)
    if began_unwrapped:
        # The run began without the wrapper, so no start is left to ask for.
        wrapper = program.template.state._replace(inner=None)
        arrays = arrays | _filled(_STATE, wrapper, lanes, wrapper.costs.shape[1])
    return added | arrays | prefixed(place, state)


def _record_before_version_5(run: Arrays) -> Arrays:
    """Under constraints, the history held penalised costs."""
    record = {"cost": run["best_cost"], "genes": run["best_genes"], "history": run["curve"]}
    if "best_outcome" not in run:
        return record
    penalised, (cost, violation) = run["curve"], run["best_outcome"].T
    huge, doublings = HUGE[cost.itemsize]
    feasible = np.where(penalised < ceiling(penalised), penalised, np.inf)
    beyond = huge * np.exp2((np.maximum(feasible, huge) / huge - 1) * doublings)
    history = np.where(feasible > huge, beyond, feasible)
    return record | {"cost": cost, "violation": violation, "history": history}


def _filled(prefix: str, template: Any, lanes: int, value: int) -> Arrays:
    return {
        prefix + name: np.full((lanes, *like.shape[1:]), value, like.dtype)
        for name, like in named_leaves(template).items()
    }


def with_new_settings(saved: Any, algorithm: Any) -> Any:
    """A saved identity with the defaults of the settings that are newer than it."""
    if "algorithm" not in saved:
        return saved
    return saved | {"algorithm": _completed(saved["algorithm"], algorithm)}


def _completed(described: Any, algorithm: Any) -> Any:
    """Also those of an inner algorithm."""
    try:
        known = described["settings"]
        fields = [field for field in dataclasses.fields(algorithm) if field.name not in known]
    except (KeyError, TypeError):
        return described
    plain = int | float | str | None
    defaults = {field.name: field.default for field in fields if isinstance(field.default, plain)}
    inner = {name: _completed(known[name], getattr(algorithm, name, None)) for name in known}
    return described | {"settings": inner | defaults}


def has_older_rules(result: Result, algorithm: Any) -> bool:
    """Whether a result is from before the algorithm's rules, and so its settings, changed."""
    known = result.description["algorithm"]["settings"]
    has_changed = traits_of(algorithm).upgrade is not None
    return has_changed and any(field.name not in known for field in dataclasses.fields(algorithm))
