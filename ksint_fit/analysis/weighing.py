"""The second half of `compare`: weighing the hypotheses on one prepared transit."""

import zlib
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from ksint_fit.analysis.jobs import Job
from ksint_fit.data.transits import in_transit, orbits_of
from ksint_fit.modeling import SpottedTransit, epochs
from ksint_fit.probability.hypotheses import Hypothesis, name_of, named_model, parse_name
from ksint_fit.probability.likelihood import Likelihood
from ksint_fit.probability.parameters import describe_prior
from ksint_fit.probability.posterior import Posterior
from ksint_fit.results.comparisons import ComparisonResult, HypothesisResult, choose_best
from ksint_fit.results.tables import data_table, draws_table, spot_table
from ksint_fit.results.verdicts import MODERATE
from ksint_fit.solvers.evidence import Evidence, quick_draws, temper
from ksint_fit.solvers.flares import flare_like_with_twins, weigh_spots
from ksint_fit.solvers.nested import nest
from ksint_fit.solvers.spot_search import Solutions, best_fit, search

# The noise left by the best fit, over that out of transit, above which the fit is called poor.
_POOR_FIT = 1.5


class Judge:
    """Searches and weighs hypotheses on one job. Each result depends only on the job and seed."""

    def __init__(self, job: Job, seed: int) -> None:
        self.job, self.seed = job, seed
        self._searched: dict[tuple[int, bool], Solutions] = {}
        system, transit = job.system, job.window.transit
        reference = system.parameters.copy()
        reference[transit.t0_index] += job.delay
        t0, _, rp = system.param_names[transit.t0_index :][:3]
        self.likelihood = Likelihood(
            system._layout,
            reference,
            [job.window],
            depth=system.fixed[rp] and system.fixed["dilution"],
            shift=system.fixed[t0],
            fast=True,
        )

    def _rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])

    def posterior(self, model: SpottedTransit) -> Posterior:
        """The posterior of a model in the job's time system."""
        job = self.job
        posterior = Posterior(model, job.window.transit, job.delay, job.settings.priors)
        posterior.likelihood = self.likelihood.for_layout(model._layout)
        return posterior

    def solutions(self, hypothesis: Hypothesis) -> Solutions:
        """The best solutions of a model or a named hypothesis."""
        if isinstance(hypothesis, str):
            return self._named(*parse_name(hypothesis))
        posterior = self.posterior(hypothesis)
        return search(posterior, [self._named(len(posterior.roles), False)], self._rng("own"))

    def _named(self, count: int, region: bool) -> Solutions:
        if (count, region) not in self._searched:
            simpler = [self._named(count - 1, region and count > 2)] if count else []
            simpler += [self._named(count, False)] if region else []
            posterior = self.posterior(named_model(self.job.system, count, region))
            rng = self._rng(f"search {name_of(count, region)}")
            self._searched[count, region] = search(posterior, simpler, rng)
        return self._searched[count, region]

    def evidence(self, label: str, solutions: Solutions) -> Evidence:
        """The evidence by the job's method; NaN for a quick look, which only draws."""
        settings, posterior, rng = self.job.settings, solutions.posterior, self._rng(label)
        if settings.method == "bic":
            return Evidence(np.nan, np.nan, quick_draws(solutions, rng))
        if not len(posterior):
            exact = posterior.log_likelihood(solutions.points)[0]
            return Evidence(float(exact), 0.0, solutions.points)
        if settings.method == "dynesty":
            return nest(posterior, max(round(30 / settings.tolerance**2), 10 * len(posterior)), rng)
        return temper(solutions, settings.tolerance, rng)

    def weigh(self, label: str, hypothesis: Hypothesis) -> HypothesisResult:
        """Everything that is reported of one hypothesis."""
        solutions = self.solutions(hypothesis)
        posterior, evidence = solutions.posterior, self.evidence(label, solutions)
        point = best_fit(solutions, evidence.points)
        full = posterior.parameters(point[None])[0]
        (curve,) = posterior.likelihood.curves(full)
        residuals = posterior.likelihood.residuals(full)
        log_likelihood = float(posterior.likelihood(full))
        n_params = len(posterior) + self.likelihood.n_nuisance
        (fitted,) = posterior.user_parameters(point[None], np.array([curve.time_shift]))
        model = posterior.space.model_at(fitted)
        draws = draws_table(posterior, evidence.points, self._rng("time shifts"))
        spots = spot_table(posterior, draws, *weigh_spots(posterior, evidence.points))
        spots["flare_like"] = flare_like_with_twins(spots)
        return HypothesisResult(
            name=label,
            model=epochs.restore(model, self.job.like),
            n_params=n_params,
            chi2=curve.chi2,
            log_likelihood=log_likelihood,
            bic=float(n_params * np.log(self.likelihood.n_points) - 2 * log_likelihood),
            log_evidence=evidence.log_evidence,
            log_evidence_err=evidence.error,
            depth_scale=curve.depth_scale,
            time_shift=curve.time_shift + posterior.delay,
            noise_ratio=float(np.sqrt(np.mean(residuals**2))),
            priors=posterior.describe(),
            flux=curve.flux,
            baseline=curve.baseline,
            samples=draws,
            spots=spots,
        )


def _another_planet_transits(job: Job, times: np.ndarray) -> bool:
    """Whether a planet other than the job's is in front of the star at any of ``times``."""
    orbits = orbits_of(job.system._layout.n_planets, job.system.parameters)
    samples = job.window.samples
    inside = in_transit(np.delete(orbits, job.window.transit.planet, axis=0), samples)
    return bool(np.any(np.interp(times, samples.time, inside) > 0))


def judge(job: Job, seed: int, announce: Callable[[str], None] | None = None) -> ComparisonResult:
    """Answer a job. It neither warns nor prints: what needs attention is in the result's flags.

    ``announce`` is called with the name of each hypothesis as work on it begins.
    """
    settings = job.settings
    results: dict[str, HypothesisResult] = {}

    def weigh(label: str, hypothesis: "Hypothesis | None" = None) -> float:
        if label not in results:
            if announce is not None:
                announce(label)
            results[label] = court.weigh(label, label if hypothesis is None else hypothesis)
        return results[label]._score

    flags = list(job.window.transit.flags)
    # Threaded BLAS only slows matrices this small, and would make sums depend on the machine.
    with threadpool_limits(1, user_api="blas"):
        court = Judge(job, seed)
        for label, hypothesis in (job.hypotheses or {}).items():
            weigh(label, hypothesis)
        if job.hypotheses is None:
            count = 0
            while count < settings.max_spots and (
                weigh(name_of(count)) + MODERATE < weigh(name_of(count + 1))
            ):
                count += 1
            if count == settings.max_spots:
                flags.append("spot limit")
            if (count or settings.method == "bic") and settings.max_spots > 1:
                weigh(name_of(2))
                weigh(name_of(2, region=True))

    best = choose_best(list(results.values()))
    if best.noise_ratio > _POOR_FIT:
        flags.append("poor fit")
    if not 0.6 < best.depth_scale < 1.4:
        flags.append("wrong depth")
    if _another_planet_transits(job, np.asarray(best.spots["crossing_time"])):
        flags.append("other planet")
    if any(result.log_evidence_err > 2 * settings.tolerance for result in results.values()):
        flags.append("imprecise")
    priors = {name: describe_prior(prior) for name, prior in settings.priors.items()}
    transit = job.window.transit
    return ComparisonResult(
        list(results.values()),
        data_table(job.window),
        {
            "seed": seed,
            "settings": vars(settings) | {"priors": priors},
            "time_format": job.time_format,
            "transit": vars(transit) | {"ephemeris_time": transit.midpoint - job.delay},
            "noise": vars(job.window.noise),
            "flags": flags,
        },
    )
