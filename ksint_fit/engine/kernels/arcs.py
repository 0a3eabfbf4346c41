"""The light that an arc stands for, and the chains that arcs are kept in.

Every arc uses the same one-form, G(r) dphi with G the integral of I r dr, so arcs from any curves
add up: it is the Kelvin-Stokes theorem, Eq. 1 of Montalto et al. (2014), with their radial field
for I = mu (Eq. 3) extended to every law.

The intensity is 0 off the disc, where G stays constant; planets need no cutting there.

The integrals return light. While differentiating they also add ``darkness`` times their
derivatives to the curve and to the law.
"""

import math

from .angles import INNERMOST, OUTERMOST, arctan2, turn
from .closed_form import spot_arc_light
from .jit import inlined, kernel
from .monomials import LIMB_SHAPE, terms_light
from .quadrature import graded_light, periodic_light, periodic_order, profile
from .records import LIMB_KIND, PLANET_KIND, SPOT_KIND, Angle, Record, Records

BOTH_SIDES = 0.0


@inlined
def point(curve: Record, place: Angle) -> tuple[float, float]:
    """A point of a curve, outward and across in the curve's own frame."""
    return curve.centre + curve.radial * place[0], curve.radius * place[1]


@inlined
def _limb_light(scene: Record, length: float, darkness: float) -> float:
    law = scene.law
    if scene.differentiates:
        for j in range(law.size):
            law.lost[j] += darkness * length * law.shares[j]
        if law.free_power:
            law.lost[2] -= darkness * length * law.shares[1] ** 2
    return law.edge_light * length


@kernel
def _off_disc_light(
    scene: Record, curve: Record, start: Angle, end: Angle, side: float, darkness: float
) -> float:
    """Off the disc, an arc counts as the stretch of limb that lies in the same directions."""
    first, last = point(curve, start), point(curve, end)
    light = _limb_light(scene, turn(first, last), darkness)
    if scene.law.n_terms:
        size1, size2 = math.hypot(first[0], first[1]), math.hypot(last[0], last[1])
        start, end = (first[0] / size1, first[1] / size1), (last[0] / size2, last[1] / size2)
        light += terms_light(scene, curve, LIMB_SHAPE, start, end, side, 0.0)
    return light


@kernel
def closed_light(
    scene: Record,
    curve: Record,
    start: Angle,
    end: Angle,
    length: float,
    side: float,
    darkness: float,
) -> float:
    """Integrate the radial law along the limb or a spot's arc of any length, in closed form."""
    if curve.kind == LIMB_KIND:
        return _limb_light(scene, length, darkness)
    return spot_arc_light(scene, curve, start, end, length, side, darkness)


@kernel
def arc_light(
    scene: Record, curve: Record, start: Angle, end: Angle, side: float, darkness: float
) -> float:
    """Integrate counter-clockwise along an arc that stays on one ``side`` of its curve.

    ``BOTH_SIDES`` stands for an upper arc whose mirror image the caller counts by doubling.
    """
    if side < 0.0:
        start, end = end, start
    start, end = (start[0], abs(start[1])), (end[0], abs(end[1]))
    if curve.kind == LIMB_KIND or (curve.kind == SPOT_KIND and scene.law.polynomial):
        light = closed_light(scene, curve, start, end, abs(turn(start, end)), side, darkness)
    else:
        low, high = arctan2(start[1], start[0]), arctan2(end[1], end[0])
        base, rise, top = profile(curve)
        light = edge = 0.0
        if base < 0.0:
            crossing = INNERMOST
            if top > 0.0:
                crossing = (top + base) / rise, 2.0 * math.sqrt(-base * top) / rise
            edge = arctan2(crossing[1], crossing[0])
        if curve.kind == PLANET_KIND and low < edge:
            if high <= edge:
                return _off_disc_light(scene, curve, start, end, side, darkness)
            light = _off_disc_light(scene, curve, start, crossing, side, darkness)
            low = edge
        # Rounding can put the end of a spot's arc, which is always in view, beyond the edge.
        light += graded_light(scene, curve, low, high, min(edge, low), side, darkness)
    if scene.law.n_terms and curve.kind != PLANET_KIND:
        shape = curve.centre, curve.radial, curve.radius
        light += terms_light(scene, curve, shape, start, end, side, darkness)
    return light


@kernel
def whole_light(scene: Record, curve: Record, darkness: float) -> float:
    """Integrate all the way round a curve."""
    if scene.law.n_terms:
        upper = arc_light(scene, curve, OUTERMOST, INNERMOST, 1.0, darkness)
        return upper + arc_light(scene, curve, INNERMOST, OUTERMOST, -1.0, darkness)
    if curve.kind == PLANET_KIND:
        order = periodic_order(scene.law, curve.centre, curve.radius)
        if order:
            return periodic_light(scene, curve, order, darkness)
    elif scene.law.polynomial:
        return spot_arc_light(scene, curve, OUTERMOST, OUTERMOST, 2.0 * math.pi, 1.0, darkness)
    return 2.0 * arc_light(scene, curve, OUTERMOST, INNERMOST, BOTH_SIDES, 2.0 * darkness)


@kernel
def link_arc(
    scene: Record,
    arcs: Records,
    chain: int,
    curve_index: int,
    start: Angle,
    end: Angle,
    side: float,
    weight: int,
) -> int:
    """Put an arc in front of a chain, and return the longer chain."""
    if scene.n_arcs == len(arcs):
        scene.overflowed = True
        return chain
    arc, curve = arcs[scene.n_arcs], scene.curves[curve_index]
    arc.cos1, arc.sin1 = start
    arc.cos2, arc.sin2 = end
    arc.side, arc.weight, arc.curve, arc.next = side, weight, curve_index, chain
    # At most half a circle lies within the circle on its chord, and projection only shrinks it.
    outward, across = point(curve, (0.5 * (start[0] + end[0]), 0.5 * (start[1] + end[1])))
    arc.x = outward * curve.ex - across * curve.ey
    arc.y = outward * curve.ey + across * curve.ex
    arc.reach = 0.5 * curve.radius * math.sqrt((end[0] - start[0]) ** 2 + (end[1] - start[1]) ** 2)
    scene.n_arcs += 1
    return scene.n_arcs - 1
