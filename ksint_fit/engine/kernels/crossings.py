"""Where an arc crosses a planet's border.

An arc of at most a half turn is a rational quadratic Bezier curve, so its squared distance from
the planet is a quartic whose Bernstein coefficients change sign at least as often as it does.
Halving an arc until they change sign at most once brackets every root. This replaces the quartic
in cos psi of Montalto et al. (2014, Eqs. 29-37), which is singular for a central transit.
"""

from .angles import bisect
from .jit import inlined
from .records import Angle, Record

# The planet's centre, outward and across from the centre of the curve, and its squared radius.
Disc = tuple[float, float, float]

_DEEPEST = 28  # halvings, after which a missed pair of roots hides under 1e-24 of the disc
# A quartic needs fewer; only rounding, where the borders coincide, could ask for more.
_MAX_STEPS = 6 * _DEEPEST
_NEWTON_STEPS = 60


@inlined
def _offset(curve: Record, disc: Disc, place: Angle, weight: float) -> tuple[float, float]:
    return curve.radial * place[0] - weight * disc[0], curve.radius * place[1] - weight * disc[1]


@inlined
def excess(curve: Record, disc: Disc, place: Angle) -> float:
    """Negative where a point of the curve is behind the planet."""
    x, y = _offset(curve, disc, place, 1.0)
    return x * x + y * y - disc[2]


@inlined
def _first_guess(coefficients: tuple[float, ...]) -> float:
    """Where the control polygon of a Bernstein quartic crosses zero."""
    k = 0
    while k < 3 and (coefficients[k] < 0.0) == (coefficients[k + 1] < 0.0):
        k += 1
    return 0.25 * (k + coefficients[k] / (coefficients[k] - coefficients[k + 1]))


@inlined
def _refine(
    curve: Record,
    disc: Disc,
    start: Angle,
    middle: Angle,
    end: Angle,
    weight: float,
    t: float,
    inside: bool,
) -> Angle:
    """Find the one root on an arc by Newton steps that are kept within a shrinking bracket."""
    x0, y0 = _offset(curve, disc, start, 1.0)
    xm, ym = _offset(curve, disc, middle, weight)
    xe, ye = _offset(curve, disc, end, 1.0)
    x1, y1, w1 = 2.0 * (xm - x0), 2.0 * (ym - y0), 2.0 * (weight - 1.0)
    x2, y2 = xe - x0 - x1, ye - y0 - y1
    low, high = 0.0, 1.0
    for _ in range(_NEWTON_STEPS):
        x, y, w = x0 + t * (x1 + t * x2), y0 + t * (y1 + t * y2), 1.0 + t * (w1 - t * w1)
        dx, dy, dw = x1 + 2.0 * t * x2, y1 + 2.0 * t * y2, w1 - 2.0 * t * w1
        value = x * x + y * y - disc[2] * w * w
        slope = 2.0 * (x * dx + y * dy - disc[2] * w * dw)
        bend = dx * dx + dy * dy + 2.0 * (x * x2 + y * y2) - disc[2] * (dw * dw - 2.0 * w * w1)
        low, high = (t, high) if (value < 0.0) == inside else (low, t)
        # Halley's correction to Newton's step makes the convergence cubic.
        step = value * slope / (slope * slope - value * bend)
        # A slope of the wrong sign leads to a root that lies, by rounding, just off the arc.
        if low <= t - step <= high and (slope > 0.0) == inside:
            t -= step
            if abs(step) < 1e-6 and abs(step * bend) <= 1e-5 * abs(slope):
                break
        else:
            t = 0.5 * (low + high)
        if high - low < 2e-16:
            break
    a, b, c = (1.0 - t) ** 2, 2.0 * t * (1.0 - t), t * t
    scale = 1.0 / (a + b * weight + c)
    return (
        scale * (a * start[0] + b * middle[0] + c * end[0]),
        scale * (a * start[1] + b * middle[1] + c * end[1]),
    )


@inlined
def find_crossings(
    scene: Record, curve: Record, disc: Disc, start: Angle, end: Angle
) -> tuple[int, bool]:
    """Fill ``scene.roots`` in order; return their number and whether the arc starts hidden."""
    pending, roots = scene.pending, scene.roots
    start_value, end_value = excess(curve, disc, start), excess(curve, disc, end)
    starts_hidden = start_value < 0.0
    count = n_pending = 0
    for step in range(_MAX_STEPS + _DEEPEST + 1):
        middle, weight = bisect(start, end)
        x0, y0 = _offset(curve, disc, start, 1.0)
        x1, y1 = _offset(curve, disc, middle, weight)
        x2, y2 = _offset(curve, disc, end, 1.0)
        second = x0 * x1 + y0 * y1 - disc[2] * weight
        third = x0 * x2 + y0 * y2 + 2.0 * (x1 * x1 + y1 * y1) - disc[2] * (1.0 + 2.0 * weight**2)
        fourth = x1 * x2 + y1 * y2 - disc[2] * weight
        hidden = start_value < 0.0
        changes = (
            int(hidden != (second < 0.0))
            + int((second < 0.0) != (third < 0.0))
            + int((third < 0.0) != (fourth < 0.0))
            + int((fourth < 0.0) != (end_value < 0.0))
        )
        long_enough = abs(end[0] - start[0]) + abs(end[1] - start[1]) > 0.5 ** (_DEEPEST - 2)
        if changes > 1 and long_enough and step < _MAX_STEPS:
            pending[n_pending, 0], pending[n_pending, 1] = end
            pending[n_pending, 2] = end_value
            n_pending += 1
            end, end_value = middle, excess(curve, disc, middle)
            continue
        if changes % 2:
            guess = _first_guess((start_value, second, third / 3.0, fourth, end_value))
            roots[count, 0], roots[count, 1] = _refine(
                curve, disc, start, middle, end, weight, guess, hidden
            )
            count += 1
        if n_pending == 0:
            break
        n_pending -= 1
        start, start_value = end, end_value
        end, end_value = (pending[n_pending, 0], pending[n_pending, 1]), pending[n_pending, 2]
    return count, starts_hidden
