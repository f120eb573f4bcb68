"""Drawing a tour."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxeda.core import checks
from jaxeda.engine.display.convergence import axes_or_new
from jaxeda.engine.result import Result
from jaxeda.objective.problem import Problem
from jaxeda.spaces.permutation import Permutation

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_tour(places: Any, tour: Any, ax: "Axes | None" = None) -> "Axes":
    """Draw a closed tour through its places.

    Args:
        places: (n, 2) coordinates, or a problem from `read_tsplib` whose file has some.
        tour: An order of the items 0 to n - 1, or a `Result`, whose best order is drawn.
        ax: Where to draw. By default, in a new figure.
    """
    if isinstance(places, Problem):
        name, places = places.name, getattr(places, "coordinates", None)
        if places is None:
            raise ValueError(f"{name} has no coordinates. Pass (n, 2) places of your own")
    places = checks.number_array("places", places)
    if places.ndim != 2 or places.shape[1] != 2:
        raise ValueError(f"places must have shape (n, 2), got {places.shape}")
    orders = Permutation(len(places)).checked("tour", tour.x if isinstance(tour, Result) else tour)
    if len(orders) != 1:
        raise ValueError(f"tour must be one order, got {len(orders)}")
    ax = axes_or_new(ax)
    stops = places[np.append(orders[0], orders[0, 0])]
    ax.plot(*stops.T, marker="o", markersize=3 if len(places) <= 500 else 1, linewidth=1)
    ax.set_aspect("equal")
    return ax
