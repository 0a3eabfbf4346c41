"""Keeping a fit from losing a spot that was started some degrees from its bump."""

from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ksint_fit.engine import geometry
from ksint_fit.engine.layout import RP
from ksint_fit.probability.likelihood import Likelihood
from ksint_fit.probability.problem import Problem
from ksint_fit.probability.windows import Window
from ksint_fit.solvers.fitters import Objective, Optimum, optimise

_KINDS = ("lat", "lon", "radius", "contrast")
# Trial places, in degrees on the star from the start, and trial radii over the start's.
_STEPS = np.linspace(-15.0, 15.0, 11)
_SIZES = (1.0, 2.0)
_DESCENTS, _EVALUATIONS = 3, 20
# Only the transits that pass nearest to a spot are searched, so the cost does not grow with lc.
_MOST_TRANSITS = 4
# The fall in χ² for which a spot is moved. Less would swap mirror images at the noise's whim.
_WORTHWHILE = 4.0
_RIM = np.r_[0, np.exp(2j * np.pi * np.arange(24) / 24)]


def optimise_with_restarts(problem: Problem, fitter: Any, max_steps: int | None = None) -> Optimum:
    """`optimise`, and again if some spot does clearly better elsewhere near its start."""
    best = optimise(problem, fitter, max_steps)
    if problem.whole:
        return best
    point = best.point
    for number, own in _free_spots(problem).items():
        if "lat" in own or "lon" in own:
            point = _reseat(problem, best.likelihood.windows, point, number, own)
    if point is best.point:
        return best
    flags = list(problem.flags)
    other = optimise(problem, fitter, max_steps, start=point)
    old, new = (_score(problem, each.point, other.likelihood.windows) for each in (best, other))
    if 2 * (new - old) > _WORTHWHILE:
        return other
    problem.flags = flags
    return best


def uncrossed(problem: Problem, optimum: Optimum) -> list[str]:
    """The spots with a free parameter that no planet touches in the fitted transits."""
    if problem.whole:
        return []
    parameters, labels = problem.space.parameters(optimum.point), _labels(problem)
    windows = optimum.likelihood.windows
    return [
        labels[number]
        for number in _free_spots(problem)
        if not any(_clearance(problem, parameters, window, number) < 0 for window in windows)
    ]


def _labels(problem: Problem) -> list[str]:
    return [name.removesuffix("_lat") for name in problem.space.all_names if name.endswith("_lat")]


def _free_spots(problem: Problem) -> dict[int, dict[str, int]]:
    """For each spot that has free parameters of its own, their places in a point."""
    names = problem.space.names
    spots = (
        {kind: names.index(f"{label}_{kind}") for kind in _KINDS if f"{label}_{kind}" in names}
        for label in _labels(problem)
    )
    return {number: own for number, own in enumerate(spots) if own}


def _score(problem: Problem, point: np.ndarray, windows: list[Window]) -> float:
    space = problem.space
    parameters = space.parameters(point)
    score = float(problem.likelihood(parameters, windows)(parameters))
    for name, prior in space.priors.items():
        score += float(getattr(prior, "logpdf", prior)(point[space.names.index(name)]))
    return score


def _clearance(problem: Problem, parameters: np.ndarray, window: Window, number: int) -> float:
    """About how many degrees from a spot's edge the planets pass; negative if one crosses it."""
    samples = window.samples
    half = samples.exposure / 2
    time = np.linspace((samples.time - half).min(), (samples.time + half).max(), 300)
    centre = geometry.spot_centres(problem.layout, parameters, time)[:, number, None]
    radius = parameters[problem.space.all_names.index(f"{_labels(problem)[number]}_radius")]
    place, nearest = centre[..., 0] + 1j * centre[..., 1], -1.0
    for orbit in problem.orbits(parameters):
        x, y, z = geometry.planet_position(orbit, time).T[..., None]
        planet = x + 1j * y
        # The hidden point nearest to the spot on the sky, and the planet's rim for foreshortening.
        toward = (place - planet) * orbit[RP] / np.maximum(np.abs(place - planet), orbit[RP])
        hidden = planet + np.hstack([toward, np.tile(orbit[RP] * _RIM, (len(time), 1))])
        height = np.sqrt(np.maximum(1 - np.abs(hidden) ** 2, 0))
        cosines = (hidden * place.conj()).real + height * centre[..., 2]
        nearest = cosines[(height > 0) & (z > 0)].max(initial=nearest)
    return float(np.degrees(np.arccos(min(nearest, 1.0))) - radius)


def _trials(problem: Problem, point: np.ndarray, own: dict[str, int]) -> np.ndarray:
    """``point`` with one spot as it was started, at each trial place and size."""
    space = problem.space
    start = {kind: space.start[i] for kind, i in own.items()}
    stretch = 1 / max(np.cos(np.radians(start.get("lat", 0.0))), 0.2)
    values = {
        "lat": start.get("lat", 0.0) + _STEPS,
        "lon": start.get("lon", 0.0) + stretch * _STEPS,
        "radius": np.multiply(max(start.get("radius", 0.0), 1.0), _SIZES),
        "contrast": [start.get("contrast") or 0.3],
    }
    grid = np.array(list(product(*(values[kind] for kind in own))))
    trials = np.tile(point, (len(grid), 1))
    trials[:, list(own.values())] = grid
    return np.unique(trials.clip(space.lower, space.upper), axis=0)


def _reseat(
    problem: Problem, windows: list[Window], point: np.ndarray, number: int, own: dict[str, int]
) -> np.ndarray:
    """``point`` itself, or a copy with one spot where a search about its start found it better."""
    space, columns = problem.space, list(own.values())
    parameters, trials = space.parameters(point), _trials(problem, point, own)
    if len(windows) > _MOST_TRANSITS:
        started = point.copy()
        started[columns] = space.start[columns]
        first = space.parameters(started)
        windows = sorted(windows, key=lambda window: _clearance(problem, first, window, number))
    # The depth scale stands in for an rp that went astray with the spot.
    likelihood = Likelihood(
        problem.layout, parameters, windows[:_MOST_TRANSITS], shift=problem.shift, fast=1
    )
    objective = Objective(problem, likelihood, point)

    def placed(values: np.ndarray) -> np.ndarray:
        moved = point.copy()
        moved[columns] = values
        return moved

    def descend(start: np.ndarray) -> Any:
        return least_squares(
            lambda values: objective.residuals(placed(values)),
            start[columns],
            lambda values: objective.jacobian(placed(values))[columns].T,
            bounds=(space.lower[columns], space.upper[columns]),
            x_scale=[0.1 if kind == "contrast" else 2.0 for kind in own],
            ftol=1e-5,
            max_nfev=_EVALUATIONS,
        )

    order = np.argsort(-likelihood(space.parameters(trials)), kind="stable")
    best = min(map(descend, trials[order[:_DESCENTS]]), key=lambda found: found.cost)
    return placed(best.x) if 2 * (descend(point).cost - best.cost) > _WORTHWHILE else point
