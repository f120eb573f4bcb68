"""Spaces from the plain data that results and checkpoints hold."""

import collections
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxeda.core.plain_data import from_plain
from jaxeda.spaces.bits import Bits
from jaxeda.spaces.box import Box
from jaxeda.spaces.mixed import Mixed
from jaxeda.spaces.permutation import Permutation
from jaxeda.spaces.space import Space
from jaxeda.spaces.trees import Tree
from jaxeda.spaces.variables import Choice, Integer, Real, Variable


def space_from(domain: dict[str, Any]) -> Space:
    """The space that `Space.describe` described.

    A choice that is no plain data comes back as its name, and a pytree's node of a class of its
    own as a dict of its children.
    """
    if domain["kind"] == "Bits":
        return Bits(domain["dim"])
    if domain["kind"] == "Permutation":
        return Permutation(domain["dim"], numbered_from=domain["numbered_from"])
    if domain["kind"] == "Mixed":
        return Mixed({entry["name"]: _variable_from(entry) for entry in domain["variables"]})
    integer = domain.get("integer", False)
    box = Box(domain["lower"], domain["upper"], bounded=domain["bounded"], integer=integer)
    return Tree(_node_from(domain["tree"]), box) if domain["kind"] == "Tree" else box


def _variable_from(entry: dict[str, Any]) -> Variable:
    if entry["kind"] == "Choice":
        return Choice([from_plain(value) for value in entry["values"]])
    if entry["kind"] == "Integer":
        return Integer(entry["lower"], entry["upper"], entry.get("log", False))
    return Real(entry["lower"], entry["upper"], entry["log"], entry.get("step"))


def _node_from(data: dict[str, Any] | None) -> Any:
    if data is None:
        return None
    if "shape" in data:
        return np.zeros(data["shape"], jnp.dtype(data["dtype"]))
    for kind in (tuple, list):
        if kind.__name__ in data:
            return kind(map(_node_from, data[kind.__name__]))
    # JAX sorts the keys of a plain dict, which would put another node's leaves out of order.
    mapping = dict if "dict" in data else collections.OrderedDict
    pairs = data["dict" if "dict" in data else "node"]
    return mapping((from_plain(key), _node_from(child)) for key, child in pairs)
