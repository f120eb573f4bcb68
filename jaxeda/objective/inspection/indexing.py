"""Finding constant indices that lie outside their array. JAX would clamp them and go on."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import lax
from jax.extend.core import Literal

from jaxeda.core.compat import inner_jaxprs


def _broadcast(array: Any, *, shape: Any, broadcast_dimensions: Any, **_: Any) -> Any:
    new_axes = [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]
    return np.broadcast_to(np.expand_dims(array, new_axes), shape)


# The operations by which JAX makes an index from the numbers that the user wrote.
_FOLDED: dict[str, Callable[..., Any]] = {
    "add": lambda a, b, **_: a + b,
    "sub": lambda a, b, **_: a - b,
    "mul": lambda a, b, **_: a * b,
    "lt": lambda a, b, **_: a < b,
    "select_n": lambda which, *cases, **_: np.choose(np.asarray(which, int), cases),
    "convert_element_type": lambda a, *, new_dtype, **_: np.asarray(a).astype(new_dtype),
    "device_put": lambda a, *_, **__: a,
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *parts, dimension, **_: np.concatenate(parts, dimension),
    "iota": lambda *, shape, dimension, **_: np.indices(shape)[dimension],
}
_LARGEST = 100_000


def _require_inside(indices: Any, size: int, axis: int) -> None:
    """JAX has already added the size to negative indices."""
    indices = np.asarray(indices)
    for index in indices[(indices < 0) | (indices >= size)][:1]:
        raise IndexError(
            f"in the objective, index {index - size if index < 0 else index} is out of bounds "
            f"for axis {axis} with size {size}"
        )


def _check(equation: Any, inputs: list[Any]) -> None:
    name, params = equation.primitive.name, equation.params
    if name == "dynamic_slice":
        starts = dict(enumerate(inputs[1:]))
    elif name == "gather" and params["mode"] == lax.GatherScatterMode.PROMISE_IN_BOUNDS:
        axes = () if inputs[1] is None else params["dimension_numbers"].start_index_map
        starts = {axis: inputs[1][..., column] for column, axis in enumerate(axes)}
    else:
        return
    for axis, start in starts.items():
        if start is not None and params["slice_sizes"][axis] == 1:
            _require_inside(start, equation.invars[0].aval.shape[axis], axis)


def _is_index_like(variable: Any) -> bool:
    aval = variable.aval
    return getattr(getattr(aval, "dtype", None), "kind", "") in ("i", "u", "b") and (
        aval.size <= _LARGEST
    )


def require_valid_indices(jaxpr: Any, constants: list[Any] | None = None) -> None:
    """Raise an IndexError for a read at a constant index outside its array."""
    given = zip(jaxpr.constvars, constants or (), strict=False)
    known = {variable: np.asarray(value) for variable, value in given if _is_index_like(variable)}

    def read(variable: Any) -> Any:
        if not _is_index_like(variable):
            return None
        return np.asarray(variable.val) if isinstance(variable, Literal) else known.get(variable)

    for equation in jaxpr.eqns:
        inputs = [read(variable) for variable in equation.invars]
        _check(equation, inputs)
        fold = _FOLDED.get(equation.primitive.name)
        if fold and all(i is not None for i in inputs) and _is_index_like(equation.outvars[0]):
            with np.errstate(over="ignore"):
                known[equation.outvars[0]] = fold(*inputs, **equation.params)
        for inner in inner_jaxprs(equation):
            require_valid_indices(inner)
