"""The algorithms: immutable pytrees with pure `init`, `ask` and `tell`."""

from jaxeda.algorithms.adaptive_es import AdaptiveES
from jaxeda.algorithms.adaptive_irboa import AdaptiveIrBOA
from jaxeda.algorithms.adaptive_p3 import AdaptiveP3
from jaxeda.algorithms.bbo import BBO
from jaxeda.algorithms.bngmm import BNGMM
from jaxeda.algorithms.boa import BOA
from jaxeda.algorithms.boa_es import BOAES
from jaxeda.algorithms.cma_es import CMAES
from jaxeda.algorithms.egna import EGNA
from jaxeda.algorithms.ga import GA
from jaxeda.algorithms.gagur import GAGUR
from jaxeda.algorithms.gepim import GePIM
from jaxeda.algorithms.gomea import GOMEA
from jaxeda.algorithms.guided_annealing import GuidedAnnealing
from jaxeda.algorithms.irboa import IrBOA
from jaxeda.algorithms.island_ga import IslandGA
from jaxeda.algorithms.mboa import MBOA
from jaxeda.algorithms.midea import MIDEA
from jaxeda.algorithms.mo_gomea import MOGOMEA
from jaxeda.algorithms.muppets import MuPPetS
from jaxeda.algorithms.nsga2 import NSGA2
from jaxeda.algorithms.open_es import OpenES
from jaxeda.algorithms.p3 import P3
from jaxeda.algorithms.p4 import P4
from jaxeda.algorithms.pareto_annealing import ParetoAnnealing
from jaxeda.algorithms.pareto_es import ParetoES
from jaxeda.algorithms.pareto_p3 import ParetoP3
from jaxeda.algorithms.pgpe import PGPE
from jaxeda.algorithms.rboa import RBOA
from jaxeda.algorithms.samaco import SamACO
from jaxeda.algorithms.self_adaptive_es import SelfAdaptiveES
from jaxeda.algorithms.sghs import SGHS

# The names on the command line and in study files.
BY_NAME: dict[str, type] = {
    "adaptive-irboa": AdaptiveIrBOA,
    "cma-es": CMAES,
    "irboa": IrBOA,
    "rboa": RBOA,
    "midea": MIDEA,
    "egna": EGNA,
    "mboa": MBOA,
    "bngmm": BNGMM,
    "samaco": SamACO,
    "sghs": SGHS,
    "boa-es": BOAES,
    "self-adaptive-es": SelfAdaptiveES,
    "adaptive-es": AdaptiveES,
    "open-es": OpenES,
    "pgpe": PGPE,
    "adaptive-p3": AdaptiveP3,
    "p3": P3,
    "gomea": GOMEA,
    "ga": GA,
    "island-ga": IslandGA,
    "gepim": GePIM,
    "boa": BOA,
    "muppets": MuPPetS,
    "bbo": BBO,
    "gagur": GAGUR,
    "guided-annealing": GuidedAnnealing,
    "p4": P4,
    "pareto-es": ParetoES,
    "pareto-p3": ParetoP3,
    "pareto-annealing": ParetoAnnealing,
    "nsga2": NSGA2,
    "mo-gomea": MOGOMEA,
}
