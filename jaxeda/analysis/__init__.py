"""Statistics, tables, plots and exports of results."""

from jaxeda.analysis.coco import export_coco
from jaxeda.analysis.comparison import comparison_table
from jaxeda.analysis.distributions import plot_boxes, plot_ecdf
from jaxeda.analysis.fronts import by_indicator, plot_fronts
from jaxeda.analysis.grid_plots import plot_grid
from jaxeda.analysis.ioh import export_ioh
from jaxeda.analysis.plots import plot_linkage, plot_network
from jaxeda.analysis.ranks import average_ranks, friedman_test, plot_critical_difference
from jaxeda.analysis.scaling import bisect_population, measure_scaling
from jaxeda.analysis.statistics import pairwise_tests, summary
from jaxeda.analysis.tours import plot_tour

__all__ = [
    "average_ranks",
    "bisect_population",
    "by_indicator",
    "comparison_table",
    "export_coco",
    "export_ioh",
    "friedman_test",
    "measure_scaling",
    "pairwise_tests",
    "plot_boxes",
    "plot_critical_difference",
    "plot_ecdf",
    "plot_fronts",
    "plot_grid",
    "plot_linkage",
    "plot_network",
    "plot_tour",
    "summary",
]
