"""The one `Problem` that joins a model to a light curve, under every analysis."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ksint_fit.data import read
from ksint_fit.data.datasets import DataSet, split_datasets
from ksint_fit.data.timing import find_delay
from ksint_fit.data.transits import (
    Samples,
    Transit,
    in_transit,
    nearest_transit,
    require_transits,
    separate_windows,
)
from ksint_fit.modeling import SpottedTransit, epochs
from ksint_fit.probability.likelihood import Likelihood
from ksint_fit.probability.nuisance import Nuisance
from ksint_fit.probability.settings import Settings
from ksint_fit.probability.windows import Window, cut_segment, cut_window

# With less, a spot's bump cannot be told from a change of the transit's depth or time.
_LEAST_COVERAGE = 0.5


def check_model(model: Any) -> SpottedTransit:
    """The argument ``model``, if it is one and its values are possible."""
    if not isinstance(model, SpottedTransit):
        raise TypeError(f"model must be a SpottedTransit, not {type(model).__name__}")
    model._validate(model.parameters)
    return model


class Problem:
    """Reads and checks everything once, then cuts windows and builds likelihoods on them.

    Parameters
    ----------
    model, lc, time_format, transit
        As the user gave them.
    settings : Settings
    model_time : bool
        Whether the times move to the model's system, so that its ties hold as they were written.
        Otherwise the model moves to the light curve's.

    Attributes
    ----------
    model : SpottedTransit
        In the time system of ``samples``.
    samples : Samples
        Those of all ``datasets``.
    offset : float
        Add it to a time of the model's to get one in the light curve's ``time_format``.
    whole : bool
        Whether all of the light curve is fitted, and not just the transits.
    chosen : float or None
        A time near the one transit that is wanted.
    """

    def __init__(
        self,
        model: SpottedTransit,
        lc: Any,
        settings: Settings,
        time_format: str | None = None,
        transit: Any = None,
        model_time: bool = False,
    ) -> None:
        self.settings, model = settings, check_model(model)
        self._light_curve = light_curve = read(lc, time_format=time_format)
        aligned, self.times = self.align(model)
        self.time_format = aligned.time_format if self._origin_known else None
        self.model = model.copy() if model_time else aligned
        self.layout = self.model._layout
        self.offset = epochs._shift(self.model.time_format, aligned.time_format)
        self.samples = Samples.of(light_curve, self.times - self.offset, model.exposure)
        self.datasets = [DataSet("", self.samples)]
        if settings.version > 1:
            self.datasets = split_datasets(light_curve, self.samples)

        self.whole = bool(np.isinf(settings.margin)) or not self.layout.n_planets
        for name, value in ({"transit": transit} | vars(settings)).items():
            wanted = value is not None and value is not False
            if self.whole and wanted and name in ("transit", "depth_scale", "time_shift"):
                raise ValueError(f"{name} needs a planet and a finite margin; leave it out")
        self.nuisance = Nuisance() if self.whole else Nuisance.of(self.model, settings)
        self.chosen = None
        if transit is not None:
            self.chosen = aligned.copy()._epoch_days("transit", transit) - self.offset

    @property
    def _origin_known(self) -> bool:
        return bool(self._light_curve.meta.get("TIME_ORIGIN_KNOWN", True))

    def align(self, model: SpottedTransit) -> tuple[SpottedTransit, np.ndarray]:
        """A model in the light curve's time system, and the times."""
        return epochs.align(model, self._light_curve.time, self._origin_known)

    def transits(self, parameters: np.ndarray) -> list[Transit]:
        """Those that have data, or the chosen one. Raises ValueError if there are none."""
        orbits = self.layout.orbits(parameters)
        transits = require_transits(orbits, self.samples, self.settings.margin, self.offset)
        if self.chosen is None:
            return transits
        return [nearest_transit(transits, orbits, self.chosen, self.offset)]

    def refusal(self, transit: Transit) -> str | None:
        """Why ``transit`` cannot be searched for spots, or None if it can."""
        samples = self.samples[self.samples.between(*transit.window)]
        inside = int(in_transit(self.model._orbits[[transit.planet]], samples).sum())
        if transit.coverage < _LEAST_COVERAGE:
            return f"only {transit.coverage:.0%} of it was observed"
        # A spot, a depth scale and a time shift add six parameters to the baseline's.
        if inside < 3 or len(samples) < (self.settings.baseline or 0) + 7:
            return f"it has only {len(samples)} samples, {inside} of them in transit"
        return None

    def located(self, parameters: np.ndarray, transit: Transit) -> Transit:
        """``transit`` where the data put it."""
        degree = self.settings.baseline or 0
        return transit.delayed(find_delay(self.layout, parameters, self.samples, transit, degree))

    def as_late(self, parameters: np.ndarray, windows: Sequence[Window]) -> list[Transit]:
        """`transits`, with the delays that they have in ``windows``."""
        known = {(t.planet, t.epoch): t for window in windows for t in window.transits}
        pairs = (
            []
            if self.whole
            else [(t, known.get((t.planet, t.epoch), t)) for t in self.transits(parameters)]
        )
        return [replace(new.delayed(old.delay), prior_delay=old.prior_delay) for new, old in pairs]

    def windows(
        self, parameters: np.ndarray, transits: Sequence[Transit] | None = None, **changes: Any
    ) -> list[Window]:
        """Each data set around ``transits`` (default: all), under the settings with ``changes``."""
        settings = replace(self.settings, **changes)
        if self.whole:
            return [cut_segment(self.layout, parameters, s, settings) for s in self._segments()]
        windows = []
        for group in separate_windows(list(transits or self.transits(parameters))):
            span = group[0].window[0], max(transit.window[1] for transit in group)
            for dataset in self.datasets:
                # One or two samples say nothing once they have their own baseline.
                if len(dataset.samples[dataset.samples.between(*span)]) > 2:
                    windows.append(
                        cut_window(self.layout, parameters, dataset, group, span, settings)
                    )
        if not (windows := [window for window in windows if window.used.sum() > 2]):
            raise ValueError("lc has no transit with more than two samples; give more data")
        return windows

    def _segments(self) -> list[DataSet]:
        segments = []
        for dataset in self.datasets:
            samples = dataset.samples
            changes = np.flatnonzero(np.diff(samples.segment)) + 1
            interleaved = len(changes) >= len(np.unique(samples.segment))
            edges = [0, *changes[: 0 if interleaved else None], len(samples)]
            segments += [DataSet(dataset.band, samples[slice(*ends)]) for ends in pairwise(edges)]
        return segments

    def likelihood(
        self, parameters: np.ndarray, windows: Sequence[Window], fast: int = 0
    ) -> Likelihood:
        """The likelihood whose nuisance terms have the shapes of ``parameters``."""
        return Likelihood(self.layout, parameters, windows, self.nuisance, fast)
