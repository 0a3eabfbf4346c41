"""Running an emcee chain until it has converged."""

from collections.abc import Callable
from dataclasses import dataclass

import emcee
import numpy as np
from scipy.stats import rankdata

from ksint_fit.probability.log_posterior import LogPosterior
from ksint_fit.solvers.fitters import Optimum
from ksint_fit.solvers.moves import MixtureMove

#: Steps for each one that is stored.
THIN = 5
#: Autocorrelation times that a converged chain spans, as emcee's manual advises.
LENGTHS_NEEDED = 50
# Of Gelman & Rubin (1992), on ranks as in Vehtari et al. (2021), with a walker as a chain.
_LARGEST_R_HAT = 1.03
_HARMLESS_DRIFT = 0.03  # standard deviations
# The move learns again, and convergence is judged, each time that the chain has grown by this
# factor. Adaptation that becomes ever rarer leaves the posterior the chain's limit.
_GROWTH = 1.2
_FIRST_STAGE, _FEWEST_STORED = 5, 180
_WARM_UP, _HOTTEST = 50, 10.0
_MOST_TRAINING_DRAWS = 6000
# The share of the chain, from its start, that the move does not learn from.
_FORGOTTEN = 0.6


def scatter(
    posterior: LogPosterior, optimum: Optimum, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Distinct, probable points about the optimum. The improbable are redrawn, never clipped."""
    space, size = posterior.space, len(optimum.point)
    inward = 0.01 * optimum.widths
    centre = np.clip(optimum.point, space.lower + inward, space.upper - inward)
    floor = posterior(centre) - 10 - 2 * size
    points, missing = np.empty((count, size)), np.arange(count)
    for shrink in 0.8 ** np.arange(80):
        steps = rng.standard_normal((2, len(missing), size))
        trials = centre + shrink * (steps[0] @ optimum.root.T + 0.3 * steps[1] * optimum.widths)
        # Folding at the limits keeps the odds fair when many parameters sit on one.
        trials = np.where(trials < space.lower, 2 * space.lower - trials, trials)
        trials = np.where(trials > space.upper, 2 * space.upper - trials, trials)
        good = posterior(trials) > floor
        points[missing[good]], missing = trials[good], missing[~good]
        if not len(missing):
            return points
    raise ValueError(
        "model has no probability near its best fit; check that its values, bounds, ties and "
        "priors agree"
    )


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Of a chain without its first ``burn_in`` stored steps; ``tau`` is in stored steps too."""

    burn_in: int
    tau: np.ndarray
    r_hat: np.ndarray
    converged: bool


def diagnose(chain: np.ndarray) -> Diagnosis:
    """Judge a (steps, walkers, D) chain by its ranks, which long tails cannot mislead."""
    burn_in = len(chain) // 3
    kept = chain[burn_in:]
    tau, r_hat, drift = np.empty((3, chain.shape[2]))
    for i in range(chain.shape[2]):
        ranks = rankdata(kept[:, :, i]).reshape(kept.shape[:2])
        with np.errstate(all="ignore"):  # A walker that never moved has no variance.
            tau[i] = emcee.autocorr.integrated_time(ranks, tol=0)[0]
            # emcee takes out each walker's own mean, so it misses walkers stuck apart.
            r_hat[i] = np.sqrt(ranks.var() / ranks.var(axis=0).mean())
            drift[i] = max(_drift(ranks), _drift(np.abs(ranks - ranks.mean())))
    tau = np.where(np.isfinite(tau), np.maximum(tau, 1.0), len(kept))
    r_hat = np.where(np.isnan(r_hat), np.inf, r_hat)
    long = len(chain) >= _FEWEST_STORED and len(kept) >= LENGTHS_NEEDED * tau.max()
    steady = r_hat.max() < _LARGEST_R_HAT and drift.max() < 1
    return Diagnosis(burn_in, tau, r_hat, bool(long and steady))


def _drift(values: np.ndarray) -> float:
    """The change from the first third of (steps, walkers) values to the last, over its allowance.

    Walkers that all creep along a ridge together agree, and forget their past quickly.
    """
    third = len(values) // 3
    changes = values[-third:].mean(axis=0) - values[:third].mean(axis=0)
    noise = changes.std(ddof=1) / np.sqrt(len(changes))
    return float(abs(changes.mean()) / max(3 * noise, _HARMLESS_DRIFT * values.std()))


def _temperatures(stored: int, walkers: int) -> np.ndarray:
    """At first most walkers are hot, and explore ridges that cold ones would take long to creep up.

    The others keep hold of the solution. All are cold before the shortest burn-in has ended.
    """
    heat = np.clip(2.5 * (1 - stored / _WARM_UP), 0, 1)
    return _HOTTEST ** (heat * np.clip(np.linspace(-0.5, 1.5, walkers), 0, 1))


def run(
    sampler: emcee.EnsembleSampler,
    move: MixtureMove,
    start: np.ndarray,
    seed: int,
    most: int,
    on_step: Callable[[Diagnosis | None], None],
) -> Diagnosis:
    """Extend the chain until it has converged or holds ``most`` stored steps.

    The stages and their random numbers depend on the seed and the chain alone, so a resumed chain
    equals an undisturbed one. ``on_step`` is called after each stored step.
    """
    if sampler.iteration:
        state = sampler.get_last_sample()
    else:
        random = np.random.RandomState(np.random.MT19937([seed, 1]))
        state = emcee.State(start[: sampler.nwalkers], random_state=random.get_state())
    begin, diagnosis = 0, None
    while True:
        end = max(int(begin * _GROWTH), begin + _FIRST_STAGE)
        if sampler.iteration < min(end, most):
            rng = np.random.default_rng([seed, 2, begin])
            draws = sampler.get_chain()[int(_FORGOTTEN * begin) : begin] if begin else start
            draws = draws.reshape(-1, sampler.ndim)
            move.train(draws[rng.permutation(len(draws))[:_MOST_TRAINING_DRAWS]], rng)
            move.temperatures = _temperatures(begin, sampler.nwalkers)
            count = min(end, most) - sampler.iteration
            steps = sampler.sample(
                state, iterations=count, thin_by=THIN, skip_initial_state_check=True
            )
            for _ in steps:
                on_step(diagnosis)
            state, move.temperatures = sampler.get_last_sample(), 1.0
        finished = sampler.iteration >= most
        if finished or sampler.iteration == end >= _FEWEST_STORED:
            diagnosis = diagnose(sampler.get_chain())
            if finished or diagnosis.converged:
                # As after run_mcmc, so that the user can go on with run_mcmc(None, steps).
                sampler._previous_state = state
                return diagnosis
        begin = end
