"""Making one program of recorded functions that differ only in the numbers built into them.

A record holds single numbers and arrays of whole numbers as constants. Those in which several
records differ become inputs, and all others stay where the compiler can use them.
"""

import collections
from collections.abc import Collection, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal
from jax.tree_util import Partial

from jaxeda.core.compat import enable_x64
from jaxeda.objective.inspection.tracing import Record

# The number of a built-in input, or those of an equation and of its operand.
Place = int | tuple[int, int]


def _constants(record: Record, most_bytes: int) -> dict[Place, np.ndarray]:
    found: dict[Place, np.ndarray] = {
        place: array for place, array in record.built_in.items() if array.nbytes <= most_bytes
    }
    for number, equation in enumerate(record.jaxpr.eqns):
        for operand, atom in enumerate(equation.invars):
            dtype = getattr(atom.aval, "dtype", None)
            if isinstance(atom, Literal) and getattr(dtype, "kind", None) in ("f", "i", "u", "b"):
                found[number, operand] = np.asarray(atom.val, dtype)
    return found


def _with_inputs(record: Record, places: Collection[Place]) -> Record:
    """The record that takes these constants: first the operands, then the rest in their places."""
    jaxpr, equations = record.jaxpr, list(record.jaxpr.eqns)
    operands = [place for place in places if isinstance(place, tuple)]
    avals: list[Any] = [equations[number].invars[operand].aval for number, operand in operands]
    shapes = [jax.ShapeDtypeStruct(a.shape, a.dtype, weak_type=a.weak_type) for a in avals]
    with enable_x64(record.x64):
        variables = jax.make_jaxpr(lambda *_: None)(*shapes).jaxpr.invars
    for (number, operand), variable in zip(operands, variables, strict=True):
        atoms = list(equations[number].invars)
        atoms[operand] = variable
        equations[number] = equations[number].replace(invars=atoms)
    kept = {len(operands) + p: array for p, array in record.built_in.items() if p not in places}
    return record.rewritten(jaxpr.replace(invars=[*variables, *jaxpr.invars], eqns=equations), kept)


def _arguments(fn: Partial, taken: dict[Place, np.ndarray]) -> list[Any]:
    """What `_with_inputs` takes, from the arguments of a record and the constants taken from it."""
    record, given = fn.func, list(fn.args)
    assert isinstance(record, Record)
    still_built_in = 0
    for place in record.built_in:
        if place in taken:
            given.insert(place - still_built_in, taken[place])
        else:
            still_built_in += 1
    return [*(array for place, array in taken.items() if isinstance(place, tuple)), *given]


def with_shared_records(fns: Sequence[Partial], most_bytes: int) -> list[Partial]:
    """The same functions, of which as many as can share a record. Larger constants stay."""
    shared, kinds = list(fns), collections.defaultdict(list)
    by_length = collections.defaultdict(list)
    for number, fn in enumerate(fns):
        if isinstance(fn.func, Record) and not fn.func.calls_back:
            by_length[len(fn.func.jaxpr.eqns)].append((number, fn.func))
    for own in by_length.values():
        for number, record in own if len({record for _, record in own}) > 1 else ():
            constants = _constants(record, most_bytes)
            kinds[_with_inputs(record, constants), tuple(constants)].append(
                (number, record, constants)
            )
    for own_kind in kinds.values():
        _, first, firsts = own_kind[0]
        varying = [p for p in firsts if len({each[p].tobytes() for _, _, each in own_kind}) > 1]
        if varying:
            record = _with_inputs(first, varying)
            for number, _, constants in own_kind:
                taken = {place: constants[place] for place in varying}
                shared[number] = Partial(record, *_arguments(fns[number], taken))
    return shared
