"""The first half of `compare`: packing all that is needed to judge one transit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from ksint_fit import engine
from ksint_fit.data import read
from ksint_fit.data.transits import Samples, Transit, in_transit, orbits_of, require_transits
from ksint_fit.modeling import SpottedTransit, epochs
from ksint_fit.probability.hypotheses import Hypothesis, count_spots, gather, parse_name
from ksint_fit.probability.noise import baseline_columns, check_noise
from ksint_fit.probability.posterior import SHARED_PRIORS
from ksint_fit.probability.windows import Window, prepare_window
from ksint_fit.solvers.nested import require_dynesty

METHODS = ("evidence", "bic", "dynesty")
#: Counting labellings takes 2**spots steps.
MOST_SPOTS = 12
LEAST_COVERAGE = 0.5


@dataclass(frozen=True)
class Settings:
    """The options of `compare`, which documents them. They are checked here."""

    method: str = "evidence"
    noise: str = ""
    baseline: int = 2
    mask_outliers: bool = True
    margin: float = 1.0
    max_spots: int = 5
    tolerance: float = 0.25
    priors: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            choices = ", ".join(map(repr, METHODS))
            raise ValueError(f"method must be one of {choices}, not {self.method!r}")
        if self.method == "dynesty":
            require_dynesty()
        if not self.noise:
            object.__setattr__(self, "noise", "white" if self.method == "bic" else "correlated")
        check_noise(self.noise)
        for name, least, most in (("baseline", 0, 10), ("max_spots", 1, MOST_SPOTS)):
            value = getattr(self, name)
            if not (isinstance(value, Integral) and least <= int(value) <= most):
                raise ValueError(f"{name} must be a whole number, {least} to {most}, not {value!r}")
        for name in ("margin", "tolerance"):
            value = getattr(self, name)
            if not (isinstance(value, Real) and 0 < float(value) < np.inf):
                raise ValueError(f"{name} must be a positive number, not {value!r}")
        if not isinstance(self.priors, Mapping):
            raise TypeError("priors must be a dict such as {'radius': scipy.stats.uniform(1, 9)}")


@dataclass(frozen=True, eq=False)
class Job:
    """One transit and the question to ask of it. Small and picklable; `judge` answers it.

    Attributes
    ----------
    system : SpottedTransit
        The unspotted model in the light curve's time system.
    like : SpottedTransit
        The same in the user's, in which results are reported.
    hypotheses : dict or None
        From `gather`, with models in the light curve's time system. None for the default ladder.
    settings : Settings
    window : Window
        Its transit is where the data put it, ``delay`` days after the ephemeris.
    time_format : str or None
        Of every time in the job. None if the light curve has bare times of unknown origin.
    """

    system: SpottedTransit
    like: SpottedTransit
    hypotheses: dict[str, Hypothesis] | None
    settings: Settings
    window: Window
    delay: float
    time_format: str | None


class JobMaker:
    """Reads and checks a model, a light curve and the options once, then cuts jobs from them.

    Attributes
    ----------
    samples : Samples
    system : SpottedTransit
        See `Job`.
    transits : list of Transit
        All that have data, whether or not they can be judged.
    """

    def __init__(
        self,
        model: SpottedTransit,
        lc: Any,
        hypotheses: Any = None,
        settings: Settings | None = None,
        time_format: str | None = None,
    ) -> None:
        if not isinstance(model, SpottedTransit):
            raise TypeError(f"model must be a SpottedTransit, not {type(model).__name__}")
        self.settings = settings or Settings()
        self.hypotheses = None if hypotheses is None else gather(hypotheses)
        light_curve = read(lc, time_format=time_format)
        known = light_curve.meta.get("TIME_ORIGIN_KNOWN", True)
        self.like = self._with_priors(model._with_spots([]))
        self.system, time = epochs.align(self.like, light_curve.time, known)
        self.time_format = self.system.time_format if known else None
        for label, entry in (self.hypotheses or {}).items():
            if not isinstance(entry, str):
                entry = epochs.align(self._with_priors(entry), light_curve.time, known)[0]
                _free_alike(entry, self.system)
                self.hypotheses[label] = entry  # type: ignore[index]
            self._check_hypothesis(label, entry)
        self._check_priors()
        self.samples = Samples.of(light_curve, time, model.exposure)
        self.orbits = orbits_of(self.system._layout.n_planets, self.system.parameters)
        self.transits = require_transits(self.orbits, self.samples, self.settings.margin)

    def _with_priors(self, model: SpottedTransit) -> SpottedTransit:
        """A copy that holds the named priors itself, so that they follow it to other times."""
        model = model.copy()
        for name in set(self.settings.priors) & set(model.param_names):
            getattr(model, name).prior = self.settings.priors[name]
        return model

    def _check_hypothesis(self, label: str, entry: Hypothesis) -> None:
        count = parse_name(entry)[0] if isinstance(entry, str) else count_spots(entry)
        if count > MOST_SPOTS:
            raise ValueError(
                f"hypotheses has {label!r}, but one transit is judged with at most {MOST_SPOTS} "
                "spots; use fit or sample for more"
            )
        if not isinstance(entry, str) and len(entry.planets) != len(self.system.planets):
            raise ValueError(f"hypotheses has {label!r}, which must have the planets of model")

    def _check_priors(self) -> None:
        own = [entry for entry in (self.hypotheses or {}).values() if not isinstance(entry, str)]
        names = dict.fromkeys(SHARED_PRIORS)
        for model in (self.system, *own):
            names |= {n: None for n in model.param_names if not (model.fixed[n] or n == "scale")}
        for name in self.settings.priors:
            if name not in names:
                raise ValueError(
                    f"priors names {name!r}, which is not free; it can name {', '.join(names)}"
                )

    def refusal(self, transit: Transit) -> str | None:
        """Why ``transit`` cannot be judged, or None if it can."""
        samples = self.samples[self.samples.between(*transit.window)]
        inside = int(in_transit(self.orbits[[transit.planet]], samples).sum())
        if transit.coverage < LEAST_COVERAGE:
            return f"only {transit.coverage:.0%} of it was observed"
        if inside < 3 or len(samples) < self.settings.baseline + 7:
            return f"it has only {len(samples)} samples, {inside} of them in transit"
        return None

    def job(self, transit: Transit) -> Job:
        """The job for one of `transits`. Raises ValueError if there is a `refusal`."""
        if reason := self.refusal(transit):
            raise ValueError(
                f"the transit at {transit.midpoint:.4f} cannot be judged: {reason}; "
                "choose another with transit="
            )
        settings, layout = self.settings, self.system._layout
        parameters = self.system.parameters.copy()
        delay = _find_delay(layout, parameters, self.samples, transit, settings.baseline)
        parameters[transit.t0_index] += delay
        moved = {name: getattr(transit, name) + delay for name in ("midpoint", "start", "end")}
        window = prepare_window(
            layout,
            parameters,
            self.samples,
            replace(transit, **moved),
            noise=settings.noise,
            baseline=settings.baseline,
            mask_outliers=settings.mask_outliers,
        )
        return Job(
            self.system, self.like, self.hypotheses, settings, window, delay, self.time_format
        )


def _free_alike(hypothesis: SpottedTransit, system: SpottedTransit) -> None:
    """Free in a user's own hypothesis whatever the system frees, so that the contest is fair."""
    for name in set(system.param_names) & set(hypothesis.param_names):
        own, given = getattr(hypothesis, name), getattr(system, name)
        if own.fixed and not (given.fixed or given.tied):
            own.fixed, own.bounds, own.prior, own.value = (
                False,
                given.bounds,
                given.prior,
                given.value,
            )


def _find_delay(
    layout: engine.Layout, parameters: np.ndarray, samples: Samples, transit: Transit, degree: int
) -> float:
    """How late the transit clearly is. The likelihood's own shift holds only for small delays."""
    samples = samples[samples.between(*transit.window)]
    if transit.start < samples.time[0] and samples.time[-1] < transit.end:
        return 0.0  # With no contact in the data, the flank of a crossing would pass for one.
    polynomials = baseline_columns(samples, degree) / samples.error[:, None]
    data = samples.flux / samples.error
    noise = max(float(np.median(np.abs(np.diff(samples.flux) / samples.error[1:]))), 0.3)

    def misfit(delay: float) -> float:
        moved = parameters.copy()
        moved[transit.t0_index] += delay
        dip = engine.flux(layout, moved, samples.time, samples.exposure) / samples.error
        design, weights = np.c_[polynomials, dip], np.ones(len(data))
        for _ in range(6):
            left = data - design @ np.linalg.lstsq(design * weights[:, None], data * weights)[0]
            excess = np.maximum(left, 0) / (2 * noise)
            weights = ((1 + np.abs(left) / noise) * (1 + excess)) ** -0.5
        # Missing light counts in full. Extra light counts by its logarithm, since spots and flares
        # add any amount, and a large spot would otherwise pass for an early egress.
        return float(np.sum(np.maximum(-left, 0) + 2 * noise * np.log1p(excess))) + 1e-9

    step = transit.duration / 40
    trials = step * np.arange(-12, 13)
    nearest = trials[np.argmin([misfit(delay) for delay in trials])]
    best = minimize_scalar(
        misfit, bounds=(nearest - step, nearest + step), options={"xatol": step / 100}
    )
    return float(best.x) if len(data) * np.log(misfit(0.0) / best.fun) > 8 else 0.0
