"""The space and the algorithm of a saved `Optimizer`, from their descriptions."""

from pathlib import Path
from typing import Any

from jaxeda.algorithms.islands import Islands
from jaxeda.core.plain_data import is_whole
from jaxeda.protocol.algorithm import BUILT_IN, Algorithm
from jaxeda.spaces.bounds import as_space
from jaxeda.spaces.saved import space_from
from jaxeda.spaces.space import Space
from jaxeda.spaces.trees import Tree


def saved_space(path: Path, saved: dict[str, Any], given: Any, x0: Any) -> Space:
    """The one that is `given` comes first."""
    if given is not None:
        return as_space(given, x0)
    if x0 is not None and saved["kind"] == "Tree":
        return Tree(x0, space_from(saved | {"kind": "Box"}))  # type: ignore[arg-type]
    if not is_whole(saved):
        what, name = (
            ("classes of its pytree", "x0")
            if "tree" in saved
            else ("objects among its choices", "space")
        )
        raise ValueError(f"{path} does not hold the {what}: pass {name} again")
    return space_from(saved)


def saved_algorithm(path: Path, saved: dict[str, Any]) -> Algorithm:
    """One of ours, from its description."""
    kind = {kind.__name__: kind for kind in (*BUILT_IN, Islands)}.get(saved["name"])
    settings = dict(saved["settings"])
    if kind is Islands:
        settings["algorithm"] = saved_algorithm(path, settings["algorithm"])
    if kind is None or "code" in saved or any(isinstance(v, dict) for v in settings.values()):
        raise ValueError(
            f"{path} does not hold the code of its {saved['name']}: pass that as algorithm"
        )
    return kind(**settings)
