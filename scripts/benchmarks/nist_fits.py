"""NIST's 27 certified nonlinear regressions (Statistical Reference Datasets), from their files."""

import dataclasses
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy import arctan, cos, exp, pi, sin

_FIRST_DATA_LINE = 61


def _rise(b, x):
    return b[0] * (1 - exp(-b[1] * x))


def _chwirut(b, x):
    return exp(-b[0] * x) / (b[1] + b[2] * x)


def _seasons(b, x):
    cycles = (12, b[1], b[2]), b[3:6], b[6:9]
    return b[0] + sum(c * cos(2 * pi * x / t) + s * sin(2 * pi * x / t) for t, c, s in cycles)


def _peaks(b, x):
    return b[0] * exp(-b[1] * x) + sum(
        a * exp(-(((x - m) / w) ** 2)) for a, m, w in (b[2:5], b[5:])
    )


def _rational(b, x):
    above, below = np.split(b, [len(b) // 2 + 1])
    return np.polyval(above[::-1], x) / (1 + x * np.polyval(below[::-1], x))


def _decays(b, x):
    return b[0] * exp(-b[1] * x) + b[2] * exp(-b[3] * x) + b[4] * exp(-b[5] * x)


MODELS = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": _rise,
    "Chwirut1": _chwirut,
    "Chwirut2": _chwirut,
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _seasons,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1": _peaks,
    "Gauss2": _peaks,
    "Gauss3": _peaks,
    "Hahn1": _rational,
    "Kirby2": _rational,
    "Lanczos1": _decays,
    "Lanczos2": _decays,
    "Lanczos3": _decays,
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": _rise,
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x, heat: b[0] - b[1] * x * exp(-b[2] * heat),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
    "Thurber": _rational,
}
TUNING = list(MODELS)[::2]  # the other files had no part in choosing any setting


@dataclasses.dataclass(frozen=True)
class Fit:
    name: str
    model: Callable[..., np.ndarray]
    observed: np.ndarray
    predictors: np.ndarray
    starts: np.ndarray  # (2, parameters)
    solved_at: float  # a sum of squares

    def residuals(self, parameters: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.model(parameters, *self.predictors) - self.observed

    def squares(self, parameters: np.ndarray) -> float:
        residuals = self.residuals(parameters)
        with np.errstate(all="ignore"):
            return float(residuals @ residuals)


def read_fit(folder: Path, name: str) -> Fit:
    """The fit in NIST's file, whose certified parameters must give its certified sum."""
    path = folder / f"{name}.dat"
    try:
        text = path.read_text("ascii")
        rows = np.array(re.findall(r"^ *b\d+ *= *(\S+) +(\S+) +(\S+) +\S+ *$", text, re.M), float)
        (certified,) = map(float, re.findall(r"Residual Sum of Squares: *(\S+)", text))
        observed, *predictors = np.loadtxt(text.splitlines()[_FIRST_DATA_LINE - 1 :]).T
        observed = np.log(observed) if name == "Nelson" else observed
        solved_at = certified * (1 + 1e-6) + 1e-14 * (name == "Lanczos1")
        fit = Fit(name, MODELS[name], observed, np.array(predictors), rows.T[:2], solved_at)
        found = fit.squares(rows[:, 2])
    except (ValueError, IndexError, TypeError) as error:
        raise ValueError(f"{path} is not NIST's file of that name: {error}") from None
    if not abs(found - certified) <= solved_at - certified:
        raise ValueError(f"{path} certifies the sum {certified}, but its data give {found}")
    return fit
