"""Binning a densely sampled transit where no spot's crossing could tell the difference."""

from dataclasses import replace

import numpy as np

from ksint_fit.data.transits import Samples
from ksint_fit.engine.layout import RP, Layout
from ksint_fit.probability.likelihood import Curve, WindowTerm
from ksint_fit.probability.nuisance import Nuisance
from ksint_fit.probability.windows import Window

# Bins while the planet moves by its own diameter, which is the shortest crossing; and their least
# and greatest number in a transit. Fewer than three samples to a bin are not worth binning.
_PER_CROSSING, _FEWEST, _MOST, _WORTHWHILE = 30, 300, 900, 3


def binned(window: Window, layout: Layout, parameters: np.ndarray) -> Window:
    """The weighted means of a window's unmasked samples, or the window itself if they are few."""
    transit, used, own = window.transit, window.used, window.samples[window.used]
    rp = max(parameters[layout.orbit_index(transit.planet, RP)], 1e-3)
    cells = (own.time - transit.start) // (
        transit.duration / np.clip(_PER_CROSSING / rp, _FEWEST, _MOST)
    )
    starts = np.flatnonzero(np.r_[True, (np.diff(cells) != 0) | (np.diff(own.segment) != 0)])
    if len(own) < _WORTHWHILE * len(starts):
        return window
    weights = own.error**-2
    total = np.add.reduceat(weights, starts)

    def mean(values: np.ndarray) -> np.ndarray:
        return (np.add.reduceat(values.T * weights, starts, axis=-1) / total).T

    first = own.time[starts]
    lags = own.time - np.repeat(first, np.diff(starts, append=len(own)))
    # The exposure of the same variance in time.
    exposure = np.sqrt(mean(own.exposure**2) + 12 * np.maximum(mean(lags**2) - mean(lags) ** 2, 0))
    samples = Samples(
        first + mean(lags), mean(own.flux), total**-0.5, exposure, own.segment[starts],
        own.row[starts], mean(own.regressors),
    )  # fmt: skip
    outside = np.logical_and.reduceat(window.outside[used], starts)
    reasons, level = window.reasons[used][starts], mean(window.level[used])
    return replace(window, samples=samples, reasons=reasons, outside=outside, level=level)


def unbinned(coarse: Window, fine: Window) -> Window:
    """``fine`` with the timing and the system that its binned twin has come to."""
    shared = ("transits", "limb_offset", "system", "crossed")
    return replace(fine, **{name: getattr(coarse, name) for name in shared})


def unbinned_curve(
    term: WindowTerm, fine: Window, layout: Layout, parameters: np.ndarray, nuisance: Nuisance
) -> Curve:
    """The curve of a ``term`` whose window may be binned, at every sample of ``fine``."""
    curve, time = term.curve(layout, parameters), fine.samples.time
    if len(curve.flux) == len(time):
        return curve
    events = np.interp(time, term.window.samples.time, curve.event_flux)
    window = unbinned(term.window, fine)
    window = replace(window, samples=replace(fine.samples, flux=fine.samples.flux - events))
    full = WindowTerm(window, layout, parameters, nuisance).curve(layout, parameters)
    return replace(full, flux=full.flux + events, events=curve.events, event_flux=events)
