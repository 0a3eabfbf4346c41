"""Maximising the likelihood with any astropy fitter, and the errors that its curvature gives."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.modeling import Fittable1DModel, Parameter, fitting
from astropy.utils.exceptions import AstropyUserWarning

from ksint_fit.data.transits import Transit
from ksint_fit.probability.likelihood import Likelihood
from ksint_fit.probability.parameters import ParameterSpace
from ksint_fit.probability.problem import Problem
from ksint_fit.probability.windows import Window

# A fitter sees each parameter as this number plus its change, in units of about its error. First
# steps and tolerances are relative to the values, so they then suit a full Julian date too.
_ORIGIN = 10.0
_LARGEST_UNIT = 0.003  # of a parameter's span
_MOST_PASSES = 8
# The fall in χ² below which a pass has found nothing new.
_SETTLED = 0.01
# The fall in χ² above which the masks and the noise were set about another solution.
_FAR = 10.0
# The standard deviation, over its span, of a parameter about which nothing is known.
UNINFORMED = 12**-0.5


class Residuals:
    """Residuals whose sum of squares is -2 ln(likelihood × priors) near ``point``.

    The inferred noise levels and a quadratic for each log prior are taken at ``point``, so the
    optimum is exact once it has stopped moving.
    """

    def __init__(self, space: ParameterSpace, likelihood: Likelihood, point: np.ndarray) -> None:
        self.space, self.likelihood, self.point = space, likelihood, point
        parameters, weights = self.space.parameters(point), []
        for term in likelihood.terms:
            residuals = term.residuals(likelihood.layout, parameters)
            weights.append(np.full(len(residuals), term.variance(residuals @ residuals) ** -0.5))
        self._weights = np.concatenate(weights)
        self._stiffness, self._stretch = np.zeros((2, len(point)))
        for name, prior in self.space.priors.items():
            i = self.space.names.index(name)
            step = 1e-5 * space.spans[i]
            centre = np.clip(
                point[i], self.space.lower[i] + 2 * step, self.space.upper[i] - 2 * step
            )
            density = getattr(prior, "logpdf", prior)
            low, middle, high = (float(density(centre + side * step)) for side in (-1, 0, 1))
            slope, bend = (high - low) / (2 * step), (2 * middle - high - low) / step**2
            if np.isfinite(bend) and (slope or bend > 0):
                self._stiffness[i] = np.sqrt(bend) if bend > 1e-4 * slope**2 else abs(slope)
                self._stretch[i] = -slope / self._stiffness[i]

    def residuals(self, point: np.ndarray) -> np.ndarray:
        """Of the data and then the priors; so large for an impossible point that it is refused."""
        parameters = self.space.parameters(point)
        with np.errstate(invalid="ignore"):
            data = self._weights * self.likelihood.residuals(parameters)
        both = np.concatenate([data, self._stretch + self._stiffness * (point - self.point)], -1)
        return np.where(self.space.allows(parameters)[..., None], both, 1e10)

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        """Derivatives of `residuals`, a row for each coordinate."""
        slopes = self.likelihood.jacobian(self.space.parameters(point))[1]
        data = self._weights * (self.space.derivatives(point) @ slopes)
        return np.hstack([data, np.diag(self._stiffness)])


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a fit ended, in a `ParameterSpace`'s coordinates.

    Attributes
    ----------
    point : ndarray
    likelihood : Likelihood
        Built about ``point``.
    root : ndarray
        The covariance is ``root @ root.T``. No direction is wider than the problem's spans.
    widths : ndarray
        Each coordinate's error if all others were known.
    flags : tuple of str
    """

    point: np.ndarray
    likelihood: Likelihood
    root: np.ndarray
    widths: np.ndarray
    flags: tuple[str, ...]


def resolve_fitter(fitter: Any) -> Any:
    """An instance of a non-linear astropy fitter."""
    fitter = fitting.TRFLSQFitter if fitter is None else fitter
    # Not all of astropy 7's fitters derive from Fitter, but all state their constraints.
    is_fitter = hasattr(fitter, "supported_constraints")
    if is_fitter and isinstance(fitter, type):
        fitter = fitter()
    if not is_fitter or isinstance(fitter, fitting.LinearLSQFitter):
        raise TypeError(
            f"fitter must be a non-linear astropy fitter such as TRFLSQFitter(), not {fitter!r}"
        )
    return fitter


def optimise(
    problem: Problem,
    space: ParameterSpace,
    transits: Sequence[Transit],
    fitter: Any,
    max_steps: int | None = None,
    start: np.ndarray | None = None,
) -> Optimum:
    """Fit, cut out the data again about the solution, and fit until nothing moves."""
    # On a bound a derivative may vanish, as that by a spot's radius does at zero.
    room = np.where(np.array(space.kinds) == "t0", 1e-6, 1e-3) * space.spans
    start = space.start if start is None else start
    inside = (start > space.lower) & (start < space.upper)
    point = np.where(inside, start, start.clip(space.lower + room, space.upper - room))
    parameters = space.parameters(point)
    if not space.allows(parameters):
        raise ValueError(
            "model is impossible once its ties, bounds and priors are applied; check them"
        )
    # What a poor start leaves must not be taken for noise, nor in a whole curve for flares.
    masks = problem.settings.mask_outliers and not problem.whole
    windows = problem.windows(parameters, transits, noise="given", mask_outliers=masks)
    flags, gain, cut_short = [], 0.0, False
    for count in range(_MOST_PASSES):
        likelihood = problem.likelihood(parameters, windows)
        if len(space):
            point, gain, cut_short = _run(Residuals(space, likelihood, point), fitter, max_steps)
            parameters = space.parameters(point)
        on_time = True
        if problem.settings.version > 1:
            windows, on_time = likelihood.retimed(parameters)
        # Masks and noise are then left alone, or a borderline point could come and go for ever.
        if count == 0 or (count == 1 and gain > _FAR):
            try:
                windows = _cut_again(problem, parameters, windows)
            except ValueError:
                flags.append("lost transit")
        if count > 0 and gain < _SETTLED and on_time and not cut_short:
            break
    else:
        flags.append("unsettled")
    likelihood = problem.likelihood(parameters, windows)
    if likelihood.n_points <= len(space):
        raise ValueError(
            f"lc has {likelihood.n_points} usable points for {len(space)} free parameters; "
            "fix some, or give more data"
        )
    slopes = Residuals(space, likelihood, point).jacobian(point) * space.spans[:, None]
    # The identity stands for the spans, so a direction that the data miss is wide, never narrow.
    _, singular, axes = np.linalg.svd(np.vstack([slopes.T, np.eye(len(point))]), False)
    root = space.spans[:, None] * axes.T / singular
    widths = space.spans / np.sqrt(1 + np.sum(slopes**2, axis=1))
    return Optimum(point, likelihood, root, widths, tuple(flags))


def _cut_again(problem: Problem, parameters: np.ndarray, windows: list[Window]) -> list[Window]:
    """The windows of the fitted orbits, whose transits are as late as they were."""
    if problem.whole or problem.settings.version == 1:
        return problem.windows(parameters)
    known = {transit.key: transit for window in windows for transit in window.transits}
    if problem.chosen is None:
        with suppress(ValueError):
            known = {transit.key: transit for transit in problem.transits(parameters)} | known
    transits = [problem.redescribed(parameters, transit) for transit in known.values()]
    if not (transits := [transit for transit in transits if transit.coverage > 0]):
        raise ValueError("no transit is left in the data")
    problem.find_systematics(parameters, transits)
    return problem.windows(parameters, transits)


def _run(
    objective: Residuals, fitter: Any, max_steps: int | None
) -> tuple[np.ndarray, float, bool]:
    """One run of the fitter: where it ends, by how much χ² fell, and whether it was cut short."""
    space, start = objective.space, objective.point
    steepness = np.linalg.norm(objective.jacobian(start), axis=1)
    units = 1 / np.maximum(steepness, 1 / (_LARGEST_UNIT * space.spans))

    def point(values: Any) -> np.ndarray:
        change = np.nan_to_num(np.ravel(values) - _ORIGIN)
        return np.clip(start + units * change, space.lower, space.upper)

    members: dict[str, Any] = {
        "evaluate": staticmethod(lambda _, *values: objective.residuals(point(values))),
        "fit_deriv": staticmethod(
            lambda _, *values: units[:, None] * objective.jacobian(point(values))
        ),
    }
    limits = _ORIGIN + (np.array([space.lower, space.upper]) - start) / units
    if isinstance(fitter, fitting.LMLSQFitter):  # It takes no bounds; `point` clips for it.
        limits[:] = np.nan
    for name, pair in zip(space.coordinates, limits.T, strict=True):
        bounds = tuple(float(limit) if np.isfinite(limit) else None for limit in pair)
        members[name] = Parameter(default=_ORIGIN, bounds=bounds)
    stand_in = type("Residuals", (Fittable1DModel,), members)()

    before = objective.residuals(start)
    exact = isinstance(fitter, fitting._NonLinearLSQFitter)
    options: dict[str, float] = {"maxiter": max_steps or (200 if exact else 500 * len(start))}
    if isinstance(fitter, fitting.SLSQPLSQFitter):
        # Its own differencing step is below the resolution of a full Julian date.
        options |= {"verblevel": 0, "epsilon": 5e-3}
    # The next pass goes on from here, so only the last one's complaint counts.
    with warnings.catch_warnings(record=True) as complaints:
        warnings.filterwarnings("always", "The fit may be unsuccessful", AstropyUserWarning)
        fitted = fitter(stand_in, np.arange(len(before)), np.zeros(len(before)), **options)
    end = point(fitted.parameters)
    after = objective.residuals(end)
    gain = float(before @ before - after @ after)
    # Under the user's own limit, a run may have been too short to gain anything.
    return end if gain > 0 else start, gain, bool(complaints and max_steps)


def uncertainties(space: ParameterSpace, optimum: Optimum) -> tuple[np.ndarray, np.ndarray]:
    """The free parameters' covariance and flags. A flagged one has an infinite variance."""
    point = optimum.point
    loose = np.linalg.norm(optimum.root, axis=1) > UNINFORMED * space.spans
    nudges = np.diag(0.03 * np.minimum(optimum.widths, 0.03 * space.spans))
    pinned = np.zeros(len(point), dtype=bool)
    for moved in (point + nudges, point - nudges) if len(point) else ():
        pinned |= (np.diag(moved) < space.lower) | (np.diag(moved) > space.upper)
        pinned |= ~space.allows(space.parameters(moved))
    limb = np.isin(space.coordinates, ("q1", "q2"))
    loose[limb], pinned[limb] = loose[limb].any(), pinned[limb].any()

    root = space.derivatives(point)[:, space.indices].T @ optimum.root
    covariance = root @ root.T
    flagged = np.flatnonzero(loose | pinned)
    covariance[flagged] = covariance[:, flagged] = np.nan
    covariance[flagged, flagged] = np.inf
    return covariance, np.where(pinned, "at bound", np.where(loose, "unconstrained", "ok"))
