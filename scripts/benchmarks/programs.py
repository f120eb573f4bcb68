"""Looking inside the batched program of a job, for `gpu.py` and for the tests."""

import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal

from jaxeda.core.compat import inner_jaxprs
from jaxeda.engine import loop
from jaxeda.engine.chunk import Chunk
from jaxeda.engine.compiled.compiler import for_chunk
from jaxeda.engine.compiled.layout import Layout
from jaxeda.engine.compiled.terms import Common, Terms, WithTerms
from jaxeda.engine.group import Group
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.kernels.lanes import on_path


def segment(
    job: ProblemJob, seeds: int, device: Any, shapes_only: bool = False, study: bool = False
) -> tuple[Any, tuple[Any, Any]]:
    """The engine's batched function for a segment, and arguments that run the whole job.

    With `study`, every lane holds its own rates, data and target, as cells that differ in all do.
    """
    algorithm = job.traced_algorithm
    numbers = np.arange(seeds)
    words = np.stack([0 * numbers, numbers], axis=1).astype(np.uint32)
    with on_path(True):
        start = jax.vmap(
            lambda seed: loop.start((algorithm, (job.search.space, None, job.criteria)), seed)
        )
        runs = (
            jax.eval_shape(start, words) if shapes_only else jax.device_get(jax.jit(start)(words))
        )
    chunk = Chunk.unspent(numbers, 0 * numbers, runs)
    layout = Layout(seeds, vmapped=True, batched=True, devices=(device,), threads=1, memory=0)
    shared = algorithm, job.objective, job.goal
    own = runs, chunk.allowance(*chunk.left(Group([job])))
    if not study:
        return for_chunk(loop.advance, layout), (shared, own)
    trees = [jax.tree.flatten(Terms([part]).whole_rows(chunk.jobs)) for part in shared]
    commons = tuple(Common([None] * len(rows), structure) for rows, structure in trees)
    return for_chunk(WithTerms(loop.advance), layout), (commons, ([rows for rows, _ in trees], own))


def equations(jaxpr: Any) -> Iterator[Any]:
    """All equations of a jaxpr, at any depth."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in inner_jaxprs(equation):
            yield from equations(inner)


def _has_condition_by_lane(equation: Any) -> bool:
    is_loop = equation.primitive.name == "while"
    return is_loop and equation.params["cond_jaxpr"].out_avals[0].ndim > 0


def loops_by_lane(jaxpr: Any) -> list[str]:
    """The loops with a condition for each lane. `vmap` selects over all that they carry."""
    loops = filter(_has_condition_by_lane, equations(jaxpr))
    return [str([variable.aval for variable in equation.outvars]) for equation in loops]


def _is_selection(jaxpr: Any, result: Any, old: Any) -> bool:
    """Whether `result` is chosen, element by element, between `old` and something else."""
    for equation in jaxpr.eqns:
        if not any(result is variable for variable in equation.outvars):
            continue
        sources = [i for i, variable in enumerate(equation.invars) if variable is old]
        if equation.primitive.name == "select_n":
            return bool(sources)
        if equation.primitive.name in ("jit", "closed_call"):
            (inner,) = inner_jaxprs(equation)
            made = inner.outvars[equation.outvars.index(result)]
            return any(_is_selection(inner, made, inner.invars[i]) for i in sources)
    return False


def selected_carries(jaxpr: Any, large: int) -> list[tuple[int, ...]]:
    """The shapes of carried arrays, of `large` or more elements, that a loop selects over."""
    found = []
    for equation in equations(jaxpr):
        if equation.primitive.name not in ("while", "scan"):
            continue
        closed = equation.params.get("body_jaxpr") or equation.params["jaxpr"]
        body = closed.jaxpr
        if equation.primitive.name == "while" and isinstance(body.outvars[0], Literal):
            continue  # `if_needed`: one pass, and only when a lane asks for it
        found += [
            old.aval.shape
            for old in body.invars
            if math.prod(old.aval.shape) >= large
            and any(_is_selection(body, new, old) for new in body.outvars)
        ]
    return found


def _waits_in(equation: Any) -> bool:
    """A choice of platform is a `cond` too, but one that the compiler makes."""
    name = equation.primitive.name
    return name == "while" or (name == "cond" and not equation.params.get("branches_platforms"))


def _plain(equation: Any, inputs: list[Any]) -> list[Any]:
    """Evaluate an equation that never waits. A custom derivative is of no concern here."""
    if equation.primitive.name == "custom_jvp_call":
        return _call(equation.params["call_jaxpr"], inputs, 0)[0]
    outputs = equation.primitive.bind(*inputs, **equation.params)
    return outputs if equation.primitive.multiple_results else [outputs]


def _call(closed: Any, arguments: list[Any], waits: Any) -> tuple[list[Any], Any]:
    """Evaluate a closed jaxpr, and add its waits for the host to `waits`."""
    jaxpr = closed.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(variable: Any) -> Any:
        return variable.val if isinstance(variable, Literal) else known[variable]

    for equation in jaxpr.eqns:
        inputs = [read(variable) for variable in equation.invars]
        inside = (e for inner in inner_jaxprs(equation) for e in equations(inner))
        if _waits_in(equation) or any(map(_waits_in, inside)):
            outputs, waits = _COUNTING[equation.primitive.name](equation, inputs, waits)
        else:
            outputs = _plain(equation, inputs)
        known.update(zip(equation.outvars, outputs, strict=True))
    return [read(variable) for variable in jaxpr.outvars], waits


def _while(equation: Any, inputs: list[Any], waits: Any) -> tuple[list[Any], Any]:
    """One wait for each pass, and one to leave."""
    params = equation.params
    for_condition = inputs[: params["cond_nconsts"]]
    for_body = inputs[len(for_condition) :][: params["body_nconsts"]]
    start = inputs[len(for_condition) + len(for_body) :]
    if _has_condition_by_lane(equation):
        raise ValueError("a loop has a condition for each lane; write it with lanes.repeat")
    return lax.while_loop(
        lambda carry: _call(params["cond_jaxpr"], for_condition + carry[0], 0)[0][0],
        lambda carry: _call(params["body_jaxpr"], for_body + carry[0], carry[1] + 1),
        (start, waits + 1),
    )


def _unstacked(outer: list[Any], inner: list[Any]) -> int:
    """How many variables of a scan have no axis for its passes."""
    return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))


def _scan(equation: Any, inputs: list[Any], waits: Any) -> tuple[list[Any], Any]:
    """A loop of known length makes no wait of its own."""
    params = equation.params
    body = params["jaxpr"].jaxpr
    carried = _unstacked(equation.outvars, body.outvars)
    constants = _unstacked(equation.invars, body.invars) - carried

    def step(carry: tuple[list[Any], Any], items: list[Any]) -> tuple[Any, list[Any]]:
        outputs, waits = _call(params["jaxpr"], inputs[:constants] + carry[0] + items, carry[1])
        return (outputs[:carried], waits), outputs[carried:]

    start, items = inputs[constants:][:carried], inputs[constants + carried :]
    (end, waits), stacked = lax.scan(
        step, (start, waits), items, length=params["length"], reverse=params["reverse"]
    )
    return end + stacked, waits


def _cond(equation: Any, inputs: list[Any], waits: Any) -> tuple[list[Any], Any]:
    """A branch counts as a wait, although a CUDA graph can keep some on the device."""
    branches = [lambda b=b: _call(b, inputs[1:], waits + 1) for b in equation.params["branches"]]
    return lax.switch(inputs[0], branches)


def _jit(equation: Any, inputs: list[Any], waits: Any) -> tuple[list[Any], Any]:
    return _call(equation.params["jaxpr"], inputs, waits)


_COUNTING = {"while": _while, "scan": _scan, "cond": _cond, "jit": _jit}


def waits_by_round(
    job: ProblemJob, seeds: int, rounds: int = 2000, study: bool = False
) -> list[int]:
    """Run the batched program on the CPU, and count how often a GPU would wait for the host.

    It ends with the job, or after `rounds`. The one wait that ends a segment is in no round.
    """
    advance, (shared, own) = segment(job, seeds, jax.devices("cpu")[0], study=study)
    closed, shapes = jax.make_jaxpr(advance, return_shape=True)(shared, own)
    rows, (runs, allowance) = own if study else ([], own)
    counted = jax.jit(lambda *arguments: _call(closed, jax.tree.leaves(arguments), jnp.int32(0)))
    allowance = allowance._replace(generations=np.ones(seeds, np.int32))
    found: list[int] = []
    while len(found) < rounds and allowance.evaluations.any():
        outputs, waits = jax.device_get(counted(shared, rows, runs, allowance))
        runs, spent = jax.tree.unflatten(jax.tree.structure(shapes), outputs)
        allowance = allowance._replace(evaluations=allowance.evaluations - spent.evaluations)
        found.append(int(waits) - 1)
    return found
