"""Gaussian processes, and points that promise the most by them (Jones et al. 1998)."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Kernel = Callable[[np.ndarray, np.ndarray], np.ndarray]

_TINY = 1e-300


@functools.cache
def _libraries() -> Any:
    """SciPy has a BLAS of its own, which must be loaded to be found."""
    import scipy.linalg  # noqa: F401
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def on_small_matrices() -> Iterator[None]:
    """A block in one thread, since more would fight the workers for the cores."""
    with _libraries().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield


def squared_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(n, m) between (n, d) and (m, d) points."""
    squares = np.einsum("ij,ij->i", first, first)[:, None] + np.einsum("ij,ij->i", second, second)
    return np.maximum(squares - 2 * (first @ second.T), 0)


def matern(squares: np.ndarray) -> np.ndarray:
    """The correlation of order 5/2 at squared distances."""
    r = np.sqrt(5 * squares)
    return (1 + r + r * r / 3) * np.exp(-r)


def cholesky(covariance: np.ndarray) -> np.ndarray | None:
    """Its lower factor, or None if rounding has left it none."""
    from scipy.linalg import lapack

    factor, fault = lapack.dpotrf(covariance, lower=True)
    return None if fault or not np.isfinite(factor.diagonal()).all() else factor


def inverse_of(factor: np.ndarray | None) -> np.ndarray:
    """That of a Cholesky factor, which whitens values."""
    from scipy.linalg import lapack

    return lapack.dtrtri(factor, lower=True)[0]


def misfit(factor: np.ndarray, values: np.ndarray) -> float:
    """Minus the log likelihood of (n,) values, under the variance that suits them best."""
    from scipy.linalg import blas

    white = blas.dtrsv(factor, values, lower=True)
    return len(values) / 2 * math.log(white @ white + _TINY) + np.log(factor.diagonal()).sum()


class Kriging:
    """One process for the cost and one for each constraint, with the same kernel.

    Args:
        prior: The kernel between each of some points and itself.
        whitening: That of the kernel between the points, with its noise.
        table: (n, 1 + m).
        means: (1 + m,) what is expected far from all points.
    """

    def __init__(
        self,
        kernel: Kernel,
        prior: Callable[[np.ndarray], np.ndarray],
        points: np.ndarray,
        whitening: np.ndarray,
        table: np.ndarray,
        means: np.ndarray,
    ) -> None:
        self._kernel, self._prior, self._points, self._whitening = kernel, prior, points, whitening
        self._means, self._white = means, whitening @ (table - means)
        self._weights = whitening.T @ self._white
        self._spreads = np.sqrt(np.mean(self._white**2, axis=0)) + 1e-150
        is_feasible = (table[:, 1:] <= 0).all(axis=1)
        self._best = table[is_feasible, 0].min(initial=np.inf)

    def costs(self, points: np.ndarray) -> np.ndarray:
        """(n,) the expected ones."""
        return self._kernel(points, self._points) @ self._weights[:, 0] + self._means[0]

    def _posterior(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        explained = self._kernel(points, self._points) @ self._whitening.T
        variances = self._prior(points) - np.einsum("ij,ij->i", explained, explained)
        return explained @ self._white + self._means, variances, explained

    def forecast(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The expected cost of each point, its standard error, and its promise.

        That is the log of the expected improvement, times the chance of being feasible.
        """
        means, variances, _ = self._posterior(points)
        errors = np.sqrt(np.maximum(variances, 0)) * self._spreads[0]
        return means[:, 0], errors, self._promise(means, variances, self._best)

    def _promise(self, means: np.ndarray, variances: np.ndarray, best: float) -> np.ndarray:
        from scipy.special import erfcx, log_ndtr

        errors = np.sqrt(np.maximum(variances, 1e-15))[:, None] * self._spreads
        feasible = log_ndtr(np.clip(-means[:, 1:] / errors[:, 1:], -1e6, 1e6)).sum(axis=1)
        if best == np.inf:
            return feasible
        z = np.clip((best - means[:, 0]) / errors[:, 0], -1e6, 1e100)
        low = np.minimum(z, 5)  # beyond it, the improvement is as good as certain
        ratio = np.maximum(1 + low * math.sqrt(math.pi / 2) * erfcx(-low / math.sqrt(2)), 1e-13)
        gain = np.log(ratio / math.sqrt(2 * math.pi)) - low**2 / 2 + np.log(np.maximum(z, 5) / 5)
        return feasible + gain + np.log(errors[:, 0])

    def ranked(self, candidates: np.ndarray, pending: np.ndarray, count: int) -> list[int]:
        """The most promising candidates, as if the pending and the chosen ones were as expected.

        That is the kriging believer of Ginsbourger et al. (2010).
        """
        points = np.vstack([pending, candidates])
        means, variances, explained = self._posterior(points)
        believed = np.where((means[:, 1:] <= 0).all(axis=1), means[:, 0], np.inf)
        floor = 1e-12 * self._prior(points)
        if len(pending):
            shared = self._kernel(points, pending) - explained @ explained[: len(pending)].T
            factor = cholesky(shared[: len(pending)] + np.diag(100 * floor[: len(pending)]))
            if factor is not None:
                more = shared @ inverse_of(factor).T
                variances = variances - np.einsum("ij,ij->i", more, more)
                explained = np.hstack([explained, more])
        best = believed[: len(pending)].min(initial=self._best)
        chosen: list[int] = []
        while len(chosen) < min(count, len(candidates)):
            if chosen:
                last = chosen[-1]
                shared = (
                    self._kernel(points, points[last, None])[:, 0] - explained @ explained[last]
                )
                more = shared / math.sqrt(max(variances[last], 0) + floor[last])
                variances, best = variances - more**2, min(best, believed[last])
                explained = np.column_stack([explained, more])
            promise = np.nan_to_num(self._promise(means, variances, best), nan=-1e300)
            promise[[*range(len(pending)), *chosen]] = -np.inf
            chosen.append(int(promise.argmax()))
        return [row - len(pending) for row in chosen]
