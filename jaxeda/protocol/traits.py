"""What an algorithm declares about itself."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from jaxeda.core import checks
from jaxeda.spaces.space import Space

ALL_ROWS = 2**31


@dataclasses.dataclass(frozen=True, kw_only=True)
class Traits:
    """What an algorithm declares about itself, in its attribute or property `traits`.

    An algorithm that declares nothing has these defaults, and needs no further method.

    Attributes:
        spaces: The kinds of space that it searches: `Box`, which stands for named variables and
            pytrees too, `Bits` or `Permutation`. Any other is refused. By default, all.
        needs_bounds: Whether it cannot leave the box in which it starts. It then gets the whole
            space, and open bounds are refused.
        uneven: Whether its work depends on the data, so that a CPU does not vmap it unasked.
        x0_rows: How many rows of `x0` it asks for before any other point. If there are more, the
            engine evaluates them itself, and gives `init` the best ones first.
        reads_constraints: Under constraints, `init` also gets their count as `constraints`, and
            `tell` an `outcome` with the (n,) `costs` and the (n, m) `constraints`.
        several_objectives: Whether it takes more than one. `init` then also gets their count as
            `objectives`, and the costs are (n, M). With one objective, neither changes.
        tests_convergence: With `tol`, `init` also gets `tol`, and `has_converged(state)` replaces
            the common test.
        plans_ahead: Whether `for_budget(evaluations)` gives the algorithm for a known budget.
        takes_migrants: Whether it has `immigrate(key, state, points, costs)`, which gives the
            state with these evaluated points taken in. `Islands` needs that.
        gives_migrants: Whether it has `emigrants(state, count)`, which gives up to `count` good
            points and their costs, best first. Otherwise an island sends its best point so far.
        variable_axes: By the name of a diagnostic, how many of its last axes run over the
            variables. Those get places for the variables that equal bounds have fixed.
        recommends: Whether its diagnostic `recommended` holds the fields of `Result.recommended`.
        centred: Whether its diagnostic `mean` is the point of a `Box` around which it samples. A
            run ends by evaluating that point, and under noise recommends it.
        compares_rounds: Whether it holds a cost against those of earlier rounds, as elitism does.
            `noisy="shared"` is then refused.
        common_noise: Whether a noisy objective is to get one key for all points of a round.
        describe: Finishes the diagnostics on the host, as a dict of arrays with a row for each run.
        upgrade: Converts the states in a checkpoint of an earlier format; see `saving.older`.
        name: What results call it, in place of the name of its class.

    >>> import jaxeda
    >>> jaxeda.CMAES().traits.uneven, Traits(spaces=(jaxeda.Bits,)).takes_migrants
    (True, False)
    """

    spaces: tuple[type[Space], ...] = (Space,)
    needs_bounds: bool = False
    uneven: bool = False
    x0_rows: int = 0
    reads_constraints: bool = False
    several_objectives: bool = False
    tests_convergence: bool = False
    plans_ahead: bool = False
    takes_migrants: bool = False
    gives_migrants: bool = False
    variable_axes: Mapping[str, int] = dataclasses.field(default_factory=dict, hash=False)
    recommends: bool = False
    centred: bool = False
    compares_rounds: bool = False
    common_noise: bool = False
    describe: Callable[[dict[str, Any]], dict[str, Any]] = dict
    upgrade: Callable[..., dict[str, Any]] | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        spaces = tuple(self.spaces) if isinstance(self.spaces, tuple | list) else (self.spaces,)
        if not spaces or not all(isinstance(s, type) and issubclass(s, Space) for s in spaces):
            raise TypeError(f"spaces must list classes such as jaxeda.Box, got {self.spaces!r}")
        object.__setattr__(self, "spaces", spaces)
        checks.whole_number("x0_rows", self.x0_rows, minimum=0)

    @property
    def methods(self) -> list[str]:
        """The names of the methods that an algorithm with these traits has."""
        optional = {
            "has_converged": self.tests_convergence,
            "for_budget": self.plans_ahead,
            "immigrate": self.takes_migrants,
            "emigrants": self.gives_migrants,
        }
        return ["init", "ask", "tell", *(name for name, has in optional.items() if has)]


_PLAIN = Traits()


def traits_of(algorithm: Any) -> Traits:
    """What the algorithm declares, or else the defaults."""
    return getattr(algorithm, "traits", _PLAIN)


def name_of(algorithm: Any) -> str:
    """What results and errors call the algorithm."""
    return traits_of(algorithm).name or type(algorithm).__name__
