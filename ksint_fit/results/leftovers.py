"""Finding a bump or dip that a fit leaves in transit, too small to show in its χ²."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ksint_fit.data.transits import Transit
from ksint_fit.probability.likelihood import Likelihood

# Boxes, in twenty-fourths of a transit, from a brief crossing to a third of the chord.
_BINS, _BOXES = 24, (1, 2, 4, 8)
# Standard deviations. White noise reaches it in one of a hundred fits of a hundred transits.
_CLEAR = 5.0
_FEWEST_BESIDE = 4


def largest_leftover(likelihood: Likelihood, parameters: np.ndarray) -> float | None:
    """The time of the clearest one, in one transit or in a planet's stack, if it is clear."""
    size = 5 * _BINS
    planets: dict[int, list[tuple[Transit, list[np.ndarray]]]] = {}
    for term in likelihood.terms:
        residuals = term.cleaned(term.residuals(likelihood.layout, parameters))
        residuals = term.shrink(residuals / term.variance(residuals @ residuals) ** 0.5)
        for transit in term.window.transits:
            bins = np.floor((term.time - transit.start) / transit.duration * _BINS) + 2 * _BINS
            near = (bins >= 0) & (bins < size)
            sums = [np.bincount(bins[near].astype(int), v, size) for v in (residuals[near], None)]
            planets.setdefault(transit.planet, []).append((transit, sums))
    clearest, time, inside = _CLEAR, None, np.arange(size) // _BINS == 2
    for rows in planets.values():
        each = np.array([row[1] for row in rows], dtype=float)
        stacked = np.concatenate([each, each.sum(axis=0, keepdims=True)])
        for box in _BOXES:
            total, count = np.moveaxis(box * uniform_filter1d(stacked, box, mode="constant"), 1, 0)
            scores = total / np.sqrt(np.maximum(count, 1))
            # What the star does out of transit is noise in it too.
            beside = scores[:-1, ~inside][count[:-1, ~inside] > 0.5]
            if len(beside) >= _FEWEST_BESIDE * box:
                scores /= max(np.sqrt(np.mean(beside**2)), 1.0)
            scores = np.abs(scores) * inside
            row, place = np.unravel_index(np.argmax(scores), scores.shape)
            if scores[row, place] > clearest:
                transit, clearest = rows[row % len(rows)][0], scores[row, place]
                time = float(transit.start + transit.duration * (place / _BINS - 2))
    return time
