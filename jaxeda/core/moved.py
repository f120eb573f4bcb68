"""The modules that earlier releases had, under whose names their pickles look things up."""

import functools
import sys
import types
from typing import Any

# Each package, with the former modules whose names it now holds.
_HOMES = {
    "kernels": "core.arrays core.draws core.keys core.lanes core.matrices core.packing",
    "spaces": "core.spaces core.mixed core.trees core.kinds core.bounds core.objective.calls",
    "protocol": "core.protocol core.settings",
    "objective": "core.problem core.objective core.objective.calls core.objective.constraints",
    "studies": "engine.study engine.sweep",
    "interface": "front_door",
    "algorithms.adaptive_irboa.gaussians": (
        "models.adaptive models.adaptive.categories models.adaptive.directions "
        "models.adaptive.evidence models.adaptive.families models.adaptive.network "
        "models.adaptive.rates"
    ),
    "algorithms.gomea": "algorithms.gomea",
    "algorithms.mboa": "algorithms.mboa",
    "algorithms.muppets": "algorithms.muppets",
    "algorithms.p3": "algorithms.p3",
}


def _look_up(former: str, name: str) -> Any:
    homes = tuple(f"jaxeda.{home}." for home, held in _HOMES.items() if former in held.split())
    modules = [module for path, module in list(sys.modules.items()) if path.startswith(homes)]
    for module in modules:
        found = vars(module).get(name)
        if getattr(found, "__module__", None) == module.__name__:
            return found
    raise AttributeError(f"module 'jaxeda.{former}' has no attribute {name!r}")


def keep_former_names() -> None:
    """Let each former module answer for the classes and functions that it had."""
    for former in " ".join(_HOMES.values()).split():
        path = f"jaxeda.{former}"
        module = sys.modules.setdefault(path, types.ModuleType(path))
        vars(module)["__getattr__"] = functools.partial(_look_up, former)
