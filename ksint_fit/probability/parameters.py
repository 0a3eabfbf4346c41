"""From a model's fixed, tied and bounded parameters and their priors to plain vectors."""

from collections.abc import Collection, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np


class _Column(np.ndarray):
    """Many values of one parameter, which a tie can use as it would use the `Parameter`."""

    @property
    def value(self) -> np.ndarray:
        return np.asarray(self)


class ParameterSpace:
    """The free parameters of a model. Picklable if the model's ties and priors are.

    A *point* holds a coordinate for each free parameter, in the model's order. The coordinate is
    the parameter's value, except that ``u1, u2`` become Kipping's (2013) ``q1, q2`` when both are
    free under the quadratic law and neither has a prior. Methods take (D,) or (sets, D) points.

    Without a prior a coordinate is uniform within its bounds, but a spot's latitude is isotropic.

    Parameters
    ----------
    model : SpottedTransit
        With plain numbers for epochs (see ``epochs.align``). It is copied.
    priors : mapping, optional
        Parameter name to prior, overriding ``Parameter.prior``. A prior is a frozen
        `scipy.stats` distribution, or a function from a value to its log density.
    fixed : collection of str
        Parameters to hold although the model frees them, such as ``scale`` under a baseline.
    kipping : bool
        False keeps ``u1, u2`` as the coordinates.

    Attributes
    ----------
    names, coordinates : list of str
        The free parameters, and the same with ``q1, q2`` where they stand in.
    indices : ndarray
        Where the free parameters are in the engine's vector.
    start, lower, upper : ndarray
        The model's own point, and the limits that bounds and priors set (infinite if none).
    priors : dict
        The priors of the free parameters that have one.
    """

    def __init__(
        self,
        model: Any,
        *,
        priors: Mapping[str, Any] | None = None,
        fixed: Collection[str] = (),
        kipping: bool = True,
    ) -> None:
        self.model = model.copy()
        self.all_names = list(model.param_names)
        self.values = np.array(model.parameters, dtype=float)
        self.ties = {self.all_names.index(n): tie for n, tie in model.tied.items() if tie}
        self.names = [
            name
            for name in self.all_names
            if not (model.fixed[name] or model.tied[name] or name in fixed)
        ]
        self.indices = np.array([self.all_names.index(name) for name in self.names], dtype=int)
        self.priors = self._gather_priors(priors or {})

        self._bounds = np.array([_limits(model.bounds[name]) for name in self.all_names]).T
        self.lower, self.upper = self._bounds[:, self.indices]
        for name, prior in self.priors.items():
            if hasattr(prior, "support"):
                i, (low, high) = self.names.index(name), prior.support()
                self.lower[i], self.upper[i] = max(self.lower[i], low), min(self.upper[i], high)
                if not self.lower[i] < self.upper[i]:
                    raise ValueError(f"the prior of {name} lies outside its bounds; widen either")

        self.coordinates = list(self.names)
        self._kipping: list[int] = []
        plain = set(self.names) - set(self.priors)
        if kipping and model._layout.law == "quadratic" and {"u1", "u2"} <= plain:
            self._kipping = first, second = [self.names.index("u1"), self.names.index("u2")]
            self.coordinates[first], self.coordinates[second] = "q1", "q2"
            self.lower[self._kipping], self.upper[self._kipping] = 0.0, 1.0
        self._latitudes = [self.names.index(n) for n in sorted(plain) if n.endswith("_lat")]
        self.start = self.point(self.values)
        self._ties_take_columns = bool(self.ties) and self._try_columns()

    def _gather_priors(self, overrides: Mapping[str, Any]) -> dict[str, Any]:
        for name in overrides:
            if name not in self.names:
                raise ValueError(
                    f"priors names {name!r}, which is not a free parameter; "
                    f"the free ones are {', '.join(self.names) or 'none'}"
                )
        priors = {name: overrides.get(name, getattr(self.model, name).prior) for name in self.names}
        for name, prior in priors.items():
            if not (prior is None or hasattr(prior, "logpdf") or callable(prior)):
                raise TypeError(
                    f"the prior of {name} must be a scipy.stats distribution such as "
                    f"norm(0.1, 0.01), not {type(prior).__name__}"
                )
        return {name: prior for name, prior in priors.items() if prior is not None}

    def __len__(self) -> int:
        return len(self.names)

    def point(self, parameters: np.ndarray) -> np.ndarray:
        """The points of full parameter vectors."""
        points = np.array(parameters[..., self.indices], dtype=float)
        if self._kipping:
            u1, u2 = (points[..., i].copy() for i in self._kipping)
            total = np.maximum(u1 + u2, 1e-12)
            points[..., self._kipping] = np.clip(np.stack([total**2, u1 / total / 2], -1), 0, 1)
        return points

    def parameters(self, points: np.ndarray) -> np.ndarray:
        """The engine's full vectors, (P,) or (sets, P), with fixed and tied values filled in."""
        full = self.untied(np.atleast_2d(points))
        self.apply_ties(full)
        return full.reshape(*np.shape(points)[:-1], -1)

    def untied(self, points: np.ndarray) -> np.ndarray:
        """`parameters` of (sets, D) points before the ties are applied."""
        full = np.tile(self.values, (len(points), 1))
        full[:, self.indices] = points
        if self._kipping:
            q1, q2 = points[:, self._kipping].T
            root = np.sqrt(np.maximum(q1, 0))
            full[:, self.indices[self._kipping]] = np.c_[2 * root * q2, root * (1 - 2 * q2)]
        return full

    def apply_ties(self, full: np.ndarray) -> None:
        """Set the tied columns of (sets, P) vectors, in place."""
        if self.ties:
            (self._tie_columns if self._ties_take_columns else self._tie_rows)(full)

    def _tie_rows(self, full: np.ndarray) -> None:
        model = self.model.copy()
        for row in full:
            for index, tie in self.ties.items():
                model.parameters = row
                value = tie(model)
                row[index] = getattr(value, "value", value)

    def _tie_columns(self, full: np.ndarray) -> None:
        columns = dict(zip(self.all_names, full.T.view(_Column), strict=True))
        for index, tie in self.ties.items():
            full[:, index] = tie(SimpleNamespace(**columns))

    def _try_columns(self) -> bool:
        """Whether the ties give the same on whole columns as on the model, which is far slower."""
        steps = np.outer([0.0, 1e-3, -2e-3], 1 + np.arange(len(self)) / 7)
        by_row = self.untied(np.clip(self.start + steps, self.lower, self.upper))
        by_column = by_row.copy()
        self._tie_rows(by_row)
        try:
            self._tie_columns(by_column)
        except (AttributeError, TypeError, ValueError):
            return False
        return bool(np.allclose(by_row, by_column, rtol=1e-14, atol=0))

    def within_limb_bounds(self, parameters: np.ndarray) -> np.ndarray:
        """Whether (sets, P) vectors keep the bounds of u1 and u2, which q1 and q2 do not know."""
        columns = self.indices[self._kipping]
        values, (lower, upper) = parameters[:, columns], self._bounds[:, columns]
        return np.all((values >= lower) & (values <= upper), axis=1)

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        """Log prior density of points, up to a constant; -inf outside the limits, never NaN."""
        sets = np.atleast_2d(points)
        allowed = np.all((sets >= self.lower) & (sets <= self.upper) & np.isfinite(sets), axis=1)
        if self._kipping:
            allowed[allowed] = self.within_limb_bounds(self.untied(sets[allowed]))
        inside = sets[allowed]
        density = np.log(np.abs(np.cos(np.radians(inside[:, self._latitudes])))).sum(axis=1)
        for name, prior in self.priors.items():
            column = inside[:, self.names.index(name)]
            if hasattr(prior, "logpdf"):
                density += prior.logpdf(column)
            else:
                density += np.array([prior(value) for value in column], dtype=float)
        result = np.full(len(sets), -np.inf)
        result[allowed] = np.where(np.isfinite(density), density, -np.inf)
        return result.reshape(np.shape(points)[:-1])

    def derivatives(self, point: np.ndarray) -> np.ndarray:
        """Derivatives of `parameters` by each coordinate, (D, P): the chain rule through ties.

        ``space.derivatives(point) @ likelihood.jacobian(space.parameters(point))[1]`` is the
        Jacobian of the residuals by the coordinates.
        """
        if not (self.ties or self._kipping):
            return np.eye(len(self.values))[self.indices]
        steps = np.diag(np.maximum(1e-7, 1e3 * np.spacing(np.abs(point))))
        above, below = np.minimum(point + steps, self.upper), np.maximum(point - steps, self.lower)
        high, low = self.parameters(above), self.parameters(below)
        change = np.subtract(high, low, out=np.zeros_like(high), where=high != low)
        return change / np.maximum(np.diag(above - below), 1e-300)[:, None]

    def model_at(self, parameters: np.ndarray) -> Any:
        """A copy of the model with the full vector ``parameters``."""
        model = self.model.copy()
        model.parameters = parameters
        return model

    def describe(self) -> dict[str, str]:
        """Each coordinate's prior in words, for the record."""
        words = {}
        for i, name in enumerate(self.coordinates):
            kind = "isotropic" if i in self._latitudes else "uniform"
            kind = describe_prior(self.priors[name]) if name in self.priors else kind
            words[name] = f"{kind} from {self.lower[i]:.10g} to {self.upper[i]:.10g}"
        return words


def describe_prior(prior: Any) -> str:
    """A prior in words, such as ``norm(0.1, 0.01)``."""
    if not hasattr(prior, "dist"):
        return str(getattr(prior, "__name__", type(prior).__name__))
    arguments = [*map(str, prior.args), *(f"{key}={value}" for key, value in prior.kwds.items())]
    return f"{prior.dist.name}({', '.join(arguments)})"


def _limits(bounds: tuple[float | None, float | None]) -> tuple[float, float]:
    lower, upper = bounds
    return -np.inf if lower is None else lower, np.inf if upper is None else upper
