"""The first half of `compare`: packing all that is needed to weigh the spots in one transit."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ksint_fit.analysis import version1
from ksint_fit.data.transits import Transit
from ksint_fit.modeling import SpottedTransit
from ksint_fit.probability.hypotheses import Hypothesis, gather, parse_name
from ksint_fit.probability.nuisance import Nuisance
from ksint_fit.probability.posterior import SHARED_PRIORS
from ksint_fit.probability.problem import Problem, check_model
from ksint_fit.probability.settings import Settings, check_choice, check_count
from ksint_fit.probability.windows import Window
from ksint_fit.solvers.nested import require_dynesty

#: Counting labellings takes 2**spots steps.
MOST_SPOTS = 12


@dataclass(frozen=True)
class ComparisonSettings(Settings):
    """The options of `compare`, which documents them. They are checked here."""

    noise: str = ""
    method: str = "evidence"
    max_spots: int = 5
    tolerance: float = 0.25

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("evidence", "bic", "dynesty"))
        if self.method == "dynesty":
            require_dynesty()
        if not self.noise:
            object.__setattr__(self, "noise", "white" if self.method == "bic" else "correlated")
        check_count("baseline", self.baseline, 0, 10)
        check_count("max_spots", self.max_spots, 1, MOST_SPOTS)
        for name in ("margin", "tolerance"):
            value = getattr(self, name)
            if not (isinstance(value, Real) and 0 < float(value) < np.inf):
                raise ValueError(f"{name} must be a positive number, not {value!r}")
        super().__post_init__()

    def listed(self) -> dict[str, Any]:
        """Those that a user can set."""
        hidden = ("depth_scale", "time_shift", "version")
        return {name: value for name, value in vars(self).items() if name not in hidden}


@dataclass(frozen=True, eq=False)
class Job:
    """One transit and the question to ask of it. Small and picklable; `weigh_job` answers it.

    Attributes
    ----------
    system : SpottedTransit
        The unspotted model in the light curve's time system.
    like : SpottedTransit
        The same in the user's, in which results are reported.
    hypotheses : dict or None
        From `gather`, with models in the light curve's time system. None for the default ladder.
    windows : list of Window
        One for each data set. Their transit is where the data put it.
    time_format : str or None
        Of every time in the job. None if the light curve has bare times of unknown origin.
    """

    system: SpottedTransit
    like: SpottedTransit
    hypotheses: dict[str, Hypothesis] | None
    settings: ComparisonSettings
    nuisance: Nuisance
    windows: list[Window]
    time_format: str | None

    @property
    def transit(self) -> Transit:
        return self.windows[0].transit


class Target(Problem):
    """The problem of an unspotted system, with the hypotheses to weigh in its transits.

    Attributes
    ----------
    like, hypotheses
        See `Job`.
    observed : list of Transit
        All that have data, whether or not they can be judged.
    """

    settings: ComparisonSettings

    def __init__(
        self,
        model: SpottedTransit,
        lc: Any,
        hypotheses: Any = None,
        settings: ComparisonSettings | None = None,
        time_format: str | None = None,
        transit: Any = None,
    ) -> None:
        settings = settings or ComparisonSettings()
        self.like = _with_priors(check_model(model)._with_spots([]), settings.priors)
        self.hypotheses = None if hypotheses is None else gather(hypotheses)
        super().__init__(self.like, lc, settings, time_format)
        names = dict.fromkeys(SHARED_PRIORS) | _free(self.model)
        for label, entry in (self.hypotheses or {}).items():
            self._check_hypothesis(label, entry)
            if not isinstance(entry, str):
                entry = self.align(_with_priors(entry, settings.priors))[0]
                _free_alike(entry, self.model)
                self.hypotheses[label] = entry  # type: ignore[index]
                names |= _free(entry)
        for name in settings.priors.keys() - names.keys():
            raise ValueError(
                f"priors names {name!r}, which is not free; it can name {', '.join(names)}"
            )
        if settings.version == 1:
            self.nuisance = version1.survey_nuisance(self.model)
        self.observed = self.transits(self.model.parameters)
        if transit is not None:
            self.chosen = self.model.copy()._epoch_days("transit", transit)

    def _check_hypothesis(self, label: str, entry: Hypothesis) -> None:
        if (parse_name(entry)[0] if isinstance(entry, str) else entry._layout.n_spots) > MOST_SPOTS:
            raise ValueError(
                f"hypotheses has {label!r}, but one transit is judged with at most {MOST_SPOTS} "
                "spots; use fit or sample for more"
            )
        if not isinstance(entry, str) and entry._layout.n_planets != self.layout.n_planets:
            raise ValueError(f"hypotheses has {label!r}, which must have the planets of model")

    def job(self, transit: Transit) -> Job:
        """The job for one of `observed`. Raises ValueError if there is a `refusal`."""
        if reason := self.refusal(transit):
            raise ValueError(
                f"the transit at {transit.midpoint:.4f} cannot be judged: {reason}; "
                "choose another with transit="
            )
        parameters = self.model.parameters
        windows = self.windows(parameters, [self.located(parameters, transit)])
        question = self.model, self.like, self.hypotheses, self.settings
        return Job(*question, self.nuisance, windows, self.time_format)


def _free(model: SpottedTransit) -> dict[str, None]:
    return {name: None for name in model.param_names if not (model.fixed[name] or name == "scale")}


def _with_priors(model: SpottedTransit, priors: Mapping[str, Any]) -> SpottedTransit:
    """A copy that holds the named priors itself, so that they follow it to other times."""
    model = model.copy()
    for name in set(priors) & set(model.param_names):
        getattr(model, name).prior = priors[name]
    return model


def _free_alike(hypothesis: SpottedTransit, system: SpottedTransit) -> None:
    """Free in a user's own hypothesis whatever the system frees, so that the contest is fair."""
    for name in set(system.param_names) & set(hypothesis.param_names):
        own, given = getattr(hypothesis, name), getattr(system, name)
        if own.fixed and not (given.fixed or given.tied):
            own.fixed, own.value = False, given.value
            own.bounds, own.prior = given.bounds, given.prior
