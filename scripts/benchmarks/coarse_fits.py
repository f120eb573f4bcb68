"""Fits whose values have few digits or now and then fail, as those of simulators do."""

import dataclasses
import zlib
from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp

TIMES = np.linspace(0.1, 6, 40)
SOLVED = 1e-3  # of the least sum of squares


def _wave(p):
    return p[0] * np.exp(-p[1] * TIMES) * np.cos(p[2] * TIMES + p[3])


def _two_decays(p):
    return p[0] * np.exp(-p[1] * TIMES) + p[2] * np.exp(-p[3] * TIMES)


def _growth(p):
    return p[0] / (1 + np.exp(-p[1] * (TIMES - p[2])))


def _peak(p):
    return p[0] / (1 + ((TIMES - p[1]) / p[2]) ** 2) + p[3] + p[4] * TIMES


def _dose(p):
    return p[0] + (p[1] - p[0]) / (1 + (p[2] / TIMES) ** p[3])


def _two_tones(p):
    return p[0] * np.sin(p[1] * TIMES + p[2]) + p[3] * np.sin(p[4] * TIMES + p[5])


def _pendulum(p, rtol=1e-11):
    def slopes(_, y):
        return y[1], -p[0] * np.sin(y[0]) - p[1] * y[1]

    found = solve_ivp(slopes, (0, 6), [p[2], 0], t_eval=TIMES, rtol=rtol, atol=rtol / 100)
    return found.y[0] if found.success else np.full(len(TIMES), np.nan)


# Each model with its true parameters. The first two were in view while the search was tuned.
MODELS = {
    "damped wave": (_wave, [2.0, 0.4, 3.0, 0.5]),
    "two decays": (_two_decays, [3.0, 2.5, 1.0, 0.3]),
    "growth": (_growth, [120.0, 1.5, 2.8]),
    "peak on a slope": (_peak, [5.0, 3.1, 0.6, 1.0, 0.2]),
    "dose and response": (_dose, [0.02, 0.9, 2.0, 3.0]),
    "two tones": (_two_tones, [1.0, 1.1, 0.4, 0.6, 2.3, 1.0]),
}
PENDULUM = _pendulum, [4.0, 0.3, 1.2]


def printed(values, digits: int):
    """The numbers as a program prints them."""
    return np.array([float(f"{value:.{digits - 1}e}") for value in np.ravel(values)])


@dataclasses.dataclass(frozen=True)
class Fit:
    """A model with data that err by 1 %, and a start that errs by up to 25 %."""

    model: Callable[..., np.ndarray]
    data: np.ndarray
    start: np.ndarray

    def residuals(self, p):
        with np.errstate(all="ignore"):
            return self.model(p) - self.data

    def squares(self, curve) -> float:
        with np.errstate(all="ignore"):
            return float(np.sum((curve - self.data) ** 2))

    def exact(self, p) -> float:
        with np.errstate(all="ignore"):
            return self.squares(self.model(p))


def fit_of(model, truth, seed: int) -> Fit:
    random, curve = np.random.default_rng(seed), model(np.array(truth))
    data = curve + 0.01 * np.ptp(curve) * random.normal(size=len(curve))
    return Fit(model, data, truth * random.uniform(0.75, 1.25, len(truth)))


def _fails(p) -> bool:
    return zlib.crc32(np.asarray(p, float).tobytes()) % 20 == 0


# How a simulator may give the sum of squares of a fit at a point.
FLAWS = {
    "exact": Fit.exact,
    "sum in 5 digits": lambda fit, p: printed(fit.exact(p), 5)[0],
    "sum in 6 digits": lambda fit, p: printed(fit.exact(p), 6)[0],
    "curve in 5 digits": lambda fit, p: fit.squares(printed(fit.model(p), 5)),
    "curve in 6 digits": lambda fit, p: fit.squares(printed(fit.model(p), 6)),
    "float32": lambda fit, p: float(np.float32(fit.exact(np.float32(p).astype(float)))),
    "NaN in 1 of 20": lambda fit, p: np.nan if _fails(p) else fit.exact(p),
}
SOLVER_FLAWS = {
    "exact": Fit.exact,
    "rtol=1e-5": lambda fit, p: fit.squares(fit.model(p, 1e-5)),
    "rtol=1e-4": lambda fit, p: fit.squares(fit.model(p, 1e-4)),
}
