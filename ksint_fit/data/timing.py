"""When a transit really happened."""

import numpy as np
from scipy.optimize import minimize_scalar

from ksint_fit import engine
from ksint_fit.data.baselines import baseline_columns
from ksint_fit.data.transits import Samples, Transit

# Trial delays, in durations.
_TRIALS = np.arange(-12, 13) / 40
# The gain in robust log likelihood for which a delay is clear: about four standard deviations.
_CLEAR = 8.0


def find_delay(
    layout: engine.Layout, parameters: np.ndarray, samples: Samples, transit: Transit, degree: int
) -> float:
    """How late the transit clearly is. The likelihood's own shift holds only for small delays."""
    samples = samples[samples.between(*transit.window)]
    if transit.start < samples.time[0] and samples.time[-1] < transit.end:
        return 0.0  # With no contact in the data, the flank of a crossing would pass for one.
    polynomials = baseline_columns(samples, degree) / samples.error[:, None]
    data = samples.flux / samples.error
    noise = max(float(np.median(np.abs(np.diff(samples.flux) / samples.error[1:]))), 0.3)

    def misfit(delay: float) -> float:
        moved = parameters.copy()
        moved[layout.orbit_index(transit.planet)] += transit.delay + delay
        dip = engine.flux(layout, moved, samples.time, samples.exposure) / samples.error
        design, weights = np.c_[polynomials, dip], np.ones(len(data))
        for _ in range(6):
            left = data - design @ np.linalg.lstsq(design * weights[:, None], data * weights)[0]
            excess = np.maximum(left, 0) / (2 * noise)
            weights = ((1 + np.abs(left) / noise) * (1 + excess)) ** -0.5
        # Missing light counts in full. Extra light counts by its logarithm, since spots and flares
        # add any amount, and a large spot would otherwise pass for an early egress.
        return float(np.sum(np.maximum(-left, 0) + 2 * noise * np.log1p(excess))) + 1e-9

    trials = transit.duration * _TRIALS
    step = trials[1] - trials[0]
    nearest = trials[np.argmin([misfit(delay) for delay in trials])]
    best = minimize_scalar(
        misfit, bounds=(nearest - step, nearest + step), options={"xatol": step / 100}
    )
    return float(best.x) if len(data) * np.log(misfit(0.0) / best.fun) > _CLEAR else 0.0
