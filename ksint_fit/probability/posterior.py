"""One hypothesis's posterior, in coordinates where the prior is a standard normal."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ksint_fit import engine
from ksint_fit.data.transits import Transit
from ksint_fit.engine.geometry import rotation_angle
from ksint_fit.engine.layout import T0
from ksint_fit.modeling import SpottedTransit
from ksint_fit.probability.chord import Chord
from ksint_fit.probability.likelihood import Likelihood
from ksint_fit.probability.parameters import ParameterSpace
from ksint_fit.probability.priors import Truncated, Uniform, default_prior

#: The columns of `Posterior.roles`.
ACROSS, ALONG, RADIUS, CONTRAST = range(4)
SHARED_PRIORS = ("radius", "contrast")


class Posterior:
    """Maps *points*, (sets, D) with independent standard normal priors, to models and scores.

    Parameters
    ----------
    model : SpottedTransit
        The hypothesis, in the light curve's time system.
    transit : Transit
    delay : float
        Days by which this transit comes after the model's ephemeris.
    priors : mapping
        Its ``"radius"`` and ``"contrast"`` serve every spot without a prior of its own.

    Attributes
    ----------
    likelihood : Likelihood
        Must be set, for this model's layout, before scoring.
    roles : ndarray
        For each spot that is placed by the chord's prior, its coordinates across and along the
        chord, and of its radius and contrast; -1 for one that is not free.
    placed : ndarray
        Where the latitudes of those spots are in the parameter vector.
    blocks, groups : list
        See `Proposal`.
    """

    likelihood: Likelihood

    def __init__(
        self, model: SpottedTransit, transit: Transit, delay: float, priors: Mapping[str, Any]
    ) -> None:
        self.layout = model._layout
        chosen = {}
        for name in model.param_names:
            parameter, kind = getattr(model, name), name.rsplit("_", 1)[-1]
            unset = not (parameter.fixed or parameter.tied) and parameter.prior is None
            if unset and kind in SHARED_PRIORS and kind in priors:
                chosen[name] = priors[kind]
        self.space = space = ParameterSpace(model, priors=chosen, fixed=["scale"])
        self.chord = Chord(space.all_names, transit)
        self._period, self._shear = map(space.all_names.index, ("rotation_period", "shear"))

        self.delay, start = delay, space.start.copy()
        for epoch in np.flatnonzero(space.indices == self.chord.orbit[T0]):
            self.delay, start[epoch] = 0.0, start[epoch] + delay
        self.priors: list[Any] = [
            Truncated(name, space.priors[name], low, high)
            if name in space.priors
            else default_prior(name, value, low, high, transit.duration)
            for name, value, low, high in zip(
                space.coordinates, start, space.lower, space.upper, strict=True
            )
        ]
        self._find_roles()
        self._group_blocks()
        self.start = self._point_of(start)

    def __len__(self) -> int:
        return len(self.space)

    @property
    def has_regions(self) -> bool:
        """Whether some spots must stay connected."""
        return bool(self._regions)

    def _find_roles(self) -> None:
        space = self.space
        free = {name: i for i, name in enumerate(space.names)}
        roles, placed, features = [], [], []
        for spot in self.chord.spots:
            label = space.all_names[spot].removesuffix("_lat")
            feature = label.split("_")[0]
            names = (f"{label}_lat", f"{label}_lon", f"{label}_radius", f"{feature}_contrast")
            role = [free.get(name, -1) for name in names]
            if min(role[:2]) < 0 or set(names[:2]) & set(space.priors):
                continue
            if np.all(space.upper[role[:2]] - space.lower[role[:2]] >= [180, 360]):
                roles.append(role)
                placed.append(spot)
                features.append(feature)
                self.priors[role[ACROSS]] = self.priors[role[ALONG]] = Uniform(0.0, 1.0)
        self.roles = np.array(roles, dtype=int).reshape(-1, 4)
        self.placed, self._features = np.array(placed, dtype=int), np.array(features, dtype=str)
        self._regions = [
            self.placed[self._features == f"region{number}"]
            for number, size in enumerate(filter(None, self.layout.features), 1)
            if 1 < size == np.sum(self._features == f"region{number}")
        ]

    def _group_blocks(self) -> None:
        """A block for each placed spot and one for the rest. Spots with equal priors can swap."""
        self.blocks: list[np.ndarray] = []
        alike: dict[Any, list[int]] = {}
        for role, spot, feature in zip(self.roles, self.placed, self._features, strict=True):
            lone = feature.startswith("spot")
            own = role if lone else role[:CONTRAST]
            traits = [
                str(self.priors[own[i]]) if own[i] >= 0 else self.space.values[spot + i]
                for i in range(RADIUS, len(own))
            ]
            key = spot if self.space.ties else (lone or feature, *traits)
            alike.setdefault(key, []).append(len(self.blocks))
            self.blocks.append(own[own >= 0])
        self.groups = list(alike.values())
        rest = np.setdiff1d(np.arange(len(self)), [i for block in self.blocks for i in block])
        if len(rest):
            self.groups.append([len(self.blocks)])
            self.blocks.append(rest)

    def _point_of(self, values: np.ndarray) -> np.ndarray:
        fractions = np.array([p.cdf(v) for p, v in zip(self.priors, values, strict=True)])
        full = self.space.values[None].copy()
        full[:, self.placed + 1] += self._rotation(full, self.placed)
        across, along = self.chord.fractions(full, self.placed)
        fractions[self.roles[:, ACROSS]], fractions[self.roles[:, ALONG]] = across[0], along[0]
        return ndtri(np.clip(fractions, 0.002, 0.998))

    def _rotation(self, full: np.ndarray, spots: np.ndarray, time: Any = None) -> np.ndarray:
        """Degrees that ``spots`` turn from t_ref until ``time`` (default: mid-transit)."""
        time = self.chord.transit.midpoint if time is None else time
        period: Any = np.maximum(full[:, [self._period]], 1e-9)
        shear: Any = full[:, [self._shear]]
        return rotation_angle(full[:, spots], time - self.layout.t_ref, period, shear)

    def _user_vectors(self, points: np.ndarray) -> np.ndarray:
        fractions = np.clip(ndtr(points), 1e-15, 1 - 1e-15)
        values = np.empty_like(fractions)
        for i, prior in enumerate(self.priors):
            values[:, i] = prior.ppf(fractions[:, i])
        full = self.space.untied(values)
        self.space.apply_ties(full)  # Placing a spot needs its radius, which may be tied.
        across, along = values[:, self.roles[:, ACROSS]], values[:, self.roles[:, ALONG]]
        self.chord.place(full, self.placed, across, along)
        lon = full[:, self.placed + 1] - self._rotation(full, self.placed)
        full[:, self.placed + 1] = (lon + 180) % 360 - 180
        self.space.apply_ties(full)
        return full

    def parameters(self, points: np.ndarray) -> np.ndarray:
        """Engine vectors, with the star held still at mid-transit: the baseline has its turning."""
        full = self._user_vectors(points)
        full[:, self.chord.spots + 1] += self._rotation(full, self.chord.spots)
        full[:, self._period] = np.inf
        full[:, self.chord.orbit[T0]] += self.delay
        return full

    def user_parameters(self, points: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """The model's own vectors, whose turning star has each spot in place as it is crossed.

        The likelihood's time shift moves the transit but not its bumps, so the spots of a transit
        that is late by ``shifts`` lie that much earlier on the chord.
        """
        full, still, spots = self._user_vectors(points), self.parameters(points), self.placed
        times = self.chord.crossing_times(still)[:, np.isin(self.chord.spots, spots)]
        self.chord.delay(still, spots, shifts)
        full[:, spots] = still[:, spots]
        lon = still[:, spots + 1] - self._rotation(full, spots, times)
        full[:, spots + 1] = (lon + 180) % 360 - 180
        self.space.apply_ties(full)
        return full

    def crossing_order(self, points: np.ndarray) -> np.ndarray:
        """For each point, the coordinates to take so that like spots are in order of crossing."""
        order = np.tile(np.arange(len(self)), (len(points), 1))
        for group in self.groups:
            if len(group) > 1:
                columns = np.array([self.blocks[i] for i in group])
                order[:, columns] = columns[np.argsort(points[:, columns[:, ALONG]], axis=1)]
        return order

    def gap(self, full: np.ndarray) -> np.ndarray:
        """The widest gap within any region, in degrees; negative if all are connected."""
        gaps = [self.chord.gap(full, spots) for spots in self._regions]
        return np.max([np.full(len(full), -180.0), *gaps], axis=0)

    def _allowed(self, full: np.ndarray) -> np.ndarray:
        return (self.gap(full) < 0) & self.space.within_limb_bounds(full)

    def log_likelihood(self, points: np.ndarray) -> np.ndarray:
        """The log likelihood; -inf where the prior is cut away (see `log_prior_share`)."""
        full = self.parameters(points)
        allowed = self._allowed(full)
        result = np.full(len(points), -np.inf)
        result[allowed] = self.likelihood(full[allowed])
        return result

    def log_prior_share(self, rng: np.random.Generator) -> tuple[float, float]:
        """ln of the share of the normal prior that is possible and connected, and its error."""
        hits = tries = 0
        while hits < 2000 and tries < 10**6:
            full = self.parameters(rng.standard_normal((2048, len(self))))
            hits += int(np.sum(self._allowed(full) & engine.is_physical(self.layout, full)))
            tries += 2048
        if not hits:
            raise ValueError(
                "a hypothesis's priors allow no possible model; widen priors or bounds"
            )
        return float(np.log(hits / tries)), float(np.sqrt(1 / hits - 1 / tries))

    def describe(self) -> dict[str, str]:
        """Each free parameter's prior in words."""
        words = dict(zip(self.space.coordinates, map(str, self.priors), strict=True))
        for spot in self.placed:
            text = "isotropic among visible spots that the planet crosses"
            text += ", connected" * any(spot in region for region in self._regions)
            words.update(dict.fromkeys(self.space.all_names[spot : spot + 2], text))
        return words


def log_normal(points: np.ndarray) -> np.ndarray:
    """The log density of the standard normal prior."""
    return -0.5 * (np.sum(points**2, axis=-1) + points.shape[-1] * np.log(2 * np.pi))
