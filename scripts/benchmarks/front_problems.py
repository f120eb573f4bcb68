"""pymoo's problems with constraints or three objectives, on which `fronts.py` compares."""

from typing import Any

import numpy as np

import jaxeda

_TEN, _TWELVE = {"n_var": 10}, {"n_var": 12, "n_obj": 3}
# By name, the arguments of `pymoo.problems.get_problem`.
TUNED_ON: dict[str, dict[str, int]] = {
    **{name: {} for name in ("osy", "tnk", "welded_beam", "truss2d", "carside")},
    **dict.fromkeys(("dtlz2", "dtlz4", "dtlz7", "c2dtlz2", "c3dtlz4", "wfg1", "wfg4"), _TWELVE),
    **dict.fromkeys(("mw1", "mw3"), _TEN),
}
HELD_OUT: dict[str, dict[str, int]] = {
    **{name: {} for name in ("bnh", "srn", "ctp1", "ctp6")},
    **dict.fromkeys(("mw2", "mw7", "mw14"), _TEN),
    **dict.fromkeys(("dtlz5", "dtlz6", "wfg2", "wfg6", "wfg7", "wfg9"), _TWELVE),
}


def pymoo_problem(name: str) -> Any:
    """DTLZ has its best points at the box's centre, so each variable is bent to move them."""
    from pymoo.problems import get_problem

    problem = get_problem(name, **(TUNED_ON | HELD_OUT)[name])
    if "dtlz" in name:
        evaluate, bend = problem._evaluate, np.resize([0.5, -0.5], problem.n_var)
        problem._evaluate = lambda x, *rest, **more: evaluate(x + bend * x * (1 - x), *rest, **more)
    return problem


def as_problem(theirs: Any) -> jaxeda.Problem:
    """It is called as plain Python."""
    parts = ["F", "G"] if theirs.n_ieq_constr else ["F"]
    return jaxeda.Problem(
        lambda points: theirs.evaluate(points, return_values_of=parts),
        jaxeda.Box(theirs.xl, theirs.xu),
        objectives=theirs.n_obj,
        constraints=theirs.n_ieq_constr,
        vectorized=True,
        host=True,
    )
