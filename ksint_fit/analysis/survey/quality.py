"""The flags that a survey adds to those of `compare`, since nobody looks at each transit."""

import numpy as np

from ksint_fit.probability.windows import Window
from ksint_fit.results.verdicts import CAUTIONS as COMPARE_CAUTIONS

CAUTIONS = COMPARE_CAUTIONS | {
    "wavy": "The baseline wanders on the time scale of a crossing, which white noise takes for "
    "spots.",
    "masked": "Over a fifth of the transit was masked as outliers or flares.",
}

_BINS_PER_TRANSIT = 8
_LEAST_BINS = 4
_WAVY = 2.0
_MOST_MASKED = 0.2


def excess_scatter(time: np.ndarray, residuals: np.ndarray, width: float) -> float:
    """The scatter of means over ``width`` days, in units of what white noise would give them.

    The white level comes from the differences between neighbours. NaN for too few data.
    """
    _, bins, counts = np.unique(time // width, return_inverse=True, return_counts=True)
    if np.sum(counts > 1) < _LEAST_BINS or not (white := np.mean(np.diff(residuals) ** 2) / 2):
        return np.nan
    return float(np.sqrt(np.mean(np.bincount(bins, residuals) ** 2 / counts) / white))


def survey_flags(window: Window, fitted: np.ndarray) -> list[str]:
    """What is amiss with a transit's data, given the best fitted curve."""
    samples, beside = window.samples, window.outside & window.used
    excess = excess_scatter(
        samples.time[beside] - window.transit.midpoint,
        ((samples.flux - fitted) / samples.error)[beside],
        window.transit.duration / _BINS_PER_TRANSIT,
    )
    masked = np.mean(~window.used[~window.outside]) > _MOST_MASKED
    return ["wavy"] * (excess > _WAVY) + ["masked"] * bool(masked)


def trustworthy(flags: list[str], noise: str) -> bool:
    """Whether a transit's spots can be secure. Correlated noise already allows for waves."""
    spoilers = {"poor fit", "wrong depth", "other planet"}
    spoilers |= set() if noise == "correlated" else {"wavy"}
    return spoilers.isdisjoint(flags)
