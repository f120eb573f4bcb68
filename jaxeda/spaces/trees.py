"""The space of all pytrees that have the shapes and dtypes of a given one."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.core.plain_data import TEXT, to_plain
from jaxeda.spaces.box import Box
from jaxeda.spaces.structured import Structured


def is_tree(x0: Any, has_bounds: bool) -> bool:
    """Whether a start is a pytree, and not a point or rows of points.

    A list of arrays of one shape could be either. Beside bounds, it is taken as rows.
    """
    if x0 is None or jax.tree_util.all_leaves([x0]):
        return False
    if type(x0) not in (list, tuple):  # a NamedTuple of numbers, beside bounds, is a point
        return not (has_bounds and isinstance(x0, tuple) and _is_table(x0))
    holds_arrays = any(getattr(leaf, "ndim", 0) for leaf in jax.tree.leaves(x0))
    if holds_arrays:
        return not (has_bounds and _is_table(x0))
    return not all(
        isinstance(item, list | tuple) or jax.tree_util.all_leaves([item]) for item in x0
    )


def _is_table(x0: Any) -> bool:
    try:
        return np.asarray(x0, np.float64).ndim <= 2
    except (TypeError, ValueError):
        return False


def _array_of(path: Any, leaf: Any) -> np.ndarray:
    """A Python number is a real variable, even if it was written without a decimal point."""
    try:
        array = np.asarray(leaf, float if type(leaf) is int else None)
    except TypeError:  # such as a random key
        array = np.asarray(None)
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer, bool)):
        where = jax.tree_util.keystr(path)
        raise ValueError(f"x0{where} must be an array of real numbers, got {leaf!r:.200}")
    return array


def _range_of(dtype: np.dtype) -> tuple[float, float]:
    """The values that a type holds, and that float64 tells apart."""
    if dtype.kind == "b":
        return 0, 1
    if dtype.kind in "iu":
        return max(np.iinfo(dtype).min, -(2**53)), min(np.iinfo(dtype).max, 2**53)
    return -math.inf, math.inf


@dataclasses.dataclass(frozen=True)
class AsTree:
    """Cuts rows of numbers into the leaves of a pytree."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    dtypes: tuple[np.dtype, ...]

    def __call__(self, rows: Any) -> Any:
        """Leading axes of the rows become leading axes of all leaves."""
        is_traced = isinstance(rows, Array)
        leaves, start = [], 0
        for shape, dtype in zip(self.shapes, self.dtypes, strict=True):
            part = rows[..., start : start + math.prod(shape)].reshape(rows.shape[:-1] + shape)
            start += math.prod(shape)
            with np.errstate(invalid="ignore", over="ignore"):
                leaves.append(
                    part.astype(jax.dtypes.canonicalize_dtype(dtype) if is_traced else dtype)
                )
        return jax.tree.unflatten(self.structure, leaves)


class Tree(Structured):
    """The variables are the entries of the leaves, in JAX's order of the leaves.

    Args:
        like: A pytree of arrays. Those of integers or booleans are integer variables.
        box: Bounds on all the variables, if there are any.
    """

    def __init__(self, like: Any, box: Box | None = None) -> None:
        named, structure = jax.tree.flatten_with_path(like)
        leaves = [_array_of(path, leaf) for path, leaf in named]
        self._paths = [jax.tree_util.keystr(path) for path, _ in named]
        self._sizes = [leaf.size for leaf in leaves]
        self._form = AsTree(
            structure, *(tuple(getattr(a, n) for a in leaves) for n in ("shape", "dtype"))
        )
        dim = sum(self._sizes)
        if not dim:
            raise ValueError("x0 is empty")
        box = Box(None, None, dim) if box is None else box
        if box.dim != dim:
            raise ValueError(f"x0 holds {dim} numbers, but the bounds are for {box.dim}")
        lowest, highest = np.repeat([_range_of(a.dtype) for a in leaves], self._sizes, axis=0).T
        integer = np.isfinite(highest) | box.integer
        lower, upper = np.maximum(box.lower, lowest), np.minimum(box.upper, highest)
        super().__init__(lower, upper, bounded=box.bounded, integer=integer)

    def __repr__(self) -> str:
        return f"a pytree of {self.dim} numbers"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and self.form == other.form and self._same_bounds(other)

    def __hash__(self) -> int:
        return hash(self.form)

    def _same_bounds(self, other: Box) -> bool:
        return Box.__repr__(self) == Box.__repr__(other)

    def name_of(self, place: int) -> str:
        leaf = int(np.searchsorted(np.cumsum(self._sizes), place, side="right"))
        return f"entry {place - sum(self._sizes[:leaf])} of {self._paths[leaf]}"

    @property
    def form(self) -> AsTree:
        return self._form

    @property
    def lacks_bound(self) -> np.ndarray:
        """A wide integer has only the bounds of its type."""
        return self.width >= 2**32 - 1

    def _stated_ends(self) -> np.ndarray:
        ends = super()._stated_ends()
        return np.where(np.abs(ends) >= 2**31 - 1, 0, ends)

    @property
    def default_precision(self) -> str:  # type: ignore[override]
        """float32 if it holds floats, and none that is wider."""
        sizes = [dtype.itemsize for dtype in self.form.dtypes if dtype.kind not in "biu"]
        return "float32" if max(sizes, default=8) <= 4 else "float64"

    def describe(self) -> dict[str, Any]:
        tree = _describe_node(self.point(np.zeros(self.dim)))
        return super().describe() | {"kind": "Tree", "tree": tree}

    def rows_of(self, name: str, given: Any) -> Any:
        return self._rows_of(name, given, np)

    def traced_rows(self, name: str, given: Any) -> Any:
        return self._rows_of(name, given, jnp)

    def _rows_of(self, name: str, given: Any, xp: Any) -> Any:
        leaves, structure = jax.tree.flatten(given)
        if structure != self.form.structure:
            if is_tree(given, has_bounds=True):
                raise ValueError(f"{name} must have the structure {self.form.structure}")
            return given
        parts = []
        for path, leaf, shape in zip(self._paths, leaves, self.form.shapes, strict=True):
            if np.shape(leaf) not in ((), shape):
                raise ValueError(f"{name}{path} must have shape {shape}, got {np.shape(leaf)}")
            parts.append(xp.broadcast_to(xp.asarray(leaf, float), shape).ravel())
        return xp.concatenate(parts)

    def traced_point(self, row: Array) -> Any:
        return self.form(row)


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
