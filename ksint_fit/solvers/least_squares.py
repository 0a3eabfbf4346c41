"""Levenberg-Marquardt from many starts at once, in a posterior's own coordinates."""

import numpy as np

from ksint_fit.probability.posterior import Posterior

# Each step tries these multiples of the damping, and takes the best.
_TRIALS = np.array([0.1, 3.0])
_STEP = 1e-4
# A stiff spring that lets a region's spots slide along the edge of being connected.
_SPRING, _SLACK = 20.0, 0.3


def _stretch(posterior: Posterior, full: np.ndarray) -> np.ndarray:
    return _SPRING * np.maximum(posterior.gap(full) + _SLACK, 0)


def score(posterior: Posterior, points: np.ndarray, prior_weight: float = 1.0) -> np.ndarray:
    """The log posterior, up to a constant."""
    penalty = prior_weight * np.sum(points**2, axis=1)
    if posterior.has_regions:
        penalty += _stretch(posterior, posterior.parameters(points)) ** 2
    return posterior.log_likelihood(points) - penalty / 2


def linearise(
    posterior: Posterior, points: np.ndarray, prior_weight: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of `score` at each point, and its Gauss-Newton curvature."""
    n, size = points.shape
    probes = points[:, None] + _STEP * np.eye(size + 1, size, -1)
    full = posterior.parameters(probes.reshape(-1, size))
    stretch = _stretch(posterior, full).reshape(n, -1)
    full = full.reshape(n, size + 1, -1)
    finite = np.where(np.isfinite(full), full, 0.0)
    change = finite[:, 1:] - finite[:, :1]
    chain = (change - 360 * np.round(change / 360)) / _STEP  # Longitudes wrap.
    pull = (stretch[:, 1:] - stretch[:, :1]) / _STEP
    gradients = -prior_weight * points - pull * stretch[:, :1]
    curvatures = prior_weight * np.eye(size) + pull[:, :, None] * pull[:, None]
    (term,) = posterior.likelihood.terms
    for i in range(n):
        residuals, slopes = term.jacobian(posterior.layout, full[i, 0])
        slopes, variance = chain[i] @ slopes, term.variance(residuals @ residuals)
        gradients[i] -= slopes @ residuals / variance
        curvatures[i] += slopes @ slopes.T / variance
    return gradients, curvatures


def climb(
    posterior: Posterior,
    starts: np.ndarray,
    steps: int = 30,
    prior_weight: float = 1.0,
    tolerance: float = 0.02,
) -> tuple[np.ndarray, np.ndarray]:
    """The local maxima above ``starts``, and their scores, best first.

    A start that falls hopelessly behind the leader is left where it got to.
    """
    points, size = starts.copy(), starts.shape[1]
    scores = score(posterior, points, prior_weight)
    damping = np.full(len(points), 30.0)
    active = np.flatnonzero(np.isfinite(scores) & (size > 0))
    for step in range(steps):
        if not len(active):
            break
        gradients, curvatures = linearise(posterior, points[active], prior_weight)
        dampings = np.outer(damping[active], _TRIALS)
        damped = curvatures[:, None] + dampings[..., None, None] * np.eye(size)
        trials = points[active, None] + np.linalg.solve(damped, gradients[:, None, :, None])[..., 0]
        outcomes = score(posterior, trials.reshape(-1, size), prior_weight).reshape(len(active), -1)
        best = np.arange(len(active)), outcomes.argmax(axis=1)
        gain = outcomes[best] - scores[active]
        better = gain > 0
        points[active[better]], scores[active[better]] = (
            trials[best][better],
            outcomes[best][better],
        )
        damping[active] = np.where(better, np.maximum(dampings[best], 0.01), damping[active] * 100)
        behind = scores.max() - scores[active]
        promising = (gain > tolerance) & ((step < 4) | (gain * (steps - step) > behind - 12))
        active = active[np.where(better, promising | (step < 2), damping[active] < 1e6)]
    order = np.argsort(-scores, kind="stable")
    return points[order], scores[order]
