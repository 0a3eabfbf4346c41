"""Every flag that a result can raise, and the one meaning of "secure"."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ksint_fit.probability.windows import Window

#: Steps in ln B, after Kass & Raftery (1995).
MODERATE, STRONG, DECISIVE = 1.0, 3.0, 5.0
#: The noise that a fit leaves, over that out of transit, that makes it poor: twice the variance.
POOR_FIT = 1.5
#: Twice the depth scale's prior.
WRONG_DEPTH = 0.4
# Averages over an eighth of a transit, about a crossing, that scatter twice as much as white noise.
_BINS_PER_TRANSIT, _LEAST_BINS, _WAVY = 8, 4, 2.0
_MOST_MASKED = 0.2


class Flag(NamedTuple):
    """What a flag means, whether it also warns, and whether it leaves no spot secure."""

    words: str
    warns: bool = False
    doubts: bool = False


FLAGS = {
    "partial": Flag("A transit is partial, so its baseline and depth are poorly known."),
    "gappy": Flag("A transit has gaps, in which spots go unseen."),
    "masked": Flag("Over a fifth of a transit was masked as outliers or flares."),
    "wavy": Flag(
        "The baseline wanders on the time scale of a crossing, which white noise takes for spots.",
    ),
    "poor fit": Flag(
        "The best model leaves more than the noise explains; check the system, or allow more "
        "spots.",
        doubts=True,
    ),
    "wrong depth": Flag(
        "A transit's depth is far from the model's; check t0, period and rp.", True, True
    ),
    "wrong time": Flag("A transit is far from the ephemeris; check the period, or free t0.", True),
    "no transit": Flag(
        "The model started with no transit, so b was moved onto the star; start from a smaller b.",
        True,
    ),
    "lost transit": Flag(
        "The fit moved the transit off the data; start closer, or bound t0, b and rp.", True
    ),
    "unsettled": Flag(
        "The fit was still improving when it stopped; raise max_steps, or fit result.model again.",
        True,
    ),
    "not converged": Flag(
        "The chain has not converged: {cause}; raise max_steps, or narrow the model with bounds "
        "or priors.",
        True,
    ),
    "not crossed": Flag(
        "No planet crosses {spots} in the fitted data; start nearer the bump, or let compare find "
        "the spots.",
        True,
    ),
    "unconstrained": Flag("The data do not constrain {names}."),
    "at bound": Flag("At a bound: {names}."),
    "other planet": Flag(
        "Another planet transits during a crossing, so that spot may lie on its chord instead, far "
        "from the position given.",
        doubts=True,
    ),
    "spot limit": Flag("Every spot that was allowed is needed; raise max_spots."),
    "imprecise": Flag("An evidence missed its tolerance; mind log_evidence_err."),
    "flare": Flag("A flare explains a bump as well as a spot does, so that spot is not secure."),
    "no recurrence": Flag(""),
    "ambiguous": Flag(""),
    "unconfirmed": Flag(
        "Unrelated crossings could link as well by chance, so these values hold only if the "
        "crossings really are of the same spots; more transits would tell."
    ),
    "stationary": Flag(
        "The spots return to the same place in every transit, which a wrong transit shape also "
        "gives: check b and the limb darkening."
    ),
    "period limit": Flag("The period is at the end of period_range; widen it."),
}


def trustworthy(flags: Iterable[str], noise: str) -> bool:
    """Whether a transit's spots can be secure. Correlated noise already allows for waves."""
    return not any(FLAGS[f].doubts or (f == "wavy" and noise != "correlated") for f in flags)


def excess_scatter(time: np.ndarray, residuals: np.ndarray, width: float) -> float:
    """The scatter of means over ``width`` days over that of white noise (Pont et al. 2006).

    The white level comes from the differences between neighbours. NaN for too few data.
    """
    _, bins, counts = np.unique(time // width, return_inverse=True, return_counts=True)
    if np.sum(counts > 1) < _LEAST_BINS or not (white := np.mean(np.diff(residuals) ** 2) / 2):
        return np.nan
    return float(np.sqrt(np.mean(np.bincount(bins, residuals) ** 2 / counts) / white))


def data_flags(window: Window, fitted: np.ndarray) -> list[str]:
    """What is amiss with a transit's data, given the best fitted curve."""
    samples, beside = window.samples, window.outside & window.used
    excess = excess_scatter(
        samples.time[beside] - window.transit.midpoint,
        ((samples.flux - fitted) / samples.error)[beside],
        window.transit.duration / _BINS_PER_TRANSIT,
    )
    masked = np.sum(~window.used & ~window.outside) > _MOST_MASKED * np.sum(~window.outside)
    return ["wavy"] * (excess > _WAVY) + ["masked"] * bool(masked)
