"""The statistical model of format version 1, kept to finish the chains and surveys begun in it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from ksint_fit.engine.layout import PERIOD, RP, T0
from ksint_fit.modeling import SpottedTransit
from ksint_fit.probability.nuisance import Nuisance
from ksint_fit.probability.parameters import ParameterSpace
from ksint_fit.probability.priors import RADIUS_RANGE, Isotropic, Uniform


def as_stored(model: SpottedTransit, values: Mapping[str, float], t_ref: float) -> SpottedTransit:
    """``model`` with the values that it had then, if `compare` or `estimate` made it.

    Those now answer a little differently, so a script that is run again would be refused.
    """
    if not model._analysis or not set(values) <= set(model.param_names):
        return model
    stored = model._at(
        np.array([values.get(n, getattr(model, n).value) for n in model.param_names])
    )
    stored.t_ref = t_ref
    alike = np.allclose(stored._orbits[:, : RP + 1], model._orbits[:, : RP + 1], 0.01, 0.05)
    return stored if alike else model


def chain_priors(space: ParameterSpace, centre: np.ndarray) -> dict[int, Uniform]:
    """Uniform within bounds, and limits on what could otherwise wander for ever."""
    priors: dict[int, Uniform] = {}
    for i, (name, kind) in enumerate(zip(space.names, space.kinds, strict=True)):
        low, high = space.lower[i], space.upper[i]
        if kind == "contrast" and np.isinf(low):
            low = min(-1.0, 2 * centre[i])
        elif kind in ("lon", "omega", "node", "obliquity", "t0"):
            cycle = space.values[space.indices[i] + PERIOD - T0] if kind == "t0" else 360.0
            low = min(centre[i] + cycle / 2, high) - cycle if np.isinf(low) else low
            high = max(centre[i] - cycle / 2, low) + cycle if np.isinf(high) else high
        if name not in space.priors:
            priors[i] = (Isotropic if kind == "lat" else Uniform)(low, high)
    return priors


def chain_nuisance(nuisance: Nuisance, n_planets: int) -> Nuisance:
    """All planets have a term, or none."""
    depth, shift = (own * (len(own) == n_planets) for own in (nuisance.depth, nuisance.shift))
    return Nuisance(depth, shift, joint=True)


def survey_nuisance(model: SpottedTransit) -> Nuisance:
    """Only a free ``rp``, ``dilution`` or ``t0`` takes a term's place."""
    fixed = model._layout.orbits(np.array([model.fixed[name] for name in model.param_names]))
    depth, shift = fixed[:, RP] & model.fixed["dilution"], fixed[:, T0]
    return Nuisance(tuple(np.flatnonzero(depth)), tuple(np.flatnonzero(shift)), joint=True)


def with_survey_priors(model: SpottedTransit, shared: Mapping[str, Any]) -> SpottedTransit:
    """A copy that holds those default priors whose ranges were narrower then."""
    model = model.copy()
    for name, kind in model._layout.kinds.items():
        own = getattr(model, name)
        if own.fixed or own.prior is not None or kind in shared:
            continue
        if kind == "radius" and own.bounds == (0, 180):
            own.prior = stats.loguniform(*RADIUS_RANGE)
        elif None in own.bounds and kind in ("rp", "a"):
            own.prior = stats.uniform(own.value / 2, own.value)
        elif None in own.bounds and kind == "b":
            own.prior = stats.uniform(-1.2 if own.value < 0 else 0.0, 1.2)
    return model
