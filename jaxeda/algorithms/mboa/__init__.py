"""`MBOA`, with its decision trees."""

from jaxeda.algorithms.mboa.algorithm import MBOA

__all__ = ["MBOA"]
