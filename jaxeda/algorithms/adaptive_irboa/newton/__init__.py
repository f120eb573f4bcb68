"""A quasi-Newton search (BFGS) with gradients from finite differences.

It takes turns at measuring a gradient, in as many batches as that needs, and at trying a few steps
along one line. The first differences are wide and central, and show the scale of each variable.
A short line, the *gauge*, then shows the error of the costs, which sets all later spacings.
Differences are forward ones while the gains are far above that error. Gradients and steps are in
units of `width`.
"""

from jaxeda.algorithms.adaptive_irboa.newton.search import absorb, propose
from jaxeda.algorithms.adaptive_irboa.newton.state import Newton, begin

__all__ = ["Newton", "absorb", "begin", "propose"]
