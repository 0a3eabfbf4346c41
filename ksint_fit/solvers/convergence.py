"""Whether a chain has converged, with each walker as one of Vehtari et al.'s (2021) chains."""

from dataclasses import dataclass

import emcee
import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri
from scipy.stats import rankdata

from ksint_fit.probability.charts import Chart

#: Autocorrelation times that a converged chain spans, as emcee's manual advises.
LENGTHS_NEEDED = 50
#: Stored steps, so that the walkers have cooled long before the burn-in ends.
FEWEST_STORED = 180
# Halves of 25 autocorrelation times alone give 1.02.
_LARGEST_R_HAT = 1.03
_HARMLESS_DRIFT = 0.03  # standard deviations


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Of a chain without its first ``burn_in`` stored steps; ``tau`` is in stored steps too."""

    burn_in: int
    tau: np.ndarray
    r_hat: np.ndarray
    ess: np.ndarray
    converged: bool


def diagnose(chain: np.ndarray, chart: Chart | None = None) -> Diagnosis:
    """Judge a (steps, walkers, D) chain by its ranks, which long tails cannot mislead."""
    burn_in = len(chain) // 3
    kept = chain[burn_in:]
    if chart is not None:
        kept = chart.gathered(kept.reshape(-1, kept.shape[2])).reshape(kept.shape)
    tau, r_hat, ess, drift = np.empty((4, chain.shape[2]))
    for i, values in enumerate(kept.transpose(2, 0, 1)):
        ranks, half = rankdata(values).reshape(values.shape), len(values) // 2
        halves = np.hstack([values[:half], values[-half:]])
        bulk, tails = _normalised(halves), _normalised(np.abs(halves - np.median(halves)))
        with np.errstate(all="ignore"):  # A walker that never moved has no variance.
            tau[i] = emcee.autocorr.integrated_time(ranks, tol=0)[0]
            # emcee takes out each walker's own mean, so it misses walkers stuck apart.
            r_hat[i], ess[i] = np.maximum(_r_hat(bulk), _r_hat(tails)), _effective_size(bulk)
            drift[i] = max(_drift(ranks), _drift(np.abs(ranks - ranks.mean())))
    tau = np.where(np.isfinite(tau), np.maximum(tau, 1.0), len(kept))
    r_hat = np.where(np.isnan(r_hat), np.inf, r_hat)
    long = len(chain) >= FEWEST_STORED and len(kept) >= LENGTHS_NEEDED * tau.max()
    steady = r_hat.max() < _LARGEST_R_HAT and drift.max() < 1
    return Diagnosis(burn_in, tau, r_hat, np.nan_to_num(ess), bool(long and steady))


def _normalised(values: np.ndarray) -> np.ndarray:
    """Normal scores of the ranks (Eq. 14)."""
    return ndtri((rankdata(values).reshape(values.shape) - 3 / 8) / (values.size + 1 / 4))


def _variances(values: np.ndarray) -> tuple[float, float]:
    """Within the chains of (steps, chains) values, and in all (Eqs. 2 and 3)."""
    within = np.mean(values.var(axis=0)) * len(values) / max(len(values) - 1, 1)
    return within, np.mean(values.var(axis=0)) + values.mean(axis=0).var(ddof=1)


def _r_hat(values: np.ndarray) -> float:
    within, total = _variances(values)
    return np.sqrt(total / within)


def _effective_size(values: np.ndarray) -> float:
    """Eqs. 10 to 13, summed over Geyer's (1992) initial monotone sequence."""
    steps, (within, total) = len(values), _variances(values)
    spectra = rfft(values - values.mean(axis=0), size := next_fast_len(2 * steps), axis=0)
    covariances = irfft(np.mean(np.abs(spectra) ** 2, axis=1), size)[: steps // 2 * 2] / steps
    correlations = np.r_[1.0, 1 - (within - covariances[1:]) / total][: len(covariances)]
    pairs = np.minimum.accumulate(correlations.reshape(-1, 2).sum(axis=1)).clip(0)
    return values.size / max(2 * pairs.sum() - 1, 1 / np.log10(values.size))


def _drift(values: np.ndarray) -> float:
    """The change from the first third of (steps, walkers) values to the last, over its allowance.

    Walkers that all creep along a ridge together agree, and forget their past quickly.
    """
    third = len(values) // 3
    changes = values[-third:].mean(axis=0) - values[:third].mean(axis=0)
    noise = changes.std(ddof=1) / np.sqrt(len(changes))
    return float(abs(changes.mean()) / max(3 * noise, _HARMLESS_DRIFT * values.std()))
