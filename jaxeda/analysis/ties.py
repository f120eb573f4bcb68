"""Values that differ only by rounding are equal, wherever the runs have ended."""

import dataclasses

import numpy as np

from jaxeda.analysis.sources import Rivals
from jaxeda.engine.result import Result

# How far rounding may move a value, in steps between neighbouring floats.
_STEPS = {"float64": 512, "float32": 16}
_STEPS_AFTER_CANCELLATION = 16


def _finest_step(values: np.ndarray) -> float:
    """The largest power of two of which all these values, none of them 0, are multiples."""
    fractions, exponents = np.frexp(np.abs(values))
    digits = np.ldexp(fractions, 53).astype(np.int64)
    return float(np.ldexp((digits & -digits).astype(float), exponents - 53).min())


def _tolerances(values: np.ndarray, typical: float, precision: str) -> np.ndarray:
    """For finite values of a function that is of the `typical` size away from its minima.

    Near 0 a share of the value says too little. Rounding the point then moves the value by the
    square of a share, and the difference of two large terms keeps their coarse steps.
    """
    finfo = np.finfo(precision)
    if np.all((values == np.round(values)) & (abs(values) < 2.0**finfo.nmant)):
        return np.zeros(len(values))
    share, step = _STEPS[precision] * float(finfo.eps), _finest_step(values[values != 0])
    has_cancelled = step <= float(finfo.eps) * typical * _STEPS_AFTER_CANCELLATION
    near_zero = max(share**2 * typical, _STEPS_AFTER_CANCELLATION * step * has_cancelled)
    return np.maximum(share * abs(values), near_zero)


def levelled(values: np.ndarray, typical: float = 0.0, precision: str = "float64") -> np.ndarray:
    """The values, with the lowest of each series of close neighbours in place of all of it.

    >>> levelled(np.array([0.3, 0.1 + 0.2, 0.31, np.inf])).tolist()
    [0.3, 0.3, 0.31, inf]
    """
    values, is_finite = values.astype(float), np.isfinite(values)
    distinct, places = np.unique(values[is_finite], return_inverse=True)
    if len(distinct) > 1:
        is_new = np.append(True, np.diff(distinct) > _tolerances(distinct, typical, precision)[1:])
        values[is_finite] = distinct[is_new][np.cumsum(is_new) - 1][places]
    return values


def precision_of(rivals: Rivals) -> str:
    """The lowest in which any of them ran."""
    return min(result.description["options"]["precision"] for result in rivals.values())


def with_ties(rivals: Rivals) -> dict[str, Result]:
    """The results on one problem with `levelled` best values."""
    starts = np.concatenate([result.history.best_value[:, 0] for result in rivals.values()])
    starts = abs(starts[np.isfinite(starts)])
    typical = float(np.median(starts)) if len(starts) else 0.0
    values = [result.best_value for result in rivals.values()]
    level = levelled(np.concatenate(values), typical, precision_of(rivals))
    parts = np.split(level, np.cumsum([len(own) for own in values])[:-1])
    return {
        label: dataclasses.replace(result, best_value=own)
        for (label, result), own in zip(rivals.items(), parts, strict=True)
    }
