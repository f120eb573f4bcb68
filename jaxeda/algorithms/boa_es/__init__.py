"""`BOAES`, with its discretisers."""

from jaxeda.algorithms.boa_es.algorithm import BOAES

__all__ = ["BOAES"]
