"""`AdaptiveIrBOA`, with its Gaussian, descents and probes."""

from jaxeda.algorithms.adaptive_irboa.algorithm import AdaptiveIrBOA

__all__ = ["AdaptiveIrBOA"]
