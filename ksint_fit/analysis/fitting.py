"""The best-fitting parameters of a model, with errors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import Table
from threadpoolctl import threadpool_limits

from ksint_fit.modeling import SpottedTransit
from ksint_fit.probability.problem import Options, Problem, check_count
from ksint_fit.results.fits import FitResult, describe_solution
from ksint_fit.solvers.fitters import resolve_fitter, uncertainties
from ksint_fit.solvers.restarts import optimise_with_restarts, uncrossed


def fit(
    model: SpottedTransit,
    lc: Any,
    fitter: Any = None,
    *,
    transit: Any = None,
    noise: str = Options.noise,
    priors: Mapping[str, Any] | None = None,
    baseline: int | None = Options.baseline,
    margin: float = Options.margin,
    mask_outliers: bool = Options.mask_outliers,
    depth_scale: bool | None = None,
    time_shift: bool | None = None,
    max_steps: int | None = None,
    time_format: str | None = None,
) -> FitResult:
    """Fit a model's free parameters to a light curve.

    The transits are cut out, and each gets its own baseline. The fit is local: it refines the
    spots that it is given, looking for each within about 15° of its start, whereas `compare` finds
    them anywhere.

    Parameters
    ----------
    model : SpottedTransit
        The start, which is not changed. Its fixed flags, ties, bounds and priors all hold. Without
        an ``exposure`` it is averaged over the light curve's.
    lc : LightCurve, Table, DataFrame or path
        Anything that `read` takes.
    fitter : astropy.modeling.fitting.Fitter, optional
        Any non-linear one; by default `~astropy.modeling.fitting.TRFLSQFitter`.
    transit : float or Time, optional
        A time near the one transit to fit, in the light curve's format. By default all are fitted.
    noise : {"white", "correlated", "given"}, optional
        An inferred white level, that plus correlated noise learnt out of transit, or the errors
        as given.
    priors : dict, optional
        `scipy.stats` distributions by parameter name, in place of the parameters' own ``prior``.
    baseline : int or None, optional
        Degree of the polynomial that multiplies each transit; it takes over from ``scale``. With
        None there is no baseline, and ``scale`` is fitted if it is free.
    margin : float, optional
        How much to fit on either side of a transit, in transit durations. With ``inf``, or without
        a planet, the whole light curve is fitted, with a baseline for each segment.
    mask_outliers : bool, optional
        Whether to leave out spikes and flares that no spot could cause.
    depth_scale, time_shift : bool, optional
        Whether each transit has its own. By default it has a depth scale unless ``rp`` or
        ``dilution`` is free, and a time shift unless ``t0`` or ``period`` is.
    max_steps : int, optional
        The limit for each of the fitter's few runs, which gets it as its ``maxiter``.
    time_format : str, optional
        Passed to `read`.

    Returns
    -------
    FitResult

    Examples
    --------
    >>> import numpy as np
    >>> from ksint_fit import Planet, SpottedTransit, fit
    >>> model = SpottedTransit([Planet(t0=0, period=4, rp=0.1, a=12, b=0.2)])
    >>> time = np.linspace(-0.12, 0.12, 160)
    >>> flux = model(time) + np.random.default_rng(1).normal(0, 2e-4, 160)
    >>> from astropy.table import Table
    >>> lc = Table({"time": time, "flux": flux, "flux_err": np.full(160, 2e-4)})
    >>> model.rp, model.rp.fixed = 0.08, False
    >>> print(f"{fit(model, lc).model.rp.value:.2f}")
    0.10
    """
    fitter = resolve_fitter(fitter)
    if max_steps is not None:
        check_count("max_steps", max_steps, 1)
    options = Options(noise, baseline, margin, mask_outliers, depth_scale, time_shift, transit)
    problem = Problem(model, lc, options, priors, time_format)
    # Threaded BLAS only slows matrices this small, and would make sums depend on the machine.
    with threadpool_limits(1, user_api="blas"):
        optimum = optimise_with_restarts(problem, fitter, max_steps)
        covariance, flags = uncertainties(problem, optimum)
        parameters = problem.space.parameters(optimum.point)
        record, tables = describe_solution(problem, optimum.likelihood, parameters)
    tables["parameters"] = Table(
        {
            "parameter": np.array(problem.space.names, dtype=str),
            "value": parameters[problem.space.indices],
            "value_err": np.sqrt(np.diag(covariance)),
            "flag": flags,
        }
    )
    record["flags"] += sorted(set(flags.tolist()) - {"ok"}) + ["unsettled"] * (not optimum.settled)
    record["uncrossed"] = uncrossed(problem, optimum)
    record["flags"] += ["not crossed"] * bool(record["uncrossed"])
    record["settings"]["fitter"] = type(fitter).__name__
    record["covariance"] = covariance
    result = FitResult(problem.space.model_at(parameters), record, tables)
    result._warn()
    return result
