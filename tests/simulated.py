"""Simulated transits for the tests of the likelihood and of compare."""

import numpy as np
from astropy.table import Table

from ksint_fit import Planet, SpottedTransit, Star
from ksint_fit.data.transits import Samples
from ksint_fit.probability.problem import Problem
from ksint_fit.probability.settings import Settings

ERROR = 2e-4
PLANET = {"t0": 100.0, "period": 4.0, "rp": 0.1, "a": 12.0, "b": 0.2}
TIME = 100 + np.linspace(-0.12, 0.12, 140)
CADENCE = TIME[1] - TIME[0]


def system(spots=(), star=None, planet=None, **options):
    return SpottedTransit(
        [Planet(**PLANET | (planet or {}))], star or Star(u=(0.4, 0.2)), spots, **options
    )


def observe(model, time=TIME, error=ERROR, seed=0):
    """A light curve of ``model``, integrated over the cadence, with white noise."""
    model = model.copy()
    model.exposure = np.median(np.diff(time))
    flux = model(time) + np.random.default_rng(seed).normal(0, error, len(time))
    return Table({"time": time, "flux": flux, "flux_err": np.full(len(time), error)})


def problem_of(table, model=None, **settings):
    return Problem(model or system(), table, Settings(**settings))


def window_of(table, **settings):
    return problem_of(table, **settings).windows(system().parameters)[0]


def samples_of(table):
    time, flux, error = (np.array(table[name]) for name in ("time", "flux", "flux_err"))
    exposure = np.full(len(time), np.median(np.diff(time)))
    return Samples(time, flux, error, exposure, np.zeros(len(time), dtype=int))
