"""The proper priors that an evidence needs, as maps from the interval 0 to 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ksint_fit.probability.parameters import describe_prior

#: A spot's angular radius is log-uniform in this range of degrees.
RADIUS_RANGE = (1.0, 45.0)


@dataclass(frozen=True)
class Uniform:
    """A uniform prior; scipy's costs more to call than a light curve does."""

    low: float
    high: float

    def ppf(self, fraction: np.ndarray) -> np.ndarray:
        return self.low + fraction * (self.high - self.low)

    def cdf(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)

    def __str__(self) -> str:
        return f"uniform from {self.low:.10g} to {self.high:.10g}"


class LogUniform(Uniform):
    """A prior that is uniform in the logarithm."""

    def ppf(self, fraction: np.ndarray) -> np.ndarray:
        return self.low * (self.high / self.low) ** fraction

    def cdf(self, value: float) -> float:
        return float(np.log(max(value, self.low) / self.low) / np.log(self.high / self.low))

    def __str__(self) -> str:
        return f"log-{super().__str__()}"


class Isotropic(Uniform):
    """A prior that is uniform in the sine of a latitude."""

    def ppf(self, fraction: np.ndarray) -> np.ndarray:
        low, high = np.sin(np.radians([self.low, self.high]))
        return np.degrees(np.arcsin(low + fraction * (high - low)))

    def cdf(self, value: float) -> float:
        low, high, own = np.sin(np.radians([self.low, self.high, value]))
        return float((own - low) / (high - low))

    def __str__(self) -> str:
        return f"isotropic from {self.low:.10g} to {self.high:.10g}"


class Truncated:
    """A user's distribution, cut to a parameter's bounds."""

    def __init__(self, name: str, prior: Any, low: float, high: float) -> None:
        self._inverse: Any = getattr(prior, "ppf", None) or getattr(prior, "icdf", None)
        if self._inverse is None or not hasattr(prior, "cdf"):
            raise TypeError(
                f"the prior of {name} must be a scipy.stats distribution for compare, "
                "since an evidence needs priors that are normalised"
            )
        self._prior, self.low, self.high = prior, low, high
        self._kept = Uniform(float(prior.cdf(low)), float(prior.cdf(high)))
        if not self._kept.high > self._kept.low:
            raise ValueError(f"the prior of {name} lies outside its bounds; widen either")

    def ppf(self, fraction: np.ndarray) -> np.ndarray:
        return np.clip(self._inverse(self._kept.ppf(fraction)), self.low, self.high)

    def cdf(self, value: float) -> float:
        return self._kept.cdf(float(self._prior.cdf(value)))

    def __str__(self) -> str:
        return f"{describe_prior(self._prior)} from {self.low:.10g} to {self.high:.10g}"


def default_prior(name: str, value: float, low: float, high: float, duration: float) -> Uniform:
    """The prior of a free parameter that has none: uniform between the user's own bounds, if any.

    ``low`` and ``high`` are its bounds, and ``duration`` is the transit's.
    """
    kind = name.rsplit("_", 1)[-1]
    if kind == "lat":
        return Isotropic(max(low, -90.0), min(high, 90.0))
    if kind == "radius" and low <= 0 and high >= 180:
        return LogUniform(*RADIUS_RANGE)
    if np.isfinite(high - low):
        return Uniform(low, high)
    ranges = {
        "contrast": (-1.0, 0.0) if value < 0 or high <= 0 else (0.0, 1.0),
        "lon": (value - 180, value + 180),
        "t0": (value - duration / 4, value + duration / 4),
        "rp": (value / 2, 1.5 * value),
        "a": (value / 2, 1.5 * value),
        # The sign of b only mirrors the star, so it stays as given.
        "b": (-1.2, 0.0) if value < 0 else (0.0, 1.2),
        "omega": (value - 180, value + 180),
    }
    if kind[0] == "u" and kind[1:].isdigit():
        ranges[kind] = (value - 1, value + 1)
    if kind not in ranges:
        raise ValueError(
            f"{name} is free but one transit cannot bound it; fix it, or give it bounds or a prior"
        )
    return Uniform(max(low, ranges[kind][0]), min(high, ranges[kind][1]))
