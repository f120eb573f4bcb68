"""From a function of a chunk of runs to a program on the chunk's devices."""

import functools
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxeda.core.compat import Effort, cpu_options, single_device_sharding
from jaxeda.core.machine import require_memory
from jaxeda.core.waits import result_of
from jaxeda.engine.compiled import cache
from jaxeda.engine.compiled.cache import Executable
from jaxeda.engine.compiled.layout import Layout
from jaxeda.engine.evaluation import ROWS, shared_among
from jaxeda.kernels.arrays import as_arrays, take
from jaxeda.kernels.lanes import on_path

_SPLIT, _WHOLE = PartitionSpec("runs"), PartitionSpec()


def _sharding(layout: Layout, spec: PartitionSpec) -> Any:
    if len(layout.devices) == 1:
        return single_device_sharding(layout.devices[0])  # a call with it costs less
    return NamedSharding(
        Mesh(np.array(layout.devices).reshape(-1, layout.sharers), ("runs", ROWS)), spec
    )


def in_all_lanes(fn: Callable[[Any, Any], Any], layout: Layout, shared: Any, own: Any) -> Any:
    """`fn(shared, row)` for each row of `own`."""
    one = functools.partial(fn, shared)
    if layout.lanes == 1:
        return jax.tree.map(lambda leaf: leaf[None], one(take(own, 0)))
    return jax.vmap(one)(own) if layout.vmapped else jax.lax.map(one, own)


def for_chunk(fn: Callable[..., Any], layout: Layout, over: Any = in_all_lanes) -> Any:
    """`fn(shared, own)` for a chunk: `own` has one row for each run, and `over` goes over them."""

    def chunk(shared: Any, own: Any) -> Any:
        with on_path(layout.batched), shared_among(layout.sharers):
            return over(fn, layout, shared, own)

    if len(layout.devices) == 1:
        return chunk
    # Each device runs its own loop over its own lanes, and waits only for those that share them.
    mesh, specs = _sharding(layout, _SPLIT).mesh, (_WHOLE, _SPLIT)
    return jax.shard_map(chunk, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)


def on_devices(layout: Layout, tree: Any, shared: bool = False, copy: bool = False) -> list[Any]:
    """The leaves of a pytree as a program takes them. Only a `copy` may be donated."""
    sharding = _sharding(layout, _WHOLE if shared else _SPLIT)
    return list(jax.device_put(jax.tree.leaves(tree), sharding, may_alias=not copy))


class Compiler:
    """Compiles for one layout. `on_miss` is called before anything has to be traced."""

    def __init__(self, layout: Layout, on_miss: Callable[[], None]) -> None:
        self.layout, self.on_miss = layout, on_miss

    def begin(
        self,
        fn: Callable[..., Any],
        shared: Any,
        own: Any,
        effort: Effort,
        over: Any = in_all_lanes,
        donated: int = 0,
        shared_name: Any = None,
    ) -> "Function":
        """Begin to compile `for_chunk(fn)`, for arguments shaped like `own`.

        Args:
            donated: How many of the last leaves of `own` the program may overwrite.
            shared_name: Plain data that determines `shared`, if that holds the user's code.
        """
        layout, shared = self.layout, as_arrays(shared)
        leaves, structure = jax.tree.flatten((shared, own))
        whole = [_sharding(layout, _WHOLE)] * len(jax.tree.leaves(shared))
        split = _sharding(layout, _SPLIT)

        def chunk(*arrays: Any) -> list[Any]:
            arguments = jax.tree.unflatten(structure, arrays)
            return jax.tree.leaves(for_chunk(fn, layout, over)(*arguments))

        def lower() -> Any:
            jitted = jax.jit(
                chunk,
                in_shardings=(*whole, *[split] * (len(leaves) - len(whole))),
                out_shardings=split,
                donate_argnums=range(len(leaves) - donated, len(leaves)),
                keep_unused=True,  # or two programs that read other inputs could have one text
            )
            return jitted.lower(*(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves))

        lanes = layout.lanes, layout.vmapped, layout.batched, layout.sharers
        form = fn, over, lanes, effort.name, donated, cache.signature(own)
        key = *form, cache.signature(shared)
        recipe = cache.Recipe(
            key=key,
            portable_key=key if shared_name is None else (*form, shared_name),
            lower=lower,
            inputs=len(leaves),
            options=cpu_options(effort) if layout.devices[0].platform == "cpu" else {},
            devices=layout.devices,
        )
        program = cache.program_for(recipe, self.on_miss)
        return Function(program, on_devices(layout, shared, shared=True), layout.memory)


class Function:
    """A program that may still be compiling, with the arguments that all runs share."""

    def __init__(self, program: Future[Executable], shared: list[Any], memory: int) -> None:
        self._program, self._shared, self._memory = program, shared, memory

    @property
    def name(self) -> str | None:
        """What determines it in any process, if anything does."""
        return result_of(self._program).name

    def finished(self) -> Callable[..., list[Any]]:
        """Wait for it. It maps the leaves of `own` to those of the results."""
        program = result_of(self._program)
        remedy = "Lower chunk_size or population_size."
        require_memory("One chunk of runs", program.bytes, remedy, self._memory)
        return functools.partial(program.call, *self._shared)
