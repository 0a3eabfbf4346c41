"""A model, a light curve and the options, made ready for `fit` and `sample`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np

from ksint_fit import engine
from ksint_fit.data import read
from ksint_fit.data.outliers import find_outliers, robust_baseline
from ksint_fit.data.transits import (
    Samples,
    Transit,
    contact_offsets,
    find_transits,
    in_transit,
    nearest_transit,
    orbits_of,
    require_transits,
)
from ksint_fit.engine.layout import RP
from ksint_fit.modeling import SpottedTransit, epochs
from ksint_fit.probability.likelihood import Likelihood
from ksint_fit.probability.noise import check_noise, train_noise
from ksint_fit.probability.parameters import ParameterSpace
from ksint_fit.probability.windows import Window, prepare_windows

# The range over which a parameter of each kind could plausibly vary; 1 for the other kinds.
_SPANS = {"radius": 90.0} | dict.fromkeys(
    ("omega", "node", "star_inclination", "obliquity", "lat", "lon"), 180.0
)
_PROPORTIONAL = ("period", "a", "rotation_period", "scale")
_MOST_TRAINING_POINTS = 20_000


@dataclass(frozen=True)
class Options:
    """The options that `fit` and `sample` share; `fit` documents them. They are checked here."""

    noise: str = "white"
    baseline: int | None = 2
    margin: float = 1.0
    mask_outliers: bool = True
    depth_scale: bool | None = None
    time_shift: bool | None = None
    transit: Any = None

    def __post_init__(self) -> None:
        check_noise(self.noise)
        if self.baseline is not None:
            check_count("baseline", self.baseline, 0, 10)
        margin: Any = self.margin
        if not (isinstance(margin, Real) and float(margin) > 0):
            raise ValueError(
                f"margin must be a positive number of transit durations, or inf for the whole "
                f"light curve, not {margin!r}"
            )
        for name in ("depth_scale", "time_shift"):
            if (value := getattr(self, name)) not in (None, True, False):
                raise ValueError(f"{name} must be True, False or None, not {value!r}")


def check_count(name: str, value: Any, least: int, most: float = np.inf) -> None:
    """Refuse anything but a whole number in a range."""
    if isinstance(value, bool) or not (isinstance(value, Integral) and least <= int(value) <= most):
        limits = f"at least {least}" if np.isinf(most) else f"{least} to {most}"
        raise ValueError(f"{name} must be a whole number, {limits}, not {value!r}")


def keeps_tied_bounds(space: ParameterSpace, parameters: np.ndarray) -> np.ndarray:
    """Whether the tied values of (P,) or (sets, P) vectors lie within their own bounds."""
    tied = list(space.ties)
    values, (lower, upper) = parameters[..., tied], space._bounds[:, tied]
    return np.all((values >= lower) & (values <= upper), axis=-1)


class Problem:
    """Reads and checks everything once, then builds likelihoods about any parameter vector.

    The times move to the model's system, not the other way round, so that its bounds, priors and
    ties hold as they were written.

    Attributes
    ----------
    space : ParameterSpace
    kinds : list of str
        Of each free parameter, such as ``"t0"`` or ``"radius"``.
    spans : ndarray
        The range over which each coordinate could plausibly vary.
    samples : Samples
    offset : float
        Add it to a time of the model's to get one in the light curve's ``time_format``.
    whole : bool
        Whether all of the light curve is fitted, and not just the transits.
    depth, shift : bool
        Whether each transit has its own depth scale and time shift.
    """

    def __init__(
        self,
        model: SpottedTransit,
        lc: Any,
        options: Options,
        priors: Mapping[str, Any] | None = None,
        time_format: str | None = None,
    ) -> None:
        if not isinstance(model, SpottedTransit):
            raise TypeError(f"model must be a SpottedTransit, not {type(model).__name__}")
        if not isinstance(priors, Mapping | None):
            raise TypeError("priors must be a dict such as {'rp': scipy.stats.norm(0.1, 0.01)}")
        model._validate(model.parameters)
        self.options, self.layout = options, model._layout
        self.flags: list[str] = []

        light_curve = read(lc, time_format=time_format)
        known = light_curve.meta.get("TIME_ORIGIN_KNOWN", True)
        aligned, self.times = epochs.align(model, light_curve.time, known)
        self.time_format = aligned.time_format if known else None
        self.offset = epochs._shift(model.time_format, aligned.time_format)
        self.samples = Samples.of(light_curve, self.times - self.offset, model.exposure)

        self.space = ParameterSpace(
            self._transiting(model),
            priors=priors,
            fixed=() if options.baseline is None else ("scale",),
            # Least squares can keep to a box in u1, u2 or to one in q1, q2, but not to both.
            kipping=all(model.bounds.get(u, (None, None)) == (None, None) for u in ("u1", "u2")),
        )
        self.kinds = [getattr(model, name)._kind for name in self.space.names]
        self._check_start(model)
        self.spans = self._spans()

        self.whole = bool(np.isinf(options.margin)) or not self.layout.n_planets
        for name in ("transit", "depth_scale", "time_shift"):
            value = getattr(options, name)
            if self.whole and value is not None and value is not False:
                raise ValueError(f"{name} needs a planet and a finite margin; leave it out")
        moving = {getattr(model, name)._kind for name, tie in model.tied.items() if tie}
        moving |= set(self.kinds)
        self.depth = self._wanted(options.depth_scale, moving & {"rp", "dilution"})
        self.shift = self._wanted(options.time_shift, moving & {"t0", "period"})
        self._chosen = None
        if options.transit is not None:
            self._chosen = aligned.copy()._epoch_days("transit", options.transit) - self.offset

    def _wanted(self, choice: bool | None, rivals: set[str]) -> bool:
        return not (rivals or self.whole) if choice is None else bool(choice)

    def _transiting(self, model: SpottedTransit) -> SpottedTransit:
        """The model, with each free ``b`` that misses the star moved onto it."""
        model = model.copy()
        for name, orbit in zip(model._epoch_names, self.orbits(model.parameters), strict=True):
            b = getattr(model, name.removesuffix("t0") + "b")
            if contact_offsets(orbit) is None and abs(b.value) > 1 and not (b.fixed or b.tied):
                b.value = np.clip(np.copysign(0.8, b.value), *b.bounds)
                self.flags = ["no transit"]
        return model

    def _check_start(self, model: SpottedTransit) -> None:
        if "rotation_period" in self.kinds and np.isinf(model.rotation_period.value):
            raise ValueError(
                "rotation_period is free but infinite; give it a starting value, or fix it"
            )
        if self.options.baseline is None and model.scale.unit not in (None, ""):
            raise ValueError(
                "with baseline=None the model is compared with normalised flux; give scale no unit"
            )
        for name, low, high in zip(
            self.space.names, self.space.lower, self.space.upper, strict=True
        ):
            if not low < high:
                raise ValueError(f"the bounds of {name} leave it no room; widen them, or fix it")

    def _spans(self) -> np.ndarray:
        space = self.space
        spans = np.array([_SPANS.get(kind, 1.0) for kind in self.kinds])
        for i, (kind, index) in enumerate(zip(self.kinds, space.indices, strict=True)):
            if kind in _PROPORTIONAL:
                spans[i] = space.values[index] or 1.0
            elif kind == "t0":
                spans[i] = space.values[index + 1]
        return np.minimum(spans, space.upper - space.lower)

    def allows(self, parameters: np.ndarray) -> np.ndarray:
        """Whether (P,) or (sets, P) vectors are possible, with tied values within their bounds."""
        return engine.is_physical(self.layout, parameters) & keeps_tied_bounds(
            self.space, parameters
        )

    def orbits(self, parameters: np.ndarray) -> np.ndarray:
        """A row for each planet."""
        return orbits_of(self.layout.n_planets, parameters)

    def likelihood(
        self, parameters: np.ndarray, windows: list[Window], fast: int = 0
    ) -> Likelihood:
        """The likelihood whose nuisance terms have the shapes of ``parameters``."""
        return Likelihood(
            self.layout, parameters, windows, depth=self.depth, shift=self.shift, fast=fast
        )

    def transits(self, parameters: np.ndarray) -> list[Transit]:
        """The transits to fit. Raises ValueError if there should be some, and are none."""
        orbits = self.orbits(parameters)
        if self.whole:
            return find_transits(orbits, self.samples)
        transits = require_transits(orbits, self.samples, self.options.margin, self.offset)
        if self._chosen is None:
            return transits
        return [nearest_transit(transits, orbits, self._chosen, self.offset)]

    def windows(self, parameters: np.ndarray, rough: bool = False) -> list[Window]:
        """The data to fit. ``rough`` is for a start that may be far from the solution."""
        options = self.options
        if rough:
            # What a poor start leaves must not be taken for noise, nor for flares.
            options = replace(options, noise="given", mask_outliers=False)
        if self.whole:
            changes = np.flatnonzero(np.diff(self.samples.segment)) + 1
            edges = [0, *changes, len(self.samples)]
            if len(changes) >= len(np.unique(self.samples.segment)):  # They are interleaved.
                edges = [0, len(self.samples)]
            return [self._stretch(parameters, slice(*ends), options) for ends in pairwise(edges)]
        # Judged against a spotted model, the star's own modulation would pass for a flare.
        unspotted = parameters.copy()
        unspotted[[name.endswith("_radius") for name in self.space.all_names]] = 0.0
        windows = prepare_windows(
            self.layout,
            unspotted,
            self.samples,
            self.transits(parameters),
            noise=options.noise,
            baseline=options.baseline,
            mask_outliers=self.options.mask_outliers,
        )
        # One or two samples say nothing once they have their own baseline.
        windows = [window for window in windows if window.used.sum() > 2]
        if not windows:
            raise ValueError("lc has no transit with more than two samples; give more data")
        return windows

    def _stretch(self, parameters: np.ndarray, rows: slice, options: Options) -> Window:
        """A whole segment as one window, with its noise learnt from what the model leaves."""
        own, orbits = self.samples[rows], self.orbits(parameters)
        bare = parameters.copy()
        self.orbits(bare)[:, RP] = 0.0
        flux, star = np.maximum(
            engine.flux(self.layout, np.array([parameters, bare]), own.time, own.exposure), 1e-12
        )
        outside = ~in_transit(orbits, own)
        anchors = outside if outside.any() else ~outside
        unit = star[anchors].mean()
        level = robust_baseline(own, flux / unit, anchors, options.baseline or 0)
        reasons = np.full(len(own), "", dtype="U7")
        if options.mask_outliers:
            reasons = find_outliers(own, level * star / unit, flux / star, ~outside, 0.0)
        left = replace(own, flux=own.flux - level * flux / unit)[anchors & (reasons == "")]
        noise = train_noise(options.noise, left[:_MOST_TRAINING_POINTS], [], options.baseline or 0)
        start, end = own.time[[0, -1]]
        span = Transit(0, 0, (start + end) / 2, start, end, (start, end), 1.0, ())
        level = np.ones(len(own)) if options.baseline is None else level
        return Window(span, own, rows.start, reasons, outside, level, options.baseline, noise)
