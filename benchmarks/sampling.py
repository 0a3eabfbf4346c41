"""Where `sample` spends its time on the standard two-spot transit, and how well its move mixes.

python benchmarks/sampling.py [--max-steps N] [--moves]
"""

import argparse
import warnings
from collections import Counter
from functools import wraps
from time import perf_counter
from unittest.mock import patch

import emcee
import numpy as np
from astropy.table import Table

from ksint_fit import KsintWarning, Planet, Spot, SpottedTransit, Star, engine, sample
from ksint_fit.probability.log_posterior import LogPosterior
from ksint_fit.solvers import chains, moves

NOISE = 8e-5


def standard_transit():
    """The model, and 300 samples of it at Kepler's short cadence with HAT-P-11's noise."""
    model = SpottedTransit(
        [Planet(t0=0, period=4.8878, rp=0.0587, a=16.8, b=0.2)],
        Star(u=(0.65, 0.04)),
        [Spot(-10, -25, 5, 0.4), Spot(-14, 30, 7, 0.4)],
        exposure="58.85 s",
    )
    time = (np.arange(300) - 149.5) * 58.85 / 86400
    flux = model(time) + np.random.default_rng(1).normal(0, NOISE, 300)
    return model, Table({"time": time, "flux": flux, "flux_err": np.full(300, NOISE)})


class Stopwatch:
    """Adds up the time in chosen functions, each without the others that it calls."""

    def __init__(self):
        self.seconds, self._running = Counter(), []

    def on(self, label, owner, name):
        """A context in which ``owner.name`` counts towards ``label``."""
        function = getattr(owner, name)

        @wraps(function)
        def timed(*args, **kwargs):
            self._running.append(label)
            start = perf_counter()
            try:
                return function(*args, **kwargs)
            finally:
                elapsed = perf_counter() - start
                self.seconds[self._running.pop()] += elapsed
                if self._running:
                    self.seconds[self._running[-1]] -= elapsed

        return patch.object(owner, name, timed)


def split(model, lc, max_steps):
    """Print the share of the wall time that each part of one run takes."""
    watch = Stopwatch()
    with (
        watch.on("engine.flux", engine, "flux"),
        watch.on("engine.is_physical", engine, "is_physical"),
        watch.on("priors and likelihood", LogPosterior, "__call__"),
        watch.on("proposals", moves.MixtureMove, "propose"),
        watch.on("learning the proposals", moves.MixtureMove, "train"),
        watch.on("convergence checks", chains, "diagnose"),
        watch.on("emcee's loop", chains, "run"),
    ):
        start = perf_counter()
        result = sample(model, lc, seed=1, max_steps=max_steps, progress=False)
        total = perf_counter() - start
    watch.seconds["set-up and summary"] = total - watch.seconds.total()
    print(result, f"\n\n{total:.1f} s in all")
    for label, seconds in watch.seconds.most_common():
        print(f"{label:24}{seconds:7.2f} s {seconds / total:5.0%}")
    return result


def compare_moves(result):
    """Run emcee's own moves for as many steps, from where ``result`` ended."""
    ours = result.sampler
    print(f"\nLongest autocorrelation time over {result.n_steps} steps")
    print(f"{'sample':24}{max(result.table['tau']):7.0f}")
    for move in (emcee.moves.StretchMove(), emcee.moves.DEMove()):
        sampler = emcee.EnsembleSampler(
            ours.nwalkers, ours.ndim, ours.log_prob_fn, moves=move, vectorize=True
        )
        sampler.run_mcmc(ours.get_last_sample(), ours.iteration, thin_by=chains.THIN)
        diagnosis = chains.diagnose(sampler.get_chain())
        note = "" if diagnosis.converged else " or more: not converged"
        print(f"{type(move).__name__:24}{chains.THIN * diagnosis.tau.max():7.0f}{note}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-steps", type=int, default=50_000)
    parser.add_argument("--moves", action="store_true", help="also run emcee's own moves")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", KsintWarning)  # The printed result says the same.
    model, lc = standard_transit()
    sample(model, lc, seed=1, max_steps=20, progress=False)  # Loads the compiled engine.
    result = split(model, lc, arguments.max_steps)
    if arguments.moves:
        compare_moves(result)


if __name__ == "__main__":
    main()
