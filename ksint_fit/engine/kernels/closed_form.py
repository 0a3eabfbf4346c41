"""Border integrals along a spot's arc for whole powers of mu, in closed form."""

import math

from .angles import turn
from .jit import inlined
from .records import Angle, Record


@inlined
def spot_arc_light(
    scene: Record,
    curve: Record,
    start: Angle,
    end: Angle,
    length: float,
    side: float,
    darkness: float,
) -> float:
    """Integrate counter-clockwise along a spot's border, which ``side`` may mirror.

    For I = mu^n the integrand is (1 - mu^(n+2)) / ((n + 2)(1 - mu^2)) (nz - plane mu): a
    polynomial in mu, plus a pole at mu = -1 for odd n. For n = 1 this is Eq. 12 of Montalto et
    al. (2014), without its branch cut. For n = 0 and 2 it stands in for their Eqs. 8 and 15, whose
    fields differ from ours by a gradient.
    """
    law = scene.law
    depth, tilt = curve.depth, curve.tilt
    mu1, mu2 = depth - tilt * start[0], depth - tilt * end[0]

    # Written as the Poisson kernel's integral, the pole's part has no branch to keep track of.
    strength = curve.nz + curve.plane
    shift = 1.0 + abs(strength)
    bend = 0.0
    if start[1] != end[1] or start[0] != end[0]:
        bend = turn((shift + mu1, tilt * start[1]), (shift + mu2, tilt * end[1]))
    odd_sum = math.copysign(1.0, strength) * (length + 2.0 * bend) - curve.plane * length
    even_sum = 0.0

    # Integrals of mu^n alone, times cos t and times sin t, by recurrence in n.
    plain, with_cos, with_sin = length, end[1] - start[1], start[0] - end[0]
    power1 = power2 = 1.0
    light = grow = along = across = 0.0
    for n in range(law.size):
        share = law.shares[n]
        power1 *= mu1
        power2 *= mu2
        next_plain = depth * plain - tilt * with_cos
        with_cos = share * (
            power2 * end[1] - power1 * start[1] + (n + 1) * (depth * with_cos - tilt * plain)
        )
        with_sin = share * (power1 * start[0] - power2 * end[0] + (n + 1) * depth * with_sin)
        even_sum += curve.nz * plain - curve.plane * next_plain
        plain = next_plain
        light += law.coefficients[n] * share * even_sum
        if scene.differentiates:
            law.lost[n] += darkness * share * even_sum
            grow += law.coefficients[n] * plain
            along += law.coefficients[n] * with_cos
            across += law.coefficients[n] * with_sin
        even_sum, odd_sum = odd_sum, even_sum
    if scene.differentiates:
        curve.grow += darkness * curve.radius * grow
        curve.along += darkness * curve.radius * along
        curve.across += darkness * curve.radius * across * side
    return light
