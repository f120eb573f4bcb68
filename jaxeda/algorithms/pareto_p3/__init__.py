"""`ParetoP3`, with its search around the members of the front."""

from jaxeda.algorithms.pareto_p3.algorithm import ParetoP3

__all__ = ["ParetoP3"]
