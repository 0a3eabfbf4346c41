"""Nested sampling (Skilling 2006) with dynesty (Speagle 2020), as a check on the evidence."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ksint_fit.probability.posterior import Posterior
from ksint_fit.solvers.evidence import N_DRAWS, Evidence


def require_dynesty() -> Any:
    """The dynesty module, or an error that says how to get it."""
    try:
        import dynesty
    except ImportError:
        raise ValueError(
            "method='dynesty' needs the dynesty package: pip install 'ksint_fit[dynesty]'"
        ) from None
    if int(dynesty.__version__.split(".")[0]) < 3:
        raise ValueError(
            f"method='dynesty' needs dynesty 3.0 or later, not {dynesty.__version__}: "
            "pip install --upgrade dynesty"
        )
    return dynesty


def nest(posterior: Posterior, live_points: int, rng: np.random.Generator) -> Evidence:
    """The evidence from a static run that starts at the prior and knows nothing of the search."""
    dynesty = require_dynesty()
    from ksint_fit.solvers.nested_walk import QueueWalk

    def log_likelihood(point: np.ndarray) -> float:
        return float(posterior.log_likelihood(point[None])[0])

    # dynesty can start only from possible points, so the evidence is that of the cut prior.
    cubes, scores = np.empty((0, len(posterior))), np.empty(0)
    while len(cubes) < live_points:
        trials = rng.random((2048, len(posterior)))
        outcomes = posterior.log_likelihood(ndtri(trials))
        possible = np.isfinite(outcomes)
        cubes, scores = np.vstack([cubes, trials[possible]]), np.r_[scores, outcomes[possible]]
    cubes, scores = cubes[:live_points], scores[:live_points]
    sampler = dynesty.NestedSampler(
        log_likelihood,
        ndtri,
        len(posterior),
        nlive=live_points,
        bound="none",
        sample=QueueWalk(posterior=posterior),
        first_update={"min_ncall": 0, "min_eff": 100},
        queue_size=max(live_points // 4, 2),
        pool=SimpleNamespace(map=map),  # dynesty keeps a queue only for a pool.
        rstate=rng,
        live_points=[cubes, ndtri(cubes), scores],
    )
    sampler.run_nested(dlogz=0.1, print_progress=False)
    results = sampler.results
    points = results.samples[rng.choice(len(results.logz), N_DRAWS, p=results.importance_weights())]
    points = np.take_along_axis(points, posterior.crossing_order(points), axis=1)
    return Evidence(float(results.logz[-1]), float(results.logzerr[-1]), points)
