"""A problem from an outside program, with variables that are given as text."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

from jaxeda.cli.own_function import SPACE_FLAGS, space_of
from jaxeda.core import checks
from jaxeda.objective.directions import checked_objectives, directions_of
from jaxeda.objective.problem import Problem
from jaxeda.objective.programs import Program
from jaxeda.spaces.mixed import Mixed
from jaxeda.spaces.variables import Choice, Integer, Real, Variable

_FORMS = "rate=0.001:1:log, depth=1:30:int, heat=20:90:0.5 for steps, or kind=a,b,c"


def _variable(text: str) -> Variable:
    if "," in text or ":" not in text:
        return Choice(text.split(","))
    lower, upper, *words = text.split(":")
    steps = [float(word) for word in words if word not in ("int", "log")]
    if len(steps) > ("int" not in words):
        raise ValueError(text)
    if "int" in words:
        return Integer(int(lower), int(upper), "log" in words)
    return Real(float(lower), float(upper), "log" in words, *steps)


def _named(texts: Sequence[str]) -> Mixed:
    variables = {}
    for text in texts:
        name, _, rest = text.partition("=")
        if name in variables:
            raise ValueError(f"--variable names {name} twice")
        try:
            if not (name and rest):
                raise ValueError(text)
            variables[name] = _variable(rest)
        except ValueError:
            raise ValueError(f"--variable takes forms such as {_FORMS}; got {text!r}") from None
    return Mixed(variables)


def program_problem(
    template: str, variables: Sequence[str], constraints: int, arguments: Mapping[str, Any], x0: Any
) -> Problem:
    """`arguments` are those that a bare function takes for its space and its direction."""
    for name in arguments:
        checks.one_of(
            "argument of a program:",
            name,
            (*SPACE_FLAGS, "maximize", "objectives", "host"),
        )
    box = [arguments.get(name) for name in SPACE_FLAGS]
    if variables and any(box):
        raise ValueError("give --variable, or else --bounds, --bits or --permutation")
    if not (variables or any(box) or x0):
        raise ValueError(
            "--program needs its variables: give --variable, --bounds, --bits or --permutation"
        )
    space = _named(variables) if variables else space_of(*box, x0=x0)
    names = (
        list(space.variables) if isinstance(space, Mixed) else [f"x{i}" for i in range(space.dim)]
    )
    maximize = arguments.get("maximize", False)
    objectives = checked_objectives(arguments.get("objectives", 1), maximize)
    constraints = checks.whole_number("--constraints", constraints, minimum=0)
    program = Program.of(template, names, constraints, len(directions_of(objectives, maximize)))
    first = program.words[0]
    if "{" not in first and not shutil.which(first):
        raise ValueError(f"--program: {first} is not found, or cannot be run")
    nature: Any = {"objectives": objectives, "constraints": constraints}
    return Problem(program, space, maximize, host=True, name=PurePath(first).name, **nature)
