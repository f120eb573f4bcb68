"""Why a function cannot be compiled, in the words of someone who has never used JAX."""

import os
import traceback

import jax

from jaxeda.objective.inspection.captures import is_library

_BY_ERROR = {
    jax.errors.TracerBoolConversionError: "it decides on a value, as if, min and max do",
    jax.errors.TracerArrayConversionError: "it hands its point to NumPy or to code built on it",
    jax.errors.TracerIntegerConversionError: "it takes a count or a place in a list from its point",
    jax.errors.NonConcreteBooleanIndexError: "it picks entries of an array by their values",
    jax.errors.ConcretizationTypeError: "it needs plain numbers, as float and the math module do",
}


def cause_of(failure: BaseException) -> str:
    """The cause of an error that only tracing has raised, with the user's line if there is one."""
    cause = next((text for kind, text in _BY_ERROR.items() if isinstance(failure, kind)), None)
    if cause is None:
        in_place = "immutable" in str(failure)
        cause = "it changes an array in place" if in_place else "it needs plain numbers or arrays"
    frames = [f for f in traceback.extract_tb(failure.__traceback__) if not is_library(f.filename)]
    if not frames:
        return cause
    return f"{cause} (line {frames[-1].lineno} of {os.path.basename(frames[-1].filename)})"
