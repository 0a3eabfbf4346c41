"""Moving the point about which the system and the timing are linear to a hypothesis's own best."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ksint_fit.engine.layout import RADIUS
from ksint_fit.modeling import SpottedTransit
from ksint_fit.probability.likelihood import Likelihood
from ksint_fit.probability.nuisance import SYSTEM, Nuisance
from ksint_fit.probability.posterior import Posterior
from ksint_fit.probability.shape import Shape
from ksint_fit.solvers.modes import find_modes
from ksint_fit.solvers.spot_search import Solutions, distinct

_MOST_STEPS = 5
# A change of the log posterior well below an evidence's error.
_SETTLED = 0.1


def relinearised(
    solutions: Solutions, reference: SpottedTransit, nuisance: Nuisance, priors: Mapping[str, Any]
) -> Solutions:
    """Gauss-Newton steps of the unspotted ``reference``, each followed by the spots.

    The priors do not move, so every hypothesis gets Laplace's approximation of one integral.
    """
    layout, limb = reference._layout, reference._layout.where("u", "exponent")
    for _ in range(_MOST_STEPS):
        posterior = solutions.posterior
        terms, (full,) = posterior.likelihood.terms, posterior.parameters(solutions.points[:1])
        windows = [term.retimed(posterior.layout, full) for term in terms]
        model, old = posterior.space.model, reference.parameters
        if (prior := windows[0].system) is not None and prior.names:
            shape = Shape(layout, prior.names, len(windows))
            steps, counts = np.zeros((2, len(shape)))
            for band, term in enumerate(terms):
                steps[shape.of_band(band)] += term.coefficients(
                    term.residuals(posterior.layout, full)
                )[SYSTEM]
                counts[shape.of_band(band)] += 1
            system = np.array([replace(w, transits=()).vectors(layout, old) for w in windows])
            system = shape.moved(system, steps / counts)
            if not reference.is_physical(system).all():
                break
            windows = [
                replace(w, limb_offset=own[limb] - system[0, limb])
                for w, own in zip(windows, system, strict=True)
            ]
            values = model._vector()
            for index in np.flatnonzero(system[0] != old):
                if (own := posterior.layout.index.get(layout.names[index])) is not None:
                    values[own] += system[0, index] - old[index]
            reference, model = reference._at(system[0]), model._at(values)
        moved = Posterior(model, windows[0].transit, priors)
        likelihood = Likelihood(layout, reference.parameters, windows, nuisance, fast=1)
        moved.likelihood = likelihood.for_layout(moved.layout)
        points, scores = find_modes(moved, solutions.points, 10)
        if not np.isfinite(scores[0]):
            break
        change, solutions = scores[0] - solutions.scores[0], distinct(moved, points, scores)
        if abs(change) < _SETTLED:
            break
    return solutions


def with_fewer_rivals(solutions: Solutions) -> Solutions:
    """Keep the flares and steps that could stand in for a solution's spots, or join them."""
    posterior = copy.copy(solutions.posterior)
    full, spots = posterior.parameters(solutions.points), posterior.chord.spots
    sets = [full, posterior.layout.without(full[:1], "radius")]
    for spot in spots:
        sets.append(full.copy())
        sets[-1][:, spot + RADIUS] = 0.0
    posterior.likelihood = copy.copy(posterior.likelihood)  # Other hypotheses may share it.
    posterior.likelihood.terms = terms = list(map(copy.copy, posterior.likelihood.terms))
    for term in terms:
        if term.rivals is not None:
            residuals = term.residuals(posterior.layout, np.vstack(sets))
            both = np.vstack([residuals, term.cleaned(residuals)])
            term.rivals = copy.copy(term.rivals)
            term.rivals.narrow(both)
    return replace(solutions, posterior=posterior)
