"""Spaces as the plain data that results and checkpoints hold, and the way back."""

import collections
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxeda.core.plain_data import TEXT, from_plain, to_plain
from jaxeda.spaces.box import Bits, Box, Space
from jaxeda.spaces.mixed import Choice, Integer, Mixed, Real, Variable
from jaxeda.spaces.trees import Tree


def describe_space(space: Space) -> dict[str, Any]:
    """A key that says nothing about this space is left out."""
    domain: dict[str, Any] = {"kind": type(space).__name__, "dim": space.dim}
    if isinstance(space, Mixed):
        listed = [{"name": name, **_describe_variable(v)} for name, v in space.variables.items()]
        return domain | {"variables": listed}
    if isinstance(space, Box):
        for end in ("lower", "upper"):  # JSON has no infinity
            domain[end] = [None if math.isinf(b) else b for b in getattr(space, end).tolist()]
        domain["bounded"] = space.bounded
        domain |= {"integer": space.integer.tolist()} if space.kinds.integer else {}
    if isinstance(space, Tree):
        domain["tree"] = _describe_node(space.point(np.zeros(space.dim)))
    return domain


def space_from(domain: dict[str, Any]) -> Space:
    """The space that `describe_space` described.

    A choice that is no plain data comes back as its name, and a pytree's node of a class of its
    own as a dict of its children.
    """
    if domain["kind"] == "Bits":
        return Bits(domain["dim"])
    if domain["kind"] == "Mixed":
        return Mixed({entry["name"]: _variable_from(entry) for entry in domain["variables"]})
    integer = domain.get("integer", False)
    box = Box(domain["lower"], domain["upper"], bounded=domain["bounded"], integer=integer)
    return Tree(_node_from(domain["tree"]), box) if domain["kind"] == "Tree" else box


def _describe_variable(variable: Variable) -> dict[str, Any]:
    if isinstance(variable, Choice):
        return {"kind": "Choice", "values": [to_plain(value) for value in variable.values]}
    return {"kind": type(variable).__name__, **vars(variable)}


def _variable_from(entry: dict[str, Any]) -> Variable:
    if entry["kind"] == "Choice":
        return Choice([from_plain(value) for value in entry["values"]])
    if entry["kind"] == "Integer":
        return Integer(entry["lower"], entry["upper"])
    return Real(entry["lower"], entry["upper"], entry["log"])


def _describe_node(node: Any) -> dict[str, Any] | None:
    if node is None:
        return None
    if isinstance(node, np.ndarray):
        return {"shape": list(node.shape), "dtype": node.dtype.name}
    if type(node) in (tuple, list):
        return {type(node).__name__: [_describe_node(child) for child in node]}
    children = jax.tree.leaves_with_path(node, is_leaf=lambda child: child is not node)
    pairs = [[to_plain(_key_of(path[0])), _describe_node(child)] for path, child in children]
    return {"dict": pairs} if type(node) is dict else {"node": pairs, TEXT: type(node).__name__}


def _key_of(entry: Any) -> Any:
    return next(
        (getattr(entry, name) for name in ("key", "name", "idx") if hasattr(entry, name)),
        str(entry),
    )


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
