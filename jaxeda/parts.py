"""The steps that the papers name, for algorithms of your own. Lower cost is better in all."""

from jaxeda.kernels.pareto import crowding_distances, hypervolume, pareto_ranks
from jaxeda.models.mixture import describe_mixture, fit_networks, sample_mixture
from jaxeda.operators.clustering import clusters_of, k_prime_means, leader_clusters
from jaxeda.operators.immigration import emigration_rates
from jaxeda.operators.mutation import redraw_outside
from jaxeda.operators.replacement import keep_best
from jaxeda.operators.selection import roulette, tournament, truncate
from jaxeda.protocol.settings import static

__all__ = [
    "clusters_of",
    "crowding_distances",
    "describe_mixture",
    "emigration_rates",
    "fit_networks",
    "hypervolume",
    "k_prime_means",
    "keep_best",
    "leader_clusters",
    "pareto_ranks",
    "redraw_outside",
    "roulette",
    "sample_mixture",
    "static",
    "tournament",
    "truncate",
]
