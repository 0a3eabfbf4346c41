"""Preparing one transit's data for the likelihood: baseline, masks and noise."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from ksint_fit import engine
from ksint_fit.data.outliers import find_outliers, robust_baseline
from ksint_fit.data.transits import (
    Samples,
    Transit,
    in_transit,
    orbits_of,
    require_transits,
    separate_windows,
)
from ksint_fit.engine.layout import RP, B
from ksint_fit.probability.noise import Noise, check_noise, train_noise

# An ephemeris a few minutes off must not leak ingress into what counts as out of transit.
_PADDING = 0.04
_MOST_TRAINING_POINTS = 4000


@dataclass(frozen=True, eq=False)
class Window:
    """One transit's data, ready for `Likelihood`. Small and picklable.

    Attributes
    ----------
    transit : Transit
    samples : Samples
        Everything in the window, masked points included.
    first_row : int
        Where ``samples`` begins in the light curve.
    reasons : ndarray of str
        Why each sample is masked: ``"outlier"``, ``"flare"``, or ``""`` if it is used.
    outside : ndarray of bool
        The samples out of transit.
    level : ndarray
        A first estimate of the baseline, which the likelihood refines; ones without a baseline.
    degree : int or None
        Degree of the baseline polynomial.
    noise : Noise
    """

    transit: Transit
    samples: Samples
    first_row: int
    reasons: np.ndarray
    outside: np.ndarray
    level: np.ndarray
    degree: int | None
    noise: Noise

    @property
    def used(self) -> np.ndarray:
        """Which samples are not masked."""
        return self.reasons == ""


def prepare_window(
    layout: engine.Layout,
    parameters: np.ndarray,
    samples: Samples,
    transit: Transit,
    *,
    noise: str = "correlated",
    baseline: int | None = 2,
    mask_outliers: bool = True,
    span: tuple[float, float] | None = None,
) -> Window:
    """Cut out one transit, mask its outliers and train its noise on the data around it.

    Parameters
    ----------
    layout, parameters
        The starting model, with epochs in the time system of ``samples``.
    samples : Samples
        The whole light curve.
    transit : Transit
    noise : {"given", "white", "correlated"}
    baseline : int or None
        Degree of the polynomial that multiplies the model. None for no baseline at all. It drops
        to a straight line if the transit is partial or has few points beside it.
    mask_outliers : bool
    span : (float, float), optional
        In place of ``transit.window``.
    """
    check_noise(noise)
    if baseline is not None and not (isinstance(baseline, Integral) and 0 <= baseline <= 10):
        raise ValueError(f"baseline must be a polynomial degree from 0 to 10, not {baseline!r}")
    orbits = orbits_of(layout.n_planets, parameters)
    span = span or transit.window
    rows = samples.between(*span)
    own = samples[rows][np.arange(rows.stop - rows.start)]  # A copy: views pin the whole curve.
    outside = ~in_transit(orbits, own, _PADDING)
    degree = 2 if baseline is None else int(baseline)
    anchored = "partial" not in transit.flags and outside.sum() >= 2 * (degree + 1)
    if not anchored:
        degree = min(degree, 1)

    shape = engine.flux(layout, parameters, own.time, own.exposure)
    anchor = np.median(shape[outside]) if outside.any() else shape.max()
    shape = shape / anchor
    level = robust_baseline(own, shape, outside | (not anchored), degree)
    reasons = np.full(len(own), "", dtype="U7")
    if mask_outliers:
        rp, b = orbits[transit.planet, [RP, B]]
        shortest = transit.duration * rp / np.sqrt(max((1 + rp) ** 2 - b**2, rp**2))
        # With every sample in transit, the star is brighter than the highest of them.
        star = 1.0 if outside.any() else unocculted_flux(layout, parameters, own).max() / anchor
        reasons = find_outliers(own, level * star, shape / star, ~outside, shortest)

    trained = Noise()
    if noise != "given":
        nearby = _neighbours(samples, orbits, span, len(own), degree, mask_outliers)
        trained = train_noise(noise, own[outside & (reasons == "")], nearby, degree)
    if baseline is None:
        return Window(transit, own, rows.start, reasons, outside, np.ones(len(own)), None, trained)
    return Window(transit, own, rows.start, reasons, outside, level, degree, trained)


def prepare_windows(
    layout: engine.Layout,
    parameters: np.ndarray,
    samples: Samples,
    transits: list[Transit] | None = None,
    *,
    noise: str = "correlated",
    baseline: int | None = 2,
    mask_outliers: bool = True,
) -> list[Window]:
    """`prepare_window` for ``transits`` (default: all), merging those that overlap."""
    if transits is None:
        transits = require_transits(orbits_of(layout.n_planets, parameters), samples)
    return [
        prepare_window(
            layout,
            parameters,
            samples,
            transit,
            noise=noise,
            baseline=baseline,
            mask_outliers=mask_outliers,
            span=span,
        )
        for transit, span in separate_windows(transits)
    ]


def unocculted_flux(layout: engine.Layout, parameters: np.ndarray, samples: Samples) -> np.ndarray:
    """The flux of the star without its planets."""
    bare = parameters.copy()
    orbits_of(layout.n_planets, bare)[:, RP] = 0.0
    return engine.flux(layout, bare, samples.time, samples.exposure)


def _neighbours(
    samples: Samples,
    orbits: np.ndarray,
    span: tuple[float, float],
    n_points: int,
    degree: int,
    mask_outliers: bool,
) -> list[Samples]:
    """Clean out-of-transit stretches, each as long as the window, before and after it."""
    length = span[1] - span[0]
    n_points = max(n_points, 1)
    # Long exposures put few points in a window, so they need more windows.
    count = min(max(2, 150 // n_points), 8, _MOST_TRAINING_POINTS // (2 * n_points))
    stretches = []
    for step in [*range(-count, 0), *range(1, count + 1)]:
        stretch = samples[samples.between(span[0] + step * length, span[1] + step * length)]
        stretch = stretch[~in_transit(orbits, stretch, _PADDING)]
        if len(stretch) < 2 * (degree + 2):
            continue
        if mask_outliers:
            flat, everything = np.ones(len(stretch)), np.ones(len(stretch), dtype=bool)
            level = robust_baseline(stretch, flat, everything, degree)
            stretch = stretch[find_outliers(stretch, level, flat, ~everything, 0.0) == ""]
        stretches.append(stretch)
    return stretches
