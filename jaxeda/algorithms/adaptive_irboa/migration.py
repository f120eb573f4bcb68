"""Reading the states of `AdaptiveIrBOA` from earlier checkpoints."""

import numpy as np

_GAUSSIAN = "descent.gaussian."


def from_version_1(saved: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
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
