"""Small simulated light curves for the tests of fit and sample."""

import numpy as np
from astropy.table import Table

from ksint_fit import Planet, Spot, SpottedTransit, Star

NOISE = 1e-4
TIME = np.linspace(-0.12, 0.12, 150)
SPOT = Spot(lat=-5, lon=20, radius=9, contrast=0.4)
#: The options under which the likelihood is the plain χ².
BARE = {"noise": "given", "baseline": None, "depth_scale": False, "time_shift": False}


def system(*free, spots=(), t0=0.0, only=True, **options):
    """A hot Jupiter in which the named parameters are free, and with ``only`` no others."""
    planet = Planet(t0=t0, period=4, rp=0.1, a=12, b=0.2)
    options = {"star": Star(u=(0.4, 0.25)), "exposure": 0.0} | options
    model = SpottedTransit([planet], spots=spots, **options)
    for name in model.param_names:
        if only or name in free:
            getattr(model, name).fixed = name not in free
    return model


def observe(model, time=TIME, noise=NOISE, seed=1, scatter=None):
    """A table with errors ``noise``, and a true ``scatter`` that may differ."""
    scatter = noise if scatter is None else scatter
    flux = model(time) + scatter * np.random.default_rng(seed).standard_normal(len(time))
    return Table({"time": time, "flux": flux, "flux_err": np.broadcast_to(noise, len(time))})


def column(result, name):
    """One column of a result's table, by parameter."""
    return dict(zip(result.table["parameter"], result.table[name], strict=True))


def same_contrast(model):
    """A tie that can be pickled."""
    return model.spot1_contrast
