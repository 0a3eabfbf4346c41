"""The linear terms that each window has besides the model, with Gaussian priors.

The likelihood integrates out whatever `linear_terms` returns, so a new kind needs only this file.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ksint_fit import engine
from ksint_fit.data.baselines import baseline_columns
from ksint_fit.engine.layout import PERIOD, RP, T0
from ksint_fit.probability.settings import Settings
from ksint_fit.probability.windows import Window

#: Of each baseline coefficient, in relative flux: beyond any trend within a transit's window.
BASELINE_PRIOR = 0.1
#: Of the depth scale about 1: unocculted spots and third light change a depth by this much.
DEPTH_PRIOR = 0.2
#: Of the time shift, in transit durations: about half of ingress, within which it is linear.
SHIFT_PRIOR = 0.05


class LinearTerm(NamedTuple):
    """Adds ``columns @ coefficients`` to the flux, with ``coefficients = mean + root @ normal``."""

    columns: np.ndarray
    root: np.ndarray
    mean: np.ndarray | float = 0.0


@dataclass(frozen=True)
class Nuisance:
    """The planets whose transits each have their own depth scale, and their own time shift.

    With ``joint``, all planets of a window share one depth scale.
    """

    depth: tuple[int, ...] = ()
    shift: tuple[int, ...] = ()
    joint: bool = False

    @classmethod
    def of(cls, model: Any, settings: Settings) -> "Nuisance":
        """By default a planet has each term unless a parameter that does the same can vary."""
        layout, planets = model._layout, range(model._layout.n_planets)
        varies = [bool(model.tied[name] or not model.fixed[name]) for name in layout.names]
        orbits = layout.orbits(np.array(varies))
        depth = ~(orbits[:, RP] | varies[layout.index["dilution"]])
        shift = ~orbits[:, [T0, PERIOD]].any(axis=1)
        wanted = ((settings.depth_scale, depth), (settings.time_shift, shift))
        chosen = [tuple(p for p in planets if (by[p] if on is None else on)) for on, by in wanted]
        return cls(chosen[0], chosen[1])


def linear_terms(
    nuisance: Nuisance,
    window: Window,
    layout: engine.Layout,
    vector: np.ndarray,
    flux: np.ndarray,
) -> dict[str, LinearTerm]:
    """The window's terms by name, about the engine's ``vector``, which gives ``flux``."""
    samples, terms = window.samples, {}
    if window.degree is not None:
        columns = baseline_columns(samples, window.degree) * flux[:, None]
        terms["baseline"] = LinearTerm(columns, BASELINE_PRIOR * np.eye(columns.shape[1]))
    if any(transit.planet in nuisance.shift for transit in window.transits):
        slopes = engine.jacobian(layout, vector, samples.time, samples.exposure)[1]
    for transit in window.transits[: 1 if nuisance.joint else None]:
        if (planet := transit.planet) in nuisance.depth:
            absent = vector.copy()
            absent[layout.where("rp") if nuisance.joint else layout.orbit_index(planet, RP)] = 0.0
            dip = flux - engine.flux(layout, absent, samples.time, samples.exposure)
            terms[depth_term(planet)] = LinearTerm(dip[:, None], np.array([[DEPTH_PRIOR]]))
        if planet in nuisance.shift:
            slope, width = slopes[[layout.orbit_index(planet)]].T, SHIFT_PRIOR * transit.duration
            terms[shift_term(planet)] = LinearTerm(
                slope, np.array([[width]]), transit.prior_delay - transit.delay
            )
    return terms


def depth_term(planet: int) -> str:
    return f"depth {planet}"


def shift_term(planet: int) -> str:
    return f"shift {planet}"
