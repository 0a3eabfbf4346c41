"""The one likelihood under every fit, chain and comparison.

Each transit's baseline, depth scale and time shift enter linearly, with Gaussian priors, and are
integrated out. With the noise model set, that and the whitening are one fixed linear map.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from ksint_fit import engine
from ksint_fit.probability.noise import Whitener, baseline_columns
from ksint_fit.probability.windows import Window, unocculted_flux

# Standard deviations of the nuisance priors: of each baseline coefficient in relative flux, of the
# depth scale about 1, and of the time shift in transit durations.
BASELINE_PRIOR = 0.1
DEPTH_PRIOR = 0.2
SHIFT_PRIOR = 0.05

_NODE_COUNTS = (1, 2, 3, 5, 8, 12, 18, 27, 40)
# The χ² that a cheap exposure rule may be off by on the unspotted transit, before its correction.
_QUADRATURE_CHI2 = 0.5
# Batches are cut into pieces of this many numbers, which stay in the processor's cache.
_PIECE = 2**16


@dataclass(frozen=True, eq=False)
class Curve:
    """A model with its best nuisance terms, at every sample of a window (masked ones too).

    Attributes
    ----------
    flux : ndarray
        What to compare with the data: the transit on its baseline.
    baseline : ndarray
        The same without the planet.
    depth_scale, time_shift : float
        Factor on the depth, and days by which the transit is late.
    chi2 : float
        Of the unmasked samples, against the given errors.
    """

    flux: np.ndarray
    baseline: np.ndarray
    depth_scale: float
    time_shift: float
    chi2: float


class WindowTerm:
    """One window's part of the likelihood. See `Likelihood` for the arguments."""

    def __init__(
        self,
        window: Window,
        layout: engine.Layout,
        reference: np.ndarray,
        depth: bool,
        shift: bool,
        fast: int,
    ) -> None:
        self.window = window
        samples, used = window.samples, window.used
        self.time, self.exposure = samples.time[used], samples.exposure[used]
        self._data = (samples.flux / window.level)[used]
        self._whiten = Whitener(window.noise, self.time, (samples.error / window.level)[used])

        exact = engine.flux(layout, reference, samples.time, samples.exposure)
        anchors = (window.outside if (window.outside & used).any() else exact == exact.max()) & used
        anchors = anchors if anchors.any() else used
        # Under a baseline a model counts only relative to its own level out of transit.
        self._anchor = None if window.degree is None else anchors[used] / anchors.sum()
        star = exact[anchors].mean()
        unit = 1.0 if window.degree is None else star

        self._polynomials = np.empty((len(samples), 0))
        if window.degree is not None:
            self._polynomials = BASELINE_PRIOR * baseline_columns(samples, window.degree)
        self._shift_unit = shift * SHIFT_PRIOR * window.transit.duration
        unocculted, slope = _templates(layout, reference, window)
        self._columns = np.column_stack(
            [
                self._polynomials * (exact / unit)[:, None],
                depth * DEPTH_PRIOR * (exact - unocculted) / unit,
                self._shift_unit * slope / unit,
            ]
        )
        self._unocculted = unocculted / unit
        self._basis, singular, self._axes = np.linalg.svd(
            self._whiten(self._columns[used].T).T, full_matrices=False
        )
        self._shrink = 1 - (1 + singular**2) ** -0.5
        self._gain = singular / (1 + singular**2)
        self._log_determinant = (
            self._whiten.log_determinant
            + np.sum(np.log1p(singular**2))
            + 2 * np.sum(np.log(window.level[used]))
        )

        self._nodes = 0
        self._correction: np.ndarray | float = 0.0
        for nodes in [count for count in _NODE_COUNTS if 0 < fast <= count]:
            missed = exact[used] - engine.flux(layout, reference, self.time, self.exposure, nodes)
            if np.sum(self._whiten(missed) ** 2) < _QUADRATURE_CHI2:
                self._nodes, self._correction = nodes, missed
                break

    def project(self, series: np.ndarray) -> np.ndarray:
        """Whiten ``series``, (N,) or (sets, N), and take out what the nuisance terms explain."""
        whitened = self._whiten(series)
        whitened -= ((whitened @ self._basis) * self._shrink) @ self._basis.T
        return whitened

    def residuals(self, layout: engine.Layout, parameters: np.ndarray) -> np.ndarray:
        """Whitened data minus model."""
        flux = engine.flux(layout, parameters, self.time, self.exposure, self._nodes)
        flux += self._correction
        if self._anchor is not None:
            flux /= np.maximum(flux @ self._anchor, 1e-12)[..., None]
        return self.project(np.subtract(self._data, flux, out=flux))

    def jacobian(
        self, layout: engine.Layout, parameters: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The residuals and their derivatives, (P, N)."""
        flux, slopes = engine.jacobian(layout, parameters, self.time, self.exposure, self._nodes)
        flux = flux + self._correction
        if self._anchor is not None:
            level = max(flux @ self._anchor, 1e-12)
            flux = flux / level
            slopes = (slopes - np.outer(slopes @ self._anchor, flux)) / level
        return self.project(self._data - flux), -self.project(slopes)

    def log_likelihood(self, misfit: np.ndarray) -> np.ndarray:
        """The log likelihood, given the sum of squares of the residuals."""
        n, noise = len(self.time), self.window.noise
        if noise.kind == "given":
            return -0.5 * (misfit + self._log_determinant + n * np.log(2 * np.pi))
        # Integrating over the noise level turns the Gaussian into Student's t.
        total = n + noise.weight
        constant = gammaln(total / 2) - gammaln(noise.weight / 2)
        constant -= 0.5 * (self._log_determinant + n * np.log(np.pi * noise.weight))
        return constant - total / 2 * np.log1p(misfit / noise.weight)

    def variance(self, misfit: float) -> float:
        """The variance of the whitened residuals that the likelihood infers from ``misfit``."""
        noise = self.window.noise
        if noise.kind == "given":
            return 1.0
        return (noise.weight + misfit) / (noise.weight + len(self.time))

    def draw_shifts(self, residuals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each row of residuals, a draw of the time shift that was integrated out, in days."""
        kept, axis = 1 - self._shrink, self._axes[:, -1]
        means = (residuals @ self._basis * self._gain / kept) @ axis
        variance = np.sum((axis * kept) ** 2) * self.variance(np.median(np.sum(residuals**2, 1)))
        return self._shift_unit * rng.normal(means, np.sqrt(variance))

    def curve(self, layout: engine.Layout, parameters: np.ndarray) -> Curve:
        """The model with its best nuisance terms, always with full exposure integration."""
        window, samples, used = self.window, self.window.samples, self.window.used
        flux = engine.flux(layout, parameters, samples.time, samples.exposure)
        star = _templates(layout, parameters, window)[0]
        unit = 1.0 if self._anchor is None else max(flux[used] @ self._anchor, 1e-12)
        whitened = self._whiten(self._data - flux[used] / unit)
        best = (whitened @ self._basis * self._gain) @ self._axes
        flux = window.level * (flux / unit + self._columns @ best)
        baseline = window.level * (star / unit + self._unocculted * (self._polynomials @ best[:-2]))
        chi2 = float(np.sum(((samples.flux - flux) / samples.error)[used] ** 2))
        depth_scale, time_shift = 1 + DEPTH_PRIOR * best[-2], self._shift_unit * best[-1]
        return Curve(flux, baseline, float(depth_scale), float(time_shift), chi2)


def _templates(
    layout: engine.Layout, parameters: np.ndarray, window: Window
) -> tuple[np.ndarray, np.ndarray]:
    """The flux without planets, and the flux's derivative by the time of the window's transit."""
    samples = window.samples
    slopes = engine.jacobian(layout, parameters, samples.time, samples.exposure)[1]
    return unocculted_flux(layout, parameters, samples), slopes[window.transit.t0_index]


class Likelihood:
    """The log likelihood of engine parameter vectors, over any number of transits. Picklable.

    Parameters
    ----------
    layout : Layout
    reference : ndarray
        Parameters near the solution, which set the shapes of the nuisance terms. After a fit has
        moved the orbit far, build a new likelihood about the solution.
    windows : sequence of Window
        From `prepare_windows`; they carry the noise model and the baseline's degree. Under a
        baseline ``scale`` has no effect, so keep it fixed.
    depth, shift : bool
        Whether each transit has its own depth scale and time shift. Leave out the first to
        measure ``rp`` or ``dilution``, and the second to measure ``t0`` or ``period``. The shift
        is linear, so it holds only while well below the length of ingress.
    fast : bool or int
        Integrate exposures with the fewest nodes whose error is far below the noise, plus a fixed
        correction, in place of the engine's 1 ppm rule. A number is the least count of nodes.

    Attributes
    ----------
    n_points : int
        Unmasked samples.
    n_nuisance : int
        Linear terms that were integrated out.
    """

    def __init__(
        self,
        layout: engine.Layout,
        reference: np.ndarray,
        windows: Sequence[Window],
        *,
        depth: bool = True,
        shift: bool = True,
        fast: int = False,
    ) -> None:
        self.layout = layout
        self.windows = list(windows)
        reference = np.array(reference, dtype=float)
        self.terms = [WindowTerm(w, layout, reference, depth, shift, fast) for w in windows]
        self.n_points = sum(len(term.time) for term in self.terms)
        self.n_nuisance = sum(term._polynomials.shape[1] + depth + shift for term in self.terms)

    def for_layout(self, layout: engine.Layout) -> "Likelihood":
        """The same data, noise and nuisance terms under a model with other spots."""
        other = copy.copy(self)
        other.layout = layout
        return other

    def __call__(self, parameters: np.ndarray) -> np.ndarray:
        """Log likelihood of (P,) or (sets, P) parameters; -inf for impossible ones, never NaN."""
        sets = np.atleast_2d(parameters)
        result = np.full(len(sets), -np.inf)
        possible = np.flatnonzero(engine.is_physical(self.layout, sets))
        result[possible] = 0.0
        for term in self.terms:
            size = max(_PIECE // len(term.time), 64)
            for start in range(0, len(possible), size):
                rows = possible[start : start + size]
                residuals = term.residuals(self.layout, sets[rows])
                result[rows] += term.log_likelihood(np.einsum("ij,ij->i", residuals, residuals))
        result[np.isnan(result)] = -np.inf
        return result.reshape(np.shape(parameters)[:-1])

    def residuals(self, parameters: np.ndarray) -> np.ndarray:
        """Whitened data minus model for least squares: (n_points,) or (sets, n_points).

        Their sum of squares includes the nuisance priors, and uses the trained noise level.
        """
        return np.concatenate([t.residuals(self.layout, parameters) for t in self.terms], axis=-1)

    def jacobian(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`residuals` of one set, and their derivatives by every parameter, (P, n_points)."""
        parts = [term.jacobian(self.layout, parameters) for term in self.terms]
        return np.concatenate([p[0] for p in parts]), np.hstack([p[1] for p in parts])

    def curves(self, parameters: np.ndarray) -> list[Curve]:
        """For each window, the model with its best baseline, depth scale and time shift."""
        return [term.curve(self.layout, parameters) for term in self.terms]
