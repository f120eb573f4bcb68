"""A user's state as the engine carries it: plain arrays whose shapes and types never change."""

import contextlib
import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


class ProtocolError(TypeError, ValueError):
    """An algorithm's method has broken the protocol."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Key:
    """Random keys as their words, which NumPy and files can hold."""

    words: Array
    kind: str = dataclasses.field(metadata={"static": True})


def is_key(leaf: Any) -> bool:
    return hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def carried(tree: Any, who: str, what: str = "state") -> Any:
    """What the method `who` has returned, as arrays of definite types."""

    def array(path: Any, leaf: Any) -> Any:
        if is_key(leaf):
            return _Key(jax.random.key_data(leaf), str(jax.random.key_impl(leaf)))
        if not isinstance(leaf, Array | np.ndarray | np.number | np.bool_ | int | float):
            raise ProtocolError(
                f"{who} returned {leaf!r:.100} as {what}{jax.tree_util.keystr(path)}, which must "
                "be an array or a number. Hold those in dicts, tuples or NamedTuples"
            )
        return lax.convert_element_type(leaf, jnp.result_type(leaf))

    return jax.tree.map_with_path(array, tree)


def opened(state: Any) -> Any:
    """A carried state as its algorithm knows it."""

    def own(leaf: Any) -> Any:
        if isinstance(leaf, _Key):
            return jax.random.wrap_key_data(leaf.words, impl=leaf.kind)
        return leaf

    return jax.tree.map(own, state, is_leaf=lambda node: isinstance(node, _Key))


def _structure(tree: Any) -> Any:
    return jax.tree.structure(tree)


def _forms(tree: Any) -> dict[str, str]:
    named = jax.tree.leaves_with_path(tree)
    return {f"state{jax.tree_util.keystr(path)}": f"{a.dtype}{list(a.shape)}" for path, a in named}


def in_types_of(before: Any, after: Any) -> Any:
    """The next state, whose plain Python numbers take the types that their places have."""

    def fitted(old: Any, new: Any) -> Any:
        is_loose = type(new) in (int, float) or getattr(new, "weak_type", False)
        with jax.numpy_dtype_promotion("standard"):
            fits = is_loose and not is_key(old) and jnp.result_type(old, new) == old.dtype
        return jnp.asarray(new, old.dtype) if fits else new

    same = _structure(before) == _structure(after)
    return jax.tree.map(fitted, before, after) if same else after


def first_change(before: Any, after: Any) -> str | None:
    """How the form of one carried state differs from that of another."""
    old, new = _forms(before), _forms(after)
    for name in old | new:
        if old.get(name) != new.get(name):
            return f"{name} from {old.get(name, 'nothing')} to {new.get(name, 'nothing')}"
    structures = _structure(before), _structure(after)
    if structures[0] != structures[1]:
        return "the state from {} to {}".format(*structures)
    return None


def register_again(kind: Any) -> None:
    """Make a class a pytree node, as it was in the process from which cloudpickle has sent it."""
    with contextlib.suppress(ValueError):  # it is one here too
        if hasattr(kind, "tree_flatten_with_keys"):
            jax.tree_util.register_pytree_with_keys_class(kind)
        elif hasattr(kind, "tree_flatten"):
            jax.tree_util.register_pytree_node_class(kind)
        elif hasattr(kind, "__dataclass_fields__"):
            fields = {field.name: field.metadata for field in dataclasses.fields(kind)}
            static = [
                n for n, m in fields.items() if m.get("static") or not m.get("pytree_node", True)
            ]
            jax.tree_util.register_dataclass(kind, [n for n in fields if n not in static], static)
