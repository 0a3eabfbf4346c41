"""Ordering and measuring angles that are held as a cosine and a sine."""

import math

from .jit import inlined, kernel
from .records import NONE, Angle, Records

FULL_TURN = 4.0  # of `sort_key`
OUTERMOST = (1.0, 0.0)
INNERMOST = (-1.0, 0.0)

_TAN_EIGHTH = math.tan(math.pi / 8)
_SHELL_GAPS = (1750, 701, 301, 132, 57, 23, 10, 4, 1)


@inlined
def sort_key(x: float, y: float) -> float:
    """A stand-in for the angle of (x, y) that rises from 0 to 4, by 1 each quarter turn."""
    leaning = x / (abs(x) + abs(y))
    return 1.0 - leaning if y >= 0.0 else 3.0 + leaning


@inlined
def arctan2(y: float, x: float) -> float:
    """As `math.atan2` to 5e-16, in a quarter of the time; 0 at the origin."""
    if y == 0.0:  # the ends of half curves, which are most of the calls
        return math.copysign(math.pi if x < 0.0 else 0.0, y)
    small, large = min(abs(x), abs(y)), max(abs(x), abs(y))
    # Turn back by 0, pi/8 or pi/4, which leaves an angle whose series is short.
    past_first, past_second = small > 0.199 * large, small > 0.668 * large
    tangent = 1.0 if past_second else _TAN_EIGHTH if past_first else 0.0
    turned = math.pi / 4 if past_second else math.pi / 8 if past_first else 0.0
    t = (small - tangent * large) / (large + tangent * small)
    t2 = t * t
    t4 = t2 * t2
    t8 = t4 * t4
    head = 1.0 - t2 * (1 / 3) + t4 * (1 / 5 - t2 * (1 / 7))
    middle = 1 / 9 - t2 * (1 / 11) + t4 * (1 / 13 - t2 * (1 / 15))
    tail = 1 / 17 - t2 * (1 / 19) + t4 * (1 / 21)
    angle = turned + t * (head + t8 * (middle + t8 * tail))
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0.0 else angle, y)


@inlined
def turn(start: Angle, end: Angle) -> float:
    """The angle from one direction to another, between -pi and pi."""
    return arctan2(start[0] * end[1] - start[1] * end[0], start[0] * end[0] + start[1] * end[1])


@inlined
def bisect(start: Angle, end: Angle) -> tuple[Angle, float]:
    """The middle of an arc of at most a half turn, and the cosine of half its length."""
    # The sum of the ends and the normal of the chord both point there, and never vanish together.
    x = start[0] + end[0] + end[1] - start[1]
    y = start[1] + end[1] + start[0] - end[0]
    scale = 1.0 / math.sqrt(x * x + y * y)
    return (x * scale, y * scale), (x * start[0] + y * start[1]) * scale


@inlined
def set_event(events: Records, index: int, place: Angle, change: int, layer: int) -> None:
    event = events[index]
    event.key = sort_key(place[0], place[1])
    event.cos, event.sin = place
    event.change, event.layer = change, layer


@kernel
def sort_events(events: Records, count: int) -> None:
    """Shell sort: in place, and an insertion sort for the usual handful of events.

    The gaps are Ciura's sequence.
    """
    for position in range(len(_SHELL_GAPS) - 1 if count < 12 else 0, len(_SHELL_GAPS)):
        gap = _SHELL_GAPS[position]
        for i in range(gap, count):
            event = events[i]
            held = event.key, event.cos, event.sin, event.change, event.layer
            j = i
            while j >= gap and events[j - gap].key > held[0]:
                events[j] = events[j - gap]
                j -= gap
            event = events[j]
            event.key, event.cos, event.sin, event.change, event.layer = held


@inlined
def sort_with_cuts(events: Records, count: int) -> int:
    """Sort events, with one more where each half of the curve ends; return the new count."""
    set_event(events, count, INNERMOST, 0, NONE)
    sort_events(events, count + 1)
    set_event(events, count + 1, OUTERMOST, 0, NONE)
    events[count + 1].key = FULL_TURN
    return count + 2
