"""Where the border of one cap on the star enters and leaves another cap.

A cap is the side n . p > c of a plane. The one ill-conditioned quantity, the discriminant, is
formed in twice the working precision. Every crossing is then that of the planes as stored, to
rounding, however nearly the borders touch or coincide, so the arcs of any number of caps join up.
"""

import math
from typing import Any

from numba import types

from .jit import intrinsic, kernel, strict
from .records import Angle, Record

Double = tuple[float, float]  # a value and its rounding error

OUTSIDE, INSIDE, CROSSES = range(3)
# Two crossings closer than this could be sorted either way round.
_NARROWEST = 4e-15


@intrinsic
def _fused_multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), lower


@strict
def _exact_sum(a: float, b: float) -> Double:
    """Knuth's TwoSum."""
    rounded = a + b
    part = rounded - a
    return rounded, (a - (rounded - part)) + (b - part)


@strict
def _product(a: float, b: float) -> Double:
    rounded = a * b
    return rounded, _fused_multiply_add(a, b, -rounded)


@strict
def _add(a: Double, b: Double) -> Double:
    high, high_error = _exact_sum(a[0], b[0])
    low, low_error = _exact_sum(a[1], b[1])
    high, low = _exact_sum(high, high_error + low)
    return _exact_sum(high, low + low_error)


@strict
def _minor(a: float, b: float, c: float, d: float) -> Double:
    """a b - c d."""
    return _add(_product(a, b), _product(-c, d))


@strict
def _squared_length(x: Double, y: Double, z: Double) -> Double:
    xx, yy, zz = _product(x[0], x[0]), _product(y[0], y[0]), _product(z[0], z[0])
    partial, first_error = _exact_sum(xx[0], yy[0])
    whole, second_error = _exact_sum(partial, zz[0])
    cross_terms = 2.0 * (x[0] * x[1] + y[0] * y[1] + z[0] * z[1])
    return whole, first_error + second_error + xx[1] + yy[1] + zz[1] + cross_terms


@strict
def _difference(a: Double, b: Double) -> float:
    return (a[0] - b[0]) + (a[1] - b[1])


@strict
def border_radius(cap: Record) -> float:
    """The radius of the circle in which the plane, as stored, cuts the star."""
    length = _squared_length((cap.nx, 0.0), (cap.ny, 0.0), (cap.nz, 0.0))
    return math.sqrt(max(_difference(length, _product(cap.plane, cap.plane)), 0.0))


@kernel
def locate(own: Record, other: Record, inside_if_equal: bool) -> tuple[int, Angle, Angle]:
    """How the border of ``own`` lies to the cap ``other``, and where it enters and leaves it."""
    # The planes meet in a line, given here by its direction and its moment about the centre.
    lx = _minor(own.ny, other.nz, own.nz, other.ny)
    ly = _minor(own.nz, other.nx, own.nx, other.nz)
    lz = _minor(own.nx, other.ny, own.ny, other.nx)
    mx = _minor(own.plane, other.nx, other.plane, own.nx)
    my = _minor(own.plane, other.ny, other.plane, own.ny)
    mz = _minor(own.plane, other.nz, other.plane, own.nz)
    discriminant = _difference(_squared_length(lx, ly, lz), _squared_length(mx, my, mz))
    height = own.nx * mx[0] + own.ny * my[0] + own.nz * mz[0]

    nowhere = (0.0, 0.0)
    if not discriminant > (_NARROWEST * height) ** 2 + 1e-140:
        if abs(height) > 1e-70:
            return INSIDE if height > 0.0 else OUTSIDE, nowhere, nowhere
        same_side = own.nx * other.nx + own.ny * other.ny + own.nz * other.nz > 0.0
        return INSIDE if same_side and inside_if_equal else OUTSIDE, nowhere, nowhere

    sin_tilt = own.nx * own.ex + own.ny * own.ey
    deepest_cos = ly[0] * own.ex - lx[0] * own.ey
    deepest_sin = lz[0] * sin_tilt - own.nz * (lx[0] * own.ex + ly[0] * own.ey)
    scale = 1.0 / math.sqrt((deepest_cos**2 + deepest_sin**2) * (discriminant + height**2))
    half_cos, half_sin = -height * scale, math.sqrt(discriminant) * scale
    cc, ss = deepest_cos * half_cos, deepest_sin * half_sin
    sc, cs = deepest_sin * half_cos, deepest_cos * half_sin
    return CROSSES, (cc + ss, sc - cs), (cc - ss, sc + cs)
