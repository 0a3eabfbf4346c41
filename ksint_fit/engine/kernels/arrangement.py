"""Cutting the spots' borders and the limb at every crossing, and giving each arc to its layers.

This is the sum over arcs, Eq. 28 of Montalto et al. (2014), with the limb's arcs inside spots too.
"""

import math

from .angles import FULL_TURN, INNERMOST, OUTERMOST, set_event, sort_events, sort_with_cuts, turn
from .arcs import arc_light, closed_light, link_arc, whole_light
from .cover import EXACT_BLACK, change_cover, clear_cover, darker
from .jit import inlined, kernel
from .planes import CROSSES, INSIDE, border_radius, locate
from .records import LIMB, NONE, Angle, Record, Records
from .surface import SMALLEST_CAP, may_overlap, project_border, turn_spots

# A border whose mu stays this far from 0 certainly misses the limb.
_LIMB_MARGIN = 1e-7
_IN_VIEW = -2  # stands in for a layer in the events of the limb
_UNCUT = 0.0  # the side of a piece that may run through both halves of its curve

Piece = tuple[Angle, Angle, float, float]  # start, end, side, and length as a difference of keys


@kernel
def _keep(
    scene: Record, arcs: Records, layer: Record, index: int, piece: Piece, weight: int
) -> None:
    start, end, side, _ = piece
    layer.first = link_arc(scene, arcs, layer.first, index, start, end, side, weight)
    arc = arcs[scene.n_arcs - 1]
    layer.left = min(layer.left, arc.x - arc.reach)
    layer.right = max(layer.right, arc.x + arc.reach)
    layer.bottom = min(layer.bottom, arc.y - arc.reach)
    layer.top = max(layer.top, arc.y + arc.reach)


@inlined
def _piece_light(scene: Record, curve: Record, piece: Piece, darkness: float) -> float:
    start, end, side, quarters = piece
    if side != _UNCUT:
        return arc_light(scene, curve, start, end, side, darkness)
    length = turn(start, end)
    length += 2.0 * math.pi * math.floor(quarters / FULL_TURN - length * (0.5 / math.pi) + 0.5)
    return closed_light(scene, curve, start, end, length, 1.0, darkness)


@inlined
def _layers_beside(scene: Record, own: int) -> tuple[int, int, int]:
    """The layers that show left and right of an arc, and the weight of every covering layer."""
    # The covering layers lose the left of a spot's arc; the limb's left is all that they have.
    if not scene.adds:
        if own == NONE:
            return scene.darkest, NONE, 0
        return darker(scene, scene.darkest, own), scene.darkest, 0
    black = scene.n_features
    left_sum = scene.exact_sum + (0 if own == NONE else scene.layers[own].exact_contrast)
    left = black if left_sum > EXACT_BLACK else own
    right = black if own != NONE and scene.exact_sum > EXACT_BLACK else NONE
    return left, right, int(left != black) - int(right != black and own != NONE)


@inlined
def _share_arc(scene: Record, arcs: Records, index: int, piece: Piece) -> None:
    """Give a visible arc to each layer that shows on one side of it only."""
    own = NONE if index == LIMB else scene.spots[index].layer
    if own != NONE and scene.layers[own].covers:
        return
    left, right, covering_weight = _layers_beside(scene, own)
    count, darkness = 0, 0.0
    for slot in range(-2 if left != right else 0, scene.n_covering if covering_weight else 0):
        layer = left if slot == -2 else right if slot == -1 else scene.covering[slot]
        weight = 1 if slot == -2 else -1 if slot == -1 else covering_weight
        if layer != NONE:
            scene.bounded[count, 0], scene.bounded[count, 1] = layer, weight
            darkness += weight * scene.layers[layer].contrast
            count += 1
    if count:
        light = _piece_light(scene, scene.curves[index], piece, darkness)
        for slot in range(count):
            bounded, weight = scene.layers[scene.bounded[slot, 0]], scene.bounded[slot, 1]
            bounded.light += weight * light
            if scene.keeps_arcs:
                _keep(scene, arcs, bounded, index, piece, weight)


@inlined
def _meet(scene: Record, events: Records, count: int, index: int, other: int) -> tuple[int, bool]:
    """Note where a border enters and leaves a cap; tell whether it starts inside it."""
    # Of two equal borders, that of the lower index counts as the inner; the limb is outermost.
    relation, enters, leaves = locate(scene.curves[index], scene.curves[other], index < other)
    layer = _IN_VIEW if other == LIMB else scene.spots[other].layer
    inside = relation == INSIDE
    if relation == CROSSES:
        set_event(events, count, enters, 1, layer)
        set_event(events, count + 1, leaves, -1, layer)
        inside = events[count].key > events[count + 1].key
        count += 2
    if inside and other != LIMB:
        change_cover(scene, layer, 1)
    return count, inside


@kernel
def _walk(
    scene: Record, arcs: Records, events: Records, count: int, index: int, in_view: bool
) -> None:
    """Go once round a border from event to event."""
    # Only the closed forms take an arc of any length; all else needs the two halves apart.
    if scene.keeps_arcs or scene.law.n_terms or not scene.law.polynomial or count == 0:
        count = sort_with_cuts(events, count)
        start, start_key, side = OUTERMOST, 0.0, 1.0
    else:
        sort_events(events, count)
        last = events[count - 1]
        start, start_key, side = (last.cos, last.sin), last.key - FULL_TURN, _UNCUT
    for position in range(count):
        event = events[position]
        end = event.cos, event.sin
        if in_view and event.key > start_key:
            _share_arc(scene, arcs, index, (start, end, side, event.key - start_key))
        start, start_key = end, event.key
        if event.layer == NONE:
            side = -1.0
        elif event.layer == _IN_VIEW:
            in_view = event.change > 0
        else:
            change_cover(scene, event.layer, event.change)
    clear_cover(scene)


@inlined
def _arrange_spot(scene: Record, arcs: Records, events: Records, index: int) -> bool:
    """Share out a spot's border; tell whether the spot may cover any of the limb."""
    spot, curve = scene.spots[index], scene.curves[index]
    if spot.sin_radius < SMALLEST_CAP:
        return spot.cos_radius < 0.0
    if spot.cos_radius > 0.0 and curve.nz < -spot.sin_radius - _LIMB_MARGIN:
        return False
    project_border(curve, spot.sin_radius)
    if curve.depth + curve.tilt < -_LIMB_MARGIN:
        return spot.cos_radius < 0.0
    near_limb = curve.depth - curve.tilt < _LIMB_MARGIN

    count, in_view = 0, True
    for slot in range(spot.n_neighbours):
        other_index = scene.neighbours[index, slot] + 0
        other = scene.curves[other_index]
        cos_separation = curve.nx * other.nx + curve.ny * other.ny + curve.nz * other.nz
        if may_overlap(spot, scene.spots[other_index], cos_separation):
            count, _ = _meet(scene, events, count, index, other_index)
    if near_limb:
        count, in_view = _meet(scene, events, count, index, LIMB)

    if count or scene.n_covering or not in_view:
        project_border(curve, border_radius(curve))
        _walk(scene, arcs, events, count, index, in_view)
    else:
        layer = scene.layers[spot.layer]
        layer.light += whole_light(scene, curve, layer.contrast)
        if scene.keeps_arcs:
            _keep(scene, arcs, layer, index, (OUTERMOST, INNERMOST, 1.0, 2.0), 1)
            _keep(scene, arcs, layer, index, (INNERMOST, OUTERMOST, -1.0, 2.0), 1)
    return near_limb or spot.cos_radius < 0.0


@kernel
def arrange(scene: Record, arcs: Records, events: Records) -> float:
    """Build every layer at ``scene.elapsed``, and return the light that the features take."""
    turn_spots(scene)
    scene.n_arcs = 0
    scene.darkest = NONE
    for index in range(scene.n_features + 1):
        layer = scene.layers[index]
        layer.first, layer.light = NONE, 0.0
        layer.left = layer.bottom = 9.0
        layer.right = layer.top = -9.0

    n_at_limb = 0
    for index in range(scene.n_spots):
        if _arrange_spot(scene, arcs, events, index):
            scene.at_limb[n_at_limb] = index
            n_at_limb += 1
    if n_at_limb:
        count = 0
        for slot in range(n_at_limb):
            count, _ = _meet(scene, events, count, LIMB, scene.at_limb[slot])
        _walk(scene, arcs, events, count, LIMB, True)

    lost = 0.0
    for index in range(scene.n_features + 1):
        lost += scene.layers[index].contrast * scene.layers[index].light
    return lost
