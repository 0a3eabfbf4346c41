"""`estimate`: an unspotted system from the light curve alone."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.optimize import least_squares
from scipy.sparse import block_diag, coo_array

from .. import engine
from ..data import read
from ..data.ephemeris import Ephemeris, find_ephemeris
from ..data.fluxes import point_to_point_scatter
from ..data.reading import duration_in_days
from ..data.source import warn
from ..data.transits import Samples
from ..modeling import Planet, SpottedTransit, Star, times

_LAYOUT = engine.Layout(n_planets=1, law="quadratic", n_limb=2, features=())
_MOST_SAMPLES = 30_000
_ROUNDS = 5
# The fitted vector, whose entries are nearly independent. The last two are u1 + u2 and
# Kipping's q2, held loosely to the values of cool dwarfs in visible light.
_T0, _PERIOD, _RP, _DURATION, _B_SQUARED = range(5)
_LIMB, _LIMB_SPREAD = np.array([0.6, 0.33]), 0.12


def estimate(lc: Any, period: Any = None, t0: Any = None) -> SpottedTransit:
    """Build an unspotted starting model from a light curve.

    The orbit is circular and the limb darkening quadratic. Each transit gets its own baseline,
    and spot crossings and flares are weighted down.

    Parameters
    ----------
    lc : light curve
        Anything that `~ksint_fit.read` takes.
    period : float or `~astropy.units.Quantity`, optional
        The orbital period in days, good to 0.3%. It is kept unless the data clearly prefer
        another. Without it, box least squares seeks one, which takes at least two transits.
    t0 : float or `~astropy.time.Time`, optional
        The rough time of any transit: BJD_TDB, or a number in the light curve's format.

    Returns
    -------
    SpottedTransit
        In the light curve's time system, with the ``t0`` of a transit in the data.

    Examples
    --------
    >>> import numpy as np
    >>> from ksint_fit import Planet, SpottedTransit, estimate
    >>> time = np.arange(1400, 1410, 0.002)
    >>> truth = SpottedTransit(planets=[Planet(t0=1401, period=2.5, rp=0.1, a=8)])
    >>> flux = truth(time) + np.random.default_rng(1).normal(0, 3e-4, time.size)
    >>> model = estimate({"btjd": time, "flux": flux})
    >>> print(f"{model.period.value:.3f} {model.rp.value:.2f}")
    2.500 0.10
    """
    period = None if period is None else _period_in_days(period)
    lc = read(lc)
    time_format = lc.time.format if lc.meta["TIME_ORIGIN_KNOWN"] else None
    epoch = None if t0 is None else _epoch_in_format(t0, lc, time_format)
    samples = Samples.of(lc, lc.time.value)
    guess = find_ephemeris(samples, period, epoch)
    values = _fit_shape(samples, guess, period)
    middle, days, rp, a, b, *_, u1, u2 = _engine_parameters(values)[:10].tolist()
    if a < 2:
        warn(f"the dips every {days:.5f} d are so long that they may be rotation; check period")
    middle += guess.t0
    if epoch is not None and samples.time[0] <= epoch <= samples.time[-1]:
        middle += days * round((epoch - middle) / days)
    planet = Planet(t0=middle, period=days, rp=rp, a=a, b=b)
    return SpottedTransit(planets=[planet], star=Star(u=(u1, u2)), time_format=time_format)


def _period_in_days(period: Any) -> float:
    days = duration_in_days(period)
    if not 0.1 <= days <= 1e4:
        raise ValueError(f"period must be a time from 0.1 to 10,000 days; got {period!r}")
    return days


def _epoch_in_format(t0: Any, lc: Any, time_format: str | None) -> float:
    if not isinstance(t0, Time):
        try:
            t0 = float(u.Quantity(t0, u.day).value)
        except (TypeError, ValueError):
            t0 = np.nan
    if np.ndim(t0) or not (isinstance(t0, Time) or np.isfinite(t0)):
        raise ValueError("t0 must be one finite number of days, or one Time")
    is_dated = isinstance(t0, Time) or t0 > times.FULL_DATE
    if (time_format is None and is_dated) or (time_format == "jd" and not is_dated):
        raise ValueError(
            f"t0 = {t0} cannot be related to times near {lc.time.value[0]:.2f}; give t0 like "
            "those, or read the light curve with time_format"
        )
    return float(times.epoch_days(t0, time_format))


def _engine_parameters(values: np.ndarray) -> np.ndarray:
    t0, period, rp, duration, b_squared, limb_sum, q2 = values
    a = np.sqrt(((1 + rp) ** 2 - b_squared) / np.sin(np.pi * duration / period) ** 2 + b_squared)
    u1 = 2 * limb_sum * q2
    orbit = [t0, period, rp, a, np.sqrt(b_squared), 0, 90, 0]
    return np.array([*orbit, u1, limb_sum - u1, np.inf, 90, 0, 0, 1, 0])


class _Transits:
    """The data around each transit, with times counted from a reference transit."""

    def __init__(self, samples: Samples, reference: float, values: np.ndarray) -> None:
        t0, period, duration = values[[_T0, _PERIOD, _DURATION]]
        orbit = np.round((samples.time - reference - t0) / period)
        offset = (samples.time - reference - t0 - orbit * period) / duration
        near = np.flatnonzero(np.abs(offset) < 1.7)
        near = near[np.lexsort((orbit[near], samples.segment[near]))]
        changes = (np.diff(orbit[near]) != 0) | (np.diff(samples.segment[near]) != 0)
        windows = [
            rows
            for rows in np.split(near, np.flatnonzero(changes) + 1)
            if len(rows) >= 5 and np.any(np.abs(offset[rows]) < 0.4)
        ]
        whole = [rows for rows in windows if offset[rows[0]] < -0.5 and offset[rows[-1]] > 0.5]
        windows = whole or windows
        if not windows:
            raise ValueError("too few samples lie in transit to fit its shape; use a system file")
        count = min(max(_MOST_SAMPLES * len(windows) // len(near), 3), len(windows))
        windows = [windows[i] for i in np.linspace(0, len(windows) - 1, count).round().astype(int)]
        rows = np.concatenate(windows)
        self.time, self.flux = samples.time[rows] - reference, samples.flux[rows]
        self.exposure = samples.exposure[rows]
        self.nodes = int(np.clip(1 + 40 * self.exposure.max() / duration, 1, 12))
        self.several_orbits = np.ptp(orbit[rows]) > 0
        self.smoothing = max(round(np.sum(np.abs(offset[rows]) < 0.5) / count / 12), 1)
        self.cuts = np.cumsum([len(window) for window in windows])[:-1]
        # A baseline may bend only as far as there are data outside the transit to hold it.
        self.powers = [
            np.vander(
                offset[w], 2 + (np.ptp(offset[w]) > 2.2) + (len(w) > 40 and np.ptp(offset[w]) > 3)
            )
            for w in windows
        ]
        self.error = samples.error[rows] * (
            point_to_point_scatter(self.flux) / np.median(samples.error[rows])
        )
        self.set_weights(np.ones(len(rows)))

    def set_weights(self, weights: np.ndarray) -> None:
        self.root = np.sqrt(weights)
        scales = np.split(self.root / self.error, self.cuts)
        bases = [np.linalg.qr(p * s[:, None])[0] for p, s in zip(self.powers, scales, strict=True)]
        self.basis = block_diag(list(map(coo_array, bases)), format="csr")

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Weighted, in units of the error, after each transit's best baseline."""
        parameters = _engine_parameters(values)
        model = engine.flux(_LAYOUT, parameters, self.time, self.exposure, self.nodes)
        ratio = self.flux / np.maximum(model, 1e-3) * self.root / self.error
        return (ratio - self.basis @ (self.basis.T @ ratio)) * model

    def weigh_down_bumps(self, values: np.ndarray) -> None:
        """Crossings and flares only ever add light, and do so for several samples running."""
        residuals = self.residuals(values) / self.root
        smooth = uniform_filter1d(residuals, self.smoothing)
        smooth -= np.median(smooth)
        spread = max(-np.quantile(smooth, 0.16), self.smoothing**-0.5)
        scatter = max(1.4826 * np.median(np.abs(residuals)), 1.0)
        # A run of low points is a misplaced transit, so only lone ones count as outliers.
        spikes = np.maximum(residuals, median_filter(residuals, 3) - residuals)
        excess = (np.maximum(smooth, 0) / (2.5 * spread)) ** 4 + (spikes / (4 * scatter)) ** 4
        self.set_weights(np.maximum(1 / (1 + excess), 1e-8))

    def best_of(self, *starts: np.ndarray) -> np.ndarray:
        """The fit from several starts that is best when bumps count for little."""
        fits, costs = [], []
        for values in starts:
            for _ in range(2):
                self.weigh_down_bumps(values)
                values, _error = self.fit(values, self.several_orbits)
            fits.append(values)
            residuals = self.residuals(fits[-1]) / self.root
            costs.append(
                np.sum(np.where(residuals > 0, 4 * np.log1p(residuals**2 / 4), residuals**2))
            )
        return fits[int(np.argmin(costs))]

    def fit(self, values: np.ndarray, free_period: bool) -> tuple[np.ndarray, float]:
        """The best values, and the error of the period where that is free."""
        t0, period, rp, duration = values[:4]
        drift = duration * period / max(np.abs(self.time).max(), period)
        low = np.array([t0 - duration, period - drift, 1e-4, duration / 3, 0, 0, 0])
        high = [t0 + duration, period + drift, 0.9, min(3 * duration, 0.4 * period), 1, 1, 1]
        # Steps in these units suit every parameter, however large the period or small the planet.
        units = np.diag([duration, drift, rp, duration, 1, 1, 1])
        units = units[:, [index for index in range(7) if free_period or index != _PERIOD]]

        def cost(step: np.ndarray) -> np.ndarray:
            trial = values + units @ (step - 1)
            return np.append(self.residuals(trial), (trial[-2:] - _LIMB) / _LIMB_SPREAD)

        inverse = units.T / np.sum(units**2, axis=0)[:, None]
        bounds = [1 + inverse @ (limit - values) for limit in (low, high)]
        start = np.clip(1.0, *bounds)
        best = least_squares(cost, start, bounds=bounds, ftol=1e-6, diff_step=1e-6, max_nfev=25)
        # Noise that is correlated over an ingress shifts a transit more than white noise does.
        width = 3 * self.smoothing
        red = width * np.var(uniform_filter1d(best.fun[:-2] / self.root, width))
        variance = np.linalg.pinv(best.jac.T @ best.jac)[1, 1] * max(red, 1)
        return np.clip(values + units @ (best.x - 1), low, high), float(drift * np.sqrt(variance))


def _fit_shape(samples: Samples, guess: Ephemeris, period: float | None) -> np.ndarray:
    rp = np.sqrt(np.clip(guess.depth, 1e-6, 0.5))
    values = np.array([0.0, guess.period, rp, 1.15 * guess.duration, 0.25, *_LIMB])
    if np.ptp(samples.time) < min(1.0, guess.period):
        values = _fit_one_night(samples, guess.t0, values)
    else:
        transits = _Transits(samples, guess.t0, values)
        values, _ = transits.fit(values, transits.several_orbits)
    transits = _Transits(samples, guess.t0, values)  # cut anew, to the fitted duration
    for index in range(_ROUNDS):
        transits.weigh_down_bumps(values)
        values, period_error = transits.fit(values, transits.several_orbits)
        if index == 1:
            # A crossing near a contact makes too short a transit a local optimum.
            longer = _lengthened(values, -1), _lengthened(values, 1)
            values = transits.best_of(values, *longer, _grazing(values))
    agrees = not transits.several_orbits or abs(values[_PERIOD] - (period or 0)) < 5 * period_error
    if period is not None and agrees:
        values[_PERIOD] = period
        values, _ = transits.fit(values, free_period=False)
    return values


def _fit_one_night(samples: Samples, reference: float, values: np.ndarray) -> np.ndarray:
    """With little baseline a box misleads, so several durations compete on all the data."""
    time = samples.time - reference
    span, ends = np.ptp(time), max(len(time) // 20, 1)
    level = np.interp(
        time, time[[0, -1]], [samples.flux[:ends].mean(), samples.flux[-ends:].mean()]
    )
    starts = [values]
    for share in (0.2, 0.35, 0.5, 0.7):
        dip = uniform_filter1d(1 - samples.flux / level, int(share * len(time)), mode="constant")
        rp = np.sqrt(np.clip(dip.max(), 1e-6, 0.5))
        duration = min(share * span, 0.3 * values[_PERIOD])
        starts.append(np.array([time[dip.argmax()], values[_PERIOD], rp, duration, *values[4:]]))
    whole = values.copy()
    whole[[_T0, _DURATION]] = time[0] + span / 2, span / 2.5
    if np.abs(time - whole[_T0]).min() > span / 10:  # a gap in the middle: not one night
        return values
    return _Transits(samples, reference, whole).best_of(*starts)


def _lengthened(values: np.ndarray, side: int) -> np.ndarray:
    longer = values.copy()
    longer[_T0] += side * 0.125 * values[_DURATION]
    longer[_DURATION] = min(1.25 * values[_DURATION], 0.4 * values[_PERIOD])
    return longer


def _grazing(values: np.ndarray) -> np.ndarray:
    """A V of the same depth, whose slopes a box-like start would weigh down as bumps."""
    grazing = values.copy()
    grazing[_RP] = min(1.8 * values[_RP], 0.9)
    grazing[_DURATION] = min(1.3 * values[_DURATION], 0.4 * values[_PERIOD])
    grazing[_B_SQUARED] = 0.95
    return grazing
