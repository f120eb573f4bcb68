"""Benchmark problems, instance generators and file readers for jaxeda."""

from jaxeda_problems._bbob import bbob
from jaxeda_problems._bbob_biobj import bbob_biobj
from jaxeda_problems._bbob_mixint import bbob_mixint
from jaxeda_problems._binary import onemax
from jaxeda_problems._biogeography import classic, deceptive_bits, needle, on_grid
from jaxeda_problems._bit_fronts import lotz, trap_inverse_trap, zeromax_onemax
from jaxeda_problems._boa_es import deceptive, schwefel, two_peaks
from jaxeda_problems._cec2005 import cec2005
from jaxeda_problems._cec2006 import cec2006
from jaxeda_problems._flow_shops import taillard
from jaxeda_problems._graphs import ising_spin_glass, maxcut
from jaxeda_problems._knapsack import pisinger
from jaxeda_problems._landscapes import hiff, leading_ones, nk_landscape
from jaxeda_problems._maxsat import planted_max2sat
from jaxeda_problems._multiknapsack import multiknapsack
from jaxeda_problems._readers.gset import read_gset
from jaxeda_problems._readers.knapsack import read_knapsack
from jaxeda_problems._readers.maxsat import read_maxsat
from jaxeda_problems._readers.mknap import read_mknap
from jaxeda_problems._readers.qaplib import read_qaplib
from jaxeda_problems._readers.taillard import read_taillard
from jaxeda_problems._readers.tsplib import read_tsplib
from jaxeda_problems._traps import mixed_traps
from jaxeda_problems._zdt_dtlz import dtlz, zdt

__all__ = [
    "bbob",
    "bbob_biobj",
    "bbob_mixint",
    "cec2005",
    "cec2006",
    "classic",
    "deceptive",
    "deceptive_bits",
    "dtlz",
    "hiff",
    "ising_spin_glass",
    "leading_ones",
    "lotz",
    "maxcut",
    "mixed_traps",
    "multiknapsack",
    "needle",
    "nk_landscape",
    "on_grid",
    "onemax",
    "pisinger",
    "planted_max2sat",
    "read_gset",
    "read_knapsack",
    "read_maxsat",
    "read_mknap",
    "read_qaplib",
    "read_taillard",
    "read_tsplib",
    "schwefel",
    "taillard",
    "trap_inverse_trap",
    "two_peaks",
    "zdt",
    "zeromax_onemax",
]
