"""Integrals of intensity terms c x^p y^q on spots and the limb, by recurrence.

The method is that of Pál (2012), as Montalto et al. (2014, Eqs. 16-24) apply it to spots.
In a curve's own frame a point is ``Y = centre + radial cos t`` outward and ``X = radius sin t``
across. A term of degree m integrates as x^p y^q (x dy - y dx) / (m + 2).
"""

from .angles import turn
from .jit import kernel
from .records import Angle, Record

Shape = tuple[float, float, float]  # centre, radial, radius
LIMB_SHAPE = (0.0, 1.0, 1.0)


@kernel
def _fill_moments(law: Record, shape: Shape, start: Angle, end: Angle) -> None:
    """Tabulate the integrals of Y^p X^q alone, times cos t and times sin t.

    These are the moments of Eq. 16 of Montalto et al. (2014). The recurrences need no division by
    cos psi (Eq. 21), and at psi = 90 degrees reduce to Eq. 23 and to Eq. 24, whose printed first
    term lacks the factor cos^p theta sin^q theta.
    """
    centre, radial, radius = shape
    plain, with_cos, with_sin = law.plain, law.with_cos, law.with_sin
    top = law.terms_degree + 1
    outward1 = outward2 = 1.0
    for p in range(top + 1):
        at_start, at_end = outward1, outward2
        for q in range(top + 1 - p):
            cosine = at_end * end[1] - at_start * start[1]
            sine = at_start * start[0] - at_end * end[0]
            if p > 0:
                cosine += p * (radial * plain[p - 1, q] + centre * with_cos[p - 1, q])
                sine += p * centre * with_sin[p - 1, q]
            if q > 0:
                sine += q * radius * plain[p, q - 1]
                plain[p, q] = radius * with_sin[p, q - 1]
            elif p > 0:
                plain[p, q] = centre * plain[p - 1, q] + radial * with_cos[p - 1, q]
            else:
                plain[p, q] = turn(start, end)
            with_cos[p, q] = cosine / (1 + p + q)
            with_sin[p, q] = sine / (1 + p + q)
            at_start *= radius * start[1]
            at_end *= radius * end[1]
        outward1 *= centre + radial * start[0]
        outward2 *= centre + radial * end[0]


@kernel
def _turn_term(law: Record, term: Record, curve: Record, side: float) -> None:
    """Expand a term of degree m in the curve's frame: ``law.turned[k]`` goes with Y^(m-k) X^k.

    This is the rotation of Eq. 25 of Montalto et al. (2014).
    """
    turned = law.turned
    turned[0] = term.c
    for done in range(term.p + term.q):
        if done < term.p:
            outward, across = curve.ex, -side * curve.ey
        else:
            outward, across = curve.ey, side * curve.ex
        turned[done + 1] = 0.0
        for k in range(done + 1, 0, -1):
            turned[k] = outward * turned[k] + across * turned[k - 1]
        turned[0] *= outward


@kernel
def terms_light(
    scene: Record,
    curve: Record,
    shape: Shape,
    start: Angle,
    end: Angle,
    side: float,
    darkness: float,
) -> float:
    """Integrate all terms along an arc of ``shape`` on the upper half of ``curve``'s frame."""
    law = scene.law
    centre, radial, radius = shape
    depth, tilt = curve.depth, curve.tilt
    _fill_moments(law, shape, start, end)
    light = 0.0
    for index in range(law.n_terms):
        term = law.terms[index]
        degree = term.p + term.q
        _turn_term(law, term, curve, side)
        for q in range(degree + 1):
            p, share = degree - q, law.turned[q]
            plain, with_cos, with_sin = law.plain[p, q], law.with_cos[p, q], law.with_sin[p, q]
            light += share * radius * (radial * plain + centre * with_cos) / (degree + 2)
            if scene.differentiates:
                grow = radius * (depth * plain - tilt * with_cos)
                along = radius * (depth * with_cos - tilt * plain) + tilt * law.with_sin[p, q + 1]
                across = radius * depth * with_sin - tilt * law.with_cos[p, q + 1]
                curve.grow += darkness * share * grow
                curve.along += darkness * share * along
                curve.across += darkness * share * across * side
    return light
