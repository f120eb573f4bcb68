"""Reading the states of `AdaptiveIrBOA` from earlier checkpoints.

Arrays have one row for each run. A run goes on from the same Gaussian, the same best point and the
same pending batch. The phases that it lacked begin idle.
"""

import numpy as np

from jaxeda.algorithms.adaptive_irboa.ledger import LARGE, NEWTON, OPENING, PROBING, SCATTER, SMALL

Arrays = dict[str, np.ndarray]

_GAUSSIAN = "descent.gaussian."
_OLD_PHASES = np.array([SCATTER, LARGE, PROBING, SMALL])
_RENAMED = {
    "attempt.best": "best",
    "attempt.best_cost": "best_cost",
    "attempt.record_cost": "record_cost",
    "ledger.restarts": "restarts",
    "ledger.level": "restarts",
    "probing.cost_to_beat": "cost_to_beat",
    "descent.mean": _GAUSSIAN + "mean",
    "descent.scales": _GAUSSIAN + "scales",
    "descent.shape.scale_path": _GAUSSIAN + "scale_path",
    "descent.progress.average": _GAUSSIAN + "mean",
    "descent.progress.lowest_costs": "descent.lowest_costs",
    "descent.progress.idle": "descent.idle",
    "descent.progress.cost_spread": "descent.cost_spread",
}


def from_version_1(saved: Arrays) -> Arrays:
    """Version 1 holds the Gaussian in units of the box, with one scale for all variables."""
    lower, upper = saved["space.lower"], saved["space.upper"]
    width = upper - lower
    factor = saved[_GAUSSIAN + "factor"]
    lengths = np.linalg.norm(factor, axis=1)
    return saved | {
        "home.lower": lower,
        "home.upper": upper,
        "descent.width": width,
        _GAUSSIAN + "mean": lower + saved[_GAUSSIAN + "mean"] * width,
        _GAUSSIAN + "scales": saved[_GAUSSIAN + "scale"][:, None] * lengths * width,
        _GAUSSIAN + "factor": factor / lengths[:, None],
    }


def from_version_2(saved: Arrays, fresh: Arrays) -> Arrays:
    """Version 2 holds a dense factor, and all draws of a generation, which now begins again."""
    runs = np.arange(len(saved["phase"]))
    factor = saved[_GAUSSIAN + "factor"]
    z = saved["descent.z"][runs, saved["descent.filled"]]
    batch = z.shape[1]
    spent = np.zeros_like(fresh["ledger.spent"])
    spent[:, LARGE] = batch * saved["generation"]
    spent[:, SMALL] = np.maximum(spent[:, LARGE] / 2 - batch * saved["credit"], 0)
    known = saved | {new: saved[old] for new, old in _RENAMED.items()}
    known |= {
        "phase": _OLD_PHASES[saved["phase"]],
        "ledger.spent": spent,
        "attempt.origin": np.full(len(runs), LARGE),
        "descent.z": z,
        "descent.y": z @ factor,
        "descent.excess": saved["descent.excess"][runs, saved["descent.filled"]],
        "descent.shape.rows": np.tril(np.linalg.inv(factor).mT),
        "descent.shape.path": np.einsum("ri,rij->rj", saved[_GAUSSIAN + "shift_path"], factor),
        "descent.shape.families.dense": np.ones(len(runs), bool),
    }
    return {name: known.get(name, like).astype(like.dtype) for name, like in fresh.items()}


def from_version_3(saved: Arrays, fresh: Arrays) -> Arrays:
    """Version 3 holds an inverse Hessian, and asked for other differences.

    Such a search takes the costs of its batch as an opening, and begins again at its best point.
    """
    if "newton.inverse_hessian" in saved:
        saved = {name: array for name, array in saved.items() if not name.startswith("newton.")}
        saved["phase"] = np.where(saved["phase"] == NEWTON, OPENING, saved["phase"])
    return {name: saved.get(name, like).astype(like.dtype) for name, like in fresh.items()}


def upgraded(saved: Arrays, fresh: Arrays, version: int) -> Arrays:
    """The leaves of states that an earlier format holds, as today's states have them."""
    if version > 3:
        return saved
    if version == 3:
        return from_version_3(saved, fresh)
    return from_version_2(from_version_1(saved) if version == 1 else saved, fresh)
