"""Engineering designs from the literature, each with the best value that is known for it."""

import jax.numpy as jnp

from jaxeda import Box, Problem


def _design(parts, box: Box, best_known: float) -> Problem:
    """`parts` gives the value and the list of inequalities."""
    return Problem(
        lambda x: parts(*x)[0],
        box,
        constraints=lambda x: parts(*x)[1],
        host=False,
        name=parts.__name__.replace("_", "-"),
        optimum=best_known,
    )


def pressure_vessel(shell, head, radius, length):
    """The two thicknesses count sixteenths of an inch."""
    shell, head = shell / 16, head / 16
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    volume = jnp.pi * radius**2 * length + 4 / 3 * jnp.pi * radius**3
    return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume]


def spring(wire, coil, turns):
    return (turns + 2) * coil * wire**2, [
        1 - coil**3 * turns / (71785 * wire**4),
        (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
        + 1 / (5108 * wire**2)
        - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def welded_beam(weld, length, height, width):
    load, span, young, shear = 6000, 14, 30e6, 12e6
    direct = load / (2**0.5 * weld * length)
    reach = jnp.sqrt(length**2 / 4 + (weld + height) ** 2 / 4)
    inertia = 2 * 2**0.5 * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    twist = load * (span + length / 2) * reach / inertia
    buckling = 4.013 * young * height * width**3 / 6 / span**2
    buckling *= 1 - height / (2 * span) * (young / (4 * shear)) ** 0.5
    bar = 0.04811 * height * width * (span + length)
    return 1.10471 * weld**2 * length + bar, [
        jnp.sqrt(direct**2 + direct * twist * length / reach + twist**2) - 13_600,
        6 * load * span / (width * height**2) - 30_000,
        weld - width,
        0.10471 * weld**2 + bar - 5,
        0.125 - weld,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        load - buckling,
    ]


def speed_reducer(face, module, teeth, length1, length2, shaft1, shaft2):
    weight = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    weight += 7.4777 * (shaft1**3 + shaft2**3) - 1.508 * face * (shaft1**2 + shaft2**2)
    weight += 0.7854 * (length1 * shaft1**2 + length2 * shaft2**2)
    pitch = module * teeth
    return weight, [
        27 / (face * module * pitch) - 1,
        397.5 / (face * pitch**2) - 1,
        1.93 * length1**3 / (pitch * shaft1**4) - 1,
        1.93 * length2**3 / (pitch * shaft2**4) - 1,
        jnp.sqrt((745 * length1 / pitch) ** 2 + 16.9e6) / (110 * shaft1**3) - 1,
        jnp.sqrt((745 * length2 / pitch) ** 2 + 157.5e6) / (85 * shaft2**3) - 1,
        pitch / 40 - 1,
        5 * module / face - 1,
        face / (12 * module) - 1,
        (1.5 * shaft1 + 1.9) / length1 - 1,
        (1.1 * shaft2 + 1.9) / length2 - 1,
    ]


def three_bar_truss(outer, middle):
    stiffness = 2**0.5 * outer**2 + 2 * outer * middle
    return 100 * (8**0.5 * outer + middle), [
        2 * (2**0.5 * outer + middle) / stiffness - 2,
        2 * middle / stiffness - 2,
        2 / (outer + 2**0.5 * middle) - 2,
    ]


def cantilever(*sides):
    loads = (61, 37, 19, 7, 1)
    return 0.0624 * sum(sides), [sum(a / s**3 for a, s in zip(loads, sides, strict=True)) - 1]


def process_synthesis(x1, x2, x3, y1, y2, y3, y4):
    """Yuan, Zhang, Pibouleau and Domenech (1988); the last four variables are yes or no."""
    cost = (y1 - 1) ** 2 + (y2 - 2) ** 2 + (y3 - 1) ** 2 - jnp.log(y4 + 1)
    cost += (x1 - 1) ** 2 + (x2 - 2) ** 2 + (x3 - 3) ** 2
    return cost, [
        y1 + y2 + y3 + x1 + x2 + x3 - 5,
        y3**2 + x1**2 + x2**2 + x3**2 - 5.5,
        y1 + x1 - 1.2,
        y2 + x2 - 1.8,
        y3 + x3 - 2.5,
        y4 + x1 - 1.2,
        y2**2 + x2**2 - 1.64,
        y3**2 + x3**2 - 4.25,
        y2**2 + x3**2 - 4.64,
    ]


_WIRES = (0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394, 0.4375, 0.5)


def coil_spring(turns, size, coil):
    """Sandgren's, with whole turns and a wire from a catalogue."""
    wire = jnp.array(_WIRES)[jnp.asarray(size).astype(int)]
    ratio = coil / wire
    curvature = (4 * ratio - 1) / (4 * ratio - 4) + 0.615 / ratio
    stiffness = 11.5e6 * wire**4 / (8 * turns * coil**3)
    return jnp.pi**2 * coil * wire**2 * (turns + 2) / 4, [
        8000 * curvature * coil / (jnp.pi * wire**3) - 189_000,
        1000 / stiffness + 1.05 * (turns + 2) * wire - 14,
        3 - ratio,
        300 / stiffness - 6,
        1.25 - 700 / stiffness,
    ]


DESIGNS = [
    _design(
        pressure_vessel, Box([1, 1, 10, 10], [99, 99, 200, 200], integer=[1, 1, 0, 0]), 6059.714335
    ),
    _design(spring, Box([0.05, 0.25, 2], [2, 1.3, 15]), 0.012665233),
    _design(welded_beam, Box(0.1, [2, 10, 10, 2]), 1.724852),
    _design(
        speed_reducer,
        Box(
            [2.6, 0.7, 17, 7.3, 7.3, 2.9, 5],
            [3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5],
            integer=[0, 0, 1, 0, 0, 0, 0],
        ),
        2994.471066,
    ),
    _design(three_bar_truss, Box(0, 1, 2), 263.8958434),
    _design(cantilever, Box(0.01, 100, 5), 1.339956),
    _design(
        process_synthesis,
        Box(0, [1.2, 1.8, 2.5, 1, 1, 1, 1], integer=[0, 0, 0, 1, 1, 1, 1]),
        4.579582,
    ),
    _design(coil_spring, Box([1, 0, 0.6], [70, 10, 3], integer=[1, 1, 0]), 2.658559),
]
